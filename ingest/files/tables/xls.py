"""Reads the workbooks of Excel 97 to 2003, which phyphox for Android writes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xlrd

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource, LimitError
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables import xlsx

MAX_BYTES = 60 * 10**6  # all of it is read into memory. A full sheet of phyphox's is 6 MB
_MOST_CELLS = 20_000_000  # counting empty ones, which take no room in the file


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    return xlsx.of_book(OldWorkbook(source), overrides)


class OldWorkbook:
    """An `.xls` file's sheets by name."""

    def __init__(self, source: ByteSource) -> None:
        if source.size > MAX_BYTES:
            raise LimitError(
                f"an .xls file can have at most {MAX_BYTES // 10**6} MB: save it as .xlsx or CSV"
            )
        content, self._cells = source.start(MAX_BYTES), 0
        with _explained():
            self._book = xlrd.open_workbook(
                file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
            )
        self.sheets: list[str] = self._book.sheet_names()

    def rows(self, name: str) -> Iterator[tuple[list[str], float]]:
        """Each row's cells, with the share of the sheet that has been read."""
        with _explained():
            new, sheet = not self._book.sheet_loaded(name), self._book.sheet_by_name(name)
        self._cells += new * sheet.nrows * sheet.ncols
        if self._cells > _MOST_CELLS:
            raise LimitError(f"it has more than {_MOST_CELLS} cells: save its samples as CSV")
        for at in range(sheet.nrows):
            yield list(map(self._written, sheet.row_types(at), sheet.row_values(at))), (at + 1) / sheet.nrows

    def _written(self, kind: int, value: Any) -> str:
        if kind == xlrd.XL_CELL_DATE and 0 <= value < 100_000:
            moment = xlrd.xldate_as_datetime(value, self._book.datemode)
            return str((moment.time() if value < 1 else moment).isoformat(timespec="milliseconds"))
        if kind == xlrd.XL_CELL_ERROR:  # phyphox's library writes NaN so
            return ""
        return " ".join(str(value).split()) if isinstance(value, str) else str(value).removesuffix(".0")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # xlrd lets errors of any type through
        cause = f"it is a damaged or locked Excel file ({str(error)[:60]!r})"
        raise InputError(f"{cause}: save it as .xlsx or CSV") from None
