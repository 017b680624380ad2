"""Reads Excel workbooks, by turning each sheet into a text table."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Protocol

from ingest.files import bundle
from ingest.files.byte_source import ByteSource
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables import table
from ingest.files.tables.workbook import Workbook

_CHUNK_CHARS = 50_000


class Book(Protocol):
    """A workbook of either of Excel's formats."""

    @property
    def sheets(self) -> Iterable[str]: ...

    def rows(self, name: str) -> Iterator[tuple[list[str], float]]: ...


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    return of_book(Workbook(source), overrides)


def of_book(book: Book, overrides: Overrides) -> RawSamples:
    sheets = [
        bundle.Part(name, partial(_sheet, book, name), partial(_text, book, name)) for name in book.sheets
    ]
    return bundle.choose(sheets, overrides, "sheets")


def _sheet(book: Book, name: str, overrides: Overrides) -> RawSamples:
    return table.of_text(name, partial(_text, book, name), overrides, "Excel workbook")


def _text(book: Book, name: str) -> Iterator[tuple[str, float]]:
    lines, chars = [], 0
    for cells, share in book.rows(name):
        lines.append(line := "\t".join(cells) + "\n")
        if (chars := chars + len(line)) > _CHUNK_CHARS:
            yield "".join(lines), share
            lines, chars = [], 0
    if lines:
        yield "".join(lines), 1.0
