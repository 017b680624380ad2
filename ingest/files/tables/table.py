"""Reads a table of samples from its text, a chunk at a time."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ingest import handedness
from ingest.block import MAX_VALUE, Floats
from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.held_rows import without_held_rows
from ingest.files.names import listed
from ingest.files.overrides import Overrides
from ingest.files.samples import PIECE_ROWS, PLAIN, Ints, Mask, Piece, RawSamples, complete, measured
from ingest.files.tables import cells, columns, decimals, dialects, head, headings, time_column
from ingest.files.tables.cells import MOST_TEXT_BYTES, RowLayout, Texts
from ingest.files.tables.sections import Text, own_section
from ingest.files.tables.time_column import TimeColumn, TimeReader
from ingest.files.text import whole_lines

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|//|\x1a")  # a comment, but not a spreadsheet's #DIV/0!
_MOST_RAW = 10 * MAX_VALUE  # 200 g in mm/s² is 2 million
_LEAST_EMPTY_ROWS = 3  # fewer in a row are a spreadsheet's spacing, and no missing samples
_SUMMER_TIME = "the clock changes by an hour for summer time, and the samples carry on"


class _Rows(NamedTuple):
    lines: Ints
    values: Floats  # NaN where one is missing
    texts: list[Texts]
    share: float


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    return of_text(source.name, partial(whole_lines, source), overrides)


def of_text(name: str, text: Text, overrides: Overrides, plain: str = PLAIN) -> RawSamples:
    """The samples in a table. Its format is called `plain` if no known program wrote it."""
    samples = _SampleTable(name.rpartition("/")[2], text, overrides).samples
    samples.format = plain if samples.format == PLAIN else samples.format
    return samples


class _SampleTable:
    def __init__(self, name: str, text: Text, overrides: Overrides) -> None:
        text, self._lines_before = own_section(text)
        self._head = top = head.detect(name, text())
        dialect = dialects.detect(top)
        self._columns = found = columns.detect(top, dialect, overrides)
        if dialect.rates_in_headings:
            dialect = replace(dialect, fs_hz=headings.rate_hz(found.name(found.acc[0])))
        self._dialect = dialect
        self._text, self._width, self._numbers = text, found.width, found.acc + found.more + found.gravity
        self._sparse = False
        candidates = time_column.candidates(top, found, dialect, overrides)
        self._time = self._best_time(candidates, overrides) if candidates else None
        if self._time is None and found.times:
            found.notes.append("the time column cannot be used, so gaps cannot be found")
        elif self._time and len(candidates) > 1:
            found.notes.append(f"time from {listed(map(found.name, self._time.places))}")
        unit = headings.acc_unit(heading := found.name(found.acc[0]))
        if not (unit or dialect.unit):
            whole = not (np.nan_to_num(top.numbers(found.acc)) % 1).any()
            unit = headings.unit_in_title(top.title[:10_000], whole=whole)
        if not (unit or overrides.unit) and re.search(r"\b(lsb|counts?)\b", heading, re.IGNORECASE):
            found.notes.append("its headings say counts, but not how many make 1 g: give that as --unit")
        if unit and not overrides.unit:
            found.notes.append(f"unit {unit}, from the header")
        self.samples = RawSamples(
            dialect.name,
            (lambda: without_held_rows(self._pieces()))
            if dialect.holds_values and self._time
            else self._pieces,
            found.notes,
            timed=self._time is not None,
            fs_hz=dialect.fs_hz,
            unit=unit or dialect.unit,
            usual_unit=dialect.usual_unit,
            start=time_column.start(top, candidates) or dialect.start,
            clock_times=bool(self._time and self._time.is_clock),
            true_times=dialect.true_times,
            brand=dialect.brand,
            zeros_are_missing=dialect.zeros_are_missing,
            axes=dialect.axes or handedness.by_name(heading),
            mirrored_in_g=dialect.mirrored_in_g,
            order="".join(headings.axis(found.name(at)) or "" for at in found.acc),
        )

    def _best_time(self, candidates: list[TimeColumn], overrides: Overrides) -> TimeColumn | None:
        places = sorted({at for column in candidates for at in column.places})
        first: list[_Rows] = []
        for rows in self._rows(places):
            first.append(rows)
            if sum(len(rows.lines) for rows in first) >= PIECE_ROWS:
                break
        if not first:
            return None
        acc = np.concatenate([rows.values[:, :3] for rows in first])[:PIECE_ROWS]
        # Where other sensors have rows of their own in between, those rows are not lost samples.
        self._sparse = bool(np.count_nonzero(np.diff(real := complete(acc))) > max(0.2 * len(acc), 20))
        kept = real | (not self._sparse)
        joined = map(np.concatenate, zip(*(rows.texts for rows in first), strict=True))
        texts = {at: column[:PIECE_ROWS][kept] for at, column in zip(places, joined, strict=True)}
        ticks = {one: TimeReader(one).read([texts[at] for at in one.places]) for one in candidates}
        for column in ticks.values():
            column[1:][_is_padding(column, acc[kept])[1:]] = np.nan
        return time_column.best(ticks, acc[kept], self._columns, self._dialect, overrides)

    def _rows(self, texts: list[int]) -> Iterator[_Rows]:
        """The rows of the chosen sensor."""
        label = self._columns.label
        for lines, values, written, share in self._parse(texts + ([label[0]] if label else [])):
            if label:
                own = written.pop() == label[1].encode(errors="replace")
                lines, values, written = lines[own], values[own], [text[own] for text in written]
            if len(lines):
                yield _Rows(lines, values, written, share)

    def _pieces(self) -> Iterator[Piece]:
        seconds, first_line = self._time and TimeReader(self._time), 0
        for lines, values, texts, share in self._rows(list(self._time.places) if self._time else []):
            t = seconds.read(texts) if seconds else np.zeros(len(lines))
            piece, untimed = Piece(lines, t, self._converted(values), share), np.isnan(t)
            if untimed.any() and (bad := np.flatnonzero(untimed & complete(piece.acc))).size:
                cell = texts[-1][bad[0]].decode(errors="replace")
                raise InputError(f"line {lines[bad[0]]}: {cell[:40]!r} is not a time: correct or remove it")
            self.samples.shifts.update(seconds.shifts if seconds else {})
            if seconds and seconds.summer_times:
                self.samples.note(_SUMMER_TIME)
            first_line = first_line or int(lines[~untimed].min(initial=lines[-1] + 1))
            if seconds:  # the first row stays, since the start is its time
                untimed |= (_is_padding(t, piece.acc) | (self._sparse & ~complete(piece.acc))) & (
                    lines > first_line
                )
            yield piece.rows(~untimed) if untimed.any() else piece

    def _converted(self, values: Floats) -> Floats:
        if self._columns.gravity:
            values[:, :3] += values[:, -3:]
            values = values[:, :-3]
        if self._columns.gyro_unit == "deg/s":
            values[:, 3:6] = np.radians(values[:, 3:6])
        return values

    def _parse(self, texts: list[int]) -> Iterator[_Rows]:
        """Every row, with the columns `texts` as written. Irregular chunks go line by line."""
        sample = [cell for at in self._numbers[:3] for cell in self._head.column(at)]
        thousands, skip, line = cells.thousands_mark(sample), len(self._head.above), 1
        line, empty = line + self._lines_before, list[int]()
        point = "," if any("," in cell for cell in sample) else "."
        for chunk, share in self._text():
            if skip:
                *above, chunk = chunk.split("\n", skip)
                skip, line = skip - len(above), line + len(above)
            if skip or not chunk:
                continue
            fast = None if thousands else self._at_once(chunk, texts, point)
            lines = np.arange(line, line := line + (len(fast[0]) if fast else cells.line_count(chunk)))
            if fast:
                empty.clear()
            lines, values, written = (
                (lines, *fast) if fast else self._by_line(chunk, lines, texts, thousands, empty)
            )
            if not -MAX_VALUE <= values.min(initial=0.0) <= values.max(initial=0.0) <= MAX_VALUE:
                values[np.isinf(values)] = np.nan
                if (huge := lines[(np.abs(values[:, :3]) > _MOST_RAW).any(axis=1)]).size:
                    raise InputError(f"line {huge[0]} holds a value that no body-worn sensor can measure")
                values[:, 3:][np.abs(values[:, 3:]) > MAX_VALUE] = np.nan
            yield _Rows(lines, values, written, share)

    def _at_once(self, chunk: str, texts: list[int], point: str) -> tuple[Floats, list[Texts]] | None:
        """Parse a chunk only if every line is a whole row, so that all ways of parsing give the same."""
        delimiter = self._head.delimiter
        width = len(cells.split(chunk[: chunk.find("\n")], delimiter))
        if width <= max(self._numbers + texts):
            return None
        layout = RowLayout(delimiter, point, width, self._width, self._numbers, texts)
        if plain := decimals.rows(chunk, layout):
            return plain
        from ingest.files.tables import arrow  # which many files never need

        return None if _has_comment(chunk) else arrow.rows(chunk, layout)

    def _by_line(
        self, chunk: str, lines: Ints, texts: list[int], thousands: str, empty: list[int]
    ) -> tuple[Ints, Floats, list[Texts]]:
        """`empty` carries the first lines of a run of empty rows from one chunk to the next."""
        kept, rows, needed = list[int](), list[list[str]](), max(self._numbers + texts) + 1
        for line, text in zip(lines.tolist(), chunk.split("\n"), strict=False):
            if not text or _COMMENT.match(text):
                continue
            if not any(row := cells.split(text, self._head.delimiter)):
                empty += [line] * (len(row) >= 3)
                if len(row) >= 3 and len(empty) >= _LEAST_EMPTY_ROWS:
                    new = empty if len(empty) == _LEAST_EMPTY_ROWS else [line]
                    kept += new
                    rows += [[""] * needed] * len(new)
                    del empty[_LEAST_EMPTY_ROWS:]
                continue
            if 0 < len(empty) < _LEAST_EMPTY_ROWS and not texts:
                self.samples.note("an empty row or two between samples is passed over, and takes no time")
            empty.clear()
            if row == self._head.names or (len(row) < needed and line == lines[-1] and chunk[-1] != "\n"):
                continue  # a header comes again where files were joined, and a logger can stop in mid-line
            if any(row[self._width :]):
                raise InputError(
                    f"line {line} has more than {self._width} values: is a decimal comma splitting them?"
                )
            kept.append(line)
            rows.append(row + [""] * (needed - len(row)))
        numbered = zip(kept, rows, strict=True)
        values = [[_value(line, row[at], thousands) for at in self._numbers] for line, row in numbered]
        written = [np.array([row[at].encode()[:MOST_TEXT_BYTES] for row in rows], np.bytes_) for at in texts]
        return np.array(kept, np.int64), np.array(values).reshape(-1, len(self._numbers)), written


def _is_padding(t: Floats, acc: Floats) -> Mask:
    """Rows of zeros, time and all, such as fill up a channel that is shorter than those beside it."""
    padding: Mask = (t == 0) & ~measured(acc)
    return padding


def _has_comment(chunk: str) -> bool:
    return bool(_COMMENT.match(chunk)) or any(mark in chunk and f"\n{mark}" in chunk for mark in "#/\x1a")


def _value(line: int, cell: str, thousands: str) -> float:
    if (value := cells.number(cell, thousands)) is not None:
        return value
    if cell.lower() in cells.MISSING:
        return math.nan
    raise InputError(f"line {line}: {cell[:40]!r} is not a number: correct or remove that line")
