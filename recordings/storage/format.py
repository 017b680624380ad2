"""The layout of a recording's MCAP file, which only ever grows. See `docs/reference/recordings.md`."""

import base64
import zlib
from typing import Annotated, Any, NamedTuple, Self

import msgspec
from msgspec import Meta

from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.settings import Name
from recordings.storage import compact

FORMAT = 2  # the latest. A file states the earliest that can hold it
SUFFIX = ".mcap"
METADATA = "kinelive"
MAGIC = b"\x89MCAP0\r\n"
_NO_PACKET = msgspec.Raw()
_LAST_S = 9e9  # the sum of two such times still fits the 64 bits that MCAP has for nanoseconds
_MOST_TEXT_BYTES = 1 << 20  # of an input that is stored as text, which JSON can make six times as long

INPUT, SAMPLES, STATUS, SUMMARY, SHOWN = "input", "samples", "status", "summary", "shown/"
READINGS = "samples/"  # before the name of a channel that has its own times
PLACED = "placed"  # in place of `SAMPLES`, in a compact track
"""The kinds of message beside the results. Each key of what a page shows has a kind of its own."""


class About(msgspec.Struct, frozen=True, kw_only=True):
    """A recording's name, notes and origin."""

    name: Name
    notes: Annotated[str, Meta(max_length=20_000)] = ""
    started_at: float = 0.0  # seconds since 1970
    protocol: str | None = None
    origin: str | None = None  # the file or the recording that it was made from
    origin_sha256: str | None = None  # of the uploaded file that its samples came from
    file_clock: str | None = None  # of an import's first sample, in ISO 8601 with any zone; "" if unknown
    warnings: tuple[str, ...] = ()  # why it may differ from what was shown live

    def changed(self, **changes: Any) -> Self:
        try:
            return msgspec.convert(msgspec.to_builtins(self) | changes, type(self))
        except msgspec.ValidationError:
            raise InputError(
                "a recording needs a name of 1 to 100 characters, and notes under 20000"
            ) from None


class TrackInfo(msgspec.Struct, frozen=True, kw_only=True):
    """A track is one sensor's stream, from one start from zero."""

    name: str
    sensor: str
    started_at: float  # of its first sample, which its `t_s` count from
    duration_s: float
    person: str | None
    site: str | None
    simulated: bool

    @property
    def wearer(self) -> str:
        return self.person or f"Wearer of {self.sensor}"


class Message(NamedTuple):
    track: str
    kind: str
    at_ns: int  # since 1970: the arrival of an input, or else the track's start plus its `t_s`
    data: bytes  # JSON


class Placement(msgspec.Struct):
    """Consecutive samples of a compact track, and the input whose packet holds them."""

    t_s: float
    fs_hz: float
    position: int
    arrived_s: float  # the input's log time, after the track's start
    first: Annotated[int, Meta(ge=0)]  # among the packet's samples
    count: Annotated[int, Meta(ge=1)]


class _Input(msgspec.Struct, omit_defaults=True):
    kind: str
    position: int
    text: str | None = None
    base64: str | None = None
    answer: str | None = None
    packet: msgspec.Raw = _NO_PACKET


class _Positioned(msgspec.Struct):
    position: int


def to_ns(seconds: float) -> int:
    return round(min(max(seconds, 0), _LAST_S) * 1e6) * 1000


def bare_block(entry: Entry) -> Block | None:
    """The samples of a packet that never was a message. Only a compact track has those."""
    return entry.block if entry.kind == "raw" and not entry.payload else None


def position_of(message: Message) -> int:
    return msgspec.json.decode(message.data, type=_Positioned).position


def holds_bare_block(message: Message) -> bool:
    """Of an input, without parsing it. In any text, the quotes would be escaped."""
    return b',"packet":{"' in message.data[:80]


def from_entry(track: str, entry: Entry) -> Message:
    content = _Input(entry.kind, entry.position, answer=entry.answer.decode() if entry.answer else None)
    if (block := bare_block(entry)) is not None:
        content.packet = msgspec.Raw(compact.encode(block))
        return Message(track, INPUT, to_ns(entry.logged_at), msgspec.json.encode(content))
    content.text = _as_text(entry.payload)
    if content.text is None:
        content.base64 = base64.b64encode(entry.payload).decode()
    return Message(track, INPUT, to_ns(entry.logged_at), msgspec.json.encode(content))


def _as_text(payload: bytes) -> str | None:
    try:
        return payload.decode() if len(payload) <= _MOST_TEXT_BYTES else None
    except UnicodeDecodeError:
        return None


def to_entry(message: Message) -> Entry:
    try:
        content = msgspec.json.decode(message.data, type=_Input)
        payload = base64.b64decode(content.base64 or "") if content.text is None else content.text.encode()
        block = compact.decode(bytes(content.packet)) if content.packet else None
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise InputError("an input in the recording is damaged: use another copy") from None
    at, answer = message.at_ns // 1000 / 1e6, None if content.answer is None else content.answer.encode()
    return Entry(
        content.position, at, sensor_of(message.track), content.kind, payload, block=block, answer=answer
    )


def track_name(sensor: str, number: int) -> str:
    """No sensor's name holds a `#`."""
    return sensor if number == 1 else f"{sensor}#{number}"


def sensor_of(track: str) -> str:
    return track.partition("#")[0]


def topic(track: str, kind: str) -> str:
    return f"/{track}/{kind}"


def split(topic: str) -> tuple[str, str]:
    """The track and the kind."""
    track, _, kind = topic.removeprefix("/").partition("/")
    return track, kind


def describe(about: About, tracks: list[TrackInfo] | None, version: int = 1) -> dict[str, str]:
    """The file's metadata. Only a finished file lists its tracks."""
    content = {"format": version, "about": about} | ({} if tracks is None else {"tracks": tracks})
    metadata = {key: msgspec.json.encode(value).decode() for key, value in content.items()}
    return metadata | {"crc32": _crc32(metadata)}


def understand(metadata: dict[str, str]) -> tuple[About, list[TrackInfo] | None]:
    if msgspec.json.decode(metadata["format"], type=int) > FORMAT:
        raise InputError("it was recorded by a newer Kinelive: upgrade to open it")
    if metadata.get("crc32", _crc32(metadata)) != _crc32(metadata):
        raise InputError("its description is damaged: use another copy")
    tracks = msgspec.json.decode(metadata.get("tracks", "null"), type=list[TrackInfo] | None)
    return msgspec.json.decode(metadata["about"], type=About), tracks


def _crc32(metadata: dict[str, str]) -> str:
    """MCAP checks chunks and the summary, but not metadata."""
    return str(zlib.crc32((metadata["about"] + metadata.get("tracks", "")).encode()))
