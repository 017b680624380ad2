"""Counts the messages that a running process loses, and passes them on as notices."""

import asyncio
import logging
import secrets
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
from nats.aio.client import Client

from ingest.transport import losses
from ingest.transport.losses import Cause, Loss
from ingest.transport.pull import OUTAGES, TIMEOUT_S

_REPORT_S = 1.0
_QUIET_S = 60.0  # after which a further loss gets a notice of its own
_MOST_SENSORS = 1000

logger = logging.getLogger(__name__)


@dataclass
class _Tally:
    first_at: float
    last_at: float = 0.0
    added_at: float = 0.0  # on the monotonic clock
    reported: int = 0
    sensors: Counter[str] = field(default_factory=Counter)
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def loss(self, cause: Cause) -> Loss:
        count, when = self.sensors.total(), losses.period(self.first_at, self.last_at)
        if cause == "not_sent":
            text = (
                f"Not every result could be sent on to your own MQTT broker {when}: programs that listen "
                f"there have missed {count:,}. This page and recordings have them all."
            )
        else:
            text = f"Lost: {losses.by_sensor(self.sensors)}, which arrived {when} and could not be stored."
        return Loss(text, cause, count, self.id)


_tallies: dict[Cause, _Tally] = {}


def add(cause: Cause, sensor: str = "", count: int = 1, at: float | None = None) -> None:
    at = time.time() if at is None else at
    if (tally := _tallies.get(cause)) is None:
        tally = _tallies[cause] = _Tally(at)
    tally.last_at, tally.added_at = at, time.monotonic()
    has_room = sensor in tally.sensors or len(tally.sensors) < _MOST_SENSORS
    tally.sensors[sensor if has_room else "other sensors"] += count


async def report_forever(client: Client) -> None:
    """Tell the recorder, again and again until it has answered, and the terminal once a loss has ended."""
    logged: dict[Cause, Loss] = {}
    before: dict[Cause, Loss] = {}
    while True:
        await asyncio.sleep(_REPORT_S)
        for cause, tally in list(_tallies.items()):
            if (loss := tally.loss(cause)) == before.get(cause) and loss != logged.get(cause):
                logged[cause] = loss
                logger.warning("%s", loss.text)
            before[cause] = loss
            if tally.reported < loss.messages:
                with suppress(*OUTAGES):
                    await client.request(losses.SUBJECT, msgspec.json.encode(loss), TIMEOUT_S)
                    tally.reported = loss.messages
            elif time.monotonic() - tally.added_at > _QUIET_S:
                del _tallies[cause]
