"""Heart, treadmill and gas readings as signals, a recording's own and those of an added file."""

from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from ingest.block import Floats
from ingest.channels import Channel
from ingest.files.byte_source import ByteSource
from ingest.files.readings import extract
from ingest.files.readings.content import CHANNELS, GRADE, SPEED, WORDS
from ingest.shared_files import read_shared
from recordings.explore.cache import INDEX, StoredSignal
from recordings.explore.pyramid import SeriesWriter

EXTRACT = "readings"  # in an added file's folder: its readings without its text, which can hold names
_LEAST_GAP_S, _HELD_GAP_S = 15.0, 7200.0


class AddedIndex(msgspec.Struct, frozen=True):
    """What an added file holds. Its times count from its own zero."""

    format: Literal[1]
    start: str | None  # the `WallTime` of that zero
    span_s: tuple[float, float]
    signals: dict[str, StoredSignal]
    notes: list[str]


def reading_signal(name: str, column: str, channel: Channel | None) -> tuple[str, StoredSignal]:
    """The key and the description of a column of the channel with that name."""
    units = channel.unit.split(", ") if channel else [""]
    unit = units[min(channel.columns.index(column), len(units) - 1)] if channel else ""
    word = WORDS.get(column, column)
    return f"{name}.{column}", StoredSignal(f"{word[0].upper()}{word[1:]}, as read", unit, "Samples", ())


def reading_gap_s(t_s: Floats) -> float:
    """A cart may give a row a minute, and a breath can be held."""
    return max(_LEAST_GAP_S, 2.5 * float(np.median(np.diff(t_s))) if len(t_s) > 1 else 0.0)


def index_added(folder: Path) -> None:
    """Write the series of the extract in a folder."""
    file, signals = extract.read(ByteSource.of(folder / EXTRACT)), {}
    for channel in CHANNELS:
        for column in (column for column in channel.columns if column in file.series):
            (t_s, values), gap_s = file.series[column], reading_gap_s(file.series[column].t_s)
            if file.holds and column in (SPEED, GRADE):  # drawn as steps
                t_s, values, gap_s = t_s.repeat(2)[1:], values.repeat(2)[:-1], _HELD_GAP_S
            key, signal = reading_signal(channel.name, column, channel)
            (writer := SeriesWriter(folder / column, [""], gap_s)).add(t_s, values[:, None])
            signals[key] = replace(signal, series=(writer.finish(),))
    index = AddedIndex(1, file.start and str(file.start), file.span_s, signals, file.notes)
    (folder / INDEX).write_bytes(msgspec.json.encode(index))


def read_added_index(folder: Path) -> AddedIndex | None:
    try:
        return msgspec.json.decode(read_shared(folder / INDEX), type=AddedIndex)
    except (OSError, ValueError, msgspec.DecodeError):
        return None
