"""How another process asks the worker for results. This module is light to import."""

import msgspec
import nats
from nats.aio.client import Client

from stream_core.display import Cursor
from stream_core.stage import Row
from stream_core.takes import Take

STATUS_SUBJECT, VIEW_SUBJECT, TAKES_SUBJECT = "_kinelive.status", "_kinelive.view", "_kinelive.takes"
TIMEOUT_S = 2.0


class Unavailable(Exception):
    """The worker or the broker is starting or has stopped."""


async def ask(client: Client, subject: str, payload: bytes = b"", timeout_s: float = TIMEOUT_S) -> bytes:
    try:
        return (await client.request(subject, payload, timeout=timeout_s)).data
    except (nats.errors.Error, TimeoutError) as error:
        raise Unavailable from error


async def status(client: Client) -> Row:
    """`sensors`, whether the worker is `ready`, how far it is `behind`, and the messages `turned_away`."""
    return msgspec.json.decode(await ask(client, STATUS_SUBJECT), type=Row)


async def view(client: Client, seen: Cursor) -> Row | None:
    """What is new of one sensor, with the `cursor` to ask with next. `None` if there is no such sensor."""
    reply: Row | None = msgspec.json.decode(await ask(client, VIEW_SUBJECT, msgspec.json.encode(seen)))
    return reply and reply | {"cursor": msgspec.convert(reply["cursor"], Cursor)}


async def takes(client: Client) -> list[Take]:
    """Each sensor's takes, oldest first and without their openings. Its last one can still be empty."""
    return msgspec.json.decode(await ask(client, TAKES_SUBJECT), type=list[Take])


async def whole_take(client: Client, take: Take) -> Take | None:
    """The same take with its opening, or `None` if it has been replaced meanwhile."""
    reply = await ask(client, TAKES_SUBJECT, msgspec.json.encode(take))
    return next(iter(msgspec.json.decode(reply, type=list[Take])), None)
