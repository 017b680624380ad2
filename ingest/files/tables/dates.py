"""Reads dates and times of day, however they are spelled.

Cells that differ only in their digits share a shape, which is parsed once. The rest is arithmetic.
"""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.files.tables.cells import number as cell_number

DAY_S = 86_400
_END = (
    rb"(?:(?P<mark>[.,:]|(?<=^\d{14}))(?P<part>\d{1,12})\d*)? ?(?P<half>[ap]\.? ?m\b\.?)?"
    rb" ?(?P<zone>(?:UTC|GMT)?(?:(?P<sign>[+-])(?P<zh>\d\d):?(?P<zm>\d\d)?|Z)|UTC|GMT)?"
)
_TIMES = [
    re.compile(pattern + _END, re.IGNORECASE)
    for pattern in (
        rb"(?P<h>\d{1,3}):(?P<m>\d\d?):(?P<s>\d\d?)",
        rb"(?<=\d[T _])(?P<h>\d\d)(?P<by>[.-]?)(?P<m>\d\d)(?P=by)(?P<s>\d\d)(?!\d)",
        rb"^(?P<h>)(?P<m>\d\d?):(?P<s>\d\d)(?=[.,]\d)",  # what Excel leaves of a time
        rb"(?<=^\d{8})(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)(?=[.,]\d+$|\d{3}$|$)",
    )
]
_PACKED = re.compile(r"20[0-3]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])([0-5]\d){2}")
_MONTHS = (
    "jan|ene feb|fév mar|mär|mrz apr|avr|abr ma[yi] jun|juin jul|juil aug|ago|aoû sep o[ck]t nov d[eéi][cz]"
)
_1970 = date(1970, 1, 1)


def is_clock(cell: str) -> bool:
    """Whether a cell has a time of day. A bare number must spell a date too, as 20260304235950123 does."""
    if re.fullmatch(r"\d+([.,]\d+)?", cell) and not _PACKED.match(cell):
        return False
    return len(cell) < 80 and _match(cell.encode()) is not None


def has_padded_milliseconds(written: list[str]) -> bool:
    """Whether 12:00:00:0750 means 750 ms, as in Java: no true fraction stays under 0.1 s for so long."""
    if not all(re.search(r":\d\d[:.,]0\d{3}$", cell) for cell in written):
        return False
    return len({cell[-3:] for cell in written}) > 20 and (
        len(written) > 250 or written[0][:-4] != written[-1][:-4]
    )


def to_datetime(cell: str, order: str = "") -> datetime | None:
    """A cell's date and time, or `None` unless it names one day. `order` is such as `dmy`, if known."""
    if (match := _match(cell.encode())) is None:
        return None
    meant = _days(match.string[: match.start()] + b" " + match.string[match.end() :], order)
    days = {meant[order]} if order in meant else set(meant.values())
    (local_s,), (ahead_s,) = _seconds(match, np.frombuffer(match.string, np.uint8)[None])
    if len(days) != 1 or abs(ahead_s) >= DAY_S:
        return None
    zone = timezone(timedelta(seconds=ahead_s)) if match["zone"] else None
    return datetime(1970, 1, 1, tzinfo=zone) + timedelta(days.pop(), local_s)


def ticks(written: NDArray[np.str_]) -> Floats:
    """Cells of a time column as numbers, whether they are clock times or not."""
    if len(written) and is_clock(str(written[0])):
        return DateTimeParser("").read(np.strings.encode(written, "utf-8", "replace"))
    return np.array([cell_number(cell) for cell in written.tolist()], np.float64).clip(-1e20, 1e20)


class DateTimeParser:
    """Reads one column of dates and times, in order."""

    def __init__(self, order: str, padded: bool = False) -> None:
        self._order, self._padded, self._day = order, padded, 0
        self._days: dict[str, int] = {}
        self.wrap_s = float(DAY_S)  # when the times start again from zero; 0 if they have dates
        self.zoned = False
        self.ahead_s: Floats = np.empty(0)  # of UTC, for each cell of the last `read`

    def read(self, cells: NDArray[np.bytes_]) -> Floats:
        """Seconds, since 1970 if there are dates. NaN for a cell that is no time."""
        letters = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1)
        digits = letters - np.uint8(48)
        zeroed = letters - digits * (digits < 10)
        same, shapes = len(_changes(zeroed)) == 1, zeroed.view(cells.dtype).ravel()
        kinds, which = (shapes[:1], np.zeros(len(cells))) if same else np.unique(shapes, return_inverse=True)
        seconds, dates = np.full(len(cells), np.nan), letters.copy()
        self.ahead_s = np.zeros(len(cells))
        for index, shape in enumerate(kinds):
            if match := _match(shape):
                rows = slice(None) if same else np.flatnonzero(which == index)
                local_s, self.ahead_s[rows] = _seconds(match, letters[rows], self._padded)
                seconds[rows] = local_s - self.ahead_s[rows]
                dates[rows, match.start() : match.end()] = 32 if match.end() < len(shape) else 0
                self.wrap_s = self.wrap_s if match["h"] else 3600.0
                self.zoned = bool(match["zone"])
        written, changes = dates.view(cells.dtype).ravel(), _changes(dates)
        days = [self._day_of(text) for text in written[changes]]
        seconds += DAY_S * np.repeat(days, np.diff(changes, append=len(cells)))
        return seconds

    def _day_of(self, text: bytes) -> int:
        """Of 01/02 and 02/02, whichever order of day and month brings the next date soonest."""
        if days := _days(text, self._order):
            steps = [day - self._days[order] for order, day in days.items() if order in self._days]
            step = min(steps, key=lambda step: (step < 0, abs(step)), default=None)
            self._day = next(iter(days.values())) if step is None else self._day + step
            self._days, self.wrap_s = days, 0.0
        return self._day


def _changes(letters: NDArray[np.uint8]) -> NDArray[np.intp]:
    """The first row, and each that differs from the one before."""
    differ = letters[1:] != letters[:-1]
    return np.flatnonzero(np.append(True, differ.any(axis=1) if differ.any() else []))


def _match(cell: bytes) -> re.Match[bytes] | None:
    return next((match for pattern in _TIMES if (match := pattern.search(cell))), None)


def _seconds(
    match: re.Match[bytes], letters: NDArray[np.uint8], padded: bool = False
) -> tuple[Floats, Floats]:
    """Since midnight, and by how much the zone is ahead of UTC."""

    def number(group: str) -> Floats:
        total = np.zeros(len(letters))
        for place in range(*match.span(group)):
            total = total * 10 + (letters[:, place] - 48)
        return total

    hours, places = number("h"), len(match["part"] or b"")
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"][:1] in b"pP")
    part_s = number("part") / 10 ** (3 if padded else max(places, 3) if match["mark"] == b":" else places)
    ahead_s = (3600 * number("zh") + 60 * number("zm")) * (-1 if match["sign"] == b"-" else 1)
    return 3600 * hours + 60 * number("m") + number("s") + part_s, ahead_s


def _days(written: bytes, order: str) -> dict[str, int]:
    """The days since 1970 that a date can mean, by the order of its parts."""
    text = written.decode(errors="replace").lower()
    parts = re.findall(r"[0-9]{1,8}", re.sub(r"\b(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text))
    named = [n for n, names in enumerate(_MONTHS.split(), 1) if re.search(rf"(?<![a-z])(?:{names})", text)]
    if named and len(parts) == 2:
        parts.insert(1, str(named[-1]))
        orders = ["dmy"]
    else:
        orders = [order] * bool(order) + (["dmy"] if "." in text else ["mdy", "dmy"])
        orders += ["ymd"] * bool(re.search(r"\d-\d+-\d", text))
    days = {}
    for one in ["ymd"] if parts and len(parts[0]) == 4 else orders:
        with suppress(ValueError, KeyError):
            value = dict(zip(one, map(int, parts), strict=True))
            if 1900 <= (year := value["y"] + 2000 * (value["y"] < 100)) < 2200:
                days[one] = (date(year, value["m"], value["d"]) - _1970).days
    return days
