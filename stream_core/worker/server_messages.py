"""Publishes clock ticks, lab defaults, saved lessons, wearers and joined devices to each sensor's log.

They shape results, so they go through the log like any input, and a replay gives the same results.
"""

import time
from typing import NamedTuple

import msgspec
from nats.aio.client import Client
from nats.js.kv import KeyValue

from ingest import topics
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.joining import Joined
from ingest.settings import Site
from ingest.transport import log
from stream_core.lab_defaults import LabDefaults
from stream_core.persistent_state import Lesson, Opening
from stream_core.sensor import Sensor
from stream_core.worker import buckets
from stream_core.worker.log_clock import LogClock
from stream_core.worker.wearers import WearerInUse, Wearers

_INITIAL_S = 60.0
_RECHECK_S = 10.0  # for a lesson that another worker has stored


class _StoredLesson(msgspec.Struct):
    lesson: Lesson
    learnt_at: float


class LessonInUse(NamedTuple):
    """What decides whether a sensor needs a saved lesson. It is looked up again whenever this changes."""

    person: str
    site: Site
    mark: str
    period: float  # of the last packet's arrival

    @classmethod
    def of(cls, sensor: Sensor) -> "LessonInUse | None":
        """`None` without a wearer, or while the sensor's own lesson is the newer."""
        state, lesson = sensor.persistent, sensor.persistent.lesson
        if lesson.person is None or state.label is not None or state.learnt:
            return None
        return cls(lesson.person, lesson.site, lesson.mark, sensor.arrived_at // _RECHECK_S)


class ServerMessages:
    """Sends the server's own messages. It saves lessons in a bucket, where they outlast the samples."""

    def __init__(
        self, client: Client, lessons: KeyValue, lab_defaults: LabDefaults, clock: LogClock, wearers: Wearers
    ) -> None:
        self._clock, self._wearers = clock, wearers
        self._client, self._lessons, self._defaults = client, lessons, lab_defaults.payload
        self._sent: dict[str, int] = {}  # the position of the last message to each sensor
        self._checked: dict[str, LessonInUse] = {}

    async def initial_messages(self, key: log.SensorKey, first: Entry) -> Opening:
        """What a new sensor starts with: the lab defaults, if they were logged soon after its first entry."""
        logged = await log.first(self._client, key, topics.LAB_DEFAULTS)
        is_new = self._clock.age_s(first.logged_at) < _INITIAL_S / 2
        if logged is None and is_new and self._defaults != LabDefaults().payload:
            await self._send(key.sensor, topics.LAB_DEFAULTS, self._defaults)
            logged = await log.first(self._client, key, topics.LAB_DEFAULTS)
        if logged is None or logged.logged_at - first.logged_at > _INITIAL_S:
            return ()
        ours = self._defaults  # so that all sensors share one copy
        return ((topics.LAB_DEFAULTS, ours if ours == logged.payload else logged.payload),)

    async def sync(self, sensor: Sensor, position: float, silent_s: float) -> bool:
        """Save a sensor's new lessons, and send what it lacks once it has read our last message.

        It gives whether that is all, for as long as the sensor stays silent.
        """
        await self._save_lessons(sensor)
        if self._sent.get(sensor.name, 0) > position:
            return False
        wait_s = sensor.intake.flush_after_s
        if wait_s is not None and silent_s > wait_s:
            await self._send(sensor.name, topics.FLUSH, b"")
        if sensor.persistent.lab_defaults.payload != self._defaults:
            await self._send(sensor.name, topics.LAB_DEFAULTS, self._defaults)
        await self.send_news(sensor.name, position, WearerInUse.of(sensor))
        if (current := LessonInUse.of(sensor)) is not None:
            await self._check_lesson(sensor.name, current)
        return wait_s is None and self._sent.get(sensor.name, 0) <= position

    async def send_saved_lesson(self, sensor: str, position: float, current: LessonInUse) -> None:
        """Send an unloaded sensor what its wearer has since taught another."""
        if self._sent.get(sensor, 0) <= position:
            await self._check_lesson(sensor, current)

    async def send_news(self, sensor: str, position: float, wearing: WearerInUse | None) -> None:
        """Send a sensor its wearer's new name or body data."""
        if wearing is None or self._sent.get(sensor, 0) > position:
            return
        if (person := await self._wearers.news(wearing, int(position))) is not None:
            await self._send(sensor, topics.PERSON, msgspec.json.encode(person))

    async def send_joined(self, sensor: str, joined: Joined) -> None:
        await self._send(sensor, topics.JOIN, msgspec.json.encode(joined))

    async def _save_lessons(self, sensor: Sensor) -> None:
        for key, (lesson, learnt_at) in list(sensor.persistent.learnt.items()):
            stored = await self._load_lesson(*key)
            # Reading the log again changes nothing. One from the future predates a clock set back.
            if stored is None or stored.learnt_at < learnt_at or learnt_at <= time.time() < stored.learnt_at:
                await self._lessons.put(
                    self._key(*key), msgspec.json.encode(_StoredLesson(lesson, learnt_at))
                )
            if sensor.persistent.learnt.get(key) == (lesson, learnt_at):
                del sensor.persistent.learnt[key]
            self._checked.clear()  # the person may be wearing another sensor at that site

    async def _check_lesson(self, sensor: str, current: LessonInUse) -> None:
        if self._checked.get(sensor) != current:
            stored = await self._load_lesson(current.person, current.site)
            if stored is not None and stored.lesson.mark != current.mark:
                replacement = msgspec.structs.replace(
                    stored.lesson, person=current.person, replaces=current.mark
                )
                await self._send(sensor, topics.LESSON, msgspec.json.encode(replacement))
            self._checked[sensor] = current

    async def _load_lesson(self, person: str, site: Site) -> _StoredLesson | None:
        found = await buckets.read(self._lessons, self._key(person, site))
        return None if found is None else msgspec.json.decode(found, type=_StoredLesson)

    async def _send(self, sensor: str, kind: str, payload: bytes) -> None:
        try:
            topics.check_sensor(sensor.replace(" ", "_"))
        except InputError:  # a sensor of that name rejects every message
            return
        self._sent[sensor] = await log.append(self._client, topics.input_topic(sensor, kind), payload)

    def _key(self, person: str, site: Site) -> str:
        return f"{self._wearers.person_id(person, None) or buckets.key_for(person)}.{site}"
