"""Reads a JetStream stream in order, with bounded memory. What is not yet wanted waits on disk."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, nullcontext, suppress
from typing import NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import msgspec
import nats
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import NotFoundError

OUTAGES = (nats.errors.Error, TimeoutError)
TIMEOUT_S = 2.0

_PULL_BYTES = 128 << 10
_LARGE_AT_ONCE = 8  # messages over that size, among all the readers of a connection
_BUSY_WAIT_S, _IDLE_WAIT_S = 2.0, 8.0  # of one pull. Its end shows that the consumer is still there
_EXPIRED, _CONFLICT = "408", "409"
_RETRY_S = 0.05
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_inboxes: set[asyncio.Queue[Msg | None]] = set()
_large_slots: WeakKeyDictionary[Client, asyncio.Semaphore] = WeakKeyDictionary()

logger = logging.getLogger(__name__)


class StoredMessage(NamedTuple):
    """One message of a stream."""

    position: int
    stored_at: float  # in whole microseconds
    subject: str
    data: bytes
    behind: int  # how many more were already stored


async def retry_forever(
    attempt: Callable[_Arguments, Awaitable[_Result]], *args: _Arguments.args, **options: _Arguments.kwargs
) -> _Result:
    """Repeat a call until it meets no outage of the broker."""
    while True:
        try:
            return await attempt(*args, **options)
        except OUTAGES as error:
            logger.debug("%s: %r", attempt, error)
            await asyncio.sleep(_RETRY_S)


async def restart_readers() -> None:
    """Make every reader start a new consumer, since its own may be gone after a reconnection."""
    for inbox in _inboxes:
        inbox.put_nowait(None)


async def position_at(client: Client, stream: str, time: float) -> int:
    """The position that everything stored after a time follows.

    The server's own search by time can give the end of a stream from which messages were removed.
    """
    jetstream = client.jetstream(timeout=TIMEOUT_S)
    low, high = 0, (await jetstream.stream_info(stream)).state.last_seq
    while low < high:
        middle = (low + high + 1) // 2
        try:
            stored_at = (await jetstream.get_msg(stream, middle, ">", next=True)).time
        except NotFoundError:
            stored_at = None
        low, high = (middle, high) if stored_at and stored_at.timestamp() < time else (low, middle - 1)
    return low


async def read(
    client: Client, stream: str, subject: str, after: int, *others: str
) -> AsyncGenerator[StoredMessage]:
    """Every message on a subject, and any others, after a position, once each and in order, for ever.

    Nothing is acknowledged, because redeliveries would arrive behind newer messages. At any doubt, the
    reader starts again from its own position.
    """
    while True:
        try:
            async with aclosing(read_once(client, stream, [subject, *others], after)) as messages:
                async for stored in messages:
                    after = stored.position
                    yield stored
                    del stored  # or each idle reader would keep its last message
        except OUTAGES as error:
            logger.debug("reading %s: %r", stream, error)
        await asyncio.sleep(2 * _RETRY_S)


async def read_once(
    client: Client, stream: str, subjects: list[str], after: int
) -> AsyncGenerator[StoredMessage]:
    """Read through one consumer, until a delivery goes missing or the consumer is gone."""
    config = api.ConsumerConfig(
        deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
        opt_start_seq=after + 1,
        filter_subject=subjects[0] if len(subjects) == 1 else None,
        filter_subjects=subjects if len(subjects) > 1 else None,
        ack_policy=api.AckPolicy.NONE,
        inactive_threshold=30,
        mem_storage=True,
        num_replicas=1,
    )
    consumer = await client.jetstream(timeout=TIMEOUT_S).add_consumer(stream, config)
    inbox: asyncio.Queue[Msg | None] = asyncio.Queue()
    address, received, delivered, pulls = client.new_inbox(), 0, 0, 0

    async def receive(message: Msg) -> None:
        nonlocal received
        received += bool(message.reply)
        inbox.put_nowait(message)

    subscription = await client.subscribe(f"{address}.*", cb=receive)
    _inboxes.add(inbox)
    slots = _large_slots.setdefault(client, asyncio.Semaphore(_LARGE_AT_ONCE))
    large, wait_s = False, _BUSY_WAIT_S
    try:
        while True:
            pulls, taken = pulls + 1, 0
            amount = {"batch": 1} if large else {"batch": 1 << 20, "max_bytes": _PULL_BYTES}
            request = msgspec.json.encode(amount | {"expires": round(wait_s * 1e9)})
            pull = f"{api.DEFAULT_PREFIX}.CONSUMER.MSG.NEXT.{stream}.{consumer.name}"
            async with slots if large else nullcontext():
                await client.publish(pull, request, reply=f"{address}.{pulls}")
                timer = asyncio.get_running_loop().call_later(wait_s + TIMEOUT_S, inbox.put_nowait, None)
                try:
                    # A pull whose bytes are used up exactly ends silently, so ask again before that.
                    while taken < (1 if large else _PULL_BYTES / 2) or not inbox.empty():
                        if (message := await inbox.get()) is None:
                            return
                        if message.reply:
                            number, stored = _parse(message, received)
                            if number != (delivered := delivered + 1):
                                return
                            taken += len(message.data) + len(message.subject) + len(message.reply)
                            message.data = b""  # the subscription keeps its last message
                            yield stored
                            del stored
                        elif message.subject == f"{address}.{pulls}":
                            break
                finally:
                    timer.cancel()
            assert message is not None
            status = {} if message.reply else message.headers or {}
            too_large = status.get(api.Header.STATUS) == _CONFLICT and "MaxBytes" in str(status)
            if not too_large and status.get(api.Header.STATUS, _EXPIRED) != _EXPIRED:
                return
            large = too_large and not taken
            wait_s = _BUSY_WAIT_S if taken or too_large else min(2 * wait_s, _IDLE_WAIT_S)
    finally:
        _inboxes.discard(inbox)
        with suppress(*OUTAGES):
            await subscription.unsubscribe()
            await client.publish(f"{api.DEFAULT_PREFIX}.CONSUMER.DELETE.{stream}.{consumer.name}")


def _parse(message: Msg, received: int) -> tuple[int, StoredMessage]:
    """A delivery's number and its message, from the reply subject that NATS's ADR-15 specifies.

    `Msg.metadata` takes three times as long, and rounds the time up or down, which would change `logged_at`.
    """
    tokens = message.reply.split(".")
    first = 5 if len(tokens) == 9 else 7  # the longer form also names domain and account
    position, number, at_ns, behind = map(int, tokens[first : first + 4])
    behind = max(behind, received - number)
    return number, StoredMessage(position, at_ns // 1000 / 1e6, message.subject, message.data, behind)
