"""Kinelive's own two packet formats, JSON and binary. `docs/interfaces.md` specifies both."""

import math
import re
import struct
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ingest.block import MAX_CLOCK_S, Block, Floats, checked_block
from ingest.errors import InputError

MAX_PACKET_BYTES = 1 << 20
MAX_STAMP = 2.0**64

_MAGIC, _VERSION = b"KL", 1
_HEADER = struct.Struct("<2sBBHIdf")  # magic, version, flags, samples, seq, t, fs
_SCALE = struct.Struct("<f")  # integer steps per unit, before each channel's int16 triples
_HAS_SEQ, _HAS_GYR, _HAS_MAG = 1, 2, 4
_INT16_MAX = 32767

_Triples = list[tuple[float, float, float]]


class _JsonPacket(msgspec.Struct):
    t: float
    fs: float
    acc: _Triples
    seq: int | None = None
    unit: str | None = None
    gyr: _Triples | None = None
    mag: _Triples | None = None


_json = msgspec.json.Decoder(_JsonPacket)


def decode(payload: bytes) -> Block:
    """The samples of a packet in either format, or an `InputError` that says what is wrong with it.

    `t` is as it was sent: only the next packets can tell whether it is in seconds.
    """
    if len(payload) > MAX_PACKET_BYTES:
        raise InputError(f"the packet is too large: the limit is {MAX_PACKET_BYTES} bytes")
    if not payload:
        raise InputError("the packet is empty")
    return _decode_binary(payload) if payload.startswith(_MAGIC) else _decode_json(payload)


def encode_json(block: Block) -> bytes:
    """A JSON packet. It keeps every bit of every value."""
    channels = {"acc": block.acc, "gyr": block.gyr, "mag": block.mag}
    packet = {"t": block.t, "fs": block.fs_hz} | ({} if block.seq is None else {"seq": block.seq})
    return msgspec.json.encode(packet | {name: v.tolist() for name, v in channels.items() if v is not None})


def encode_binary(block: Block) -> bytes:
    """A binary packet, with each channel rounded to the finest power-of-two step that fits 16 bits."""
    optional = ((_HAS_SEQ, block.seq), (_HAS_GYR, block.gyr), (_HAS_MAG, block.mag))
    flags = sum(flag for flag, value in optional if value is not None)
    parts = [
        _HEADER.pack(_MAGIC, _VERSION, flags, len(block), (block.seq or 0) % 2**32, block.t, block.fs_hz)
    ]
    for values in (block.acc, block.gyr, block.mag):
        if values is not None:
            scale = 2.0 ** math.floor(math.log2(_INT16_MAX / max(float(np.abs(values).max()), 1e-6)))
            parts += [_SCALE.pack(scale), np.rint(values * scale).astype("<i2").tobytes()]
    return b"".join(parts)


def _decode_json(payload: bytes) -> Block:
    try:
        packet = _json.decode(payload)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`", "").replace(" - at $.", " in ")
        if "out of range" in cause:
            cause = "it holds a value that is not finite"
        raise InputError(f"the packet is malformed: {cause}"[:200]) from None
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        if re.search(rb"[\[,:]\s*-?(nan|inf)", payload, re.IGNORECASE):
            raise InputError("the packet holds a value that is not finite (NaN or infinity)") from None
        raise InputError(f"the packet is neither valid JSON nor a binary packet: {error}"[:200]) from None
    return _block(
        packet.t,
        packet.fs,
        packet.acc,
        unit=packet.unit or "g",
        gyr=packet.gyr,
        mag=packet.mag,
        seq=packet.seq,
    )


def _decode_binary(payload: bytes) -> Block:
    if len(payload) < _HEADER.size:
        raise InputError(f"the binary packet is cut short: its header alone takes {_HEADER.size} bytes")
    _, version, flags, samples, seq, t, fs_hz = _HEADER.unpack_from(payload)
    if version != _VERSION or flags > _HAS_SEQ | _HAS_GYR | _HAS_MAG:
        raise InputError(
            f"the binary packet has version {version} and flags {flags}: only version 1 is known"
        )
    names = ["acc"] + ["gyr"] * bool(flags & _HAS_GYR) + ["mag"] * bool(flags & _HAS_MAG)
    channel_bytes = _SCALE.size + 6 * samples
    if len(payload) != (size := _HEADER.size + len(names) * channel_bytes):
        raise InputError(f"the binary packet has {len(payload)} bytes, but its header announces {size}")
    channels = {
        name: _channel(payload, _HEADER.size + i * channel_bytes, samples) for i, name in enumerate(names)
    }
    return _block(
        t,
        _as_written(fs_hz),
        channels["acc"],
        gyr=channels.get("gyr"),
        mag=channels.get("mag"),
        seq=seq if flags & _HAS_SEQ else None,
    )


def _block(t: float, fs_hz: float, acc: ArrayLike, **optional: Any) -> Block:
    if MAX_CLOCK_S < abs(t) <= MAX_STAMP:
        return replace(checked_block(0.0, fs_hz, acc, **optional), t=t)
    return checked_block(t, fs_hz, acc, **optional)


def _channel(payload: bytes, start: int, samples: int) -> Floats:
    scale = _as_written(_SCALE.unpack_from(payload, start)[0])
    if not 0 < scale < math.inf:
        raise InputError(f"the binary packet has the scale {scale:g}: it must be positive and finite")
    steps = np.frombuffer(payload, "<i2", 3 * samples, start + _SCALE.size)
    return steps.reshape(-1, 3).astype(np.float64) / scale


def _as_written(value: float) -> float:
    """The decimal that a 32-bit float stands for: 102.4, not 102.40000153."""
    return value if value.is_integer() else float(str(np.float32(value)))
