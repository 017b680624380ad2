"""Detects clipping: finds a sensor's range from the flat tops that it leaves in the signal.

The detector sees each sample once, and adds what it then knows to the block, as the channel "extremes".
A row of that holds the rail of each side (infinite until it is proved), then each side's recent top, in g
and positive. Sides are +x, +y, +z, −x, −y, −z.
"""

import math

import numpy as np

from ingest.block import Block, Floats
from ingest.compiled import Matrix, Vector, Written, compiled, inlined

NEAR = 0.98  # a sample beyond this share of a limit is at the limit: ±8 g often ends at +7.984
_LOWEST_G = 1.4  # just under 1.5 g, the smallest range that the settings accept
_TIE_G = 0.002  # values this close count as equal
_BEYOND = 1.1  # a sample this far past a stated or borrowed range disproves it
_ROUND_S = 120  # extremes are forgotten this often, so that one wild sample cannot blind the search
_LONGEST = 32  # samples of a flat top that are weighed
_HISTORY = 2 * _LONGEST
_ROUND_TOP_STEPS = 20  # a parabola flat within one step for n ≥ 3 samples rose at most 17 in the n before
_PROOF = math.log(1e4)  # odds against chance
_USUAL_G = (2, 4, 6, 8, 16, 32)
_USUAL_ODDS = math.log(30)  # about one peak in 30 falls within 1 % of a usual range by chance
_PILE_RANGES_G, _MAX_PILED_SHARE = (2, 3, 4, 6, 8, 16, 24, 32), 0.005

# What is kept of each side, which is one direction of one axis. Values are positive.
_RAIL_G = 0  # where it was shown to clip
_TOP_G = 1  # the extreme of this round
_EVIDENCE = 2  # log odds that the top is a rail
_LAST = 3  # index of the last sample at the top
_LENGTH = 4  # samples in the present visit to the top
_CREDITED = 5  # evidence given for that visit's length
_APPROACH_G = 6  # the jump on to the top, at the first visit
_NEVER = -2.0


class ClippingDetector:
    """Finds rails, by weighing how unlikely it is that a sample equals the extreme so far by chance.

    A tie is likely on a round peak, on a coarse sensor, in a strictly periodic signal and when whole
    samples are repeated, so none of these counts.
    """

    def __init__(self) -> None:
        self._sides = np.tile([math.inf, 0.0, 0.0, _NEVER, 0.0, 0.0, 0.0], (6, 1))
        self._known = np.repeat([math.inf, 0.0], 6)  # the last row of extremes
        self._history = np.empty((0, 3))
        self._seen = self._round = 0

    def update(self, block: Block) -> Block:
        """Judge the next samples, and give them with their extremes."""
        count, rows = len(block.t_s), np.concatenate((self._history, block.raw))
        extremes = np.empty((12, count)).T  # a column at a time is filled fastest
        unchanged, self._round = _scan(block.t_s, rows, self._seen, self._round, self._sides, extremes)
        if unchanged == count:  # as usual, so one row stands for all
            extremes = np.ndarray((count, 12), float, self._known, 0, (0, self._known.itemsize))
        else:
            extremes[:unchanged], self._known = self._known, extremes[-1].copy()
        self._history, self._seen = rows[-_HISTORY:].copy(), self._seen + count
        return block.having(block.channels | {"extremes": extremes}, block.t_s)


def extremes(block: Block) -> Floats:
    """What was known at each sample of a block that the detector has seen."""
    return block.channels["extremes"]


def has_rails(rows: Floats) -> bool:
    """Whether any side was known to clip at any of these rows of extremes."""
    return _has_rails(rows) if rows.strides[0] else min(rows[0].tolist()[:6]) < math.inf


@compiled
def _has_rails(rows: Matrix) -> bool:
    for row in range(len(rows)):
        for side in range(6):
            if rows[row, side] < math.inf:
                return True
    return False


def exceeds(row: Floats, range_g: float) -> bool:
    """Whether, by one row of extremes, the signal has lately gone well past this range."""
    return bool(max(row[6:].tolist()) > _BEYOND * range_g)


def limits(row: Floats, range_g: float | None) -> Floats | None:
    """Where each side clips, by one row of extremes and the stated range. `None` if no side is known to."""
    rails = row[:6].tolist()
    if range_g is not None and not exceeds(row, range_g):
        return np.array([rail if rail < NEAR * range_g else range_g for rail in rails], float)
    if min(rails) == math.inf:
        return None
    # The sides of a sensor have nearly one range, so a side without proof of its own borrows it.
    shared = max(rail for rail in rails if rail < math.inf)
    borrowed = [max(shared, top) if top <= _BEYOND * shared else math.inf for top in row[6:].tolist()]
    return np.array([own if own < math.inf else other for own, other in zip(rails, borrowed, strict=True)])


def piles_up(largest_g: Floats, top_g: float, range_g: float | None) -> bool:
    """Whether a span's largest axis lies too often at the stated range or, failing that, at a usual one.

    `top_g` is the most of `largest_g`. Unlike `limits`, this passes over the soft limit of an analogue
    sensor, where the indicators are given.
    """
    if range_g is not None and NEAR <= top_g / range_g <= _BEYOND:
        limit_g = NEAR * range_g
    elif top_g > _LOWEST_G and any(abs(top_g / usual - 1) < 0.03 for usual in _PILE_RANGES_G):
        limit_g = 0.9994 * top_g  # the two rails of a 12-bit converter differ by one part in 2048
    else:
        return False
    return int(np.count_nonzero(largest_g >= limit_g)) > max(2, _MAX_PILED_SHARE * len(largest_g))


@compiled
def _scan(
    t_s: Vector, rows: Matrix, seen: int, this_round: int, sides: Written[Matrix], extremes: Written[Matrix]
) -> tuple[int, int]:
    """Judges the last of `rows`, which have the times `t_s`, and writes `extremes` once they may change.

    It gives the number of samples before that, and the round that it ends in.
    """
    old = len(rows) - len(t_s)
    row = _next_to_judge(t_s, rows[old:], 0, (this_round + 1) * _ROUND_S, sides)
    unchanged = row
    while row < len(t_s):
        if t_s[row] >= (this_round + 1) * _ROUND_S:
            this_round = int(t_s[row] // _ROUND_S)
            for side in range(6):
                sides[side, _TOP_G], sides[side, _EVIDENCE] = 0.0, 0.0
        for axis in range(3):
            value = rows[old + row, axis]
            side = axis + 3 if value < 0 else axis
            if abs(value) >= _floor(sides, side):
                past = rows[max(old + row + 1 - _HISTORY, 0) : old + row + 1]
                _note_top(sides[side], seen + row, past, axis)
        stop = _next_to_judge(t_s, rows[old:], row + 1, (this_round + 1) * _ROUND_S, sides)
        for side in range(6):
            extremes[row:stop, side] = sides[side, _RAIL_G]
            extremes[row:stop, 6 + side] = sides[side, _TOP_G]
        row = stop
    return unchanged, this_round


@inlined
def _floor(sides: Matrix, side: int) -> float:
    """The least value that counts as being at a side's top."""
    return max(float(sides[side, _TOP_G]) - _TIE_G, _LOWEST_G)


@inlined
def _next_to_judge(t_s: Vector, rows: Matrix, start: int, round_end_s: float, sides: Matrix) -> int:
    """The first row from `start` that reaches a top or a new round. Most blocks have none."""
    high_x, high_y, high_z = _floor(sides, 0), _floor(sides, 1), _floor(sides, 2)
    low_x, low_y, low_z = -_floor(sides, 3), -_floor(sides, 4), -_floor(sides, 5)
    for row in range(start, len(rows)):
        x, y, z = rows[row, 0], rows[row, 1], rows[row, 2]
        if t_s[row] >= round_end_s:
            return row
        if x >= high_x or y >= high_y or z >= high_z or x <= low_x or y <= low_y or z <= low_z:
            return row
    return len(rows)


@inlined
def _note_top(side: Vector, index: int, past: Matrix, axis: int) -> None:
    """Takes a sample at the top or beyond it, which is the last row of `past`."""
    value = abs(past[-1, axis])
    if value > side[_TOP_G] + _TIE_G:
        side[_TOP_G], side[_EVIDENCE], side[_LAST] = value, 0.0, _NEVER
        if NEAR * value > side[_RAIL_G]:
            side[_RAIL_G] = math.inf
    if side[_EVIDENCE] < _PROOF:
        _weigh(side, index, past, axis)
        odds = side[_EVIDENCE]
        for range_g in _USUAL_G:
            if abs(side[_TOP_G] / range_g - 1) <= 0.01:
                odds += _USUAL_ODDS
        if odds >= _PROOF:
            side[_RAIL_G], side[_EVIDENCE] = side[_TOP_G], _PROOF


@inlined
def _weigh(side: Vector, index: int, past: Matrix, axis: int) -> None:
    """Adds the evidence of a sample at the top."""
    first, arrived = side[_LAST] < 0, index > side[_LAST] + 1
    length = 1 if arrived else int(side[_LENGTH]) + 1
    side[_LAST], side[_LENGTH] = index, length
    if arrived:
        side[_CREDITED] = 0.0
        approach_g = abs(past[-1, axis] - past[max(len(past) - 2, 0), axis])
        if first:
            side[_APPROACH_G] = approach_g
        else:
            side[_EVIDENCE] += _surprise(abs(approach_g - side[_APPROACH_G]), side[_TOP_G], past)
    elif 3 <= length <= min(_LONGEST, len(past) // 2):
        ties = _fresh_rows(past, length, axis)
        rise_g = abs(past[-1, axis] - past[-2 * length, axis])
        worth = ties * _surprise(rise_g, side[_TOP_G], past) if ties >= 2 else 0.0
        side[_EVIDENCE] += max(worth - side[_CREDITED], 0.0)
        side[_CREDITED] = max(worth, side[_CREDITED])


@inlined
def _fresh_rows(past: Matrix, length: int, axis: int) -> int:
    """How many ties of a visit are new readings, and not the row before held over.

    If the other axes were still for as long before it too, they cannot tell, and all ties count.
    """
    fresh, moved = 0, False
    for row in range(1 - 2 * length, 0):
        if past[row, axis - 1] != past[row - 1, axis - 1] or past[row, axis - 2] != past[row - 1, axis - 2]:
            fresh, moved = fresh + (row > -length), True
    return fresh if moved else length - 1


@inlined
def _surprise(change_g: float, top_g: float, past: Matrix) -> float:
    """Log odds against a tie in a signal that moves by `change_g`, given the sensor's resolution."""
    finest_g = max(2 * _TIE_G, top_g / 1000)
    if change_g <= _ROUND_TOP_STEPS * finest_g:
        return 0.0
    step_g = top_g / 16
    for row in range(1, len(past)):
        for earlier in range(row):
            for axis in range(3):
                apart_g = abs(past[row, axis] - past[earlier, axis])
                if apart_g > 1e-9:
                    step_g = min(step_g, apart_g)
        if step_g <= finest_g:
            break
    return max(math.log(change_g / (_ROUND_TOP_STEPS * max(step_g, finest_g))), 0.0)
