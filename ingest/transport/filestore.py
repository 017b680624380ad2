"""Reads the files in which the embedded broker keeps its streams, to find what is intact in them.

Left to itself, nats-server drops all that follows a bad byte, or a whole stream, and tells nobody. The layout
is its own: `tests/ingest/test_inventory.py` checks this reading of it against the real one.
"""

import hashlib
import os
import re
import struct
from pathlib import Path
from typing import NamedTuple

from ingest.transport.highwayhash import checksums

META_FILES = "meta.inf", "meta.sum"
INDEX_FILE = "msgs/index.db"  # a summary of the blocks, which the broker makes again if it is missing

_HEAD = struct.Struct("<IQqH")  # the record's size, its position, its time in ns, and its subject's size
_CHECKSUM_BYTES, _HEADERS_SIZE_BYTES = 8, 4
_EMPTY_BYTES, _MOST_BYTES = _HEAD.size + _CHECKSUM_BYTES, 32 << 20
_HAS_HEADERS, _ERASED, _TOMBSTONE = 1 << 31, 1 << 63, 1 << 62
_LIKELY_HEAD = re.compile(rb"(?=...[\0\x01\x80\x81].{5}\0\0\0.{7}[\x10-\x7f].[\0-\x0f][!-~]{3})", re.DOTALL)


class Record(NamedTuple):
    """One record of a block file. One that only marks a message as removed has no subject."""

    start: int
    end: int
    position: int
    stored_at: float
    subject: bytes


def streams_folder(folder: Path) -> Path:
    return folder / "log" / "jetstream" / "$G" / "streams"


def block_path(stream: Path, number: int) -> Path:
    return stream / "msgs" / f"{number}.blk"


def block_numbers(stream: Path) -> set[int]:
    try:
        names = os.listdir(stream / "msgs")  # noqa: PTH208 - a month has thousands, and paths are slow
    except OSError:
        return set()
    return {int(name[:-4]) for name in names if name.endswith(".blk") and name[:-4].isdecimal()}


def has_sound_metadata(stream: Path) -> bool:
    try:
        content, checksum = ((stream / name).read_bytes() for name in META_FILES)
    except OSError:
        return False
    return checksums(_key(stream.name), [content])[0].hex().encode() == checksum


def chain(data: bytes, start: int = 0) -> list[Record]:
    """The records that follow one another from an offset on, by their sizes alone."""
    records = []
    while (record := _record_at(data, start)) is not None:
        records.append(record)
        start = record.end
    return records


def intact(data: bytes, stream: str, number: int, start: int = 0) -> list[Record]:
    """The records from an offset on whose checksums hold, those behind a damaged stretch too."""
    found = _verified(data, stream, number, chain(data, start))
    if sum(record.end - record.start for record in found) == len(data) - start:
        return found
    likely = (_record_at(data, match.start()) for match in _LIKELY_HEAD.finditer(data, start))
    found += _verified(data, stream, number, list(set(filter(None, likely)).difference(found)))
    records: list[Record] = []
    for record in sorted(found):
        if not records or record.start >= records[-1].end:
            records.append(record)
    return records


def is_torn(data: bytes, start: int) -> bool:
    """Whether all from an offset on is the beginning of one record, as an interrupted write leaves it."""
    left = len(data) - start
    return left < _HEAD.size or left < _HEAD.unpack_from(data, start)[0] & ~_HAS_HEADERS <= _MOST_BYTES


def placeholder(stream: str, number: int, position: int, stored_at: float) -> bytes:
    """The record of an erased message, which keeps the broker from using positions up to its own again."""
    return placeholders(stream, number, [(position, stored_at)])[0]


def placeholders(stream: str, number: int, places: list[tuple[int, float]]) -> list[bytes]:
    heads = [_HEAD.pack(_EMPTY_BYTES, position | _ERASED, round(at * 1e9), 0) for position, at in places]
    sums = checksums(_key(f"{stream}-{number}"), [head[4:20] for head in heads])
    return [head + checksum for head, checksum in zip(heads, sums, strict=True)]


def _record_at(data: bytes, start: int) -> Record | None:
    if start + _EMPTY_BYTES > len(data):
        return None
    size, position, at_ns, subject_bytes = _HEAD.unpack_from(data, start)
    end, body = start + (size & ~_HAS_HEADERS), start + _HEAD.size
    if not start + _EMPTY_BYTES + subject_bytes <= end <= len(data):
        return None
    subject = b"" if position >= _TOMBSTONE else data[body : body + subject_bytes]
    return Record(start, end, position & (_TOMBSTONE - 1), at_ns / 1e9, subject)


def _verified(data: bytes, stream: str, number: int, records: list[Record]) -> list[Record]:
    def covered(record: Record) -> bytes:
        """Position, time, subject, headers and payload, without any of the sizes."""
        size, _, _, subject_bytes = _HEAD.unpack_from(data, record.start)
        body = record.start + _HEAD.size
        rest = body + subject_bytes + (_HEADERS_SIZE_BYTES if size & _HAS_HEADERS else 0)
        subject, payload = data[body : body + subject_bytes], data[rest : record.end - _CHECKSUM_BYTES]
        return data[record.start + 4 : record.start + 20] + subject + payload

    sums = checksums(_key(f"{stream}-{number}"), [covered(record) for record in records])
    pairs = zip(records, sums, strict=True)
    return [record for record, checksum in pairs if data.endswith(checksum, 0, record.end)]


def _key(name: str) -> bytes:
    return hashlib.sha256(name.encode()).digest()
