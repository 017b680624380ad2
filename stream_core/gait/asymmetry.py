"""How much alternate ground contacts differ, and which foot has the longer one."""

import math

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, compiled, inlined
from ingest.handedness import Axes
from ingest.settings import Site
from stream_core.gait import column, flag
from stream_core.gait.fields import GaitRow
from stream_core.gait.stance import Direction
from stream_core.processor import Reading

STEPS = (12, 60)  # the fewest and the most that are compared
MIN_SIGNED_PCT = 2.5  # the error against force is 2.1 points, and a smaller difference often points wrongly
MIN_FORWARD = 0.6  # length of the mean of the steps' forward directions: 1 if they all agree
MIN_PUSH_G = 0.04  # sideways, over a contact. Slow runners who land on one line have less
MAX_SLANT = 0.6  # the forward part of what alternates, over the sideways part
RIGHT, UNCLEAR, LEFT = 1, 0, -1


def compare(steps: Floats, site: Site, axes: Axes) -> Reading[GaitRow]:
    """The asymmetry of the latest measured steps that have no break. It has a sign only if that is clear."""
    longer_pct, foot = _latest_longer(steps)
    if math.isnan(longer_pct):
        return Reading({"asymmetry_pct": None})
    row: GaitRow = {"asymmetry_pct": abs(longer_pct)}
    # A hip's two steps differ by the sensor's place, and a chest does not show which way is forward.
    if site == "lumbar" and foot != UNCLEAR:
        if axes == "unknown":
            return Reading(row, ["feet_unknown"])
        row["asymmetry_signed_pct"] = foot * longer_pct if axes == "right_handed" else -foot * longer_pct
    return Reading(row)


@compiled
def _latest_longer(steps: Matrix) -> tuple[float, int]:
    """By what percentage the last step's foot stays down longer, or NaN, and for a clear one that foot."""
    steps = steps[len(steps) - _unbroken(steps) :]
    count = len(steps)
    if count < STEPS[0]:
        return math.nan, UNCLEAR
    contacts_s = np.empty(count)  # before any correction
    for at in range(count):
        contacts_s[at] = steps[at, column.CONTACT_S] / steps[at, column.CONTACT_FACTOR]
    own, other = _excesses(contacts_s)
    longer_pct = float(100 * ((own - other) / (count - 2)) / _mean(contacts_s))
    return longer_pct, latest_foot(steps) if abs(longer_pct) >= MIN_SIGNED_PCT else UNCLEAR


@inlined
def _unbroken(steps: Matrix) -> int:
    """How many of the latest steps have a contact of their own, with none missed between them."""
    count = 0
    for at in range(len(steps) - 1, max(len(steps) - STEPS[1], 0) - 1, -1):
        if math.isnan(steps[at, column.CONTACT_S]) or int(steps[at, column.FLAGS]) & flag.ONE_SIDED:
            break
        count += 1
        if steps[at, column.T_S] - steps[max(at - 1, 0), column.T_S] > 0.75 * steps[at, column.STRIDE_S]:
            break
    return count


@inlined
def latest_foot(steps: Matrix) -> int:
    """Whose the last of these consecutive stances is.

    A foot lands to its own side of the body, and pushes it to the other. With mirrored axes, the
    answer is the other foot.
    """
    x, y, z = _mean_direction(steps, column.FORWARD)
    agreement = math.sqrt(x * x + y * y + z * z)
    if agreement < MIN_FORWARD:
        return UNCLEAR
    x, y, z = x / agreement, y / agreement, z / agreement
    u, v, w = _mean_direction(steps, column.UP)
    pushes = steps[:, column.MEAN_G : column.MEAN_G + 3]
    a, b, c = _alternating(pushes[:, 0]), _alternating(pushes[:, 1]), _alternating(pushes[:, 2])
    rightward_g = a * (y * w - z * v) + b * (z * u - x * w) + c * (x * v - y * u)  # along forward × up
    if abs(rightward_g) < max(MIN_PUSH_G, abs(a * x + b * y + c * z) / MAX_SLANT):
        return UNCLEAR
    return RIGHT if rightward_g < 0 else LEFT


@inlined
def _mean_direction(steps: Matrix, first: int) -> Direction:
    return _mean(steps[:, first]), _mean(steps[:, first + 1]), _mean(steps[:, first + 2])


@inlined
def _mean(values: Vector) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@inlined
def _alternating(values: Vector) -> float:
    """How far those of the last one's foot lie above the mean of both feet."""
    own, other = _excesses(values)
    return (own / ((len(values) - 2) // 2) - other / ((len(values) - 1) // 2)) / 4


@inlined
def _excesses(values: Vector) -> tuple[float, float]:
    """How far values exceed the mean of their two neighbours: the sums for the last one's foot and the other.

    A change of pace is thus no asymmetry.
    """
    own = other = 0.0
    for at in range(1, len(values) - 1):
        own, other = other, own + (values[at] - (values[at - 1] + values[at + 1]) / 2)
    return own, other
