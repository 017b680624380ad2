"""Lines files of readings up with a sensor's motion, and says what was done."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files.readings import Addition
from ingest.files.readings.content import (
    CHANNELS,
    GRADE,
    HR,
    SPEED,
    VCO2,
    VO2,
    WORDS,
    ReadingFile,
    TimeSeries,
)
from ingest.files.readings.feed import ReadingFeed
from ingest.files.readings.formats import read_readings
from ingest.files.samples import Mask, within
from ingest.files.wall_time import WallTime, seconds_after

_UNBROKEN_S = 60.0  # between readings this close, a later file's are not used
_SAME_S = 1e-3
_LAST_HOLDS_S = 7200  # a list's last speed, so that it cannot pass for the rest of a day's wear
_LAST_REACHES_S = 600  # into motion that starts after it. Further off, a clock is more likely wrong
_RATE_FRESH_S = 3.0  # for which the pipeline holds a heart rate
_MOST_HELD_ROWS = 2_000_000

Layer = dict[str, TimeSeries]  # by column


class AddedFile(NamedTuple):
    """A file of readings, and the offset that the user gave it."""

    file: ReadingFile
    offset_s: float | None = None


def read_added(additions: Iterable[Addition]) -> list[AddedFile]:
    return [AddedFile(read_readings(path), offset_s) for path, offset_s in additions]


class Alignment:
    """Files of readings on a time axis whose zero is the motion's first sample, which was at `start`."""

    def __init__(self, files: Sequence[AddedFile], start: WallTime | None) -> None:
        self._placed = [_PlacedFile(*one, start) for one in files]
        self._feeds: list[tuple[float, ReadingFeed]] = []
        self._elsewhere: list[tuple[float, float]] = []
        for one in self._placed:
            if one.reach_s[1] < 0:
                raise one.no_overlap(None)

    def feed(self, after_s: float = 0.0, own: Mapping[str, Floats] | None = None) -> ReadingFeed:
        """For motion that begins `after_s` late, and has readings of its `own` at these times, by column.

        Where several sources have a quantity at the same time, the first counts.
        """
        chosen: dict[str, list[TimeSeries]] = {column: [] for column in WORDS}
        taken = {column: (own or {}).get(column, np.empty(0)) + after_s for column in WORDS}
        latest_first = sorted(self._placed, key=lambda one: -one.reach_s[1])
        layers = [(one, one.rows) for one in self._placed] + [(one, one.held_on) for one in latest_first]
        for one, layer in layers:
            rivals = taken | {VCO2: np.union1d(taken[VO2], taken[VCO2])}  # both gases come from one cart
            for column, series in layer.items():
                free = series.rows(~_among(series.t_s, rivals[column]))
                taken[column] = np.union1d(taken[column], series.t_s)
                one.offered.append((len(self._feeds), column, free.t_s))
                if layer is one.rows and len(free.t_s) < len(series.t_s):
                    one.gave_way.add(column)
                chosen[column].append(TimeSeries(free.t_s - after_s, free.values))
        self._feeds.append((after_s, feed := ReadingFeed(chosen)))
        return feed

    def expect(self, from_s: float, to_s: float) -> None:
        """Count motion that is fed elsewhere, such as another track's. A file may overlap with that alone."""
        self._elsewhere.append((from_s, to_s))

    def finish(self) -> tuple[list[dict[str, Any]], list[str]]:
        """What a summary says of each file, and the same in words. Raises if one missed the motion."""
        fed = [[(after_s + a, after_s + b) for a, b in feed.motion_s] for after_s, feed in self._feeds]
        spans_s = [span for spans in (*fed, self._elsewhere) for span in spans]
        for one in self._placed:
            times = np.concatenate([series.t_s for series in (*one.rows.values(), *one.held_on.values())])
            if not _during(times[times <= one.reach_s[1]], spans_s).any():
                raise one.no_overlap(max((end_s for _, end_s in spans_s), default=0.0))
        described = [one.describe(fed) for one in self._placed]
        return [about for about, _ in described], [note for _, notes in described for note in notes]


class _PlacedFile:
    """One file on the motion's axis."""

    def __init__(self, file: ReadingFile, offset_s: float | None, start: WallTime | None) -> None:
        self._file, self._clocks = file, ""
        if offset_s is not None:
            self._by, self._how = "offset", "as given"
        elif start is None or file.start is None:
            lacking = "it has" if start else "the motion has" if file.start else "they have"
            self._by, self._how, offset_s = "start", f"as {lacking} no clock, they start together", 0.0
        else:
            offset_s, assumed = seconds_after(start, file.start, file.span_s[1])
            self._by, self._how = "clocks", "by the two clocks" + (f": {assumed}" if assumed else "")
            self._clocks = f" It starts at {file.start.shown}, and the motion at {start.shown}."
        self._offset_s = round(offset_s, 3)
        shifted = {
            key: TimeSeries(t_s + self._offset_s, values) for key, (t_s, values) in file.series.items()
        }
        listed = {key: shifted[key] for key in (SPEED, GRADE) if file.holds and key in shifted}
        first_s, last_s = (self._offset_s + t_s for t_s in file.span_s)
        self.rows = shifted | {key: _held(series, last_s) for key, series in listed.items()}
        longest_s = _longest_step_s(shifted[HR].t_s) if HR in shifted else 0.0
        self._sparse = longest_s > 0
        if self._sparse:
            self.rows[HR] = _held(shifted[HR], shifted[HR].t_s[-1], longest_s)
        after_s = last_s + np.arange(1.0, _LAST_HOLDS_S)
        self.held_on: Layer = {
            key: TimeSeries(after_s, np.full(len(after_s), series.values[-1]))
            for key, series in listed.items()
            if not file.is_cart  # whose rows end with the test
        }
        self._span_s = first_s, last_s
        self.reach_s = first_s, last_s + _LAST_REACHES_S * bool(self.held_on)
        self.offered: list[tuple[int, str, Floats]] = []  # to which feed, of which column, at which times
        self.gave_way: set[str] = set()

    def no_overlap(self, motion_s: float | None) -> InputError:
        motion = "which starts at 0 s" if motion_s is None else f"which runs from 0 to {motion_s:.0f} s"
        in_gap = motion_s is not None and 0 <= self._span_s[0] < motion_s
        return InputError(
            f"{self._file.label} does not overlap with the motion, {motion}{', with a gap there' * in_gap}: "
            f"its readings run from {self._span_s[0]:.0f} to {self._span_s[1]:.0f} s ({self._how})."
            f"{self._clocks} Check that they belong together, or give the offset in seconds (FILE@S)"
        )

    def describe(self, motion_s: list[list[tuple[float, float]]]) -> tuple[dict[str, Any], list[str]]:
        file, label = self._file, self._file.label
        given = [(column, t_s[_during(t_s, motion_s[feed])]) for feed, column, t_s in self.offered]
        used = {column for column, t_s in given if len(t_s)}
        times = np.concatenate([t_s for _, t_s in given])
        from_s, to_s = (round(float(end(times)), 3) if used else None for end in (np.min, np.max))
        about = {"file": file.name, "format": file.format, "offset_s": self._offset_s, "aligned_by": self._by}
        channels = [channel.name for channel in CHANNELS if not used.isdisjoint(channel.columns)]
        what = (
            f"{_words(used)} from {label}, over {from_s:.0f} to {to_s:.0f} s"
            if used
            else f"nothing from {label}"
        )
        notes = [f"added {what}. Its zero is at {self._offset_s:.10g} s ({self._how})"]
        notes += [f"{label}: {note}" for note in file.notes]
        if self.held_on:
            notes.append(
                f"{label}: each row holds until the next, and the last for up to {_LAST_HOLDS_S // 3600} h"
            )
        if self._sparse and HR in used:
            notes.append(f"{label}: its heart rates are some seconds apart, and each holds until the next")
        if self.gave_way:
            earlier = "the recording or an earlier file has the same"
            notes.append(f"{label}: left out wherever {earlier}: {_words(self.gave_way)}")
        return about | {"channels": channels, "from_s": from_s, "to_s": to_s}, notes


def _words(columns: Iterable[str]) -> str:
    return ", ".join(word for column, word in WORDS.items() if column in columns)


def _held(series: TimeSeries, until_s: float, longest_s: float = np.inf) -> TimeSeries:
    """Each value again every second, since the pipeline takes a silent device for gone."""
    steps_s = np.diff(series.t_s, append=until_s + 1e-3)
    counts = np.ceil(np.where(steps_s > longest_s, 1, steps_s) - 1e-6).astype(np.int64).clip(0)
    if counts.sum() > _MOST_HELD_ROWS:
        raise InputError(f"rows that hold until the next span over {_MOST_HELD_ROWS} s: split the file")
    return TimeSeries(np.repeat(series.t_s, counts) + within(counts), np.repeat(series.values, counts))


def _longest_step_s(t_s: Floats) -> float:
    """The longest step that is no dropout, if heart rates are sparse by design, and else 0.

    A watch's smart recording writes one every 1 to 10 s. Even steps need no help: the pipeline holds those.
    """
    steps_s = (steps_s := np.diff(t_s))[steps_s <= 1.5 * _UNBROKEN_S]
    long_s = steps_s[steps_s > _RATE_FRESH_S]
    is_sparse = len(long_s) >= 4 and long_s.sum() > steps_s.sum() / 3 and np.ptp(steps_s) > 1
    return max(12.0, 1.5 * float(np.median(steps_s))) if is_sparse else 0.0


def _among(t_s: Floats, others_s: Floats) -> Mask:
    """Which times lie in an unbroken stretch of other times."""
    padded = np.concatenate([[-np.inf], others_s, [np.inf]])
    before, after = (
        padded[np.searchsorted(others_s, t_s + _SAME_S)],
        padded[np.searchsorted(others_s, t_s - _SAME_S) + 1],
    )
    among: Mask = after - before <= _UNBROKEN_S
    return among


def _during(t_s: Floats, spans_s: list[tuple[float, float]]) -> Mask:
    starts, ends = np.sort(np.reshape(spans_s, (-1, 2)), axis=0).T
    during: Mask = np.searchsorted(starts, t_s, "right") > np.searchsorted(ends, t_s, "right")
    return during
