"""The pipeline from one sensor's samples to its results. Live view, replay and file analysis all run this."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any, cast

from ingest.block import Block, Floats
from ingest.commands import TREADMILL, StageCommand
from ingest.errors import InputError
from ingest.settings import ASSUMED, Settings
from ingest.timing.timeline import Timeline
from stream_core import selection
from stream_core.activity.model import Model
from stream_core.activity.processor import BACKLOG_S, Activity
from stream_core.backlog import Backlog, OpenRow
from stream_core.chunker import Chunker
from stream_core.energy import by_activity, totals
from stream_core.energy.estimate import Estimator
from stream_core.energy.fields import EnergyTotals
from stream_core.energy.personal import PersonalEnergy
from stream_core.gait.drift import FormDrift
from stream_core.gait.processor import Gait
from stream_core.gait.treadmill import Treadmill
from stream_core.live_view.trace import Trace
from stream_core.metrics import ranking
from stream_core.metrics.marin import Marin
from stream_core.processor import EPSILON_S, ChannelProcessor, Event, Row, Span
from stream_core.processors import PROCESSORS
from stream_core.protocol.spans import Spans
from stream_core.protocol.table import StageTable
from stream_core.quality.calibration import AutoCalibration
from stream_core.quality.monitor import REVIEW_S, UNUSABLE, Monitor
from stream_core.results import COLUMNS, Epoch, StageRow, StepRow, Summary, Totals, Window
from stream_core.results import Results as Results

WINDOW_S = 5
MAX_EPOCH_S = 600
_VERSION = version("kinelive")
_STILL_S, _JUST_S = 3, 1e-3
_RATE_TOLERANCE = 0.01
_SPOILING = UNUSABLE - {"too_few_samples"}  # a span's distribution takes samples however few they are


class SensorPipeline:
    """Runs every processor on one sensor's samples, and keeps its totals, spans and stages.

    It is synchronous, free of I/O and on sensor time: results do not depend on how samples are cut up.
    An epoch or a window is reported with the block that holds its last sample, so a stream needs no ending.

    With `fields`, only the processors that those need under these settings run. Rows and totals then lack the
    others' keys, and there are no stages or alerts. Only the chosen fields and `selection.ALWAYS` are whole.
    """

    def __init__(
        self,
        settings: Settings,
        epoch_s: int = 5,
        *,
        windows: bool = True,
        fields: Iterable[str] | None = None,
    ) -> None:
        if not 1 <= epoch_s <= MAX_EPOCH_S or epoch_s % 1:
            raise InputError(f"the epoch is {epoch_s:g} s: it must be whole seconds from 1 to {MAX_EPOCH_S}")
        self.settings, self._estimator = settings, Estimator(settings)
        self._epoch_s, self._windows = int(epoch_s), windows
        keep_s = max(self._epoch_s, WINDOW_S)
        self.timeline = Timeline(self._epoch_s)
        self._chunker = Chunker(keep_s + REVIEW_S, 1 if windows else BACKLOG_S)
        self.monitor = Monitor(keep_s, AutoCalibration())
        self.is_whole = fields is None
        keys = selection.needed(COLUMNS["epochs"] if fields is None else fields, self._estimator.needs)
        built = {topic: kind.giving(keys, keep_s) for topic, kind in PROCESSORS.items()}
        running = [each for each in built.values() if self.is_whole or each.gives_any(keys)]
        self._of_motion = [each for each in running if not isinstance(each, ChannelProcessor)]
        self._of_channels = [each for each in running if isinstance(each, ChannelProcessor)]
        idle = {field.key for each in built.values() if each not in running for field in each.FIELDS}
        self._blank: Row = dict.fromkeys(key for key in COLUMNS["epochs"] if key not in idle)
        self._estimates = not keys.isdisjoint(selection.ENERGY)
        self._treadmill, self._heard = cast(Treadmill, built["treadmill"]), set[str]()  # of the channels
        self._backlog = Backlog(self.monitor, self._treadmill, self._of_motion, live=windows)
        self.contact_correction = cast(Gait, built["gait"]).correction
        self._channel_sums: defaultdict[str, float] = defaultdict(float)
        self._marin, self._activity = cast(Marin, built["marin"]), cast(Activity, built["activity"])
        self.drift, self.spans, self._totals = FormDrift(), Spans(), totals.RunningTotals(self._epoch_s)
        self.trace, self.stage_table, self.own_energy = Trace(), StageTable(), PersonalEnergy()
        self._samples = self._steps = 0
        self._rate_error = 0.0
        self._own_treadmill: dict[str, float | None] = {}  # the wearer's settings that a stage has replaced
        self._flagged_s: Counter[str] = Counter()
        self._assumed: set[str] = set()
        self._results = Results()

    @property
    def now_s(self) -> float:
        """Seconds from the first sample to the end of the last."""
        return self._chunker.now_s

    @property
    def speed_kmh(self) -> float | None:
        """The one in force: the treadmill's, or else the one that was entered."""
        return self._treadmill.in_force(self.settings, self.now_s).speed_kmh

    def push(self, block: Block) -> Results:
        """Add motion on its sender's clock, or readings on the time axis, and give what they complete."""
        if (placed := block if block.own_channel else self.timeline.place(block)) is not None:
            for _ in self.process(placed):
                pass
        return self.pop_results()

    def process(self, block: Block) -> Iterator[None]:
        """Add a block that is on the timeline. It pauses before each processor's turn.

        A worker takes many sensors from pause to pause together, so that each processor's code stays in the
        CPU's caches. It also does other work there, if a block is long.
        """
        if block.own_channel is not None:
            self._heard.add(block.own_channel.name)
            takers = dict.fromkeys((*self._of_channels, self._treadmill))  # which tells what is `assumed`
            for each in takers:
                if block.own_channel == each.CHANNEL:
                    self._note(each.update(block, self.settings), self.settings)
            return
        self._samples, self._rate_error = self._samples + len(block), block.rate_error
        self.trace.update(block)
        self.stage_table.note_samples(block.t, block.end)
        for item in self._chunker.update(block, self._next_stop):
            yield
            if isinstance(item, Block):
                self._backlog.add(item, self.settings, self._note)
            else:
                yield from self._stop(item)
        if not self._windows:
            yield from self._catch_up()

    def pop_results(self) -> Results:
        """What has been completed since the last call."""
        results, self._results = self._results, Results()
        return results

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change settings for what has yet to be reported. If any key is bad, none is changed."""
        settings = self.settings.changed(changes)
        estimator, before = Estimator(settings), self.settings
        self._flush()
        other_person = before.person not in (None, settings.person)
        if other_person or settings.known("site") != before.known("site"):
            self.drift.restart()  # the baseline was another's
            self._activity.restart(self.now_s)
            self.own_energy = PersonalEnergy()
        self._estimator, self.settings = estimator, settings

    def start_span(self, name: str, start_s: int | None = None, end_s: int | None = None) -> None:
        """Reduce a stretch that has yet to come. By default it starts at the next whole second."""
        earliest_s = math.ceil(self.now_s - EPSILON_S)
        start_s = earliest_s if start_s is None else start_s
        if start_s < earliest_s or (end_s is not None and end_s <= start_s):
            raise InputError(f"a span must start at {earliest_s} s or later, and end after it starts")
        self.spans.start(name, start_s, end_s)

    def end_span(self) -> int:
        """End each span that was started without an end, at the next whole second, and give that second."""
        end_s = math.ceil(self.now_s - EPSILON_S)
        self.spans.end(end_s)
        if end_s <= self.now_s + EPSILON_S:
            self._results.spans += self.spans.update(end_s, self._span_samples, epoch_ended=False)
        return end_s

    def steer(self, command: StageCommand, at_s: float | None = None) -> None:
        """Start, pause or end a protocol's stage. Its speed and grade stand in for the wearer's meanwhile."""
        before = self.stage_table.running
        self._results.stages += self.stage_table.steer(command, self.now_s if at_s is None else at_s)
        if (after := self.stage_table.running) is not before:
            self._flush()
            self._activity.expect(after.activity if after else None, self.now_s)
            given = {key: value for key in TREADMILL if (value := getattr(after, key, None)) is not None}
            own = {key: getattr(self.settings, key) for key in given} | self._own_treadmill
            self._own_treadmill = {key: own[key] for key in given}
            if own:
                self.configure(own | given)

    def use_model(self, model: Model | None) -> None:
        """Recognise activities with a lab's own model, or with `None` the shipped one for the site."""
        self._flush()
        self._activity.use_model(model, self.now_s)

    def teach(self, label: str | None) -> None:
        """Learn from now on that the wearer is doing this. `None` stops."""
        self._activity.teach(label, self.now_s)

    def teaching(self) -> Row:
        """The `label` that is being taught, and the `seconds` that each has had."""
        return self._activity.teaching(self.now_s)

    def taught(self) -> bytes | None:
        """All that has been taught, as JSON."""
        return self._activity.taught(self.now_s)

    def restore_taught(self, content: bytes | None) -> None:
        self._activity.restore_taught(content, self.now_s)

    def still_point(self) -> Floats | None:
        """The uncorrected mean of the last few seconds, if the sensor lay still."""
        end_s = math.floor(self.now_s + EPSILON_S)
        span = self._span(end_s - _STILL_S, end_s)
        return None if span is None else self.monitor.still_point(span)

    def totals(self) -> Totals:
        of_channels = {
            key: total for each in self._of_channels for key, total in each.totals(self._channel_sums).items()
        }
        totals: Totals = {
            "samples": self._samples,
            "fs_hz": None if self._chunker.grid is None else self._chunker.grid.fs_hz,
            "duration_s": self.now_s,
            "steps": self._steps,
            "assumed": [key for key in (*ASSUMED, "grade_pct") if key in self._assumed] or self._assuming(),
            "stream": dict(self.timeline.counts),
        }
        known = {**totals, **self._totals.get(self.settings.target_min), **of_channels}
        left_out = set() if self._estimates else EnergyTotals.__annotations__.keys() - {"non_wear_min"}
        left_out |= {"steps"} - self._blank.keys()
        return cast(Totals, {key: known[key] for key in known if key not in left_out} if left_out else known)

    def methods(self) -> Row:
        methods = {"kinelive": _VERSION, "epoch_s": self._epoch_s, "window_s": WINDOW_S}
        methods["settings"] = self.settings.given()
        methods["assumed"] = {key: ASSUMED.get(key, 0.0) for key in self._assuming()}
        if (grid := self._chunker.grid) is not None:
            for processor in (*self._of_motion, *self._of_channels):
                methods |= processor.methods(self.settings, grid.fs_hz)
        methods |= self.drift.methods() if self.is_whole else {}
        methods |= self._estimator.methods() | totals.METHODS if self._estimates else {}
        return methods | self.monitor.methods(self.settings)

    def summary(self) -> Summary:
        flagged_min = {flag: seconds / 60 for flag, seconds in self._flagged_s.items()}
        totals = self.totals()
        if "non_wear" in flagged_min:  # with each hour that it took to show
            flagged_min["non_wear"] = totals["non_wear_min"]
        summary = cast(Summary, {**totals, "flagged_min": flagged_min, "methods": self.methods()})
        if self.is_whole:
            summary["spans"] = self.spans.get()
        summary["stages"] = self.stage_table.get(self.now_s)
        return summary

    def _next_stop(self, after_s: int) -> int:
        if self._windows:
            return after_s + 1
        epoch_s, review_s = after_s - after_s % self._epoch_s, after_s - after_s % REVIEW_S
        return int(max(min(epoch_s + self._epoch_s, review_s + REVIEW_S, self.spans.next_end_s), after_s + 1))

    def _stop(self, now_s: int) -> Iterator[None]:
        self._backlog.watch()
        yield
        epoch_ended, epoch = now_s % self._epoch_s == 0, None
        if epoch_ended and (span := self._span(now_s - self._epoch_s, now_s)):
            self._backlog.epochs.append(epoch := self._open(span))
        if self._windows or self.spans.any_named or (epoch_ended and not self._can_wait(epoch)):
            yield from self._catch_up(now_s)
            if self.is_whole and epoch is None:
                self._results.spans += self.spans.update(now_s, self._span_samples, epoch_ended=epoch_ended)
        if self._windows and self.monitor.count(now_s - 1, now_s):
            yield from self._add_window(now_s, epoch if self._epoch_s == WINDOW_S else None)
        if now_s % REVIEW_S == 0 and (span := self._span(now_s - REVIEW_S, now_s)):
            applied = self.monitor.calibration(self.settings)
            self.monitor.review(span)
            if self.monitor.calibration(self.settings) is not applied:
                self._backlog.settle(now_s, self.settings, applied)

    def _can_wait(self, epoch: OpenRow | None) -> bool:
        """Around a gap, the spans ask for other samples than an epoch's, and so must ask at once."""
        if epoch is None or "too_few_samples" in epoch.faults:
            return False
        from_s, now_s = self._backlog.epochs[0].span.start_s, epoch.span.end_s
        unbroken = not self.is_whole or self.spans.fed_s == from_s
        return unbroken and now_s // BACKLOG_S == from_s // BACKLOG_S and self._activity.can_wait

    def _catch_up(self, until_s: float = math.inf) -> Iterator[None]:
        epochs = self._backlog.epochs
        yield from self._backlog.catch_up(self.settings, self._note, until_s)
        if epochs:
            yield
            yield from self._close(epochs)

    def _flush(self) -> None:
        """Samples that wait must be taken under the settings and the model that they came with."""
        for _ in self._catch_up():
            pass

    def _close(self, epochs: list[OpenRow]) -> Iterator[None]:
        if self._activity in self._of_motion:
            self._activity.predict_until(epochs[-1].span.end_s)
        yield
        for epoch in epochs:
            self._count(self._conclude(epoch), epoch.span)
        yield
        for epoch in epochs if self.is_whole else ():
            if "too_few_samples" in epoch.faults:
                epoch.samples = self._marin.samples(epoch.span.start_s, epoch.span.end_s)
            self.stage_table.update(cast(StageRow, epoch.values), epoch.span.end_s, epoch.samples)
            samples = partial(self._span_samples, known=epoch)
            self._results.spans += self.spans.update(epoch.span.end_s, samples, epoch_ended=True)

    def _note(self, events: Iterable[Event], settings: Settings) -> None:
        for kind, row in events:
            self._results.add(kind, row)
            if kind == "step":
                self._steps += 1
                if self.is_whole:
                    self._results.alerts += self.drift.update(cast(StepRow, row), settings.speed_kmh)

    def _count(self, row: Epoch, span: Span) -> None:
        """Add an epoch to the totals, and a copy of it to the results."""
        shares = self._activity.shares(span, row["activity"])[0] if self._estimates else None
        self._totals.update(row, span.covered_s, shares)
        if self._estimates:
            self.own_energy.learn(row, span.end_s, self.settings)
        self._assumed.update(row["assumed"])
        for flag in row["flags"]:
            self._flagged_s[flag] += span.length_s
        self._results.epochs.append(row | {"mvpa_min": self._totals.mvpa_min})
        for processor in self._of_channels:
            processor.count(span, row, self._channel_sums)

    def _add_window(self, now_s: int, same: OpenRow | None) -> Iterator[None]:
        """`same` is the epoch that has just ended, if the window is that epoch."""
        span = self._span(max(now_s - WINDOW_S, 0), now_s)
        assert span is not None
        if (window := same) is None:
            yield
            window = self._open(span)
            for processor in self._of_motion:
                yield
                window.ask(processor)
            yield
            if self._activity in self._of_motion and not window.faults:
                self._activity.predict_until(now_s)  # which `get` would do, but not in a turn of its own
            yield
            self._conclude(window)
        yield
        row = cast(Epoch, window.values)
        quantiles = ranking.quantiles(window.samples) if self.is_whole and not window.faults else None
        own: Window = {"flags": list(row["flags"]), "assumed": list(row["assumed"]), "end_s": now_s}
        self._results.windows.append(
            {**row, **own, "mvpa_min": self._totals.mvpa_min, "quantiles": quantiles}
        )

    def _span(self, start_s: int, end_s: int) -> Span | None:
        count, grid = self.monitor.count(start_s, end_s), self._chunker.grid
        if not count or grid is None:
            return None
        # At a rate like 102.5 Hz, a whole span holds now one sample more, now one fewer.
        whole = count >= math.floor((end_s - start_s) * grid.fs_hz + EPSILON_S)
        covered_s = float(end_s - start_s) if whole else count / grid.fs_hz
        return Span(start_s, end_s, covered_s, grid.fs_hz, self.settings)

    def _span_samples(
        self, start_s: int, end_s: int, known: OpenRow | None = None
    ) -> tuple[Floats, float] | None:
        """Marin's metrics for each sample, unless the signal is faulty, and the seconds that they cover."""
        if known and (start_s, end_s) == (known.span.start_s, known.span.end_s):
            return None if known.samples is None else (known.samples, known.span.covered_s)
        if (span := self._span(start_s, end_s)) is None or self.monitor.fault(span) in _SPOILING:
            return None
        return self._marin.samples(start_s, end_s), span.covered_s

    def _open(self, span: Span) -> OpenRow:
        signal, values = self.monitor.get(span), self._blank.copy()
        values.update(signal.values, t_s=span.start_s, covered_s=span.covered_s, flags=signal.flags)
        return OpenRow(span, values, UNUSABLE.intersection(signal.flags))

    def _conclude(self, opened: OpenRow) -> Epoch:
        """Add the activity, the other channels' fields, and what follows from all together."""
        span, values, faults, of_motion = opened.span, opened.values, opened.faults, self._of_motion
        row, flags = cast(Epoch, values), values["flags"]
        if faults:
            of_motion = [each for each in of_motion if faults <= each.RUNS_DESPITE]
        of_channels = [
            each
            for each in self._of_channels
            if each.CHANNEL.name in self._heard or each.works_unheard(span.settings, self._channel_sums)
        ]
        for processor in (self._activity, *of_channels) if self._activity in of_motion else of_channels:
            opened.take(processor.get(span))
        row["time"] = self.timeline.wall_clock.text(span.start_s)
        for processor in (*of_motion, *of_channels):
            processor.complete(span, values, self._channel_sums)
        if faults or "non_wear" in flags:
            row["activity"] = row["activity_confidence"] = None
        else:
            if "activity_by_cadence" in flags:
                row["activity"] = by_activity.gait_by_cadence(row)
            if self._estimates:
                energy = self._estimator.get(
                    row, *self._activity.shares(span, row["activity"]), self.own_energy
                )
                values.update(energy.values)
                flags += energy.flags
        if self._rate_error > _RATE_TOLERANCE:
            flags.append("rate_mismatch")
        row["assumed"], row["flags"] = self._assuming(span.end_s - _JUST_S), list(dict.fromkeys(flags))
        return row

    def _assuming(self, t_s: float | None = None) -> list[str]:
        settings = self._treadmill.in_force(self.settings, self.now_s if t_s is None else t_s)
        keys = (*ASSUMED, "grade_pct") if settings.speed_kmh else tuple(ASSUMED)
        return [key for key in keys if getattr(settings, key) is None]
