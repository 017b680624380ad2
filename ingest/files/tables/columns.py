"""Decides which columns of a table hold what."""

import re
from dataclasses import dataclass, field

import numpy as np

from ingest.errors import InputError
from ingest.files.names import ambiguous, listed, matching, normalised
from ingest.files.overrides import Overrides
from ingest.files.samples import complete
from ingest.files.tables import cells, dates, headings
from ingest.files.tables.dialects import Dialect
from ingest.files.tables.head import Head
from ingest.files.units import EPOCH_COUNTS, has_gravity

_SUMMARIES = re.compile(r"counts?\b|axis ?1|epoch\b|^steps|^activity$|enmo|svm|vector mag", re.IGNORECASE)
_LABEL = re.compile(r"(sensor|device|imu)(_?(id|name|type))?|name|type")
_HIGH_G = re.compile(r"high.?g(?![a-z])", re.IGNORECASE)  # a second accelerometer, coarser than the first
_NO_CHANNEL = re.compile(
    r"frame|counter|index|sample|label|activity|class|person|subject|^\W*$", re.IGNORECASE
)
_MOST_LABELS = 30


@dataclass
class Columns:
    """The indices of a table's columns, by what they hold."""

    names: list[str]  # with any unit from the rows below; empty without a header
    width: int
    acc: list[int] = field(default_factory=list)
    gravity: list[int] = field(default_factory=list)  # to be added to `acc`
    more: list[int] = field(default_factory=list)  # the gyroscope, and then perhaps the magnetometer
    gyro_unit: str | None = None
    times: list[int] = field(default_factory=list)  # any of which may be the time
    own_times: list[int] = field(default_factory=list)  # those that belong to the acceleration
    label: tuple[int, str] | None = None  # the column that names each row's sensor, and the one to read
    notes: list[str] = field(default_factory=list)

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) and self.names[index] else f"column {index + 1}"

    def index(self, wanted: str, flag: str) -> int:
        """The index of a column that is named by its heading, by enough of that, or by its number from 1."""
        wanted = wanted.strip()
        if re.fullmatch(r"[0-9]{1,6}", wanted) and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if len(found := matching(self.names, wanted)) == 1:
            return found[0]
        raise InputError(f"{wanted[:40]!r} does not name one column ({self.describe()}): correct {flag}")

    def describe(self) -> str:
        named = f"the columns are {listed(self.names)}"
        return named if self.names else f"it has {self.width} columns and no header"


def detect(head: Head, dialect: Dialect, overrides: Overrides) -> Columns:
    names = dialect.names or head.names
    units = head.units + [""] * len(names)
    names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]
    columns = Columns(names, len(names) or max(cells.width(row) for row in head.rows[:3]))
    part = _choose_label(columns, head, overrides.part)
    if overrides.columns:
        chosen = [columns.index(wanted, "--columns") for wanted in re.split("[,;]", overrides.columns)]
        if len(chosen) not in (3, 6) or len(set(chosen)) < len(chosen):
            raise InputError("--columns takes three different columns, or six with the gyroscope's")
        columns.acc, columns.more = chosen[:3], chosen[3:]
    elif dialect.refusal:
        raise InputError(dialect.refusal)
    elif names:
        _by_heading(columns, head, part)
    else:
        columns.acc = _by_place(head, columns.width)
    if not columns.acc:
        if any(_SUMMARIES.search(name) for name in names):
            raise InputError(f"{EPOCH_COUNTS}, or name the x, y and z columns with --columns")
        raise InputError(
            f"cannot tell which columns hold the acceleration ({columns.describe()}): "
            "name them x, y and z, or give --columns"
        )
    if part and (overrides.columns or not names):
        raise InputError("--part finds no sheets, files or sensors to choose from here: leave it out")
    _find_times(columns, head, overrides)
    _drop_other_rates(columns, head, dialect)
    _choose_gyro_unit(columns, dialect, overrides)
    _note_unread(columns, head)
    if columns.width > 3 and [columns.name(at).lower() for at in columns.acc] != ["x", "y", "z"]:
        columns.notes.insert(0, f"acceleration from {listed(map(columns.name, columns.acc))}")
    return columns


def _by_place(head: Head, width: int) -> list[int]:
    """Of four columns, the one that is no signal is a time, a count or a label, and stands at either end."""
    cell = head.rows[0][0]
    if width == 3:
        return [0, 1, 2]
    is_time = dates.is_clock(cell) or 1e9 < (cells.number(cell) or 0) < 3e9
    if is_time or (width == 4 and not _oscillates(head, 0)):
        return [1, 2, 3]
    return [0, 1, 2] if width == 4 and not _oscillates(head, 3) else []


def _oscillates(head: Head, at: int) -> bool:
    """Whether a column falls about as often as it rises, and by as much."""
    steps = np.diff(np.array([cells.number(cell) for cell in head.column(at)], np.float64).clip(-1e20, 1e20))
    rises, falls = steps[steps > 0], -steps[steps < 0]
    return len(falls) > max(2, 0.2 * len(rises)) and bool(falls.sum() > 0.6 * rises.sum())


def _choose_label(columns: Columns, head: Head, part: str | None) -> str | None:
    """Pick one sensor where each has rows of its own. Return `part` if it is still to be used."""
    for index, name in enumerate(columns.names):
        if not _LABEL.fullmatch(normalised(name)):
            continue
        labels = list(dict.fromkeys(filter(None, head.column(index))))
        if name.lower() in ("name", "type") and not _of_kind(labels, "acc"):
            continue
        if part or 1 < len(labels) <= _MOST_LABELS:
            found = matching(labels, part) if part else _of_kind(labels, "acc")
            if len(found) != 1 and (found or not part):
                raise ambiguous("sensors", labels, part)
            if not found and matching(columns.names, part or ""):
                continue
            columns.label = index, labels[found[0]] if found else part or ""  # it may come further down
            columns.notes.append(f"only the rows of {listed([columns.label[1]])} are read")
            return None
    return part


def _of_kind(names: list[str], kind: str) -> list[int]:
    return [index for index, name in enumerate(names) if headings.kind(name) == kind]


def _by_heading(columns: Columns, head: Head, part: str | None) -> None:
    def sensors(names: list[str]) -> list[list[int]]:
        return _triples(names, "acc") or _triples(names, "plain") or _triples(names, "linear")

    names = columns.names
    every = found = sensors(names)
    if part:
        named = matching(names, part)
        found = sensors(names := [name if index in named else "" for index, name in enumerate(names)])
    if len(found) > 1:  # an app's acceleration with gravity, beside the same without
        found = [t for t in found if has_gravity(head.numbers(t), headings.acc_unit(names[t[0]]))] or found
        found = [triple for triple in found if not _HIGH_G.search(names[triple[0]])] or found
        found = [triple for triple in found if "total" in names[triple[0]].lower()] or found
    if len(found) != 1:
        if every:
            raise ambiguous("sensors", (headings.stem(columns.names[x]) for x, _, _ in every), part)
        for kind, what in (("gyr", "a gyroscope"), ("mag", "a magnetometer"), ("gravity", "gravity alone")):
            if _triples(names, kind):
                raise InputError(f"it holds {what}, and no acceleration: give that file, or --columns")
        return
    columns.acc = found[0]
    gravity, gyr, mag = (_triples(names, kind) for kind in ("gravity", "gyr", "mag"))
    if len(gravity) == 1 and _lacks_gravity(head, columns.acc, gravity[0]):
        columns.gravity = gravity[0]
        columns.notes.append("gravity was added from its own columns")
    sampled = complete(head.numbers(columns.acc))
    for triples in (gyr, mag):
        if len(triples) != 1 or np.isnan(head.numbers(triples[0])[sampled]).sum() > 0.6 * sampled.sum():
            break
        columns.more += triples[0]


def _lacks_gravity(head: Head, acc: list[int], gravity: list[int]) -> bool:
    """Whether the acceleration, on average, has less than half of this gravity in it."""
    pull = np.nan_to_num(head.numbers(gravity))
    along = (np.nan_to_num(head.numbers(acc)) * pull).sum()
    return bool(abs(along) < 0.5 * (pull * pull).sum()) and not has_gravity(head.numbers(acc))


def _triples(names: list[str], kind: str) -> list[list[int]]:
    """The x, y and z columns of each sensor of one kind."""
    axes = {at: axis for at in _of_kind(names, kind) if (axis := headings.axis(names[at]))}
    groups: dict[str, list[int]] = {}
    for at in sorted(axes, key=axes.__getitem__):
        groups.setdefault(headings.stem(names[at]) if len(axes) > 3 else "", []).append(at)
    for group in groups.values():
        if kind in ("acc", "plain") and len(group) > 3 and len({axes[at] for at in group}) == 3:
            ties = listed(f"column {at + 1}" for at in group if axes[at] == "x")
            raise InputError(f"several columns could be x ({ties}): choose x, y and z with --columns")
    return [group for group in groups.values() if [axes[at] for at in group] == ["x", "y", "z"]]


def _choose_gyro_unit(columns: Columns, dialect: Dialect, overrides: Overrides) -> None:
    if not columns.more:
        return
    stated = headings.gyro_unit(columns.name(columns.more[0]))
    columns.gyro_unit = overrides.gyro_unit or stated or dialect.gyro_unit
    if columns.gyro_unit is None:
        columns.more = []
        columns.notes.append("the gyroscope is not read, since its unit is not stated: give --gyro-unit")
    else:
        magnetometer = ", and a magnetometer" * (len(columns.more) > 3)
        columns.notes.append(f"a gyroscope in {columns.gyro_unit}{magnetometer}")


def _find_times(columns: Columns, head: Head, overrides: Overrides) -> None:
    if overrides.time_column is not None:
        if overrides.time_column.lower() != "none":
            columns.times = [columns.index(overrides.time_column, "--time-column")]
    elif columns.names:
        named = [at for at, name in enumerate(columns.names) if headings.is_time(name)]
        first_row = head.rows[0][: columns.width]
        columns.times = named or [at for at, cell in enumerate(first_row) if dates.is_clock(cell)]
    elif columns.acc[0] > 0:
        columns.times = [0]
    elif columns.width == 4 and not overrides.columns:
        columns.notes.append("the last column is not read: if it is the time, give --time-column 4")
    columns.times = [at for at in columns.times if at not in columns.acc + columns.more + columns.gravity]
    columns.own_times = _times_of(columns, columns.acc[0])


def _times_of(columns: Columns, at: int) -> list[int]:
    """A channel's time columns: those that share most of its name, and of these the nearest on one side."""
    if len(columns.times) < 2:
        return columns.times
    words = headings.words(columns.name(at))
    shared = {time: len(headings.words(columns.name(time)) & words) for time in columns.times}
    most = max(shared.values())
    named = [time for time in columns.times if shared[time] == most]
    before, after = [time for time in reversed(named) if time < at], [time for time in named if time > at]
    # Times stand before their channels, unless a channel comes first and a time last.
    follow = named[-1] == cells.width(columns.names) - 1 and columns.times[0] > 0 and len(named) > 1
    side = (after or before) if follow and not _adjacent(named) else (before or after)
    return sorted(time for step, time in enumerate(side) if abs(time - side[0]) == step)


def _adjacent(places: list[int]) -> bool:
    return places[-1] - places[0] == len(places) - 1


def _drop_other_rates(columns: Columns, head: Head, dialect: Dialect) -> None:
    """A channel with a rate or times of its own only seems to share its rows with the acceleration."""

    def simultaneous(at: int) -> bool:
        if dialect.rates_in_headings:
            return headings.rate_hz(columns.name(at)) == headings.rate_hz(columns.name(columns.acc[0]))
        if not (times := _times_of(columns, at)) or set(times) & set(columns.own_times):
            return True
        pairs = zip(head.column(columns.own_times[-1]), head.column(times[-1]), strict=True)
        written = np.array([pair for pair in pairs if all(pair)], np.str_).reshape(-1, 2)
        own, other = (dates.ticks(column) for column in written.T)
        return len(own) < 2 or bool(np.median(np.abs(own - other)) <= 2 * abs(own[-1] - own[0]) / len(own))

    for name, first in (("magnetometer", 3), ("gyroscope", 0)):
        if len(columns.more) > first and not simultaneous(columns.more[first]):
            columns.more = columns.more[:first]
            columns.notes.append(f"the {name} is not read, since it has a rate or times of its own")
    if columns.gravity and not simultaneous(columns.gravity[0]):
        raise InputError("its gravity has other times than its acceleration: export total acceleration")


def _note_unread(columns: Columns, head: Head) -> None:
    used = {*columns.acc, *columns.more, *columns.gravity, *columns.times, (columns.label or [-1])[0]}
    unread = [
        name
        for at, name in enumerate(columns.names)
        if at not in used
        and not _NO_CHANNEL.search(name)
        and not headings.is_time(name)
        and any(cells.number(cell) is not None for cell in head.column(at)[:50])
    ]
    if unread:
        columns.notes.append(f"columns that are not read: {listed(unread)}")
