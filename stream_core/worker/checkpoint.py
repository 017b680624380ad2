"""Saves each sensor's state as a checkpoint, so that a restart need not read the whole log again.

The log is the truth, and this is a cache. State is signed, and what other code or anyone without the
secret wrote is never loaded: it is rebuilt from the log instead.
"""

import hashlib
import hmac
import io
import logging
import math
import pickle
import sys
from collections.abc import Mapping
from functools import cache, lru_cache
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
from ingest.transport import log
from stream_core.sensor import Sensor
from stream_core.worker import buckets

_LARGE_BYTES = 64 << 10
_SIGNATURE_BYTES = 32

logger = logging.getLogger(__name__)


class LogPosition(NamedTuple):
    """The place of an entry in the log. After a power cut, another can have the same position, but later."""

    position: float = 0
    logged_at: float = 0.0

    def covers(self, entry: Entry) -> bool:
        return entry.position <= self.position and entry.logged_at <= self.logged_at


class CheckpointStore:
    """Each sensor's checkpoint and last published entry, in JetStream so that any worker can continue."""

    def __init__(self, client: Client, secret: str, states: KeyValue, notes: KeyValue, since: float) -> None:
        self._client, self._secret, self._states, self._notes = client, secret, states, notes
        self._before_notes = LogPosition(math.inf, since)  # an earlier release has published all that
        self._parts: dict[str, bytes] = {}  # so that all sensors share one copy

    @classmethod
    async def open(cls, client: Client, secret: str) -> Self:
        states = await buckets.open_bucket(client, buckets.CHECKPOINTS)
        notes = await buckets.open_bucket(client, buckets.PUBLISHED)
        created = (await notes.status()).stream_info.created
        return cls(client, secret, states, notes, 0.0 if created is None else created.timestamp())

    async def published(self, key: log.SensorKey) -> LogPosition:
        found = await buckets.read(self._notes, buckets.key_for(key.token))
        return self._before_notes if found is None else LogPosition(*msgspec.json.decode(found))

    async def note_published(self, key: log.SensorKey, entry: Entry) -> None:
        """Note the last entry published, in one write with its results: a kill loses both or neither."""
        subject = buckets.subject(buckets.PUBLISHED, buckets.key_for(key.token))
        await self._client.publish(subject, msgspec.json.encode((entry.position, entry.logged_at)))

    async def save(self, key: log.SensorKey, sensor: Sensor, applied: LogPosition) -> None:
        signed, parts = dump((key, applied, sensor), self._secret)
        if len(signed) > self._client.max_payload:
            logger.warning("NATS's max_payload is too small for the state of %r.", sensor.name)
            return
        for name in parts.keys() - self._parts.keys():
            await self._states.put(f"part.{name}", parts[name])
            self._parts[name] = parts[name]
        await self._states.put(f"sensor.{buckets.key_for(key.token)}", signed)

    async def load(self, key: log.SensorKey) -> tuple[Sensor, LogPosition] | None:
        signed = await buckets.read(self._states, f"sensor.{buckets.key_for(key.token)}") or b""
        for name in set(_part_names(signed, self._secret) or ()) - self._parts.keys():
            if (part := await buckets.read(self._states, f"part.{name}")) is not None:
                self._parts[name] = part
        if (state := load(signed, self._secret, self._parts)) is None:
            return None
        owner, applied, sensor = state
        if owner != key or not await log.holds(self._client, int(applied.position), applied.logged_at):
            return None
        return sensor, applied


def dump(state: object, secret: str) -> tuple[bytes, dict[str, bytes]]:
    """The signed state, and separately its large parts by name: models, which many sensors share."""
    parts: dict[str, bytes] = {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            if type(value) is not bytes or len(value) < _LARGE_BYTES:
                return None
            parts[name := _part_name(value)] = value
            return name

    # With protocol 4, NumPy's arrays would be bytes too.
    Pickler(pickled := io.BytesIO(), protocol=5).dump(state)
    content = " ".join(parts).encode() + b"\n" + zstandard.compress(pickled.getbuffer(), 1)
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
    if names is None or any(_part_name(parts.get(name, b"")) != name for name in names):
        return None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> bytes:
            return parts[name]

    return Unpickler(io.BytesIO(zstandard.decompress(signed[_SIGNATURE_BYTES:].partition(b"\n")[2]))).load()


@lru_cache(maxsize=16)
def _part_name(part: bytes) -> str:
    return hashlib.sha256(part).hexdigest()


def _signature(content: bytes, secret: str) -> bytes:
    return hmac.digest(_code_hash() + secret.encode(), content, "sha256")


@cache
def _code_hash() -> bytes:
    code = hashlib.sha256(repr((sys.version, *map(version, ("numpy", "river", "scipy", "vqf")))).encode())
    for package in (ingest, stream_core):
        for source in sorted(Path(package.__path__[0]).rglob("*")):
            if source.suffix in (".py", ".npz"):  # the shipped models shape results too
                code.update(source.read_bytes())
    return code.digest()
