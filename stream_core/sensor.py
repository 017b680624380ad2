"""One sensor's messages to its results. The worker, the recorder and re-analysis all run this."""

import logging
from collections import deque
from collections.abc import Iterator

from ingest import commands
from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.intake import Intake
from ingest.settings import Settings, decode_changes
from ingest.timing.timeline import Placed
from ingest.topics import KINDS, check_sensor
from stream_core import persistent_state
from stream_core.gait.indicators import unrepeatable
from stream_core.live_view.display import EPOCH_S, STALE_S, Cursor, Display
from stream_core.persistent_state import Opening, PersistentState
from stream_core.pipeline import Results, SensorPipeline
from stream_core.processor import Row
from stream_core.processors import EPOCH_FIELDS, explain
from stream_core.protocol.table import STAGE_FIELDS
from stream_core.segment import Segment

_REASONS_KEPT, _SPANS_SHOWN, _MARKERS_SHOWN, _SEGMENTS_KEPT = 5, 8, 200, 500
_LATEST = ("activity", "intensity", "met", "cadence_spm")

logger = logging.getLogger(__name__)


class Sensor:
    """Free of I/O and of the wall clock: the same entries always give the same results."""

    def __init__(
        self, sensor: str, after: int, opening: Opening = (), *, epoch_s: int = EPOCH_S, windows: bool = True
    ) -> None:
        self.name, self._epoch_s, self._windows = sensor, epoch_s, windows
        self.segments: deque[Segment] = deque(maxlen=_SEGMENTS_KEPT)
        self.placed: list[Placed] = []  # the samples that the last entry added
        self._begin(after, opening)

    def _begin(self, after: int, opening: Opening) -> None:
        self.pipeline = SensorPipeline(Settings(), self._epoch_s, windows=self._windows)
        self.intake, self.persistent = Intake(self._epoch_s), PersistentState()
        blank: Row = dict.fromkeys((*EPOCH_FIELDS, "quantiles")) | {"flags": []}
        self.display = Display(after, self.pipeline.trace, blank)  # log positions outlast a restart
        self.segments.append(Segment(self.name, after, opening=opening))
        self.arrived_at = 0.0
        self._summed: Row | None = None
        self._markers: deque[Row] = deque(maxlen=_MARKERS_SHOWN)
        self._rejected = 0
        self._reasons: dict[str, int] = {}
        for kind, payload in opening:
            self.apply(Entry(after, 0.0, self.name, kind, payload))

    def apply(self, entry: Entry) -> Results:
        """Take one message. A bad one is counted with its reason, and changes nothing else."""
        for _ in self.applying(entry, results := Results()):
            pass
        return results

    def status(self, now: float) -> Row:
        """This sensor's entry in `/api/sensors`."""
        segment, window = self.segments[-1], self.display.window
        silent_s = None if segment.heard_at is None else max(now - segment.heard_at, 0.0)
        return {
            "sensor": self.name,
            **self.pipeline.totals(),
            "rejected": self._rejected,
            "reasons": [
                {"reason": reason, "count": count} for reason, count in reversed(self._reasons.items())
            ],
            "live": silent_s is not None and silent_s < STALE_S,
            "silent_s": silent_s,
            "started_at": segment.started_at,
            "settings": self.pipeline.settings.given(),
            "flags": window["flags"],
            "latest": {name: window[name] for name in _LATEST},
            "intake": self.intake.status(),
        }

    def view(self, seen: Cursor) -> Row:
        return self.display.view(seen, self.pipeline.now_s, self.shown)

    def shown(self) -> Row:
        """What a page shows besides the status, the latest window and the history."""
        pipeline = self.pipeline
        if self._summed is None:  # these are costly, and change only with an epoch or a command
            whole, *named = pipeline.spans.get()
            stages = pipeline.stage_table.get(pipeline.now_s)
            self._summed = {
                "spans": [whole, *named[-_SPANS_SHOWN:]],
                "stages": [{key: row[key] for key in STAGE_FIELDS} for row in stages],
                "markers": list(self._markers),
                "methods": pipeline.methods(),
            }
        still = pipeline.still_point()
        return self._summed | {
            "notes": explain(self.display.window["flags"]),
            "unrepeatable": unrepeatable(pipeline.settings.known("site")),
            "alerts": pipeline.drift.active(),
            "baselines": pipeline.drift.bands(pipeline.settings.speed_kmh),
            "span_running": pipeline.spans.running,
            "stage": pipeline.stage_table.clock(pipeline.now_s),
            "teaching": pipeline.teaching(),
            "still_g": None if still is None else still.tolist(),
        }

    def applying(self, entry: Entry, results: Results) -> Iterator[None]:
        """`apply` in steps, between which the caller may do anything that leaves this session alone."""
        self.placed = []
        try:
            check_sensor(entry.sensor.replace(" ", "_"))  # a lab's own broker can carry spaces
            if entry.kind == "raw":
                blocks = self.intake.push(entry.payload, entry.logged_at, self.pipeline.settings)
                self.arrived_at = entry.logged_at
                yield from self._push(blocks, entry, results)
                return
            if entry.kind in (persistent_state.FLUSH, "reset"):
                yield from self._finish(entry, results)
            else:
                self._command(entry)
        except InputError as error:
            self._reject(str(error))
        except Exception as error:  # or else the message would stop every sensor, after each restart too
            logger.exception("A message from %r could not be processed.", self.name)
            self._reject(f"Kinelive failed on this message ({type(error).__name__}): please report it")
        self._collect(self.pipeline.take_results(), entry, results)
        self.display.changed, self._summed = entry.position, None
        segment, settings = self.segments[-1], self.pipeline.settings
        segment.person, segment.site, segment.simulated = settings.person, settings.site, settings.simulated

    def _push(self, blocks: list[Block], entry: Entry, results: Results) -> Iterator[None]:
        pipeline, segment = self.pipeline, self.segments[-1]
        for block in blocks:
            before = pipeline.trace.latest
            yield from pipeline.pushing(block)
            self._collect(pipeline.take_results(), entry, results)
            if (placed := pipeline.trace.latest) is not None and placed is not before:
                self.placed.append(placed)
        if pipeline.now_s > segment.duration_s:  # a repeated packet is no sign of life
            segment.heard_at, segment.duration_s = self.arrived_at, pipeline.now_s
            if segment.started_at is None:
                segment.started_at, segment.first_position = self.arrived_at - pipeline.now_s, entry.position

    def _collect(self, new: Results, entry: Entry, results: Results) -> None:
        for kind, rows in vars(new).items():
            if rows:
                getattr(results, kind).extend(rows)
        for epoch in new.epochs:
            self.display.add_epoch(epoch)
        for window in new.windows:
            self.display.add_window(window)
            self.display.changed = entry.position
        self._markers += new.markers
        if new.epochs or new.spans:
            self._summed = None

    def _command(self, entry: Entry) -> None:
        kind, payload, pipeline = entry.kind, entry.payload, self.pipeline
        self.persistent.logged_at = entry.logged_at
        if kind == "config":
            if payload:  # an empty one only clears a retained message
                self.persistent.configure(pipeline, decode_changes(payload))
        elif kind == "span":
            name = commands.decode(kind, payload, commands.SpanCommand).name
            end_s = pipeline.end_span()
            if name is not None:
                pipeline.start_span(name, end_s)
        elif kind == "label":
            self.persistent.teach(pipeline, commands.decode(kind, payload, commands.LabelCommand))
        elif kind == "stage":
            pipeline.steer(commands.decode(kind, payload, commands.StageCommand))
        elif kind == "marker":
            pipeline.mark(commands.decode(kind, payload, commands.MarkerCommand).text)
        elif kind in (persistent_state.LAB_DEFAULTS, persistent_state.LESSON, persistent_state.STILL_POINTS):
            self.persistent.apply(pipeline, kind, payload)
        else:
            raise InputError(f"unknown topic ending {kind[:40]!r}: use one of {', '.join(KINDS)}")

    def _finish(self, entry: Entry, results: Results) -> Iterator[None]:
        """Wait no longer for late packets. A reset then starts from zero."""
        reset = entry.kind == "reset" and commands.decode(entry.kind, entry.payload, commands.ResetCommand)
        yield from self._push(self.intake.flush(), entry, results)
        if reset:
            self._reset(reset, entry, results)

    def _reset(self, command: commands.ResetCommand, entry: Entry, results: Results) -> None:
        self.persistent.logged_at, placed = entry.logged_at, self.placed
        self.pipeline.steer(commands.StageCommand())
        self._collect(self.pipeline.take_results(), entry, results)
        self.persistent.teach(self.pipeline, commands.LabelCommand())
        self.segments[-1].until, learnt = entry.position, self.persistent.learnt
        if self.segments[-1].started_at is None:
            self.segments.pop()
        opening = self.persistent.opening(self.pipeline, keep_calibration=command.keep_calibration)
        self._begin(entry.position, opening)
        self.persistent.learnt, self.placed = learnt, placed

    def _reject(self, reason: str) -> None:
        self._rejected += 1
        self._reasons[reason] = self._reasons.pop(reason, 0) + 1
        if len(self._reasons) > _REASONS_KEPT:
            del self._reasons[next(iter(self._reasons))]
