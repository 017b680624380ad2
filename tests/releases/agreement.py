"""Reads results, and decides whether today's keep the promise that a release's made.

Later code may add keys, and columns at the end. Messages and `methods` may be worded anew, and floats may
differ in their last bits. Nothing else may change, not even an integer into a float.

The exception is a method that has been corrected since. A test that works results out again names each
such `Correction`, and its fields must then keep their type, and their totals stay near.
"""

import csv
import json
import math
from bisect import bisect_left
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from stream_core.gait import fields as gait
from stream_core.processors import FLAGS_BY_TOPIC

RELATIVE, ABSOLUTE = 1e-9, 1e-12
WORDING = {"methods", "notes", "warnings", "reason", "advice", "error", "message"}
WALL_CLOCK = {"live", "silent_s", "held_s", "started_at", "delay_s", "behind", "lag_s"}
_KINDS = (type(None), bool, int, float, str, list, tuple, dict)


class Correction(NamedTuple):
    """The keys that a corrected method gives, with the topics of its flags."""

    keys: frozenset[str]
    topics: tuple[str, ...]


_RATES = ("met", "met_net", "met_corrected", "kcal_min", "kcal_net_min", "kcal", "kcal_net")
ENERGY = Correction(frozenset(_RATES), ("energy",))
"""From speed or steps. Where it still comes from movement, and in the minutes, nothing may change."""
STEPS = Correction(frozenset(field.key for field in gait.FIELDS), ("gait",))
"""A bout's first and last steps, a soft wrist's, and contact time at a known speed."""
ACTIVITY = Correction(frozenset(("activity", "activity_confidence", "recognised")), ("activity", "sitecheck"))
"""The class "other", the wrist's model, and the check of the site."""
CORRECTIONS = ENERGY, STEPS, ACTIVITY
_MOST_MOVED = {"kcal": 0.3, "kcal_net": 0.35, "steps": 0.2}  # of a total
_SAME_STEP_S, _LEAST_FOUND = 0.05, 0.9


class Table(NamedTuple):
    """A file's rows. Each column is its name, and in Parquet its type."""

    columns: list[str]
    rows: list[list[Any]]


def read(path: Path) -> Any:
    """A result file's content. That of a folder is by the names of its files."""
    if path.is_dir():
        return {each.name: read(each) for each in sorted(path.iterdir())}
    if path.suffix == ".json":
        return json.loads(path.read_bytes())
    if path.suffix == ".parquet":
        table = pq.read_table(path)
        rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
        return Table([f"{column.name}: {column.type}" for column in table.schema], list(map(list, rows)))
    if path.suffix == ".csv":
        with path.open(newline="", encoding="utf-8") as file:
            columns, *lines = csv.reader(file)
        return Table(columns, [list(map(parsed, line)) for line in lines])
    return None  # a document for people, which only has to be there


def parsed(text: str) -> int | float | str:
    try:
        return int(text) if text.removeprefix("-").isdecimal() else float(text)
    except ValueError:
        return text


@dataclass
class Agreement:
    corrections: tuple[Correction, ...] = ()
    differences: list[str] = field(default_factory=list)
    values: int = 0  # that were compared
    largest: float = 0.0  # relative difference of two floats

    def __str__(self) -> str:
        more = [f"and {len(self.differences) - 5} more"] if len(self.differences) > 5 else []
        return "\n".join(self.differences[:5] + more)

    def add(self, where: str, released: Any, today: Any) -> None:
        if _kind(released) is not _kind(today):
            self._differ(where, released, today)
        elif isinstance(released, Table):
            self._tables(where, released, today)
        elif isinstance(released, dict):
            self._keys(where, released, today)
        elif isinstance(released, list | tuple):
            self._items(where, released, today)
        else:
            self._values(where, released, today)

    def _tables(self, where: str, released: Table, today: Table) -> None:
        if today.columns[: len(released.columns)] != released.columns:
            self.add(f"{where}/columns", released.columns, today.columns[: len(released.columns)])
            return
        was, now = (
            [dict(zip(each.columns, row, strict=True)) for row in each.rows] for each in (released, today)
        )
        self._items(where, was, now)

    def _keys(self, where: str, released: dict[Any, Any], today: dict[Any, Any]) -> None:
        corrected = self._corrected_keys(released, today)
        for key, value in released.items():
            if key not in today:
                self.differences.append(f"{where}/{key} is gone")
            elif key in corrected and not isinstance(value, list):
                self._corrected(f"{where}/{key}", value, today[key], is_total="class_min" in released)
            elif key in ("flags", "flagged_min") and self.corrections and value is not None:
                self.add(f"{where}/{key}", self._other_flags(value), self._other_flags(today[key]))
            elif key == "activity_min" and ACTIVITY in self.corrections:
                self.add(f"{where}/{key}", math.fsum(value.values()), math.fsum(today[key].values()))
            elif key in WORDING and _kind(value) is _kind(today[key]):
                continue
            elif key == "text" and "position" in released and released.get("kind") in ("stage", "marker"):
                self.add(f"{where}/{key}", json.loads(value), json.loads(today[key]))  # a stored message
            elif key not in WALL_CLOCK:
                self.add(f"{where}/{key}", value, today[key])

    def _corrected_keys(self, released: dict[Any, Any], today: dict[Any, Any]) -> set[str]:
        as_released = today.get("energy_from") == "movement" and "index" not in today  # a stage mixes them
        by_steps = STEPS in self.corrections and "raised_by_steps" in str(
            [released.get("flags"), today.get("flags")]
        )
        held = ENERGY if as_released and not by_steps else None
        return {key for each in self.corrections if each is not held for key in each.keys}

    def _corrected(self, where: str, released: Any, today: Any, *, is_total: bool) -> None:
        if released in (None, "") or today in (None, ""):
            return
        most = _MOST_MOVED.get(where.rpartition("/")[2]) if is_total else None
        if type(released) is not type(today) or (most and abs(today - released) > most * released + 2):
            self._differ(where, released, today)

    def _other_flags(self, flags: Any) -> Any:
        corrected = {
            flag for each in self.corrections for topic in each.topics for flag in FLAGS_BY_TOPIC[topic]
        }
        if isinstance(flags, dict):
            return {flag: minutes for flag, minutes in flags.items() if flag not in corrected}
        return [
            flag for flag in (flags.split() if isinstance(flags, str) else flags) if flag not in corrected
        ]

    def _steps(self, where: str, released: list[Any], today: list[Any]) -> None:
        """More may be found, and nearly all of the release's must be among them."""
        times_s, found = [row["t_s"] for row in today], 0
        for index, was in enumerate(released):
            at = bisect_left(times_s, was["t_s"] - _SAME_STEP_S)
            if at < len(today) and times_s[at] <= was["t_s"] + _SAME_STEP_S:
                self.add(f"{where}/{index}", was, today[at] | {"t_s": was["t_s"]})
                found += 1
        if found < _LEAST_FOUND * len(released):
            self.differences.append(f"{where} has only {found} of the {len(released)} steps that it had")

    def _items(self, where: str, released: Any, today: Any) -> None:
        if STEPS in self.corrections and where.rpartition("/")[2] in ("step", "steps", "steps.csv"):
            for track in dict.fromkeys(row.get("track") for row in released):  # each has its own times
                was, now = ([row for row in rows if row.get("track") == track] for rows in (released, today))
                self._steps(where, was, now)
            return
        if len(released) != len(today):
            self.differences.append(f"{where} had {len(released)} items, and has {len(today)}")
        for index, (was, now) in enumerate(zip(released, today, strict=False)):
            self.add(f"{where}/{index}", was, now)

    def _values(self, where: str, released: Any, today: Any) -> None:
        self.values += 1
        if released == today:
            return
        if not isinstance(released, float):
            self._differ(where, released, today)
        elif not (math.isnan(released) and math.isnan(today)):
            size = max(abs(released), abs(today), ABSOLUTE / RELATIVE)
            self.largest = max(self.largest, relative := abs(released - today) / size)
            if not relative <= RELATIVE:  # which a NaN is not
                self._differ(where, released, today)

    def _differ(self, where: str, released: Any, today: Any) -> None:
        self.differences.append(f"{where} was {released!r:.80}, and is {today!r:.80}")


def _kind(value: Any) -> type:
    if type(value) in _KINDS or isinstance(value, Table):
        return type(value)
    return next((kind for kind in _KINDS if isinstance(value, kind)), type(value))


def compare(released: Any, today: Any, *corrections: Correction) -> Agreement:
    (agreement := Agreement(corrections)).add("", released, today)
    return agreement


def assert_kept(released: Any, today: Any, *corrections: Correction) -> None:
    agreement = compare(released, today, *corrections)
    assert not agreement.differences, str(agreement)
    assert agreement.values, "there was nothing to compare"
