"""Tells sessions, through the log, what they cannot know from it: the time, the offer and stored lessons."""

import time

import msgspec
from nats.aio.client import Client

from ingest import log, topics
from ingest.entry import Entry
from ingest.errors import InputError
from stream_core import carried
from stream_core.offer import Offer
from stream_core.service.lessons import Lessons
from stream_core.session import Session

_OPENING_S = 60.0
_LOOK_AGAIN_S = 10.0  # for a lesson that another worker has stored


class Tender:
    def __init__(self, client: Client, lessons: Lessons, offer: Offer) -> None:
        self._client, self._lessons, self._offer = client, lessons, offer
        self._sent: dict[str, int] = {}  # the position of the last message to each sensor
        self._checked: dict[str, tuple[str | None, str, str, float]] = {}

    async def opening(self, shelf: log.Shelf, first: Entry) -> carried.Opening:
        """An offer that is logged just after a sensor's first message holds from its first sample."""
        offered = await log.first(self._client, shelf, carried.OFFER)
        is_new = time.time() - first.logged_at < _OPENING_S / 2
        if offered is None and is_new and self._offer.payload != Offer().payload:
            await self._send(shelf.sensor, carried.OFFER, self._offer.payload)
            offered = await log.first(self._client, shelf, carried.OFFER)
        if offered is None or offered.logged_at - first.logged_at > _OPENING_S:
            return ()
        ours = self._offer.payload  # so that all sensors share one copy
        return ((carried.OFFER, ours if ours == offered.payload else offered.payload),)

    async def tend(self, session: Session, position: float, *, caught_up: bool) -> None:
        sensor = session.sensor
        await self._store_lessons(session)
        if self._sent.get(sensor, 0) > position:
            return
        patience_s = session.intake.patience_s
        if caught_up and patience_s is not None and time.time() - session.arrived_at > patience_s:
            await self._send(sensor, carried.FLUSH, b"")
        if session.carried.offer.payload != self._offer.payload:
            await self._send(sensor, carried.OFFER, self._offer.payload)
        await self._hand_over_lesson(session)

    async def _store_lessons(self, session: Session) -> None:
        for key, (lesson, learnt_at) in list(session.carried.learnt.items()):
            await self._lessons.put(key[0], lesson, learnt_at)
            if session.carried.learnt.get(key) == (lesson, learnt_at):
                del session.carried.learnt[key]
            self._checked.clear()  # the person may be wearing another sensor at that site

    async def _hand_over_lesson(self, session: Session) -> None:
        held = session.carried.lesson
        if held.person is None or session.carried.label is not None or session.carried.learnt:
            return
        state = held.person, held.site, held.mark, session.arrived_at // _LOOK_AGAIN_S
        if self._checked.get(session.sensor) != state:
            stored = await self._lessons.get(held.person, held.site)
            if stored is not None and stored.mark != held.mark:
                offered = msgspec.structs.replace(stored, replaces=held.mark)
                await self._send(session.sensor, carried.LESSON, msgspec.json.encode(offered))
            self._checked[session.sensor] = state

    async def _send(self, sensor: str, kind: str, payload: bytes) -> None:
        try:
            topics.check_sensor(sensor.replace(" ", "_"))
        except InputError:  # its session takes no messages
            return
        self._sent[sensor] = await log.append(self._client, topics.input_topic(sensor, kind), payload)
