"""Asks the workers for results, from another process. This module is light to import."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypedDict, TypeVar, TypeVarTuple

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest.transport import log
from ingest.transport.pull import OUTAGES
from stream_core.live_view import people
from stream_core.live_view.display import Cursor, View
from stream_core.results import Status
from stream_core.segment import Segment

STATUS_SUBJECT, VIEW_SUBJECT, SEGMENTS_SUBJECT = "_kinelive.status", "_kinelive.view", "_kinelive.takes"
DEVICES_SUBJECT = "_kinelive.devices"
TIMEOUT_S = 2.0
_OTHERS_S = 0.5  # how much longer than the first worker the others may take
_RETRY_FOR_S, _RETRY_EVERY_S = 6.0, 0.2  # longer than a role takes to restart
_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class Unavailable(Exception):
    """A worker or the broker is starting or has stopped."""


class Answer(msgspec.Struct):
    """One worker's reply to a query."""

    partitions: set[int]  # that it speaks for
    content: Any


class WorkerStatus(TypedDict):
    """One worker's answer to a status query."""

    sensors: list[Status]
    turned_away: int  # entries of sensors past the limit
    ready: bool  # all that was in the log at the start is processed


class ServerStatus(WorkerStatus):
    """The status of all workers together."""

    lag_s: float  # the longest of any sensor
    workers: int
    whole: bool  # every partition has a worker


async def retry_until(
    question: Callable[[*_Arguments], Awaitable[_Result]], *args: *_Arguments, until: float | None = None
) -> _Result:
    """Repeat a question that is safe to repeat, through a restart or else `until` that monotonic time."""
    deadline = time.monotonic() + _RETRY_FOR_S if until is None else until
    while time.monotonic() < deadline:
        with suppress(Unavailable):
            return await question(*args)
        await asyncio.sleep(_RETRY_EVERY_S)
    raise Unavailable


async def ask(client: Client, subject: str, payload: bytes = b"", timeout_s: float = TIMEOUT_S) -> bytes:
    """Send a request to a role that only one process plays, and return its reply."""
    try:
        if client.is_connected:
            return (await client.request(subject, payload, timeout=timeout_s)).data
    except OUTAGES as error:
        raise Unavailable from error
    raise Unavailable


async def status(client: Client) -> ServerStatus:
    parts: list[WorkerStatus]
    parts, whole = await _ask_all(client, STATUS_SUBJECT)
    if not parts:
        raise Unavailable
    by_name = {row["sensor"]: row for part in parts for row in part["sensors"]}
    people.mark_leads(sensors := [by_name[name] for name in sorted(by_name)])
    return {
        "sensors": sensors,
        "lag_s": max((row["lag_s"] for row in sensors), default=0.0),
        "turned_away": sum(part["turned_away"] for part in parts),
        "workers": len(parts),
        "whole": whole,
        "ready": whole and all(part["ready"] for part in parts),
    }


async def view(client: Client, seen: Cursor) -> View | None:
    """What is new of one sensor, with the `cursor` to ask with next. `None` if there is no such sensor."""
    parts: list[View]
    parts, whole = await _ask_all(client, VIEW_SUBJECT, msgspec.json.encode(seen), first_only=True)
    if not parts and not whole:
        raise Unavailable
    return next((part | {"cursor": msgspec.convert(part["cursor"], Cursor)} for part in parts), None)


async def segments(client: Client, wanted: Segment | None = None) -> list[Segment]:
    """Each sensor's segments, oldest first and without initial messages. Its last can still be empty."""
    payload = b"" if wanted is None else msgspec.json.encode(wanted)
    parts, whole = await _ask_all(client, SEGMENTS_SUBJECT, payload)
    if not whole:
        raise Unavailable
    return [segment for part in parts for segment in msgspec.convert(part, list[Segment])]


async def whole_segment(client: Client, segment: Segment) -> Segment | None:
    """The same segment with its initial messages, or `None` if it has been replaced meanwhile."""
    return next(iter(await segments(client, segment)), None)


async def devices(client: Client) -> tuple[list[Any], bool]:
    """Each worker's `WorkerDevices`, and whether every partition was spoken for."""
    return await _ask_all(client, DEVICES_SUBJECT)


async def _ask_all(
    client: Client, subject: str, payload: bytes = b"", *, first_only: bool = False
) -> tuple[list[Any], bool]:
    """The workers' answers that are not `None`, and whether every partition was spoken for."""
    parts: list[Any] = []
    missing = set(range(log.PARTITIONS))
    replies: asyncio.Queue[Msg] = asyncio.Queue()
    if not client.is_connected:
        raise Unavailable
    with suppress(*OUTAGES):
        subscription = await client.subscribe(inbox := client.new_inbox(), cb=replies.put)
        try:
            await client.publish(subject, payload, reply=inbox)
            async with asyncio.timeout(TIMEOUT_S) as limit:
                # An empty reply is the broker's, when nobody listens.
                while missing and not (first_only and parts) and (reply := await replies.get()).data:
                    answer = msgspec.json.decode(reply.data, type=Answer)
                    missing -= answer.partitions
                    parts += [] if answer.content is None else [answer.content]
                    limit.reschedule(asyncio.get_running_loop().time() + _OTHERS_S)
        finally:
            await subscription.unsubscribe()
    return parts, not missing
