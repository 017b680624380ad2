"""Format 2's packet of motion, which is small and keeps every bit.

A device's values are mostly whole steps of some size. Where they are, the steps are stored. Any value that
they do not give back exactly, such as -0.0, is stored beside them.
"""

from typing import Annotated

import msgspec
import numpy as np
import zstandard
from msgspec import Meta

from ingest.block import GRAVITY_MS2, Block, Floats, checked_block
from ingest.channels import MOTION

PACKET_S = 30  # a pipeline takes long blocks faster, and the status is stored with each packet
_MOST_SAMPLES, _MOST_BYTES = 1 << 16, 8 << 20  # of a packet: enough for nine axes at the highest rate
_PLANES, _DOUBLE_BYTES, _MOST_STEPS = 4, 8, 1 << 29  # so that the change between two fits 32 bits
_TRIED, _MOST_ODD = 16, 0.2  # values that a scale is chosen by; the share of all that it may miss
_SCALES = np.array(
    [
        (per_unit, per_g)
        for per_unit in sorted({*(10.0**digits for digits in range(9)), *(2.0**bits for bits in range(25))})
        for per_g in (1.0, GRAVITY_MS2)
    ]
)
_NAMES = {channel.name for channel in MOTION}

Scale = tuple[float, float]
"""A value is its steps divided by the first, and then by the second."""


class CompactChannel(msgspec.Struct, omit_defaults=True):
    data: bytes  # a Zstandard frame: the planes of the steps, or without a scale the doubles
    scale: Scale | None = None
    odd: list[tuple[int, float]] = []  # the place and the value of each that differs from its steps


class CompactPacket(msgspec.Struct):
    t: float
    fs: float
    seq: Annotated[int, Meta(ge=0, le=1 << 53)] | None
    count: Annotated[int, Meta(ge=1, le=_MOST_SAMPLES)]
    channels: dict[str, CompactChannel]


def encode(block: Block) -> bytes:
    """As JSON."""
    channels = {name: _encode(values) for name, values in block.channels.items()}
    return msgspec.json.encode(
        CompactPacket(float(block.t), float(block.fs_hz), block.seq, len(block), channels)
    )


def decode(text: bytes) -> Block:
    """It raises `ValueError` or `InputError` for a packet that Kinelive cannot have written."""
    if len(text) > _MOST_BYTES:
        raise ValueError("it is too long")
    packet = msgspec.json.decode(text, type=CompactPacket)
    if "acc" not in packet.channels or not packet.channels.keys() <= _NAMES:
        raise ValueError("its channels are not those of motion")
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused next
            values = {name: _decode(channel, packet.count) for name, channel in packet.channels.items()}
    except (zstandard.ZstdError, IndexError, OverflowError) as error:
        raise ValueError(str(error)) from None
    return checked_block(packet.t, packet.fs, values.pop("acc"), unit="g", seq=packet.seq, **values)


def _encode(values: Floats) -> CompactChannel:
    by_axis = np.ascontiguousarray(values.T, "<f8").ravel()
    if (scale := _scale(by_axis)) is not None:
        steps = np.rint(by_axis * (scale[0] * scale[1])).clip(-_MOST_STEPS, _MOST_STEPS).astype(np.int32)
        odd = np.flatnonzero((steps / scale[0] / scale[1]).view(np.int64) != by_axis.view(np.int64))
        if len(odd) <= _MOST_ODD * len(by_axis):
            listed = list(zip(odd.tolist(), by_axis[odd].tolist(), strict=True))
            return CompactChannel(_compressed(*_planes(steps)), scale, listed)
    return CompactChannel(_compressed(by_axis.tobytes()))


def _scale(values: Floats) -> Scale | None:
    """The coarsest that gives some of the values exactly."""
    tried, per_unit, per_g = values[:: max(len(values) // _TRIED, 1)], _SCALES[:, :1], _SCALES[:, 1:]
    fits = (np.rint(tried * (per_unit * per_g)) / per_unit / per_g == tried).all(axis=1)
    return tuple(_SCALES[best].tolist()) if fits[best := fits.argmax()] else None


def _planes(steps: np.ndarray) -> list[bytes]:
    """The changes from step to step, with their signs in the lowest bit, as all lowest bytes and so on."""
    changes = steps.copy()
    changes[1:] -= steps[:-1]
    folded = ((changes << 1) ^ (changes >> 31)).astype("<u4").tobytes()
    return [folded[plane::_PLANES] for plane in range(_PLANES)]


def _compressed(first: bytes, *others: bytes) -> bytes:
    """The first plane is mostly noise and the others mostly zeros, so it gets a block of its own."""
    frame = zstandard.ZstdCompressor(1).compressobj(len(first) + sum(map(len, others)))
    head = frame.compress(first) + frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    return head + frame.compress(b"".join(others)) + frame.flush()


def _decode(channel: CompactChannel, count: int) -> Floats:
    size = 3 * count * (_DOUBLE_BYTES if channel.scale is None else _PLANES)
    if zstandard.frame_content_size(channel.data) != size:  # to which unpacking is held
        raise ValueError("its samples have a false size")
    content = zstandard.decompress(channel.data)
    if channel.scale is None:
        return np.frombuffer(content, "<f8").reshape(3, count).T
    folded = (
        np.frombuffer(content, np.uint8).reshape(_PLANES, -1).T.copy().view("<u4").ravel().astype(np.int64)
    )
    values: Floats = np.cumsum((folded >> 1) ^ -(folded & 1)) / channel.scale[0] / channel.scale[1]
    for place, value in channel.odd:
        values[place] = value
    return values.reshape(3, count).T
