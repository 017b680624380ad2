"""Turns a logger's pages, runs of samples that share one timestamp, into timed rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

from ingest.block import MIN_FS_HZ, Floats, check_rate
from ingest.errors import InputError
from ingest.files.overrides import Overrides
from ingest.files.samples import Ints, Piece, RawSamples, within
from ingest.files.wall_time import local_zone


class Pages(NamedTuple):
    """Some consecutive pages."""

    t: Floats  # of each page's first sample: the device's local time, as seconds since 1970
    counts: Ints
    values: Floats
    share: float
    damaged: int = 0  # how many were left out
    asleep_s: int = 0  # that were filled in


def measured_rate(batches: Iterable[Pages], nominal_hz: float) -> float:
    """The mean rate over the whole file. A logger's is some percent off, and moves with temperature."""
    rows = seconds = 0.0
    for pages in batches:
        steps_s, counts = np.diff(pages.t), pages.counts[:-1]
        joined = np.abs(steps_s * nominal_hz - counts) < 0.25 * counts
        rows, seconds = rows + counts[joined].sum(), seconds + steps_s[joined].sum()
    fs_hz = round(float(rows / seconds), 3) if seconds else nominal_hz
    return MIN_FS_HZ if 0.999 < fs_hz / MIN_FS_HZ < 1 else fs_hz


def as_samples(
    name: str,
    batches: Callable[[], Iterator[Pages]],
    overrides: Overrides,
    *,
    fs_hz: float,
    least_gap_s: float,
    zone: str = "",
    notes: list[str] | None = None,
) -> RawSamples:
    """The samples in a logger's pages. `zone` is the offset from UTC, as in `-05:00`."""
    if any(getattr(overrides, name) for name in ("part", "columns", "time_column", "time_unit", "gyro_unit")):
        raise InputError(f"{name} files have no parts or columns to choose: leave those options out")
    check_rate(fs_hz)
    if (first := next((pages for pages in batches() if len(pages.t)), None)) is None:
        raise InputError("it holds no raw samples: download the device again, with raw data")
    start = datetime.fromtimestamp(first.t[0], UTC).replace(tzinfo=_zone(zone))
    notes = [] if notes is None else notes

    def pieces() -> Iterator[Piece]:
        faults = Counter[str]()
        yield from _pieces(batches(), fs_hz, faults)
        notes.extend(note for fault, n in faults.items() if n and (note := f"{fault}: {n}") not in notes)

    return RawSamples(name, pieces, notes, fs_hz=fs_hz, unit="g", start=start, least_gap_s=least_gap_s)


def _pieces(batches: Iterable[Pages], fs_hz: float, faults: Counter[str]) -> Iterator[Piece]:
    last_t, last_s, shift_s, done = -np.inf, 0.0, 0.0, 0
    for t, counts, values, share, damaged, asleep_s in batches:
        faults["damaged stretches left as gaps"] += damaged
        faults["seconds of idle sleep filled with the last value, as ActiLife fills them"] += asleep_s
        if not len(t):
            continue
        steps_s, lengths_s = np.diff(t, prepend=last_t), np.append(last_s, counts / fs_hz)
        new, back = steps_s != 0, steps_s < 0
        faults["repeated pages dropped"] += int((~new).sum())
        faults["times the clock was set back, and the samples carried on"] += int(back.sum())
        shifts_s = shift_s + np.where(back, lengths_s[:-1] - steps_s, 0).cumsum()
        last_t, last_s, shift_s = t[-1], lengths_s[-1], shifts_s[-1]
        times = np.repeat(t + shifts_s, counts) + within(counts) / fs_hz
        piece = Piece(np.arange(done + 1, (done := done + len(times)) + 1), times, values, share)
        yield piece if new.all() else piece.rows(np.repeat(new, counts))


def _zone(text: str) -> timezone | None:
    hours, minutes, *_ = [*text.strip(" GMTU+-").split(":"), "0"]
    try:
        return local_zone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if "-" in text else 1))
    except (ValueError, OverflowError):
        return None


def fields(text: bytes) -> dict[str, str]:
    """The first value of each `Name: value` line."""
    lines = (line.partition(":") for line in reversed(text.decode("utf-8-sig", "replace").splitlines()))
    return {name.strip(): value.strip(" \0") for name, _, value in lines}
