"""The pipeline from one sensor's samples to its results. Live view, replay and file analysis all run this."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from stream_core.chunker import Chunker
from stream_core.energy import by_activity, totals
from stream_core.energy.estimate import Estimator
from stream_core.energy.fields import EnergyTotals
from stream_core.energy.personal import PersonalEnergy
from stream_core.gait.drift import FormDrift
from stream_core.gait.processor import Gait
from stream_core.gait.treadmill import Treadmill
from stream_core.live_view.trace import Trace
from stream_core.metrics.marin import Marin
from stream_core.processor import EPSILON_S, ChannelProcessor, Processor, Row, Span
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
        self.timeline, self._chunker = Timeline(self._epoch_s), Chunker(keep_s + REVIEW_S)
        self.monitor = Monitor(keep_s, AutoCalibration())
        self.is_whole = fields is None
        keys = selection.needed(COLUMNS["epochs"] if fields is None else fields, self._estimator.needs)
        built = {topic: kind.giving(keys, keep_s) for topic, kind in PROCESSORS.items()}
        running = [each for each in built.values() if self.is_whole or each.gives_any(keys)]
        self._of_motion = [each for each in running if not isinstance(each, ChannelProcessor)]
        self._measuring = [each for each in self._of_motion if not isinstance(each, Activity)]
        self._of_channels = [each for each in running if isinstance(each, ChannelProcessor)]
        idle = {field.key for each in built.values() if each not in running for field in each.FIELDS}
        self._blank = dict.fromkeys(key for key in COLUMNS["epochs"] if key not in idle)
        self._estimates = not keys.isdisjoint(selection.ENERGY)
        self._treadmill, self._heard = cast(Treadmill, built["treadmill"]), set[str]()  # of the channels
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
        self._open: list[tuple[Epoch, Span, Floats | None]] = []  # measured epochs, only within `process`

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
        """Add a block that is on the timeline. It pauses at each stop, for a caller's other work."""
        if block.own_channel is not None:
            self._heard.add(block.own_channel.name)
            takers = dict.fromkeys((*self._of_channels, self._treadmill))  # which tells what is `assumed`
            self._feed([each for each in takers if block.own_channel == each.CHANNEL], block, self.settings)
            return
        self._samples, self._rate_error = self._samples + len(block), block.rate_error
        self.trace.update(block)
        self.stage_table.note_samples(block.t, block.end)
        for item in self._chunker.update(block, self._next_stop):
            if isinstance(item, Block):
                for part in self._treadmill.divide(self.monitor.update(item, self.settings), self.settings):
                    self._feed(self._of_motion, *part)
            else:
                self._stop(item)
                yield
        if self._open:
            self._close_epochs()

    def pop_results(self) -> Results:
        """What has been completed since the last call."""
        results, self._results = self._results, Results()
        return results

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change settings for what has yet to be reported. If any key is bad, none is changed."""
        settings = self.settings.changed(changes)
        estimator, before = Estimator(settings), self.settings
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
            self._activity.expect(after.activity if after else None, self.now_s)
            given = {key: value for key in TREADMILL if (value := getattr(after, key, None)) is not None}
            own = {key: getattr(self.settings, key) for key in given} | self._own_treadmill
            self._own_treadmill = {key: own[key] for key in given}
            if own:
                self.configure(own | given)

    def use_model(self, model: Model | None) -> None:
        """Recognise activities with a lab's own model, or with `None` the shipped one for the site."""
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
        summary = cast(Summary, totals) | {"flagged_min": flagged_min, "methods": self.methods()}
        if self.is_whole:
            summary["spans"] = self.spans.get()
        return summary | {"stages": self.stage_table.get(self.now_s)}

    def _next_stop(self, after_s: int) -> int:
        if self._windows:
            return after_s + 1
        epoch_s, review_s = after_s - after_s % self._epoch_s, after_s - after_s % REVIEW_S
        return int(max(min(epoch_s + self._epoch_s, review_s + REVIEW_S, self.spans.next_end_s), after_s + 1))

    def _feed(self, processors: Sequence[Processor], block: Block, settings: Settings) -> None:
        for processor in processors:
            for kind, row in processor.update(block, settings):
                self._results.add(kind, row)
                if kind == "step":
                    self._steps += 1
                    if self.is_whole:
                        self._results.alerts += self.drift.update(cast(StepRow, row), settings.speed_kmh)

    def _stop(self, now_s: int) -> None:
        epoch_ended, row, samples = now_s % self._epoch_s == 0, None, None
        if epoch := self._span(now_s - self._epoch_s, now_s) if epoch_ended else None:
            row = self._measure(epoch)
            samples = self._marin_samples(epoch, row["flags"]) if self.is_whole else None
            self._open.append((row, epoch, samples))
        can_wait = not self._windows and self._activity.can_wait
        if self._open and not (can_wait and now_s < self._open[0][1].start_s + BACKLOG_S):
            self._close_epochs()
        if self._windows and self.monitor.count(now_s - 1, now_s):
            self._add_window(now_s, row if self._epoch_s == WINDOW_S else None)
        if self.is_whole:

            def span_samples(start_s: int, end_s: int) -> tuple[Floats, float] | None:
                if epoch and (start_s, end_s) == (epoch.start_s, epoch.end_s):
                    return None if samples is None else (samples, epoch.covered_s)
                return self._span_samples(start_s, end_s)

            self._results.spans += self.spans.update(now_s, span_samples, epoch_ended=epoch_ended)
        if now_s % REVIEW_S == 0 and (span := self._span(now_s - REVIEW_S, now_s)):
            self.monitor.review(span)

    def _close_epochs(self) -> None:
        """The epochs of a long block wait for each other, since activities cost half as much in a batch."""
        epochs, self._open = self._open, []
        self._activity.predict_until(epochs[-1][1].end_s)
        for row, span, samples in epochs:
            self._count(self._conclude(row, span), span)
            if self.is_whole:
                self.stage_table.update(cast(StageRow, row), span.end_s, samples)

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

    def _add_window(self, now_s: int, same: Epoch | None) -> None:
        """`same` is the row of the epoch that has just ended, if the window is that epoch."""
        span = self._span(max(now_s - WINDOW_S, 0), now_s)
        assert span is not None
        row = self._conclude(self._measure(span), span) if same is None else same
        quantiles = (
            self._marin.quantiles(span) if self.is_whole and UNUSABLE.isdisjoint(row["flags"]) else None
        )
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

    def _span_samples(self, start_s: int, end_s: int) -> tuple[Floats, float] | None:
        span = self._span(start_s, end_s)
        if span is None or (samples := self._marin_samples(span, [self.monitor.fault(span)])) is None:
            return None
        return samples, span.covered_s

    def _marin_samples(self, span: Span, flags: Iterable[str | None]) -> Floats | None:
        """Marin's metrics for each sample, unless the signal is faulty."""
        return self._marin.samples(span.start_s, span.end_s) if _SPOILING.isdisjoint(flags) else None

    def _measure(self, span: Span) -> Epoch:
        """The fields that cannot wait for later samples. Faulty motion gives no figure."""
        signal = self.monitor.get(span)
        values: Row = self._blank.copy()
        values.update(signal.values)
        values["t_s"], values["covered_s"], values["flags"] = span.start_s, span.covered_s, signal.flags
        _read(_despite(UNUSABLE.intersection(signal.flags), self._measuring), span, values)
        return cast(Epoch, values)

    def _conclude(self, row: Epoch, span: Span) -> Epoch:
        """Add the activity, the other channels' fields, and what follows from all together."""
        values, flags = cast(Row, row), row["flags"]
        faults = UNUSABLE.intersection(flags)
        of_motion = _despite(faults, self._of_motion)
        of_channels = [
            each
            for each in self._of_channels
            if each.CHANNEL.name in self._heard or each.works_unheard(span.settings, self._channel_sums)
        ]
        _read([self._activity, *of_channels] if self._activity in of_motion else of_channels, span, values)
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


def _despite(faults: frozenset[str], processors: list[Processor]) -> list[Processor]:
    return [each for each in processors if faults <= each.RUNS_DESPITE] if faults else processors


def _read(processors: Iterable[Processor], span: Span, row: Row) -> None:
    for processor in processors:
        reading = processor.get(span)
        row.update(reading.values)
        row["flags"] += reading.flags
