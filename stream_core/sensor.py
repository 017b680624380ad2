"""One sensor's messages to its results. The worker, the recorder and re-analysis all run this."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from typing import cast

from msgspec.structs import replace

from ingest import commands, topics
from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.intake import Intake
from ingest.packets import own_packet
from ingest.settings import Settings
from ingest.timing.schedule import Timed
from stream_core import wearer
from stream_core.fields import value
from stream_core.gait.indicators import unrepeatable
from stream_core.live_view.display import EPOCH_S, STALE_S, Cursor, Display, View
from stream_core.persistent_state import Opening, PersistentState
from stream_core.pipeline import SensorPipeline
from stream_core.processors import OTHER_CHANNELS, explain
from stream_core.quality.calibration import SixPositions
from stream_core.results import (
    COLUMNS,
    Details,
    Marker,
    Results,
    SpanRow,
    StageRow,
    Status,
    Window,
    kept_markers,
)
from stream_core.segment import Segment
from stream_core.wearer import KnownPerson, LastWearer

_REASONS_KEPT, _SPANS_IN_FULL, _MARKERS_SHOWN, _SEGMENTS_KEPT = 5, 8, 200, 500
_OLDEST_S, _AHEAD_S = 30 * 86_400, 3600  # how far a sensor's own clock is believed
_SAMPLE_KINDS = ("raw", topics.FLUSH, *OTHER_CHANNELS)
_LATEST = (
    *("activity", "activity_confidence", "intensity", "met", "cadence_spm"),
    *("hr_bpm", "hr_zone", "speed_kmh", "vo2_ml_min"),
)

logger = logging.getLogger(__name__)


class Sensor:
    """All that is known of one sensor: its intake, its pipeline, its segments and what a page shows.

    It is free of I/O and of the wall clock, so the same entries always give the same results.
    """

    __slots__ = (
        *("_epoch_s", "_expected", "_markers", "_reasons", "_rejected", "_six_positions", "_slow_details"),
        *("_windows", "applied", "arrived_at", "display", "intake", "last_wearer", "name", "persistent"),
        *("pipeline", "segments"),
    )

    def __init__(
        self, sensor: str, after: int, opening: Opening = (), *, epoch_s: int = EPOCH_S, windows: bool = True
    ) -> None:
        self.name, self._epoch_s, self._windows = sensor, epoch_s, windows
        self.segments: deque[Segment] = deque(maxlen=_SEGMENTS_KEPT)
        self.applied: list[Block | Timed] = []  # the samples and commands that the last entry brought about
        self._begin(after, opening)

    def _begin(self, after: int, opening: Opening) -> None:
        self.pipeline = SensorPipeline(Settings(), self._epoch_s, windows=self._windows)
        self.intake, self.persistent = (
            Intake(self.pipeline.timeline, OTHER_CHANNELS.values()),
            PersistentState(),
        )
        blank = cast(Window, dict.fromkeys((*COLUMNS["epochs"], "quantiles")) | {"flags": []})
        self.display = Display(after, self.pipeline.trace, blank)  # log positions outlast a restart
        self.segments.append(Segment(self.name, after, opening=opening))
        self.arrived_at = 0.0
        self._slow_details: Details | None = None
        self._six_positions: SixPositions | None = None
        self._markers: deque[Marker] = deque(maxlen=_MARKERS_SHOWN)
        self._expected: dict[int, StageRow] = {}  # stages that were given out ahead of their samples
        self._rejected = 0
        self._reasons: dict[str, int] = {}
        self.last_wearer: LastWearer | None = None
        for kind, payload in opening:
            self.apply(Entry(after, 0.0, self.name, kind, payload))

    @property
    def motionless(self) -> bool:
        """Whether it has never sent a sample of motion."""
        return self.segments[0].started_at is None

    @property
    def zero_stamp(self) -> float | None:
        """Its own clock at `t_s` = 0, unless it keeps real time, where the server's says more."""
        timeline = self.pipeline.timeline
        if self.intake.zero_at is not None or timeline.last is None:
            return None
        return timeline.last.end - timeline.now_s

    @property
    def zero_at(self) -> float | None:
        """The time of day at `t_s` = 0, as well as it can be told, in seconds since 1970.

        A stream that does not keep real time is dated by its own clock, if that is near the server's.
        """
        started_at, timeline = self.segments[-1].started_at, self.pipeline.timeline
        if self.intake.zero_at is not None or started_at is None:
            return self.intake.zero_at
        if (own_at := self.zero_stamp) is not None and -_OLDEST_S < own_at - started_at < _AHEAD_S:
            return own_at
        return max(started_at, self.arrived_at - timeline.now_s)  # a restarted clock hides a pause

    def apply(self, entry: Entry) -> Results:
        """Take one message. A bad one is counted with its reason, and changes nothing else."""
        for _ in self.applying(entry, results := Results()):
            pass
        return results

    def status(self, now: float) -> Status:
        """This sensor's entry in `/api/sensors`."""
        segment, window = self.segments[-1], self.display.window
        silent_s = None if segment.heard_at is None else max(now - segment.heard_at, 0.0)
        held = self.intake.flush_after_s is not None
        status: Status = {
            "sensor": self.name,
            "rejected": self._rejected,
            "reasons": [
                {"reason": reason, "count": count} for reason, count in reversed(self._reasons.items())
            ],
            "live": silent_s is not None and silent_s < STALE_S,
            "silent_s": silent_s,
            "held_s": self.arrived_at - segment.heard_at if held and segment.heard_at else 0.0,
            "started_at": segment.started_at,
            "zero_at": self.intake.zero_at or segment.started_at,
            "settings": self._expected_settings().given(),
            "flags": window["flags"],
            "latest": cast(Window, {key: value(window, key) for key in _LATEST}),
            "intake": self.intake.status(),
            "motionless": self.motionless,
            "channels": dict(self.intake.readings.heard),
            "person_id": segment.person_id,
        }
        if self.persistent.person is not None and self.persistent.person.earlier:
            status["earlier"] = self.persistent.person.earlier
        return cast(Status, self.pipeline.totals()) | status

    def view(self, seen: Cursor) -> View:
        return self.display.view(seen, self.pipeline.now_s, self.shown)

    def shown(self) -> Details:
        """What a page shows besides the status, the latest window and the history."""
        pipeline = self.pipeline
        if self._slow_details is None:  # these are costly, and change only with an epoch or a command
            whole, *named = pipeline.spans.get()
            stages = pipeline.stage_table.get(pipeline.now_s)
            self._slow_details = {
                "spans": [whole, *map(_coarse, named[:-_SPANS_IN_FULL]), *named[-_SPANS_IN_FULL:]],
                "stages": [
                    cast(StageRow, {key: value(row, key) for key in COLUMNS["stages"]}) for row in stages
                ],
                "markers": kept_markers([*self._markers, *self._overdue_markers()]),
                "methods": pipeline.methods(),
            }
        still = pipeline.still_point()
        latest: Details = {
            "notes": explain(self.display.window["flags"]),
            "unrepeatable": unrepeatable(pipeline.settings.known("site")),
            "alerts": pipeline.drift.active(),
            "ended_alerts": pipeline.drift.ended(pipeline.now_s),
            "baselines": pipeline.drift.bands(pipeline.speed_kmh),
            "span_running": pipeline.spans.running,
            "stage": pipeline.stage_table.clock(pipeline.now_s),
            "teaching": pipeline.teaching(),
            "still_g": None if still is None else still.tolist(),
            "six_positions": None if self._six_positions is None else self._six_positions.get(),
        }
        return self._slow_details | latest

    def applying(self, entry: Entry, results: Results) -> Iterator[None]:
        """`apply` in steps, between which the caller may do anything that leaves this session alone."""
        self.applied = []
        try:
            packet = own_packet(entry.payload) if entry.kind == "raw" and entry.block is None else None
            yield
            items = self.intake.read(entry, self.pipeline.settings, packet)
            self.arrived_at = entry.logged_at if entry.kind == "raw" else self.arrived_at
            only_samples = True
            yield
            for item in items:
                if isinstance(item, Block):
                    yield from self._process(item, entry, results)
                else:
                    only_samples = False
                    self._run_timed(item, entry, results)
            if entry.kind == "config" and entry.answer is not None:
                self._take_answer(entry)
            self._note_overdue(entry, results)
            if entry.kind == "raw" or topics.split_joined(entry.kind)[0] in _SAMPLE_KINDS:
                self._note_progress(entry)
                if only_samples:
                    return
        except InputError as error:
            self._reject(str(error))
        except Exception as error:  # or else the message would stop every sensor, after each restart too
            logger.exception("A message from %r could not be processed.", self.name)
            self._reject(f"Kinelive failed on this message ({type(error).__name__}): please report it")
        self._collect(entry, results)
        self.display.changed, self._slow_details = entry.position, None
        segment, settings = self.segments[-1], self.pipeline.settings
        segment.person, segment.site, segment.simulated = settings.person, settings.site, settings.simulated
        segment.person_id = None if self.persistent.person is None else self.persistent.person.id

    def _take_answer(self, entry: Entry) -> None:
        """Unless the `config` waits for its time. Then the server speaks again once that has come."""
        if self.persistent.told_position == entry.position:
            self.persistent.restore(self.pipeline, topics.PERSON, entry.answer or b"")

    def _process(self, block: Block, entry: Entry, results: Results) -> Iterator[None]:
        yield from self.pipeline.process(block)
        yield
        self._collect(entry, results)
        self.applied.append(block)

    def _note_progress(self, entry: Entry) -> None:
        segment, now_s = self.segments[-1], self.pipeline.now_s
        if now_s > segment.duration_s:  # a repeated packet is no sign of life
            segment.heard_at, segment.duration_s = self.arrived_at, now_s
            if segment.started_at is None:
                segment.started_at, segment.first_position = self.arrived_at - now_s, entry.position
                self._slow_details = None  # most methods depend on the rate, which is known only now

    def _collect(self, entry: Entry, results: Results) -> None:
        if not any(vars(new := self.pipeline.pop_results()).values()):
            return
        results += new
        for epoch in new.epochs:
            self.display.add_epoch(epoch)
        for window in new.windows:
            self.display.add_window(window)
            self.display.changed = entry.position
        if new.windows and self._six_positions and (point := self.pipeline.still_point()) is not None:
            self._six_positions.update(point)
        if new.epochs or new.spans:
            self._slow_details = None

    def _expected_settings(self) -> Settings:
        """With each change of speed that waits for samples."""
        settings = self.pipeline.settings
        for command, _ in self.intake.schedule.overdue:
            settings = (
                settings.changed(command.changes) if isinstance(command, commands.ConfigCommand) else settings
            )
        return settings

    def _overdue_markers(self) -> Iterable[Marker]:
        rows = {}
        for command, t_s in self.intake.schedule.overdue:
            if isinstance(command, commands.MarkerCommand):
                row = Marker(
                    t_s=t_s or 0.0, text=command.text or "", id=command.id or "", removed=command.removed
                )
                rows[command.id, command.removed] = row
        known = {row.get("id") for row in self._markers}
        return [row for row in rows.values() if row["removed"] or row["id"] not in known]

    def _note_overdue(self, entry: Entry, results: Results) -> None:
        """A stage whose samples stay away is given out as it stands at a flush, and again if they come."""
        table, overdue = self.pipeline.stage_table, self.intake.schedule.overdue
        if self.intake.clocks.zero_at is not None:
            table.note_real_time()
        if not (overdue or table.overdue):
            return
        table.overdue = [
            (each, t_s or 0.0) for each, t_s in overdue if isinstance(each, commands.StageCommand)
        ]
        if table.overdue and entry.kind == topics.FLUSH:
            results.stages += [
                row for row in table.expected_rows() if row != self._expected.get(row["index"])
            ]
            self._expected = {row["index"]: row for row in table.expected_rows()}

    def _run_timed(self, timed: Timed, entry: Entry, results: Results) -> None:
        """A command that fails must not cost the samples that follow it."""
        try:
            self._run_command(*timed, entry, results)
            self.applied.append(timed)
        except InputError as error:
            self._reject(str(error))

    def _marker(self, command: commands.MarkerCommand, t_s: float | None) -> Marker | None:
        """The row that a command adds, or `None` for a repeat."""
        earlier = next((row for row in reversed(self._markers) if row.get("id") == command.id), None)
        if command.removed:
            return None if earlier is None or earlier.get("removed") else earlier | {"removed": True}
        t_s = self.pipeline.now_s if t_s is None else t_s
        return None if earlier else Marker(t_s=t_s, text=command.text or "", id=command.id or "")

    def _run_command(
        self, command: commands.Command, t_s: float | None, entry: Entry, results: Results
    ) -> None:
        pipeline, persistent = self.pipeline, self.persistent
        persistent.logged_at = entry.logged_at
        match command:
            case commands.ConfigCommand(changes=changes):
                persistent.tell(pipeline, changes, entry.position)
                self._six_positions = None if changes.get("calibration") else self._six_positions
            case commands.SpanCommand(name=name):
                end_s = pipeline.end_span()
                if name is not None:
                    pipeline.start_span(name, end_s)
            case commands.LabelCommand():
                persistent.teach(pipeline, command)
            case commands.StageCommand():
                pipeline.steer(command, t_s)
            case commands.MarkerCommand() if marker := self._marker(command, t_s):
                self._markers.append(marker)
                results.markers.append(marker)
            case commands.CalibrateCommand(on=on):
                self._six_positions = SixPositions() if on else None
            case commands.RestoreCommand() if persistent.is_void(entry):
                pass
            case commands.RestoreCommand(kind=kind, payload=payload):
                persistent.restore(pipeline, kind, payload)
            case commands.ResetCommand():
                self._reset(command, entry, results)
            case commands.WearerCommand():
                self._hand_over(entry, results)
            case commands.EraseCommand(person_id=person_id, stints=stints):
                self._forget(person_id, stints)

    def _forget(self, person_id: str, stints: Iterable[tuple[int, int]]) -> None:
        for segment in self.segments:
            if segment.person_id == person_id:
                segment.person = segment.person_id = None
        for after, until in stints:
            for segment in list(self.segments):
                if after < (segment.first_position or segment.after) <= until and segment.until is not None:
                    self.segments.remove(segment)
                elif after < segment.after <= until:
                    segment.opening = ()
        self.last_wearer = None

    def _hand_over(self, entry: Entry, results: Results) -> None:
        command, person = wearer.hand_over(entry)
        segment, last = self.segments[-1], self.persistent.wearer(self.pipeline, entry.position)
        earlier = self.persistent.person.earlier if self.persistent.person else {}
        taken = LastWearer(last, wearer.adding_up(self.pipeline.totals(), earlier), entry.logged_at)
        if segment.started_at is None and person.id == last.id and self.last_wearer:  # it came twice
            taken = self.last_wearer
        self._reset(commands.ResetCommand(), entry, results, (command, person))
        if command.undo:
            segment.person, segment.person_id = person.name, person.id
        else:
            self.last_wearer = taken

    def _reset(
        self,
        command: commands.ResetCommand,
        entry: Entry,
        results: Results,
        hand_over: tuple[commands.WearerCommand, KnownPerson] | None = None,
    ) -> None:
        self._note_progress(entry)
        stage, clock = self.pipeline.stage_table.running, self.pipeline.stage_table.clock(0.0)
        self.pipeline.stage_table.overdue = []
        self.pipeline.steer(commands.StageCommand())
        self._collect(entry, results)
        self.persistent.teach(self.pipeline, commands.LabelCommand())
        self.segments[-1].until = entry.position
        if self.segments[-1].started_at is None:
            self.segments.pop()
        kept = self.persistent.learnt, self.applied, self._six_positions
        opening = self.persistent.opening(
            self.pipeline, entry.position, keep_calibration=command.keep_calibration, hand_over=hand_over
        )
        stays = command.keep_calibration and hand_over is None
        if stage and clock and stage.protocol and stays:  # the recorder will end it
            going_on = replace(stage, t=None, limit_s=None, again=False)
            opening += tuple(map(commands.encode, (going_on, commands.StageCommand(paused=clock["paused"]))))
        heard = self.intake.readings.heard  # or the sensors that it has joined would lose it for a moment
        self._begin(entry.position, opening)
        self.persistent.learnt, self.applied, self._six_positions = kept
        self.intake.readings.heard = heard

    def _reject(self, reason: str) -> None:
        self._rejected += 1
        self._reasons[reason] = self._reasons.pop(reason, 0) + 1
        if len(self._reasons) > _REASONS_KEPT:
            del self._reasons[next(iter(self._reasons))]


def _coarse(span: SpanRow) -> SpanRow:
    """With its quantile curves rounded to what a chart can show, since a page gets every span each second."""
    return span | {"quantiles": {key: [round(x, 3) for x in xs] for key, xs in span["quantiles"].items()}}
