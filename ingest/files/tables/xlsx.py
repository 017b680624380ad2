"""Reads Excel workbooks, by turning each sheet into a text table."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import Any

from openpyxl import Workbook, load_workbook

from ingest.errors import InputError
from ingest.files import bundle
from ingest.files.byte_source import ByteSource
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables import table

MAX_HELD_BYTES = 100 * 10**6  # all but the sheets is read into memory
_MAX_ROWS, _CHUNK_ROWS = 1_048_576, 1000


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    sheets = [bundle.Part(name, partial(_sheet, source, name)) for name in sheet_names(source)]
    return bundle.choose(sheets, overrides, "sheets")


def _sheet(source: ByteSource, name: str, overrides: Overrides) -> RawSamples:
    return table.of_text(name, partial(_text, source, name), overrides, "Excel workbook")


def sheet_names(source: ByteSource) -> list[str]:
    if sum(one.size for one in source.members() if "worksheets/" not in one.name) > MAX_HELD_BYTES:
        raise InputError(f"it holds over {MAX_HELD_BYTES // 10**6} MB besides its sheets: save it as CSV")
    with _workbook(source) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_rows(source: ByteSource, name: str) -> Iterator[tuple[list[str], float]]:
    """Each row's cells as text, with the share of the sheet that has been read."""
    with _workbook(source) as book:
        sheet: Any = book[name]
        stated = sheet.max_row or _MAX_ROWS
        sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
        for done, row in enumerate(islice(sheet.iter_rows(values_only=True), _MAX_ROWS), 1):
            yield [_written(value) for value in row], min(done / stated, 1.0)


def _text(source: ByteSource, name: str) -> Iterator[tuple[str, float]]:
    rows = sheet_rows(source, name)
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        yield "".join("\t".join(cells) + "\n" for cells, _ in chunk), chunk[-1][1]


def _written(value: object) -> str:
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else " ".join(str(value).split())


@contextmanager
def _workbook(source: ByteSource) -> Iterator[Workbook]:
    with source.open() as file:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
        except Exception as error:  # openpyxl lets its parsers' errors through, of whatever type
            raise InputError(f"the workbook is damaged ({str(error)[:60]!r}): save it again") from None
