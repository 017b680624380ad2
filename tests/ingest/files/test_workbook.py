"""Workbooks read as openpyxl reads them, and the limits leave room for large honest files."""

import io
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import MAC_EPOCH
from pyarrow import parquet

from ingest.files.byte_source import ByteSource
from ingest.files.tables.workbook import Workbook
from tests import bombs
from tests.ingest.files.writers import read, stacked

cells = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(10**12), 10**12),
    st.floats(-1e30, 1e30),
    st.text("ab é<&\n😀", max_size=6),
    st.datetimes(datetime(1990, 1, 1), datetime(2050, 1, 1)),
    st.dates(date(1990, 1, 1), date(2050, 1, 1)),
    st.times(),
    st.timedeltas(timedelta(0), timedelta(3)),
)


def as_text(value):
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else " ".join(str(value).split())


def filled(rows):
    return {(line, at): cell for line, row in enumerate(rows) for at, cell in enumerate(row) if cell}


def rows_of(path):
    book = Workbook(ByteSource.of(path))
    return [row for name in book.sheets for row, _ in book.rows(name)]


@settings(max_examples=25)
@given(st.lists(st.lists(cells, max_size=8), max_size=8), st.booleans())
def test_cells_are_those_that_openpyxl_reads(tmp_path_factory, rows, from_1904):
    book, path = openpyxl.Workbook(), tmp_path_factory.getbasetemp() / "cells.xlsx"
    book.epoch = MAC_EPOCH if from_1904 else book.epoch
    for row in rows:
        book.active.append(row)
    book.save(path)
    theirs = openpyxl.load_workbook(path).active.iter_rows(values_only=True)
    assert filled(rows_of(path)) == filled(map(as_text, row) for row in theirs)


def test_formulas_and_formatted_text(tmp_path):
    strings = "<si><r><t>Acc </t></r><r><t>X</t></r><rPh><t>reading</t></rPh></si>".join(bombs.STRINGS)
    row = '<c t="s"><v>0</v></c><c><f>1/2</f><v>0.5</v></c><c r="D1" t="inlineStr"><is><t>g</t></is></c>'
    (path := tmp_path / "a.xlsx").write_bytes(bombs.xlsx(row.join(bombs.ROW), strings))
    assert rows_of(path) == [["Acc X", "0.5", "", "g"]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_dictionary": False, "data_page_size": 1 << 30, "compression": "zstd"},
        {"data_page_version": "2.0", "write_page_index": True, "write_page_checksum": True},
        {"use_dictionary": False, "column_encoding": {"label": "DELTA_BYTE_ARRAY", "x": "BYTE_STREAM_SPLIT"}},
    ],
)
def test_parquet_with_labels_however_its_pages_are_written(tmp_path, options):
    acc = (np.random.default_rng(0).normal(0, 0.1, (30_000, 3)) + np.eye(3)[2]).round(3)
    columns = dict(zip("xyz", acc.T, strict=True)) | {"label": [f"lap {at // 9}" for at in range(len(acc))]}
    parquet.write_table(pa.table(columns), content := io.BytesIO(), **options)
    assert np.array_equal(stacked(read(tmp_path, content.getvalue(), fs_hz=50)[1]), acc)
