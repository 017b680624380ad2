"""Reads Excel workbooks, by turning each sheet into a text table."""

from collections.abc import Iterator
from functools import partial

from ingest.files import bundle
from ingest.files.byte_source import ByteSource
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables import table
from ingest.files.tables.workbook import Workbook

_CHUNK_CHARS = 50_000


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    book = Workbook(source)
    sheets = [bundle.Part(name, partial(_sheet, book, name)) for name in book.sheets]
    return bundle.choose(sheets, overrides, "sheets")


def _sheet(book: Workbook, name: str, overrides: Overrides) -> RawSamples:
    return table.of_text(name, partial(_text, book, name), overrides, "Excel workbook")


def _text(book: Workbook, name: str) -> Iterator[tuple[str, float]]:
    lines, chars = [], 0
    for cells, share in book.rows(name):
        lines.append(line := "\t".join(cells) + "\n")
        if (chars := chars + len(line)) > _CHUNK_CHARS:
            yield "".join(lines), share
            lines, chars = [], 0
    if lines:
        yield "".join(lines), 1.0
