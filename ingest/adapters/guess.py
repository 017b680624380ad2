"""Finds the mapping of unknown JSON from the names in it."""

import re
from collections.abc import Iterator
from typing import Any

from ingest.block import UNITS_PER_G
from ingest.settings import JsonMapping

_MOST_KEYS, _MOST_DEPTH = 100, 4
_ACC = r"(?:raw|total)?(?:a|ac|acc|accl|accel|acceleration|accelerometer)(?:raw|includinggravity)?"
_UNIT = r"(?:g|mg|ms2|raw)?"
_AXIS = re.compile(rf"(?:(?P<before>{_ACC})?(?P<axis>[xyz])(?P<after>{_ACC})?){_UNIT}")
_OTHER_SENSOR = re.compile(r"gyr|mag|lin|user|grav|rot|ori|pos|eul|quat|vel|loc")
_TIME = re.compile(
    rf"(?:{_ACC}|sensor|device)?(?:t|ts|time|timestamp|stamp|uptime|ticks?|epoch|millis|micros|ms|us)s?"
    r"(?:s|ms|us|ns)?"
)
_SEQ = re.compile(r"seq|seqno|sequence|counter|messageid")
_RATE = re.compile(r"fs|fshz|hz|odr|samplerate|samplingrate|sampleratehz")
_UNIT_NAMES: dict[str, Any] = {"m/s^2": "m/s2", "m/s²": "m/s2"} | {name: name for name in UNITS_PER_G}

_Paths = str | tuple[str, str, str]
_Leaf = tuple[str, str, Any]
"""A value's parent path with its dot, its key, and the value."""


def guess(message: Any, acc: _Paths | None = None, *, named_only: bool = False) -> JsonMapping:
    """The rest is looked for beside `acc`. With `named_only`, a bare x, y and z are not taken for that."""
    leaves = list(_leaves(message, "", _MOST_DEPTH))
    acc = acc or _acc(leaves, named_only)
    home = (acc if isinstance(acc, str) else acc[0]) if acc else ""
    near = sorted((leaf for leaf in leaves if home.startswith(leaf[0])), key=lambda leaf: -len(leaf[0]))

    def find(names: re.Pattern[str]) -> _Leaf | None:
        return next((leaf for leaf in near if names.fullmatch(_plain(leaf[1]))), None)

    time, seq, rate, unit = map(find, (_TIME, _SEQ, _RATE, re.compile("units?")))
    return JsonMapping(
        acc=acc,
        gyr="gyr" if acc == "acc" else None,  # a board's own may be in any unit
        time=time[0] + time[1] if time else None,
        seq=seq[0] + seq[1] if seq else None,
        unit=_UNIT_NAMES.get(unit[2]) if unit and isinstance(unit[2], str) else None,
        fs_hz=rate[2] if rate and type(rate[2]) in (int, float) and abs(rate[2]) < 1e9 else None,
    )


def _leaves(value: Any, parent: str, depth: int) -> Iterator[_Leaf]:
    if isinstance(value, list) and value:
        value = value[0]
    if isinstance(value, dict) and depth:
        for key, inner in list(value.items())[:_MOST_KEYS]:
            if key and "." not in key and len(key) < 40:
                if isinstance(inner[0] if isinstance(inner, list) and inner else inner, dict):
                    yield from _leaves(inner, f"{parent}{key}.", depth - 1)
                else:
                    yield parent, key, inner


def _acc(leaves: list[_Leaf], named_only: bool) -> _Paths | None:
    sets: dict[tuple[bool, str], dict[str, str]] = {}
    for parent, key, value in leaves:
        name, within = _plain(key), _plain(parent[:-1].rpartition(".")[2])
        if isinstance(value, list) and re.fullmatch(_ACC + _UNIT, name) and (name != "a" or not named_only):
            return parent + key
        if match := _AXIS.fullmatch(name):
            named = bool(match["before"] or match["after"] or re.fullmatch(_ACC + _UNIT, within))
            if named or not (named_only or _OTHER_SENSOR.search(within)):
                sets.setdefault((not named, parent), {}).setdefault(match["axis"], parent + key)
    whole = (paths for _, paths in sorted(sets.items()) if len(paths) == 3)
    return next(((paths["x"], paths["y"], paths["z"]) for paths in whole), None)


def _plain(key: str) -> str:
    return re.sub(r"[^a-z0-9]", "", key.lower())
