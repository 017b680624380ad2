"""Recognises a file of readings, and runs its reader. A new format is a module and a line in `READERS`."""

import re
from importlib import import_module
from pathlib import Path

from ingest.errors import InputError
from ingest.files import formats
from ingest.files.byte_source import ByteSource
from ingest.files.names import listed
from ingest.files.readings.content import CartError, ReadingFile
from ingest.files.wall_time import DAY_S

# A module with a function `read(source) -> ReadingFile`, and a pattern for the first bytes.
READERS = {
    "fit": rb"^[\x0c\x0e].{7}\.FIT",
    "tcx": rb"<(\w+:)?TrainingCenterDatabase",
    "extract": rb'^\{"kinelive_readings":',
    "zan": rb"(?i)^\W*\[(person|parameter)\]",
    "table": rb"",
}
_NOT_READ = {
    rb"<gpx\b": "it is a GPX file: export the activity as FIT or TCX",
    rb"^%PDF": "it is a PDF report: export the readings as a table",
    rb"^\x89MCAP": "it is a recording: export its heart, treadmill or gas table, and add that",
}
_MOST_DAYS = 60
_START_BYTES = 4096


def read_readings(path: Path) -> ReadingFile:
    """The readings in a file, or an `InputError` that quotes nothing from it."""
    source = ByteSource.of(path)
    try:
        file = _read(unpacked(source))
    except CartError as error:
        raise CartError(f"the metabolic cart's file: {_unquoted(error)}") from None
    except InputError as error:
        raise InputError(f"{listed([path.name])}: {_unquoted(error)}") from None
    if file.name is None and not file.is_cart:
        file.name = listed([path.name])
    return file


def unpacked(source: ByteSource) -> ByteSource:
    """Without any gzip, or a zip of one file, as Garmin Connect and Polar Flow give."""
    source = source.unpacked()
    if source.start(2) == b"PK" and formats.detect(source) == "zip":
        members = [one for one in source.members() if not re.search(r"(^|/)(__MACOSX/|\.)", one.name)]
        if len(members) != 1:
            raise InputError(f"the zip holds {len(members)} files: unzip it, and give the one you need")
        return unpacked(members[0])
    return source


def reader_of(source: ByteSource) -> str:
    start = source.start(_START_BYTES)
    narrowed = start.replace(b"\0", b"")  # text may be in UTF-16
    for pattern, reason in _NOT_READ.items():
        if re.search(pattern, narrowed):
            raise InputError(reason)
    fits = (name for name, mark in READERS.items() for one in (start, narrowed) if re.search(mark, one, re.S))
    return next(fits)


def _read(source: ByteSource) -> ReadingFile:
    if not source.size:
        raise InputError("it is empty: export it again")
    file: ReadingFile = import_module(f"ingest.files.readings.{reader_of(source)}").read(source)
    file.series = {column: series for column, series in file.series.items() if len(series.t_s)}
    refusal = CartError if file.is_cart else InputError
    if not file.series:
        causes = "".join(f"; {note}" for note in file.notes)
        raise refusal(f"it holds no values of heart rate, RR, speed, grade or gas{causes}")
    if file.span_s[1] - file.span_s[0] > _MOST_DAYS * DAY_S:
        raise refusal(f"its times span over {_MOST_DAYS} days: check their unit, or split the file")
    return file


def _unquoted(error: InputError) -> str:
    """A library's reason for damage can quote a cell, and a limit can quote the file's name."""
    return re.sub(
        r"(damaged[\w ]*?) \(.*\)", r"\1", re.sub(r"""^(['"]).*\1 """, "it ", str(error)), flags=re.S
    )
