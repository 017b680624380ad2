"""Tells sessions, through the log, what they cannot know from it: the time, the offer and stored lessons."""

import logging
import time
import zlib

import msgspec
import nats
from nats.aio.client import Client

from ingest import log, topics
from ingest.errors import InputError
from stream_core import carried
from stream_core.offer import Offer
from stream_core.service.checkpoint import State
from stream_core.service.lessons import Lessons
from stream_core.session import Session

_NO_OFFER = zlib.crc32(Offer().payload)

logger = logging.getLogger(__name__)


class Tender:
    def __init__(self, client: Client, offer: Offer) -> None:
        self._client, self._lessons = client, Lessons(client)
        self._offer, self._offer_mark = offer, zlib.crc32(offer.payload)
        self._sent: dict[str, int] = {}  # the position of the last message to each sensor
        self._checked: dict[str, tuple[str | None, str, str]] = {}

    async def tend(self, state: State, *, caught_up: bool) -> None:
        for sensor, session in list(state.sessions.items()):
            try:
                await self._store_lessons(session)
                if self._sent.get(sensor, 0) > state.position:
                    continue
                patience_s = session.intake.patience_s
                if caught_up and patience_s is not None and time.time() - session.arrived_at > patience_s:
                    await self._send(sensor, carried.FLUSH, b"")
                if state.offered.get(sensor, _NO_OFFER) != self._offer_mark:
                    await self._send(sensor, carried.OFFER, self._offer.payload)
                await self._hand_over_lesson(session)
            except (nats.errors.Error, TimeoutError) as error:  # the next round tries again
                logger.debug("tending %r: %r", sensor, error)
                return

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
        if self._checked.get(session.sensor) != (state := (held.person, held.site, held.mark)):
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
