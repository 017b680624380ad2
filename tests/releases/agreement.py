"""Reads results, and decides whether today's keep the promise that a release's made.

Later code may add keys, and columns at the end. Messages and `methods` may be worded anew, and floats may
differ in their last bits. Nothing else may change, not even an integer into a float.
"""

import csv
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.parquet as pq

RELATIVE, ABSOLUTE = 1e-9, 1e-12
WORDING = {"methods", "notes", "warnings", "reason", "advice", "error", "message"}
WALL_CLOCK = {"live", "silent_s", "held_s", "started_at", "delay_s", "behind", "lag_s"}
_KINDS = (type(None), bool, int, float, str, list, tuple, dict)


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
        for key, value in released.items():
            if key not in today:
                self.differences.append(f"{where}/{key} is gone")
            elif key in WORDING and _kind(value) is _kind(today[key]):
                continue
            elif key == "text" and "position" in released and released.get("kind") in ("stage", "marker"):
                self.add(f"{where}/{key}", json.loads(value), json.loads(today[key]))  # a stored message
            elif key not in WALL_CLOCK:
                self.add(f"{where}/{key}", value, today[key])

    def _items(self, where: str, released: Any, today: Any) -> None:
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


def compare(released: Any, today: Any) -> Agreement:
    (agreement := Agreement()).add("", released, today)
    return agreement


def assert_kept(released: Any, today: Any) -> None:
    agreement = compare(released, today)
    assert not agreement.differences, str(agreement)
    assert agreement.values, "there was nothing to compare"
