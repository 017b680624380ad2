"""Kinelive's own packets: motion as JSON or binary, and other channels as JSON. See `docs/interfaces.md`."""

import math
import re
import struct
from dataclasses import KW_ONLY, dataclass, replace
from itertools import chain
from typing import Any, Self

import msgspec
import numpy as np

from ingest.block import MAX_CLOCK_S, MAX_FS_HZ, MIN_FS_HZ, Block, Floats, checked_block
from ingest.channels import MAX_VALUE, MOTION, Channel
from ingest.errors import InputError

MAX_PACKET_BYTES = 1 << 20
MAX_STAMP = 2.0**64

_MAGIC, _VERSION = b"KL", 1
_HEADER = struct.Struct("<2sBBHIdf")  # magic, version, flags, samples, seq, t, fs
_SCALE = struct.Struct("<f")  # integer steps per unit, before each channel's int16 triples
_HAS_SEQ, _HAS_CHANNEL, _ALL_FLAGS = 1, {"acc": 0, "gyr": 2, "mag": 4}, 7
_INT16_MAX = 32767
_LONGEST_INTERVAL_MS = 5000  # a longer one is a fault, and says nothing of when the events before it were

_Content = tuple[float, float, int | None, str, dict[str, Floats]]  # t, fs, seq, unit and channels

_readings = msgspec.json.Decoder(dict[str, float | list[float | None] | None])
_json = msgspec.json.Decoder(
    msgspec.defstruct(
        "JsonPacket",
        [
            *(("t", float), ("fs", float), ("acc", list[tuple[float, float, float]])),
            *(("seq", int | None, None), ("unit", str | None, None)),
            *((channel.name, list[tuple[float, float, float]] | None, None) for channel in MOTION[1:]),
        ],
    )
)


@dataclass(slots=True, eq=False)
class Packet(Block):
    """A block as a message gave it, before its clock, rate and unit are settled. `None` is to be detected.

    `t` becomes its place among the sensor's packets, in seconds.
    """

    _: KW_ONLY
    stamps: list[float]  # of the first sample of each of as many equal groups
    from_zero: bool = False  # the sender's first `seq` is known to be 0
    clock_hz: float | None = None  # ticks of `stamps` per second
    per_g: float | None = None
    device: str = ""
    kind: str = ""  # of acceleration, where one device sends several
    arrived_s: float = 0.0

    @classmethod
    def of(cls, block: Block) -> Self:
        """What `decode` gives for a block's own packet."""
        return cls(block.t, block.fs_hz, block.channels, block.seq, stamps=[block.t], per_g=1.0)

    @classmethod
    def stamped(cls, stamps: Floats, acc: Floats, gyr: Floats | None, fs_hz: float = 0, **more: Any) -> Self:
        """An app's samples."""
        channels = {"acc": acc} | ({} if gyr is None else {"gyr": gyr})
        return cls(0.0, fs_hz, channels, stamps=stamps.tolist(), **more)

    @property
    def group(self) -> int:
        """Samples per stamp."""
        return len(self) // len(self.stamps)

    def groups(self, start: int, stop: int) -> Self:
        rows = slice(start * self.group, stop * self.group)
        channels = {name: values[rows] for name, values in self.channels.items()}
        return replace(self, channels=channels, stamps=self.stamps[start:stop])


def own_packet(payload: bytes) -> Packet | None:
    """`None` for any other message. A quick look spares an app's from being parsed as a packet first."""
    try:
        may_be = payload.startswith(_MAGIC) or (payload.find(b'"fs"') > 0 and payload.find(b'"acc"') > 0)
        return decode(payload) if may_be else None
    except InputError:
        return None


def decode(payload: bytes) -> Packet:
    """A packet of motion in either format, or an `InputError` that says what is wrong with it.

    `t` is as it was sent: only the next packets can tell whether it is in seconds.
    """
    _check_size(payload)
    t, fs_hz, seq, unit, channels = (_decode_binary if payload.startswith(_MAGIC) else _decode_json)(payload)
    if not (unit == "g" and abs(t) <= MAX_STAMP and MIN_FS_HZ <= fs_hz <= MAX_FS_HZ and _is_sound(channels)):
        in_seconds = 0.0 if MAX_CLOCK_S < abs(t) <= MAX_STAMP else t
        channels = checked_block(in_seconds, fs_hz, unit=unit, seq=seq, **channels).channels
    return Packet(t, fs_hz, channels, seq, stamps=[t], per_g=1.0)


def _is_sound(channels: dict[str, Floats]) -> bool:
    """A quick look, which spares nearly every packet the checks that name a fault."""
    count = len(channels["acc"])
    for rows in channels.values():
        if len(rows) != count or not np.vdot(rows, rows) <= MAX_VALUE**2:
            return False
    return count > 0


def decode_readings(channel: Channel, payload: bytes) -> Packet:
    """A message on a channel's own topic. Each column is a number or a list, and what is left out is NaN.

    `t` is optional. It stamps each row, or with `fs` the first, or the end of the last of some intervals.
    The packet's `t_s` is how long after its stamp each row comes.

    >>> from ingest.channels import HEART
    >>> packet = decode_readings(HEART, b'{"t": 10, "hr_bpm": 100, "rr_ms": [700, 500]}')
    >>> packet.stamps, packet.t_s.tolist(), packet.channels["heart"].tolist()
    ([10.0], [-0.5, 0.0], [[nan, 700.0], [100.0, 500.0]])
    """
    _check_size(payload)
    bad, (low, high) = f"bad {channel.name} message", channel.limits
    try:
        content = _readings.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise InputError(f"{bad}: it must be a JSON object of numbers, or of lists of numbers") from None
    if unknown := content.keys() - {"t", "fs", *channel.columns}:
        raise InputError(f"{bad}: unknown key {min(unknown)[:40]!r}: use t, fs, {', '.join(channel.columns)}")
    lists = {
        key: np.array(value, float, ndmin=1) for key, value in content.items() if value not in (None, [])
    }
    stamps, rates = (lists.pop(key, np.empty(0)).tolist() for key in ("t", "fs"))
    if any(map(math.isnan, stamps)):
        raise InputError(f"{bad}: a list of t cannot hold null")
    if len(rates) > 1 or not all(1e-6 <= fs_hz <= MAX_FS_HZ for fs_hz in rates):
        raise InputError(f"{bad}: fs must be a rate in Hz, over 0 and up to {MAX_FS_HZ:g}")
    after_s = None
    if (gaps_ms := lists.get(channel.intervals or "")) is not None and len(stamps) < 2 and not rates:
        ends_s = np.cumsum(np.nan_to_num(gaps_ms).clip(0, _LONGEST_INTERVAL_MS)) / 1000
        after_s, unknown_before = ends_s - ends_s[-1], np.full(len(gaps_ms) - 1, np.nan)
        lists |= {key: np.append(unknown_before, one) for key, one in lists.items() if len(one) == 1}
    if len(counts := {len(values) for values in lists.values()}) != 1:
        raise InputError(f"{bad}: give {' or '.join(channel.columns)}, in lists of one length")
    count = counts.pop()
    if after_s is None and (len(stamps) or 1) != (1 if rates else count):
        raise InputError(f"{bad}: give a t for each value, or else fs and at most one t")
    rows = np.column_stack([lists.get(name, np.full(count, np.nan)) for name in channel.columns])
    if (outside := rows[(rows < low) | (rows > high)]).size:
        raise InputError(f"{bad}: {outside[0]:g} is outside {low:g} to {high:g} {channel.unit}")
    after_s = np.arange(count) / (sum(rates) or math.inf) if after_s is None else after_s
    return Packet(0.0, sum(rates), {channel.name: rows}, own_channel=channel, stamps=stamps, t_s=after_s)


def encode_readings(block: Block, zero_s: float) -> bytes:
    """A placed block of another channel as its message, on a clock that read `zero_s` at time 0."""
    assert block.own_channel is not None
    columns = zip(block.own_channel.columns, block.channels[block.own_channel.name].T, strict=True)
    known = {key: values.tolist() for key, values in columns if not np.isnan(values).all()}
    return msgspec.json.encode({"t": (zero_s + block.t_s).tolist()} | known)  # NaN becomes null


def encode_json(block: Block) -> bytes:
    """A JSON packet of motion. It keeps every bit of every value."""
    packet = {"t": block.t, "fs": block.fs_hz} | ({} if block.seq is None else {"seq": block.seq})
    return msgspec.json.encode(packet | {name: values.tolist() for name, values in block.channels.items()})


def encode_binary(block: Block) -> bytes:
    """A binary packet, with each channel rounded to the finest power-of-two step that fits 16 bits."""
    names = [name for name in _HAS_CHANNEL if name in block.channels]
    flags = sum(_HAS_CHANNEL[name] for name in names) + _HAS_SEQ * (block.seq is not None)
    seq = (block.seq or 0) % 2**32
    parts = [_HEADER.pack(_MAGIC, _VERSION, flags, len(block), seq, block.t, block.fs_hz)]
    for values in (block.channels[name] for name in names):
        scale = 2.0 ** math.floor(math.log2(_INT16_MAX / max(float(np.abs(values).max()), 1e-6)))
        parts += [_SCALE.pack(scale), np.rint(values * scale).astype("<i2").tobytes()]
    return b"".join(parts)


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_PACKET_BYTES:
        raise InputError(f"the packet is too large: the limit is {MAX_PACKET_BYTES} bytes")
    if not payload:
        raise InputError("the packet is empty")


def _decode_json(payload: bytes) -> _Content:
    try:
        content: Any = _json.decode(payload)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`", "").replace(" - at $.", " in ")
        if "out of range" in cause:
            cause = "it holds a value that is not finite"
        raise InputError(f"the packet is malformed: {cause}"[:200]) from None
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        if re.search(rb"[\[,:]\s*-?(nan|inf)", payload, re.IGNORECASE):
            raise InputError("the packet holds a value that is not finite (NaN or infinity)") from None
        raise InputError(f"the packet is neither valid JSON nor a binary packet: {error}"[:200]) from None
    channels = {}
    for channel in MOTION:
        if (rows := getattr(content, channel.name)) is not None:
            channels[channel.name] = np.fromiter(chain.from_iterable(rows), float, 3 * len(rows)).reshape(
                -1, 3
            )
    return content.t, content.fs, content.seq, content.unit or "g", channels


def _decode_binary(payload: bytes) -> _Content:
    if len(payload) < _HEADER.size:
        raise InputError(f"the binary packet is cut short: its header alone takes {_HEADER.size} bytes")
    _, version, flags, samples, seq, t, fs_hz = _HEADER.unpack_from(payload)
    if version != _VERSION or flags > _ALL_FLAGS:
        raise InputError(
            f"the binary packet has version {version} and flags {flags}: only version 1 is known"
        )
    names = [name for name, flag in _HAS_CHANNEL.items() if flags & flag == flag]
    channel_bytes = _SCALE.size + 6 * samples
    if len(payload) != (size := _HEADER.size + len(names) * channel_bytes):
        raise InputError(f"the binary packet has {len(payload)} bytes, but its header announces {size}")
    channels = {
        name: _channel(payload, _HEADER.size + i * channel_bytes, samples) for i, name in enumerate(names)
    }
    return t, _as_written(fs_hz), seq if flags & _HAS_SEQ else None, "g", channels


def _channel(payload: bytes, start: int, samples: int) -> Floats:
    scale = _as_written(_SCALE.unpack_from(payload, start)[0])
    if not 0 < scale < math.inf:
        raise InputError(f"the binary packet has the scale {scale:g}: it must be positive and finite")
    steps = np.frombuffer(payload, "<i2", 3 * samples, start + _SCALE.size)
    return steps.reshape(-1, 3).astype(np.float64) / scale


def _as_written(value: float) -> float:
    """The decimal that a 32-bit float stands for: 102.4, not 102.40000153."""
    return value if value.is_integer() else float(str(np.float32(value)))
