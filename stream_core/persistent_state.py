"""What a sensor keeps when it starts from zero, and the server's own messages that set it.

Everything that shapes a result reaches a pipeline as a log entry, so a recording that begins with these
messages reproduces the live numbers by itself. Recordings hold them, so their formats must stay readable.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import msgspec
from msgspec.structs import replace

from ingest.commands import ConfigCommand, LabelCommand, WearerCommand
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.settings import PERSONAL, Calibration, Settings, Site
from ingest.topics import LAB_DEFAULTS, LESSON, PERSON, STILL_POINTS
from stream_core import lab_defaults
from stream_core.energy.estimate import Estimator
from stream_core.energy.personal import PersonalEnergy
from stream_core.pipeline import SensorPipeline
from stream_core.quality.calibration import AutoCalibration
from stream_core.wearer import OF_WEARER, KnownPerson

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
    """The lab's defaults, the wearer and their lesson that are in force for one sensor."""

    def __init__(self) -> None:
        self.lab_defaults = lab_defaults.LabDefaults()
        self._defaults: dict[str, Any] = {}
        self._model: object = None
        self.lesson = Lesson(None, Settings().known("site"), None)
        self.label: str | None = None
        self.learnt: dict[tuple[str, Site], tuple[Lesson, float]] = {}  # and when, for the worker to store
        self.logged_at = 0.0  # of the entry in hand
        self.person: KnownPerson | None = None  # as the roster last described them
        self.told_position = 0  # of the last `config` that concerned the person

    def chosen(self, settings: Settings, keys: Iterable[str]) -> dict[str, Any]:
        """Those of some settings that are given, and not by the lab's defaults."""
        given = settings.given()
        return {key: given[key] for key in keys if given.get(key) not in (None, self._defaults.get(key))}

    def checked(self, pipeline: SensorPipeline, command: ConfigCommand | WearerCommand) -> Settings:
        """The settings that a command would leave, or else an `InputError`."""
        cleared = dict.fromkeys(OF_WEARER if isinstance(command, WearerCommand) else ())
        Estimator(settings := pipeline.settings.changed(cleared | command.changes))
        return settings

    def tell(self, pipeline: SensorPipeline, changes: dict[str, Any], position: int) -> None:
        """Take a `config`. It outranks what the roster said before it had heard of that."""
        person = self.person if self.person is not None and self.person.id is not None else None
        leaves = changes.get("person", pipeline.settings.person) != pipeline.settings.person
        lent = person.settings.keys() - set(person.told or ()) if person is not None and leaves else ()
        self.configure(pipeline, dict.fromkeys(lent) | changes)
        if changes.keys() & {"person", *PERSONAL}:
            self.told_position = position
        if leaves:
            self.person = None
        elif person is not None:
            told = {key: value for key, value in changes.items() if key in PERSONAL}
            keys = tuple(sorted({*(person.told or ()), *told}))
            self.person = replace(person, settings=person.settings | told, told=keys)

    def is_void(self, entry: Entry) -> bool:
        """Whether it is the roster's word, but outdated, or an answer that came with its question."""
        with suppress(InputError):
            person = KnownPerson.parse(entry.payload) if entry.kind == PERSON else None
            return person is not None and (person.is_answer or person.after < self.told_position)
        return False

    def introduce(self, pipeline: SensorPipeline, person: KnownPerson) -> None:
        """Take the roster's word: the wearer's present name, their body data, and what was learnt of them."""
        if person.refusal:
            return
        was = self.person
        if person.name is not None and pipeline.settings.person is not None:  # at most a new name
            pipeline.contact_correction.rename(pipeline.settings.person, person.name)
            pipeline.settings = pipeline.settings.changed({"person": person.name})
            self.lesson = replace(self.lesson, person=person.name)
        if was is not None and was.id == person.id:
            person = replace(person, handed_over=was.handed_over, earlier=was.earlier, told=was.told)
            if person.forgotten != was.forgotten:
                pipeline.own_energy = PersonalEnergy()
        elif person.energy is not None and not pipeline.own_energy.new_s:
            pipeline.own_energy.restore(person.energy)
        told = tuple(self.chosen(pipeline.settings, PERSONAL)) if person.told is None else person.told
        self.person = replace(person, energy=None, told=told)
        try:
            self.configure(pipeline, person.settings | {"person": person.name})
        except InputError:  # it contradicts a value that is left from another wearer
            self.configure(pipeline, dict.fromkeys(PERSONAL) | person.settings | {"person": person.name})

    def wearer(self, pipeline: SensorPipeline, after: int) -> KnownPerson:
        """The present wearer, with all that would put them back in place."""
        known = self.person or KnownPerson(format=1, after=after)
        settings = known.settings | self.chosen(pipeline.settings, set(OF_WEARER) - {"person", "posture"})
        energy, name = pipeline.own_energy.lasting(), pipeline.settings.person
        return replace(known, after=after, name=name, settings=settings, energy=energy, earlier={})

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
            elif kind == PERSON:
                self.introduce(pipeline, KnownPerson.parse(payload))
            elif kind == LESSON:
                self._accept_lesson(pipeline, msgspec.json.decode(payload, type=Lesson))
            else:
                still = msgspec.json.decode(payload, type=_StillPoints)
                pipeline.monitor.auto = AutoCalibration(still.points, still.windows, still.result)
        except msgspec.DecodeError as error:
            raise InputError(f"bad {kind} message: {error}"[:200]) from None

    def opening(
        self,
        pipeline: SensorPipeline,
        after: int,
        *,
        keep_calibration: bool,
        hand_over: tuple[WearerCommand, KnownPerson] | None = None,
    ) -> Opening:
        """What the next segment starts with, for the same wearer or after a `hand_over`."""
        settings, lesson, person = pipeline.settings, self.lesson.taught and self.lesson, self.person
        if hand_over is not None:
            command, person = hand_over
            changes = dict.fromkeys(OF_WEARER) | person.settings | command.changes | {"person": person.name}
            settings, lesson = settings.changed(changes), None
            own = {key: changes[key] for key in PERSONAL if key in person.settings}
            person = replace(person, after=after, settings=own, is_answer=False, handed_over=True, told=())
        elif person is not None:
            energy = pipeline.own_energy.lasting() if person.id and keep_calibration else None
            person = replace(person, after=after, energy=energy, earlier={}, is_answer=False)
        encode, auto = msgspec.json.encode, pipeline.monitor.auto
        still = encode({"points": auto.points.tolist(), "windows": auto.windows, "result": auto.result})
        messages = (
            (LAB_DEFAULTS, self.lab_defaults.payload != b"{}" and self.lab_defaults.payload),
            ("config", encode(settings.given())),
            (PERSON, person and encode(person)),
            (LESSON, lesson and encode(lesson)),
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
