"""How much alternate ground contacts differ, and which foot has the longer one."""

import math
from collections.abc import Sequence

from ingest.handedness import Axes
from ingest.settings import Site
from stream_core.gait.fields import GaitRow
from stream_core.gait.mechanics import Measured
from stream_core.gait.step import Stance
from stream_core.processor import Reading

STEPS = (12, 60)  # the fewest and the most that are compared
MIN_SIGNED_PCT = 2.5  # the error against force is 2.1 points, and a smaller difference often points wrongly
MIN_FORWARD = 0.6  # length of the mean of the steps' forward directions: 1 if they all agree
MIN_PUSH_G = 0.04  # sideways, over a contact. Slow runners who land on one line have less
MAX_SLANT = 0.6  # the forward part of what alternates, over the sideways part


class Contacts:
    """The latest `most` steps' ground contacts, and how many of them follow each other without a break."""

    def __init__(self, most: int = STEPS[1]) -> None:
        self._most, self._last_s = most, -math.inf
        self._contacts_s: list[float] = []  # before any correction
        self._stances: list[Stance | None] = []
        self._unbroken: list[int] = []  # up to each step

    def extend(self, steps: Sequence[Measured]) -> None:
        count = self._unbroken[-1] if self._unbroken else 0
        for step in steps:
            row = step.row
            contact_s, t_s = row["contact_s"], row["t_s"]
            if contact_s is None or "one_sided" in step.flags:
                count, contact_s = 0, 0.0
            else:
                missed_one = t_s - self._last_s > 0.75 * (row["stride_s"] or 0)
                count, contact_s = 1 if missed_one else count + 1, contact_s / (row["contact_factor"] or 1.0)
            self._contacts_s.append(contact_s)
            self._stances.append(step.stance)
            self._unbroken.append(count)
            self._last_s = t_s
        del self._contacts_s[: -self._most], self._stances[: -self._most], self._unbroken[: -self._most]

    def compare(self, site: Site, axes: Axes, ignored: int = 0) -> Reading[GaitRow]:
        """The asymmetry of the latest unbroken steps, but for the `ignored` last."""
        stop = len(self._unbroken) - ignored
        count = min(self._unbroken[stop - 1], STEPS[1], stop) if stop > 0 else 0
        if count < STEPS[0]:
            return Reading({"asymmetry_pct": None})
        steps = slice(stop - count, stop)
        return _signed(_latest_longer_pct(self._contacts_s[steps]), self._stances[steps], site, axes)


def _signed(longer_pct: float, stances: list[Stance | None], site: Site, axes: Axes) -> Reading[GaitRow]:
    """The asymmetry has a sign only if both size and foot are clear."""
    row: GaitRow = {"asymmetry_pct": abs(longer_pct)}
    # A hip's two steps differ by the sensor's place, and a chest does not show which way is forward.
    if site == "lumbar" and abs(longer_pct) >= MIN_SIGNED_PCT:
        is_right = latest_is_right([stance for stance in stances if stance])
        if is_right is not None and axes == "unknown":
            return Reading(row, ["feet_unknown"])
        if is_right is not None:
            row["asymmetry_signed_pct"] = longer_pct if is_right == (axes == "right_handed") else -longer_pct
    return Reading(row)


def latest_is_right(stances: Sequence[Stance]) -> bool | None:
    """Whether the last of these consecutive stances is the right foot's, or `None` if that is unclear.

    A foot lands to its own side of the body, and pushes it to the other. With mirrored axes, the
    answer is the other foot.
    """
    count = len(stances)
    x, y, z = (sum(axis) / count for axis in zip(*[stance.forward for stance in stances], strict=True))
    if (agreement := math.hypot(x, y, z)) < MIN_FORWARD:
        return None
    x, y, z = x / agreement, y / agreement, z / agreement
    u, v, w = (sum(axis) / count for axis in zip(*[stance.up for stance in stances], strict=True))
    excesses = map(_excesses, zip(*[stance.mean_g for stance in stances], strict=True))
    a, b, c = ((own / ((count - 2) // 2) - other / ((count - 1) // 2)) / 4 for own, other in excesses)
    rightward_g = a * (y * w - z * v) + b * (z * u - x * w) + c * (x * v - y * u)  # along forward × up
    if abs(rightward_g) < max(MIN_PUSH_G, abs(a * x + b * y + c * z) / MAX_SLANT):
        return None
    return rightward_g < 0


def _latest_longer_pct(contacts_s: Sequence[float]) -> float:
    own, other = _excesses(contacts_s)
    return 100 * ((own - other) / (len(contacts_s) - 2)) / (math.fsum(contacts_s) / len(contacts_s))


def _excesses(values: Sequence[float]) -> tuple[float, float]:
    """How far values exceed the mean of their two neighbours: the sums for the last one's foot and the other.

    A change of pace is thus no asymmetry.
    """
    own, other = values[-1::-2], values[-2::-2]  # the latest first
    inner_own, inner_other = (len(values) - 2) // 2, (len(values) - 1) // 2  # those with two neighbours
    around_own = math.fsum(other[:inner_own]) + math.fsum(other[1 : inner_own + 1])
    around_other = math.fsum(own[:inner_other]) + math.fsum(own[1 : inner_other + 1])
    return math.fsum(own[1 : inner_own + 1]) - around_own / 2, math.fsum(
        other[:inner_other]
    ) - around_other / 2
