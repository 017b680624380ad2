"""Tells sessions, through the log, what they cannot know from it: the time, the offer and stored lessons."""

import time

import msgspec
from nats.aio.client import Client

from ingest import topics
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.transport import log
from stream_core import persistent_state
from stream_core.lab_defaults import LabDefaults
from stream_core.sensor import Sensor
from stream_core.worker.lesson_store import LessonStore

_OPENING_S = 60.0
_LOOK_AGAIN_S = 10.0  # for a lesson that another worker has stored


class ServerMessages:
    def __init__(self, client: Client, lessons: LessonStore, lab_defaults: LabDefaults) -> None:
        self._client, self._lessons, self._lab_defaults = client, lessons, lab_defaults
        self._sent: dict[str, int] = {}  # the position of the last message to each sensor
        self._checked: dict[str, tuple[str | None, str, str, float]] = {}

    async def opening(self, key: log.SensorKey, first: Entry) -> persistent_state.Opening:
        """An offer that is logged just after a sensor's first message holds from its first sample."""
        offered = await log.first(self._client, key, persistent_state.LAB_DEFAULTS)
        is_new = time.time() - first.logged_at < _OPENING_S / 2
        if offered is None and is_new and self._lab_defaults.payload != LabDefaults().payload:
            await self._send(key.sensor, persistent_state.LAB_DEFAULTS, self._lab_defaults.payload)
            offered = await log.first(self._client, key, persistent_state.LAB_DEFAULTS)
        if offered is None or offered.logged_at - first.logged_at > _OPENING_S:
            return ()
        ours = self._lab_defaults.payload  # so that all sensors share one copy
        return ((persistent_state.LAB_DEFAULTS, ours if ours == offered.payload else offered.payload),)

    async def send_due(self, sensor: Sensor, position: float, *, caught_up: bool) -> None:
        await self._store_lessons(sensor)
        if self._sent.get(sensor.name, 0) > position:
            return
        patience_s = sensor.intake.patience_s
        if caught_up and patience_s is not None and time.time() - sensor.arrived_at > patience_s:
            await self._send(sensor.name, persistent_state.FLUSH, b"")
        if sensor.persistent.lab_defaults.payload != self._lab_defaults.payload:
            await self._send(sensor.name, persistent_state.LAB_DEFAULTS, self._lab_defaults.payload)
        await self._hand_over_lesson(sensor)

    async def _store_lessons(self, sensor: Sensor) -> None:
        for key, (lesson, learnt_at) in list(sensor.persistent.learnt.items()):
            await self._lessons.put(key[0], lesson, learnt_at)
            if sensor.persistent.learnt.get(key) == (lesson, learnt_at):
                del sensor.persistent.learnt[key]
            self._checked.clear()  # the person may be wearing another sensor at that site

    async def _hand_over_lesson(self, sensor: Sensor) -> None:
        held = sensor.persistent.lesson
        if held.person is None or sensor.persistent.label is not None or sensor.persistent.learnt:
            return
        state = held.person, held.site, held.mark, sensor.arrived_at // _LOOK_AGAIN_S
        if self._checked.get(sensor.name) != state:
            stored = await self._lessons.get(held.person, held.site)
            if stored is not None and stored.mark != held.mark:
                offered = msgspec.structs.replace(stored, replaces=held.mark)
                await self._send(sensor.name, persistent_state.LESSON, msgspec.json.encode(offered))
            self._checked[sensor.name] = state

    async def _send(self, sensor: str, kind: str, payload: bytes) -> None:
        try:
            topics.check_sensor(sensor.replace(" ", "_"))
        except InputError:  # its session takes no messages
            return
        self._sent[sensor] = await log.append(self._client, topics.input_topic(sensor, kind), payload)
