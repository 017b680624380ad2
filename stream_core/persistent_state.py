"""What a sensor keeps when it starts from zero, and the server's own messages that set it.

Everything that shapes a result reaches a pipeline as a log entry, so a recording that begins with these
messages reproduces the live numbers by itself. Recordings hold them, so their formats must stay readable.
"""

import hashlib
from functools import lru_cache
from typing import Any

import msgspec

from ingest.commands import LabelCommand
from ingest.errors import InputError
from ingest.settings import Calibration, Settings, Site
from ingest.topics import LAB_DEFAULTS, LESSON, STILL_POINTS
from stream_core import lab_defaults
from stream_core.pipeline import SensorPipeline
from stream_core.quality.calibration import AutoCalibration

Opening = tuple[tuple[str, bytes], ...]
"""The kind and payload of each message that brings a new `Sensor` to a sensor's state."""


class Lesson(msgspec.Struct, frozen=True):
    """What a person has taught at one site. With `replaces`, it is void if the sensor has learnt since."""

    person: str | None
    site: Site
    taught: str | None
    replaces: str | None = None
    format: int = 1

    @property
    def mark(self) -> str:
        return "" if self.taught is None else _mark(self.taught)


@lru_cache(maxsize=1024)
def _mark(taught: str) -> str:
    return hashlib.sha256(taught.encode()).hexdigest()[:16]


class _StillPoints(msgspec.Struct):
    points: list[tuple[float, float, float]]
    windows: int
    result: Calibration | None


class PersistentState:
    """The lab's defaults and the wearer's lesson that are in force for one sensor."""

    def __init__(self) -> None:
        self.lab_defaults = lab_defaults.LabDefaults()
        self._defaults: dict[str, Any] = {}
        self._model: object = None
        self.lesson = Lesson(None, Settings().known("site"), None)
        self.label: str | None = None
        self.learnt: dict[tuple[str, Site], tuple[Lesson, float]] = {}  # and when, for the worker to store
        self.logged_at = 0.0  # of the entry in hand

    def configure(self, pipeline: SensorPipeline, changes: dict[str, Any]) -> None:
        """What the operator has not chosen comes from the lab's defaults."""
        wanted = pipeline.settings.changed(changes)
        site, given = wanted.known("site"), wanted.given()
        defaults = self.lab_defaults.settings_for(site)
        keys = self._defaults | defaults
        unchosen = [key for key in keys if given.get(key) in (None, self._defaults.get(key))]
        pipeline.configure(changes | {key: defaults.get(key) for key in unchosen})
        self._defaults, person = defaults, pipeline.settings.person
        if (model := self.lab_defaults.model_for(site)) is not self._model:
            pipeline.use_model(model)
            self._model = model
        if (person, site) == (self.lesson.person, self.lesson.site):
            return
        self.teach(pipeline, LabelCommand())
        if self.lesson.taught is not None and self.lesson.person is None and site == self.lesson.site:
            self._keep(Lesson(person, site, self.lesson.taught))  # the same wearer, named at last
        else:
            self._use_lesson(pipeline, Lesson(person, site, None))

    def teach(self, pipeline: SensorPipeline, command: LabelCommand) -> None:
        if self.label is not None:
            pipeline.teach(None)
            taught = pipeline.taught()
            self._keep(Lesson(self.lesson.person, self.lesson.site, taught.decode() if taught else None))
        if command.forget:
            self._use_lesson(pipeline, Lesson(self.lesson.person, self.lesson.site, None))
            self._keep(self.lesson)
        self.label = command.activity
        if self.label is not None:
            pipeline.teach(self.label)

    def restore(self, pipeline: SensorPipeline, kind: str, payload: bytes) -> None:
        try:
            if kind == LAB_DEFAULTS:
                self.lab_defaults = lab_defaults.parse(payload)
                self.configure(pipeline, {})
            elif kind == LESSON:
                self._accept_lesson(pipeline, msgspec.json.decode(payload, type=Lesson))
            else:
                still = msgspec.json.decode(payload, type=_StillPoints)
                pipeline.monitor.auto = AutoCalibration(still.points, still.windows, still.result)
        except msgspec.DecodeError as error:
            raise InputError(f"bad {kind} message: {error}"[:200]) from None

    def opening(self, pipeline: SensorPipeline, *, keep_calibration: bool) -> Opening:
        encode, auto = msgspec.json.encode, pipeline.monitor.auto
        still = encode({"points": auto.points.tolist(), "windows": auto.windows, "result": auto.result})
        messages = (
            (LAB_DEFAULTS, self.lab_defaults.payload != b"{}" and self.lab_defaults.payload),
            ("config", encode(pipeline.settings.given())),
            (LESSON, self.lesson.taught and encode(self.lesson)),
            (STILL_POINTS, keep_calibration and auto.windows and still),
        )
        return tuple((kind, payload) for kind, payload in messages if isinstance(payload, bytes) and payload)

    def _accept_lesson(self, pipeline: SensorPipeline, lesson: Lesson) -> None:
        ours = (self.lesson.person, self.lesson.site, self.lesson.mark, None)
        if lesson.replaces is None or (lesson.person, lesson.site, lesson.replaces, self.label) == ours:
            self._use_lesson(pipeline, Lesson(self.lesson.person, self.lesson.site, lesson.taught))

    def _use_lesson(self, pipeline: SensorPipeline, lesson: Lesson) -> None:
        if lesson.taught is not None or self.lesson.taught is not None:
            pipeline.restore_taught(lesson.taught.encode() if lesson.taught else None)
        self.lesson = lesson

    def _keep(self, lesson: Lesson) -> None:
        self.lesson = lesson
        if lesson.person is not None:
            self.learnt[lesson.person, lesson.site] = lesson, self.logged_at
