"""Tells a packet that is sent again from a new one."""

import zlib

_REMEMBERED = 2048  # twice what Mosquitto queues, and so may send again


def checksum(when: bytes, values: bytes) -> int:
    """Of a packet, in 64 bits."""
    return zlib.crc32(when) << 32 | zlib.crc32(values)


class RepeatFilter:
    """Remembers checksums of the latest packets.

    >>> seen = RepeatFilter()
    >>> [seen.is_repeat(when, b"values") for when in (b"1", b"2", b"1")]
    [False, False, True]
    """

    def __init__(self) -> None:
        self._marks: dict[int, None] = {}

    def is_repeat(self, when: bytes, values: bytes) -> bool:
        """Whether the same came lately. If not, it is remembered."""
        if (mark := checksum(when, values)) in self._marks:
            return True
        self._marks[mark] = None
        if len(self._marks) > _REMEMBERED:
            del self._marks[next(iter(self._marks))]
        return False
