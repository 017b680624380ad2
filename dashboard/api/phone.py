"""`POST /phone/send`: all that the phone page's code allows."""

import base64
import hashlib
from contextlib import suppress
from typing import Annotated

import msgspec
from msgspec import Meta

from dashboard.api.push import MessageHandler
from dashboard.server_client import Unavailable
from ingest.adapters.phone_page import MotionBatch
from ingest.errors import InputError
from ingest.settings import Name, Site, explain
from stream_core.results import Status

PAGE, SEND = "/phone", "/phone/send"
_FRESH_S = 2.0  # a worker that lags by more has an old cadence


class _Delivery(msgspec.Struct, forbid_unknown_fields=True):
    secret: Annotated[str, Meta(min_length=32, max_length=64)]  # made by the phone, and never stored here
    person: Name
    site: Site
    start: bool  # these are the first samples since Start was tapped
    batches: Annotated[list[MotionBatch], Meta(min_length=1, max_length=200)]


def sensor_name(secret: str, person: str) -> str:
    """A phone cannot choose its name, so it reaches no other sensor. Each wearer of it gets a new one.

    >>> sensor_name("a secret", "Ann") == sensor_name("a secret", "Ben")
    False
    """
    digest = hashlib.sha256(msgspec.json.encode([secret, person])).digest()
    return "phone-" + base64.b32encode(digest).decode().lower()[:10]


class PhoneHandler(MessageHandler):
    """Appends a phone's batches to the log, in order. Once they are stored, it answers with its cadence."""

    async def take(self, body: bytes) -> None:
        delivery = _decode(body)
        sensor = sensor_name(delivery.secret, delivery.person)
        wearer = {"person": delivery.person, "site": delivery.site}
        if delivery.start:  # and not each time, which would undo the operator's corrections
            known = await self._status(sensor)
            is_named = known is not None and "person" in known["settings"]  # perhaps apart from a namesake
            await self.server.send(sensor, "config", {"site": delivery.site} if is_named else wearer)
        for batch in delivery.batches:  # one that comes again is dropped when the log is read
            await self.server.send(sensor, "raw", msgspec.json.encode(batch))
        status = await self._status(sensor)
        if status and not status["settings"].keys() & wearer:  # the server has a new data folder
            await self.server.send(sensor, "config", wearer)
        fresh = status and status["live"] and status["lag_s"] < _FRESH_S
        reply = {
            "sensor": sensor,
            "cadence_spm": status["latest"].get("cadence_spm") if status and fresh else None,
            "advice": status["intake"]["advice"] if status else [],
        }
        self.reply(200, reply)

    async def _status(self, sensor: str) -> Status | None:
        with suppress(Unavailable):
            rows = (await self.server.polled_status())["sensors"]
            return next((row for row in rows if row["sensor"] == sensor), None)
        return None


def _decode(body: bytes) -> _Delivery:
    try:
        return msgspec.json.decode(body, type=_Delivery)
    except msgspec.ValidationError as error:
        path, problem = explain(error)
        raise InputError(f"bad message from the phone page: {path} {problem}"[:200]) from None
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise InputError("bad message from the phone page: it is not JSON") from None
