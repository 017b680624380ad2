"""The durable log that holds every input message in order. All results derive from it."""

import logging
import math
import zlib
from collections import Counter
from collections.abc import AsyncGenerator, Iterable, Sequence
from contextlib import aclosing
from typing import NamedTuple

import msgspec
import nats
from nats.aio.client import Client
from nats.js import JetStreamContext, api
from nats.js.errors import NotFoundError

from ingest import topics
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.joining import Joined
from ingest.transport import pull, tally
from ingest.transport.broker import LISTENER, Nats
from ingest.transport.tail import Tail

STREAM = "KINELIVE_LOG"
PARTITIONS = 16  # part of each stored subject, so that sensors can be spread over workers

TOO_FAST = "too_fast"
dropped: Counter[str] = Counter()  # the messages for which this process's queues had no room, by cause
DROPS_SUBJECT = "_kinelive.drops"  # followed by a role, it answers with that process's `dropped`

Fingerprint = tuple[str, str, int]  # a sensor's token, the kind, and the payload's checksum

logger = logging.getLogger(__name__)


class SensorKey(NamedTuple):
    """The partition and the subject token under which one sensor's entries are stored."""

    partition: int
    token: str

    @property
    def sensor(self) -> str:
        return topics.from_token(self.token)[: topics.MAX_SENSOR_CHARS + 1]  # a longer name is refused anyway


class Size(NamedTuple):
    """How much the log holds."""

    entries: int
    bytes: int
    subjects: int


async def connect(address: Nats) -> Client:
    """A connection that waits for the broker, and comes back whenever the broker does."""
    client = Client()

    async def report(error: Exception) -> None:
        logger.debug("NATS: %r", error)
        if isinstance(error, nats.errors.SlowConsumerError):
            dropped[TOO_FAST] += 1
            if error.subject.startswith("kinelive.out."):
                tally.add("not_sent")
            elif address.user == LISTENER:
                tally.add("not_stored", "topics that Kinelive was not told of")
        elif "authorization violation" in str(error).lower() and client.is_connecting:
            raise InputError("NATS refused the login: correct its user, or KINELIVE_NATS_PASSWORD")

    await client.connect(
        address.urls,
        user=address.user,
        password=address.password,
        error_cb=report,
        reconnected_cb=pull.restart_readers,
        max_reconnect_attempts=-1,
        reconnect_time_wait=0.05,  # type: ignore[arg-type]  # it is only slept
        ping_interval=2,  # a node that has lost its power says nothing
        max_outstanding_pings=3,
    )
    return client


def jetstream(client: Client) -> JetStreamContext:
    """JetStream with a short timeout, since a request gets no answer if the broker dies meanwhile."""
    return client.jetstream(timeout=pull.TIMEOUT_S)


async def create(client: Client, replicas: int = 1) -> None:
    """Make the log, unless it exists."""
    try:
        await jetstream(client).stream_info(STREAM)
    except NotFoundError:
        stored = f"log.{{{{partition({PARTITIONS},1)}}}}.{{{{wildcard(1)}}}}.{{{{wildcard(2)}}}}"
        await jetstream(client).add_stream(
            name=STREAM,
            subjects=["kinelive.in.*.*"],
            subject_transform=api.SubjectTransform(src="kinelive.in.*.*", dest=stored),
            storage=api.StorageType.FILE,
            num_replicas=replicas,
        )


async def append(client: Client, topic: str, payload: bytes, message_id: str | None = None) -> int:
    """Add a message, and return its position once it is stored. A repeated `message_id` is dropped."""
    headers = None if message_id is None else {api.Header.MSG_ID.value: message_id}
    timeout_s = 5 if message_id is None else pull.TIMEOUT_S  # short if it can safely be sent again
    stored = await client.jetstream().publish(topics.to_subject(topic), payload, timeout_s, headers=headers)
    return stored.seq


async def size(client: Client) -> Size:
    """The log's size, from JetStream's own API because nats-py leaves out the count of subjects."""
    reply = await client.request(f"{api.DEFAULT_PREFIX}.STREAM.INFO.{STREAM}", timeout=pull.TIMEOUT_S)
    if (state := msgspec.json.decode(reply.data).get("state")) is None:
        raise NotFoundError
    return Size(state["messages"], state["bytes"], state.get("num_subjects", 0))


async def entry_counts(client: Client) -> Counter[SensorKey]:
    """How many entries each sensor has."""
    found: Counter[SensorKey] = Counter()
    subjects = (await jetstream(client).stream_info(STREAM, "log.>")).state.subjects or {}
    for subject, count in subjects.items():
        _, partition, token, _ = subject.split(".")
        found[SensorKey(int(partition), token)] += count
    return found


async def has_topic(client: Client, topic: str) -> bool:
    return bool(await _last(client, "log.*." + topics.to_subject(topic).removeprefix("kinelive.in.")))


async def last_position(client: Client, sensor: str | SensorKey) -> int:
    return await _last(client, _subject(sensor))


async def first(client: Client, sensor: str | SensorKey, kind: str, after: int = 0) -> Entry | None:
    try:
        found = await jetstream(client).get_msg(STREAM, after + 1, _subject(sensor, kind), next=True)
    except NotFoundError:
        return None
    assert found.seq is not None
    assert found.time is not None
    return _entry(found.seq, found.time.timestamp(), found.subject or "", found.data or b"")


async def position_at(client: Client, time: float) -> int:
    return await pull.position_at(client, STREAM, time)


async def forget(client: Client, kinds: Iterable[str], through: int) -> None:
    """Remove the entries of some kinds, up to and including a position."""
    if through > 0:
        for kind in kinds:
            await client.jetstream().purge_stream(STREAM, seq=through + 1, subject=f"log.*.*.{kind}")


async def holds(client: Client, position: int, logged_at: float | None = None) -> bool:
    """Whether an entry is still there. A power cut can shorten the log, which then reuses positions."""
    try:
        stored = await jetstream(client).get_msg(STREAM, position)
    except NotFoundError:
        return False
    return logged_at is None or (stored.time is not None and abs(stored.time.timestamp() - logged_at) < 1e-3)


def tails(client: Client) -> list[Tail]:
    """One for each partition, for a process that follows many sensors."""
    return [Tail(client, STREAM, f"log.{partition}") for partition in range(PARTITIONS)]


async def follow(
    client: Client, after: int, sensor: str | SensorKey, shared: Sequence[Tail] = ()
) -> AsyncGenerator[Entry]:
    """One sensor's entries after a position, once each and in order, for ever.

    Among them is what its joined devices sent. Nothing is copied, so no crash can lose, repeat or move that.
    """
    name = topics.from_token(sensor.token) if isinstance(sensor, SensorKey) else sensor
    joined = await pull.retry_forever(joined_at, client, sensor, after)
    while True:
        others = (f"log.*.{topics.to_token(one)}.{topics.to_token(kind)}" for one, kind in joined.channels)
        if shared and isinstance(sensor, SensorKey) and not joined.channels:
            messages = shared[sensor.partition].read(sensor.token, after)
        else:
            messages = pull.read(client, STREAM, _subject(sensor), after, *others)
        async with aclosing(messages):
            async for stored in messages:
                if (entry := _entry(*stored)).sensor != name:
                    entry = entry._replace(sensor=name, kind=topics.joined_kind(entry.kind, entry.sensor))
                yield entry
                if entry.kind == topics.JOIN:
                    after, joined = entry.position, Joined.of(entry)
                    break


async def follow_own(client: Client, after: int, sensor: str) -> AsyncGenerator[Entry]:
    """Like `follow`, without the joined devices."""
    async with aclosing(pull.read(client, STREAM, _subject(sensor), after)) as messages:
        async for stored in messages:
            yield _entry(*stored)


async def joined_at(client: Client, sensor: str | SensorKey, position: float = math.inf) -> Joined:
    """The devices that were joined to a sensor after a position, or else that are now."""
    last = await _last(client, _subject(sensor, topics.JOIN))
    found, after = Joined(), last - 1 if last <= position else 0
    while last and after < last and (entry := await first(client, sensor, topics.JOIN, after)):
        if entry.position > position:
            break
        found, after = Joined.of(entry), entry.position
    return found


def fingerprint(subject: str, payload: bytes) -> Fingerprint:
    """It is the same for a message on its way to the log and in it."""
    token, kind = subject.split(".")[-2:]
    return token, kind, zlib.crc32(payload)


async def _last(client: Client, subject: str) -> int:
    try:
        return (await jetstream(client).get_last_msg(STREAM, subject)).seq or 0
    except NotFoundError:
        return 0


def _subject(sensor: str | SensorKey, kind: str = "*") -> str:
    if isinstance(sensor, SensorKey):
        return f"log.{sensor.partition}.{sensor.token}.{kind}"
    return f"log.*.{topics.to_token(sensor)}.{kind}"


def _entry(position: int, logged_at: float, subject: str, payload: bytes, behind: int = 0) -> Entry:
    _, _, sensor, kind = subject.split(".")
    return Entry(position, logged_at, topics.from_token(sensor), topics.from_token(kind), payload, behind)
