"""A table of samples, read a chunk at a time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files import choice
from ingest.files.blob import Blob
from ingest.files.overrides import Overrides
from ingest.files.samples import PIECE_ROWS, Piece, Samples, complete
from ingest.files.tables import columns, dialects, head, headings, times
from ingest.files.tables.rows import Reader, Rows, Text
from ingest.files.text import whole_lines

_SUMMER_TIME = "the clock changes by an hour for summer time, and the samples carry on"


def read(blob: Blob, given: Overrides) -> Samples:
    return of_text(blob.name, partial(whole_lines, blob), given)


def of_text(name: str, text: Text, given: Overrides) -> Samples:
    return _SampleTable(name.rpartition("/")[2], text, given).samples


class _SampleTable:
    def __init__(self, name: str, text: Text, given: Overrides) -> None:
        top = head.detect(name, head.first_lines(text()))
        self._dialect = dialect = dialects.detect(top)
        self._columns = found = columns.detect(top, dialect, given)
        self._reader = Reader(text, top, found.width, found.acc + found.more + found.gravity)
        self._notes, self._sparse = found.notes, False
        candidates = times.candidates(top, found, dialect, given)
        self._time = self._best_time(candidates, given) if candidates else None
        if self._time is None and found.times:
            self._notes.append("the time column cannot be used, so gaps cannot be found")
        elif self._time and len(candidates) > 1:
            self._notes.append(f"time from {choice.listed(map(found.name, self._time.places))}")
        if (unit := headings.acc_unit(found.name(found.acc[0]))) and not given.unit:
            self._notes.append(f"unit {unit}, from the header")
        self.samples = Samples(
            dialect.name,
            self._pieces,
            self._notes,
            timed=self._time is not None,
            fs_hz=dialect.fs_hz,
            unit=unit or dialect.unit,
            usual_unit=dialect.usual_unit,
            start=times.start(top, candidates) or dialect.start,
            true_times=dialect.true_times,
        )

    def _best_time(self, candidates: list[times.TimeColumn], given: Overrides) -> times.TimeColumn | None:
        places = sorted({at for column in candidates for at in column.places})
        first: list[Rows] = []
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
        texts = {
            at: np.concatenate([rows.texts[i] for rows in first])[:PIECE_ROWS] for i, at in enumerate(places)
        }
        ticks = {one: times.Seconds(one).read([texts[at][kept] for at in one.places]) for one in candidates}
        return times.best(ticks, acc[kept], self._columns, self._dialect, given)

    def _rows(self, texts: list[int]) -> Iterator[Rows]:
        label = self._columns.label
        for rows in self._reader.rows(texts + ([label[0]] if label else [])):
            if label:
                own = rows.texts.pop() == label[1].encode(errors="replace")
                rows = Rows(rows.lines[own], rows.values[own], [text[own] for text in rows.texts], rows.share)
            if len(rows.lines):
                yield rows

    def _pieces(self) -> Iterator[Piece]:
        seconds = self._time and times.Seconds(self._time)
        for lines, values, texts, share in self._rows(list(self._time.places) if self._time else []):
            t = seconds.read(texts) if seconds else np.zeros(len(lines))
            piece, untimed = Piece(lines, t, self._converted(values), share), np.isnan(t)
            if untimed.any() and (bad := np.flatnonzero(untimed & complete(piece.acc))).size:
                cell = texts[-1][bad[0]].decode(errors="replace")
                raise InputError(f"line {lines[bad[0]]}: {cell[:40]!r} is not a time: correct or remove it")
            if seconds and seconds.summer_times and _SUMMER_TIME not in self._notes:
                self._notes.append(_SUMMER_TIME)
            left_out = ~complete(piece.acc) if self._sparse and seconds else untimed
            yield piece.rows(~left_out) if left_out.any() else piece

    def _converted(self, values: Floats) -> Floats:
        if self._dialect.zeros_are_missing:
            values[np.abs(values[:, :3]) @ np.ones(3) == 0] = np.nan
        if self._columns.gravity:
            values[:, :3] += values[:, -3:]
            values = values[:, :-3]
        if self._columns.gyro_unit == "deg/s":
            values[:, 3:6] = np.radians(values[:, 3:6])
        return values
