"""Saves each sensor's state, so that neither a restart nor an upgrade need read the whole log again.

It is saved twice. The snapshot is plain data that any later code can read. The pickle is exact to the last
bit, and is signed: what other code, or anyone without the secret, wrote is never loaded as a pickle.
"""

import asyncio
import hashlib
import hmac
import io
import logging
import math
import pickle
import sys
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import aclosing
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import zstandard
from nats.aio.client import Client
from nats.js.kv import KeyValue

import ingest
import stream_core
from ingest.entry import Entry
from ingest.transport import log, losses
from ingest.transport.pull import OUTAGES, TIMEOUT_S, retry_forever
from stream_core.sensor import Sensor
from stream_core.snapshot import first_release, restore
from stream_core.snapshot.capture import capture, part_name
from stream_core.snapshot.format import Snapshot, Unreadable, decode, encode
from stream_core.worker import buckets
from stream_core.worker.scheduling import TimeSlicer

_LARGE_BYTES = 64 << 10
_SIGNATURE_BYTES = 32
_FAST_LEVEL = -1  # of zstd. It still drops zeros and repeats, and samples hardly shrink at any
_PARTS_KEPT = 16
_LEAST_RECENT, _MOST_RECENT, _RECENT_BYTES = 4, 2000, 1 << 20  # entries that are read again for a snapshot
_READ_WAIT_S = 10.0
_BEFORE_NOTES = "before"
_UNREAD = (
    "The stored totals of %r cannot be read (%s). They are worked out again from the log, without any "
    "samples that have expired."
)

logger = logging.getLogger(__name__)


class LogPosition(NamedTuple):
    """The place of an entry in the log. After a power cut, another can have the same position, but later."""

    position: float = 0
    logged_at: float = 0.0

    def covers(self, entry: Entry) -> bool:
        return entry.position <= self.position and entry.logged_at <= self.logged_at


class Loaded(NamedTuple):
    """A sensor, and the last entry that it has had."""

    sensor: Sensor
    applied: LogPosition
    exact: bool  # it is from this code's own pickle


class CheckpointStore:
    """Each sensor's checkpoint and last published entry, in JetStream so that any worker can continue."""

    def __init__(
        self, client: Client, secret: str, states: KeyValue, notes: KeyValue, before: LogPosition
    ) -> None:
        self._client, self._secret, self._states, self._notes = client, secret, states, notes
        self._before_notes = before  # an earlier release has published all that
        self._parts: dict[str, bytes] = {}  # the latest, so that all sensors share one copy
        self._notices: set[asyncio.Task[Any]] = set()  # on their way to the recorder, which may start later

    @classmethod
    async def open(cls, client: Client, secret: str) -> Self:
        states = await buckets.open_bucket(client, buckets.CHECKPOINTS)
        notes = await buckets.open_bucket(client, buckets.PUBLISHED)
        created = (await notes.status()).stream_info.created
        since = 0.0 if created is None else created.timestamp()
        # As a position, and found only once: a clock that is set back would put new entries before that time.
        if (first := await buckets.read(notes, _BEFORE_NOTES)) is None:
            await notes.put(_BEFORE_NOTES, first := b"%d" % await log.position_at(client, since))
        return cls(client, secret, states, notes, LogPosition(int(first), since))

    async def published(self, key: log.SensorKey) -> LogPosition:
        if (found := await buckets.read(self._notes, buckets.key_for(key.token))) is None:
            return self._before_notes
        note = LogPosition(*msgspec.json.decode(found))
        # While the log is the same, its order alone decides, whatever the clock did.
        return note._replace(logged_at=math.inf) if await self._is_in_order(note) else note

    async def note_published(self, key: log.SensorKey, entry: Entry) -> None:
        """Note the last entry published, in one write with its results: a kill loses both or neither."""
        subject = buckets.subject(buckets.PUBLISHED, buckets.key_for(key.token))
        await self._client.publish(subject, msgspec.json.encode((entry.position, entry.logged_at)))

    async def save(self, key: log.SensorKey, sensor: Sensor, applied: LogPosition) -> bool:
        """Whether it was small enough to be saved."""
        signed, parts = dump((key, applied, sensor), self._secret)
        values = {}
        try:  # the snapshot goes first, as the pickle may replace the first release's
            snapshot, defaults = capture(sensor, int(applied.position), applied.logged_at)
            values[_snapshot_key(key)], parts = encode(snapshot), parts | defaults
        except Exception:  # or else one sensor's state would stop them all
            logger.exception("No snapshot could be taken of %r.", sensor.name)
        values[_pickle_key(key)] = signed
        for name, part in parts.items():
            if name not in self._parts:
                await self._states.put(f"part.{name}", part)
            self._remember(name, part)
        for name, value in values.items():
            if len(value) > self._client.max_payload:
                logger.warning("NATS's max_payload is too small for the state of %r.", sensor.name)
                return False
            await self._states.put(name, value)
        return True

    async def load(self, key: log.SensorKey, slicer: TimeSlicer | None = None) -> Loaded | None:
        """`None` if the sensor has to be worked out from the log."""
        signed = await buckets.read(self._states, _pickle_key(key)) or b""
        parts = await self._read_parts(_part_names(signed, self._secret) or ())
        if (state := load(signed, self._secret, parts)) is not None:
            owner, applied, sensor = state
            return (
                Loaded(sensor, applied, True) if owner == key and await self._is_in_order(applied) else None
            )
        stored = await buckets.read(self._states, _snapshot_key(key))
        try:
            if stored is not None:
                snapshot = decode(stored)
                parts = await self._read_parts(restore.part_names(snapshot))
            elif signed and first_release.is_first_release(signed):
                parts = await self._read_parts(first_release.part_names(signed))
                snapshot, parts = first_release.convert(signed, parts)
            else:
                return None
            return await self._restore(key, snapshot, parts, slicer or TimeSlicer())
        except OUTAGES:
            raise
        except Exception as error:  # whatever is wrong with it must not stop the worker
            await self._set_aside(key, signed if stored is None else stored, error)
            return None

    async def _restore(
        self, key: log.SensorKey, snapshot: Snapshot, parts: Mapping[str, bytes], slicer: TimeSlicer
    ) -> Loaded | None:
        if snapshot.sensor.name != key.sensor:
            raise Unreadable("it is another sensor's")
        if not await self._is_in_order(applied := LogPosition(snapshot.position, snapshot.logged_at)):
            return None
        steps = restore.restoring(snapshot, parts, await self._recent_entries(key, snapshot))
        try:
            while True:
                if slicer.is_over():
                    await slicer.wait()
                next(steps)
        except StopIteration as done:
            return Loaded(done.value, applied, False)

    async def _recent_entries(self, key: log.SensorKey, snapshot: Snapshot) -> Sequence[Entry]:
        """The sensor's last entries up to a snapshot's, for its last seconds of samples."""
        since = await log.position_at(self._client, snapshot.sensor.arrived_at - restore.SETTLE_S)
        after, size, recent = max(since, snapshot.segments[-1].after), 0, deque[Entry]()
        if after >= (last := min(snapshot.position, await log.last_position(self._client, key))):
            return recent
        async with aclosing(log.follow(self._client, after, key)) as entries:
            while not recent or recent[-1].position < last:
                if (entry := await asyncio.wait_for(anext(entries), _READ_WAIT_S)).position > last:
                    break
                recent.append(entry)
                size += len(entry.payload)
                while len(recent) > _MOST_RECENT or (size > _RECENT_BYTES and len(recent) > _LEAST_RECENT):
                    size -= len(recent.popleft().payload)
        return recent

    async def _set_aside(self, key: log.SensorKey, stored: bytes, error: Exception) -> None:
        name = f"{_pickle_key(key)}-unread-{hashlib.sha256(stored).hexdigest()[:8]}"
        await self._states.put(name, stored)
        cause = str(error) if isinstance(error, Unreadable) else f"it is damaged: {error!r}"
        text = _UNREAD % (key.sensor, cause[:200])
        logger.warning("%s The record is kept as %s in %s.", text, name, buckets.CHECKPOINTS)
        notice = msgspec.json.encode(losses.Loss(text, id=name))
        sending = asyncio.create_task(retry_forever(self._client.request, losses.SUBJECT, notice, TIMEOUT_S))
        self._notices.add(sending)
        sending.add_done_callback(self._notices.discard)

    async def _is_in_order(self, place: LogPosition) -> bool:
        """Whether the log has that entry, or has let it expire. A power cut makes it reuse positions."""
        if await log.holds(self._client, position := int(place.position), place.logged_at):
            return True
        last = (await log.jetstream(self._client).stream_info(log.STREAM)).state.last_seq
        return position <= last and not await log.holds(self._client, position)

    async def _read_parts(self, names: Iterable[str]) -> dict[str, bytes]:
        """Those that are there and whole."""
        parts: dict[str, bytes] = {}
        for name in names:
            part = self._parts.get(name) or await buckets.read(self._states, f"part.{name}")
            if part is not None and part_name(part) == name:
                self._remember(name, parts.setdefault(name, part))
        return parts

    def _remember(self, name: str, part: bytes) -> None:
        self._parts[name] = self._parts.pop(name, part)
        if len(self._parts) > _PARTS_KEPT:
            del self._parts[next(iter(self._parts))]


def _pickle_key(key: log.SensorKey) -> str:
    return f"sensor.{buckets.key_for(key.token)}"


def _snapshot_key(key: log.SensorKey) -> str:
    return f"{_pickle_key(key)}-snapshot"  # retention removes every "sensor.*" of a sensor that is long gone


def dump(state: object, secret: str) -> tuple[bytes, dict[str, bytes]]:
    """The signed state, and separately its large parts by name: models, which many sensors share."""
    parts: dict[str, bytes] = {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            if type(value) is not bytes or len(value) < _LARGE_BYTES:
                return None
            parts[name := part_name(value)] = value
            return name

    # With protocol 4, NumPy's arrays would be bytes too.
    Pickler(pickled := io.BytesIO(), protocol=5).dump(state)
    content = " ".join(parts).encode() + b"\n" + zstandard.compress(pickled.getbuffer(), _FAST_LEVEL)
    return _signature(content, secret) + content, parts


def _part_names(signed: bytes, secret: str) -> list[str] | None:
    """The names of its large parts, or `None` if it must not be loaded."""
    signature, content = signed[:_SIGNATURE_BYTES], signed[_SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, _signature(content, secret)):
        return None
    return content.partition(b"\n")[0].decode().split()


def load(signed: bytes, secret: str, parts: Mapping[str, bytes]) -> Any:
    """The state, or `None` if it cannot be trusted or a part is missing."""
    names = _part_names(signed, secret)
    if names is None or any(part_name(parts.get(name, b"")) != name for name in names):
        return None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> bytes:
            return parts[name]

    return Unpickler(io.BytesIO(zstandard.decompress(signed[_SIGNATURE_BYTES:].partition(b"\n")[2]))).load()


def _signature(content: bytes, secret: str) -> bytes:
    return hmac.digest(_code_hash() + secret.encode(), content, "sha256")


@cache
def _code_hash() -> bytes:
    libraries = "numpy", "river"
    code = hashlib.sha256(repr((sys.version, *map(version, libraries))).encode())
    for package in (ingest, stream_core):
        for source in sorted(Path(package.__path__[0]).rglob("*")):
            if source.suffix in (".py", ".npz"):  # the shipped models shape results too
                code.update(source.read_bytes())
    return code.digest()
