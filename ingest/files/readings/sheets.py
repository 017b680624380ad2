"""Gives the rows of a table of readings, whether it is text, a workbook, Excel's XML or Parquet."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

from ingest.errors import InputError
from ingest.files import formats
from ingest.files.byte_source import ByteSource, LimitError
from ingest.files.readings.content import MAX_ROWS, TOO_MANY
from ingest.files.tables import cells
from ingest.files.tables.sections import Text
from ingest.files.tables.workbook import MAX_COLUMNS, Attributes, Workbook, XmlParser
from ingest.files.text import MAX_LINE_CHARS, whole_lines

Rows = Iterator[tuple[int, list[str]]]
"""The rows that are not empty, each after its line or row number."""

_MOST_SHEETS, _MOST_CELLS, _MOST_ELEMENTS = 20, 30_000_000, 5_000_000


def tables(source: ByteSource) -> Iterator[Callable[[], Rows]]:
    """Each sheet, or the text split at each delimiter. A call reads it from its start."""
    if b"urn:schemas-microsoft-com:office:spreadsheet" in source.start(4096).replace(b"\0", b""):
        yield lambda: _bounded(_xml_rows(source))
    elif (kind := formats.detect(source)) in ("xlsx", "xls"):
        from ingest.files.tables.xls import OldWorkbook

        book = Workbook(source) if kind == "xlsx" else OldWorkbook(source)
        for name in islice(book.sheets, _MOST_SHEETS):
            yield partial(lambda name: _bounded(row for row, _ in book.rows(name)), name)
    elif kind == "parquet":
        from ingest.files.tables.parquet import as_text

        yield partial(_split, as_text(source), "\t")
    elif kind == "text":
        start = next(whole_lines(source), ("", 0))[0].split("\n")[:500]
        usual = [
            mark for mark in cells.DELIMITERS[:-1] if 2 * sum(mark in line for line in start) > len(start)
        ]
        # Split at spaces, a table with tabs would lose its empty cells, and its columns would shift.
        for delimiter in dict.fromkeys((*usual, *cells.DELIMITERS[: -1 if set(usual) - {","} else None])):
            yield partial(_split, partial(whole_lines, source), delimiter)
    else:
        raise InputError("it is a sensor's own file: give it as the main file, and add readings to it")


def _split(text: Text, delimiter: str) -> Rows:
    lines = (line for chunk, _ in text() for line in chunk.removesuffix("\n").split("\n"))
    return _bounded(cells.split(line, delimiter) for line in lines)


def _bounded(rows: Iterable[list[str]]) -> Rows:
    count = 0
    for number, row in enumerate(rows, 1):
        if number > MAX_ROWS:
            raise LimitError(TOO_MANY)
        if (count := count + len(row)) > _MOST_CELLS:
            raise LimitError(f"it has more than {_MOST_CELLS} cells: export fewer columns")
        if any(row):
            yield number, row


def _xml_rows(source: ByteSource) -> Iterator[list[str]]:
    parser = _SpreadsheetParser()
    for _ in parser.parse(source):
        for row in parser.rows:
            yield [row.get(at, "") for at in range(1, max(row, default=0) + 1)]
        parser.rows.clear()


class _SpreadsheetParser(XmlParser):
    """Lists the cells of an XML Spreadsheet 2003, which Cortex writes, by column. Its sheets run on."""

    def __init__(self) -> None:
        super().__init__(_MOST_ELEMENTS)
        self.rows: list[dict[int, str]] = []
        self._cells: dict[int, str] = {}
        self._column = self._next = self._chars = 0

    def _in_value(self) -> bool:
        return "Data" in self._open[-3:] and "Comment" not in self._open[-4:]

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag == "Row":
            self._cells, self._next, self._chars = {}, 1, 0
        elif tag == "Cell":
            given = {name.rpartition(":")[2]: value for name, value in attributes.items()}
            self._column, self._text = int(given.get("Index", self._next)), ""
            self._next = self._column + 1 + int(given.get("MergeAcross", 0))
            if not 0 <= self._column < self._next <= MAX_COLUMNS:
                raise InputError(f"a row has more than {MAX_COLUMNS} cells: save it as CSV")

    def _end(self, tag: str) -> None:
        if tag == "Cell" and self._text:
            self._cells[self._column] = re.sub(r"\s+", " ", self._text).strip()
            self._chars += len(self._text)
            if self._chars > MAX_LINE_CHARS:
                raise InputError(f"a row has more than {MAX_LINE_CHARS} characters: shorten it")
        elif tag == "Row":
            self.rows.append(self._cells)
