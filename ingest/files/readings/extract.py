"""Stores a file's readings alone, so that an upload can wait without the names that its file held."""

from pathlib import Path
from typing import Literal

import msgspec

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.readings.content import WORDS, ReadingFile, TimeSeries
from ingest.files.wall_time import WallTime

_MAX_BYTES = 100 * 10**6


class _Extract(msgspec.Struct):
    kinelive_readings: Literal[1]  # the version of this format
    format: str
    series: dict[str, list[tuple[float, float]]]
    start: str | None
    notes: list[str]
    is_cart: bool
    holds: bool
    name: str | None


def write(file: ReadingFile, path: Path) -> None:
    series = {
        key: list(zip(t_s.tolist(), values.tolist(), strict=True))
        for key, (t_s, values) in file.series.items()
    }
    start = None if file.start is None else str(file.start)
    stored = _Extract(1, file.format, series, start, file.notes, file.is_cart, file.holds, file.name)
    path.write_bytes(msgspec.json.encode(stored))


def read(source: ByteSource) -> ReadingFile:
    try:
        stored = msgspec.json.decode(source.start(_MAX_BYTES), type=_Extract)
        start = None if stored.start is None else WallTime.parse(stored.start)
    except (ValueError, msgspec.DecodeError):
        raise InputError("it is damaged: upload the file again") from None
    series = {
        key: TimeSeries.of(*zip(*rows, strict=True))
        for key, rows in stored.series.items()
        if rows and key in WORDS
    }
    return ReadingFile(stored.format, series, start, stored.notes, stored.is_cart, stored.holds, stored.name)
