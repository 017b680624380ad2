"""HighwayHash-64, the checksum of nats-server's files, for many messages at once.

Alakuijala, Cox and Wassenberg (2016), "Fast keyed hash/pseudo-random function using SIMD multiply and
permute", arXiv:1612.06257.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Words = NDArray[np.uint64]
_MUL0 = np.array([0xDBE6D5D5FE4CCE2F, 0xA4093822299F31D0, 0x13198A2E03707344, 0x243F6A8885A308D3], "<u8")
_MUL1 = np.array([0x3BD39E10CB0EF593, 0xC0ACF169B5F18A8C, 0xBE5466CF34E90C6C, 0x452821E638D01377], "<u8")
_HALF_ZIPPER = np.array([3, 12, 2, 5, 14, 1, 15, 0, 11, 4, 10, 13, 9, 6, 8, 7])
_ZIPPER = np.concatenate([_HALF_ZIPPER, _HALF_ZIPPER + 16])
_LOW, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)
_PACKET_BYTES = 32


def checksums(key: bytes, messages: Sequence[bytes]) -> list[bytes]:
    """Each message's eight bytes, under a key of 32.

    >>> [each[::-1].hex() for each in checksums(bytes(range(32)), [b"", bytes(1)])]  # the authors' vectors
    ['907a56de22c26e53', '7eab43aac7cddd78']
    """
    order = sorted(range(len(messages)), key=lambda index: -len(messages[index]))
    whole, left = np.divmod(np.array([len(messages[index]) for index in order], int), _PACKET_BYTES)
    packets = np.frombuffer(b"".join(_padded(messages[index]) for index in order), "<u8").reshape(-1, 4)
    starts, words = np.cumsum(whole + 1) - whole - 1, np.frombuffer(key, "<u8")
    state = np.stack([_MUL0 ^ words, _MUL1 ^ _swapped(words), _MUL0, _MUL1])[:, None].repeat(len(order), 1)
    # The longest come first, so those that still have a whole packet are always the first rows.
    for step, count in enumerate(np.searchsorted(-whole, -np.arange(whole.max(initial=0))).tolist()):
        _update(state[:, :count], packets[starts[:count] + step])
    rows = np.flatnonzero(left)
    rest, size = np.ascontiguousarray(state[:, rows]), left[rows, None].astype(np.uint32)
    rest[0] += (size.astype(np.uint64) << _HALF) + size
    halves = rest[1].view(np.uint32)
    halves[:] = (halves << size) | (halves >> (32 - size))
    _update(rest, packets[(starts + whole)[rows]])
    state[:, rows] = rest
    for _ in range(4):
        _update(state, _swapped(state[0][:, [2, 3, 0, 1]]))
    sums = np.empty(len(order), "<u8")
    sums[order] = state[:, :, 0].sum(axis=0)
    return [each.to_bytes(8, "little") for each in sums.tolist()]


def _padded(message: bytes) -> bytes:
    """The whole packets, and one more for what is left."""
    left = len(message) % _PACKET_BYTES
    aligned, odd = message[: len(message) - left % 4], message[len(message) - left % 4 :]
    if left >= 16:
        return aligned + bytes(28 - left + len(odd)) + message[-4:]
    last = bytes((odd[0], odd[len(odd) // 2], odd[-1])) if odd else b""
    return aligned + bytes(16 - left + len(odd)) + last.ljust(16, b"\0")


def _update(state: _Words, packets: _Words) -> None:
    v0, v1, mul0, mul1 = state
    v1 += mul0 + packets
    mul0 ^= (v1 & _LOW) * (v0 >> _HALF)
    v0 += mul1
    mul1 ^= (v0 & _LOW) * (v1 >> _HALF)
    v0 += v1.view(np.uint8).take(_ZIPPER, axis=1).view(np.uint64)
    v1 += v0.view(np.uint8).take(_ZIPPER, axis=1).view(np.uint64)


def _swapped(words: _Words) -> _Words:
    return (words << _HALF) | (words >> _HALF)
