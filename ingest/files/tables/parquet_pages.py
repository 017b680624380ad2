"""Checks what a Parquet file unpacks to, from its pages' headers, before Arrow reads any page.

Arrow unpacks a page of any size, and the sizes in the footer may be false. The headers are those of
`parquet.thrift`, in Thrift's compact protocol.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import pyarrow as pa
from pyarrow import compute, parquet

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource, LimitError

_UNPACKED, _PACKED, _DATA, _DICTIONARY, _DATA_V2 = 2, 3, 5, 7, 8  # fields of a page's header
_PLAIN, _DELTA_LENGTH, _DELTA_PREFIX = 0, 6, 7  # encodings
_TRUE, _FALSE, _INTEGERS, _BINARY, _STRUCT = 1, 2, (4, 5, 6), 8, 12  # Thrift's types
_VALUE_BYTES, _SHORT_BYTES, _MOST_DEPTH = 16, 1000, 4
_DAMAGED = "the Parquet file is damaged (a page cannot be found): export it again"


class _PageHeader(NamedTuple):
    size: int  # unpacked
    values: int
    encoding: int | None  # `None` for a dictionary


@contextmanager
def opened(source: ByteSource) -> Iterator[IO[bytes]]:
    """The file, with Arrow's errors as `InputError`."""
    with source.open() as file:
        try:
            yield file
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"the Parquet file is damaged ({str(error)[:60]!r}): export it again") from None


def checked_row_bytes(source: ByteSource) -> int:
    """The most that a row can take in memory, on average over a page. Refuses pages that are too large."""
    most_held, widest, total, packed = source.most_bytes // 4, 1, 0, 0
    with source.open() as headers, opened(source) as file:
        file.seek(max(source.size - 8, 0))
        if source.size > int.from_bytes(file.read(4), "little") > most_held // 8:
            raise LimitError("its list of columns and row groups is too long: export it again, or as CSV")
        about = parquet.read_metadata(file)
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        source.check_size(max(about.num_rows, sum(group.num_rows for group in groups)) * about.num_columns)
        columns = list(enumerate(about.schema))
        for number, group in enumerate(groups):
            held = width = 0
            for at, column in columns:
                if column.max_repetition_level or not group.num_rows:
                    continue
                if (packed := packed + (chunk := group.column(at)).total_compressed_size) > source.size:
                    raise InputError(_DAMAGED)
                pages = list(_pages(headers, chunk))
                source.check_size(total := total + sum(page.size for page in pages))
                held += sum(_held(page) for page in pages if page.encoding is None)
                held += max((_held(page) for page in pages if page.encoding is not None), default=0)
                if (held := held + max(column.length, 0)) > most_held:
                    limit = f"{most_held / 1e6:.0f} MB, the limit for a file of its size"
                    raise LimitError(f"its pages unpack to more than {limit}: export it as CSV")
                width += max(column.length, _VALUE_BYTES)
                if column.physical_type == "BYTE_ARRAY":
                    width += max((_text_bytes(page, file, about, number, at) for page in pages), default=0)
            widest = max(widest, width)
    return widest


def _held(page: _PageHeader) -> int:
    """Some kinds of page are decoded all at once."""
    whole = page.encoding in (None, _DELTA_LENGTH, _DELTA_PREFIX)
    return page.size + _VALUE_BYTES * page.values * whole


def _text_bytes(page: _PageHeader, file: IO[bytes], about: Any, group: int, column: int) -> int:
    """What a page can add to a row. Every row can repeat a dictionary's value, or the row before it."""
    if page.encoding in (_PLAIN, _DELTA_LENGTH):
        return page.size // max(page.values, 1)
    if page.encoding is None and page.size > _SHORT_BYTES:
        path = about.schema.column(column).path
        reader = parquet.ParquetFile(
            file, metadata=about, read_dictionary=[path], buffer_size=1 << 20, pre_buffer=False
        )
        for batch in reader.iter_batches(1, [group], [path], use_threads=False):
            if batch.num_columns == 1 and pa.types.is_dictionary((first := batch.column(0)).type):
                whole = len(first.dictionary) == page.values > 0
                return compute.max(compute.binary_length(first.dictionary)).as_py() if whole else page.size
            break
    return page.size if page.encoding in (None, _DELTA_PREFIX) else 0


def _pages(file: IO[bytes], chunk: Any) -> Iterator[_PageHeader]:
    at = min(chunk.data_page_offset, chunk.dictionary_page_offset or chunk.data_page_offset)
    end, values = at + chunk.total_compressed_size, 0
    if not 0 <= at <= end:
        raise InputError(_DAMAGED)
    while at < end and values < chunk.num_values:
        file.seek(at)
        header = _struct(file)
        sizes = header.get(_UNPACKED), header.get(_PACKED)
        kind = next((kind for kind in (_DICTIONARY, _DATA, _DATA_V2) if kind in header), None)
        inner = header.get(kind or 0, {})
        count = inner.get(1, 0) if isinstance(inner, dict) else None
        if not all(isinstance(size, int) and 0 <= size < 2**31 for size in (*sizes, count)):
            raise InputError(_DAMAGED)
        encoding = None if kind == _DICTIONARY else inner.get(4 if kind == _DATA_V2 else 2, _PLAIN)
        yield (page := _PageHeader(max(header[_UNPACKED], header[_PACKED]), inner.get(1, 0), encoding))
        at, values = file.tell() + header[_PACKED], values + page.values * (encoding is not None)


def _struct(file: IO[bytes], depth: int = 0) -> dict[int, Any]:
    """A Thrift struct's whole numbers and structs, by field. Page headers hold no lists or maps."""
    fields: dict[int, Any] = {}
    field = 0
    while head := _byte(file):
        field, kind = field + (head >> 4) if head >> 4 else _signed(file), head & 15
        if kind in _INTEGERS:
            fields[field] = _signed(file)
        elif kind == _STRUCT and depth < _MOST_DEPTH:
            fields[field] = _struct(file, depth + 1)
        elif kind == _BINARY:
            file.seek(_unsigned(file) % 2**31, 1)
        elif kind not in (_TRUE, _FALSE):
            raise InputError(_DAMAGED)
        if not 0 <= field < 100:
            raise InputError(_DAMAGED)
    return fields


def _signed(file: IO[bytes]) -> int:
    zigzag = _unsigned(file)
    return (zigzag >> 1) ^ -(zigzag & 1)


def _unsigned(file: IO[bytes]) -> int:
    value = 0
    for shift in range(0, 70, 7):
        value |= ((byte := _byte(file)) & 127) << shift
        if byte < 128:
            return value
    raise InputError(_DAMAGED)


def _byte(file: IO[bytes]) -> int:
    if not (byte := file.read(1)):
        raise InputError(_DAMAGED)
    return byte[0]
