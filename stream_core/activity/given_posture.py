"""What a posture that the user or a protocol gave says about the postures that follow."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from stream_core.activity.features.upright import Direction, angle
from stream_core.activity.labels import POSTURES

SETTLE_S = 10
"""For this long after a stage starts, the wearer may still be getting into its posture."""

_LEVEL = math.radians(50)  # from upright


class Geometry(NamedTuple):
    """How the postures turn a body part."""

    level: tuple[str, ...]  # the postures in which it lies level; none if it can point anywhere in each
    same_rad: float  # a smaller turn leaves the posture as it was


GEOMETRY: Mapping[str, Geometry] = {
    "trunk": Geometry(("lying",), math.radians(10)),
    "leg": Geometry(("lying", "sitting"), math.radians(25)),
    "wrist": Geometry((), math.radians(25)),
}


class _Given(NamedTuple):
    posture: str
    since_s: float
    planned: bool


class GivenPostures:
    """Ties each given posture to the sensor's direction at the time, until the wearer walks.

    The user is believed. A plan is only heard while it is not known which way is up, and where the sensor has
    turned as that posture needs.
    """

    def __init__(self) -> None:
        self._directions: dict[str, Direction] = {}
        self._waiting: _Given | None = None

    def __bool__(self) -> bool:
        return bool(self._directions or self._waiting)

    def give(self, posture: str | None, now_s: float) -> None:
        """The wearer is in this posture now. `None` takes back what was given."""
        self._directions = {}
        self._waiting = None if posture is None else _Given(posture, now_s, planned=False)

    def plan(self, label: str | None, now_s: float) -> None:
        """A stage with this activity starts now."""
        if self._waiting is None or self._waiting.planned:
            new = label in POSTURES and self._directions.keys().isdisjoint((label, "standing"))
            self._waiting = _Given(label, now_s, planned=True) if label and new else None

    def forget(self) -> None:
        """Drop the directions, which a walk has outdated."""
        self._directions = {}

    def update(
        self, end_s: int, down: Direction, geometry: Geometry, *, resting: bool, up_known: bool
    ) -> None:
        """Add a second, with the sensor's direction in it."""
        if (given := self._waiting) is None or end_s < given.since_s + 1:
            return
        if resting and not given.planned:
            self._directions[given.posture], self._waiting = down, None
        elif resting and not up_known:
            self._directions.pop(given.posture, None)
            if self._fits(given.posture, down, geometry):
                self._directions[given.posture] = down
        # A plan that nothing was known before waits for the wearer to come to rest.
        patient = given.planned and not up_known and not self._directions
        if end_s >= given.since_s + SETTLE_S and not patient:
            self._waiting = None

    def possible(
        self, down: Direction, geometry: Geometry, *, up_known: bool
    ) -> tuple[tuple[str, ...], bool]:
        """The postures that this direction can be, and whether that is more than a guess."""
        apart = {posture: angle(direction, down) for posture, direction in self._directions.items()}
        if not apart:
            return POSTURES, False
        nearest = min(apart, key=apart.__getitem__)
        if apart[nearest] < geometry.same_rad:
            return (nearest,), True
        if up_known or not geometry.level:
            return POSTURES, False
        upright = tuple(posture for posture in POSTURES if posture not in geometry.level)
        if tilts := [apart[posture] for posture in upright if posture in apart]:
            return (geometry.level, True) if min(tilts) > _LEVEL else (upright, "standing" in apart)
        # A quarter turn from level is mostly getting up, but it can be rolling over.
        return (geometry.level, True) if apart[nearest] < _LEVEL else (upright, False)

    def _fits(self, posture: str, down: Direction, geometry: Geometry) -> bool:
        for known, direction in self._directions.items():
            apart, level = angle(direction, down), (posture in geometry.level) + (known in geometry.level)
            if apart < geometry.same_rad or (geometry.level and level < 2 and (apart > _LEVEL) != level):
                return False
        return True
