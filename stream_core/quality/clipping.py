"""Detects clipping: finds a sensor's range from the flat tops that it leaves in the signal.

The detector sees each sample once, and adds what it then knows to the block, as the channel "extremes".
A row of that holds the rail of each side (infinite until it is proved), then each side's recent top, in g
and positive. Sides are +x, +y, +z, −x, −y, −z.
"""

import math
from dataclasses import dataclass

import numpy as np

from ingest.block import Block, Floats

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


@dataclass(slots=True)
class _Side:
    """One direction of one axis. Values are positive."""

    rail_g: float = math.inf  # where it was shown to clip
    top_g: float = 0.0  # the extreme of this round
    evidence: float = 0.0  # log odds that `top_g` is a rail
    last: int = -2  # index of the last sample at the top
    length: int = 0  # samples in the present visit to the top
    credited: float = 0.0  # evidence given for that visit's length
    approach_g: float = 0.0  # the jump on to the top, at the first visit


class ClippingDetector:
    """Finds rails, by weighing how unlikely it is that a sample equals the extreme so far by chance.

    A tie is likely on a round peak, on a coarse sensor, in a strictly periodic signal and when whole
    samples are repeated, so none of these counts.
    """

    def __init__(self) -> None:
        self._sides = [_Side() for _ in range(6)]
        self._history = np.empty((0, 3))
        self._seen = self._round = 0

    def update(self, block: Block) -> Block:
        """Judge the next samples, and give them with their extremes."""
        extremes, done = np.empty((len(block), 12)), 0
        while done < len(block):
            if block.t_s[done] >= (self._round + 1) * _ROUND_S:
                self._round = int(block.t_s[done] // _ROUND_S)
                self._sides = [_Side(side.rail_g) for side in self._sides]
            stop = int(block.t_s.searchsorted((self._round + 1) * _ROUND_S))
            self._scan(block.raw[done:stop], extremes[done:stop])
            done = stop
        return block.having(block.channels | {"extremes": extremes}, block.t_s)

    def _scan(self, raw: Floats, extremes: Floats) -> None:
        extremes[:] = [side.rail_g for side in self._sides] + [side.top_g for side in self._sides]
        old, rows = len(self._history), np.concatenate([self._history, raw])
        axes = raw.T.copy()
        signed = np.concatenate([axes, -axes])
        for index, peak in enumerate(np.maximum.reduce(signed, 1).tolist()):
            side = self._sides[index]
            if peak < _LOWEST_G or peak < (floor := max(side.top_g - _TIE_G, _LOWEST_G)):
                continue
            axis, values = index % 3, signed[index]
            # Wide enough for every sample that can matter: `top_g` trails the maximum by up to a tie.
            high = np.flatnonzero(values >= np.maximum(np.maximum.accumulate(values) - 3 * _TIE_G, floor))
            for row, value in zip(high.tolist(), values[high].tolist(), strict=True):
                if value > side.top_g + _TIE_G:
                    side.top_g, side.evidence, side.last = value, 0.0, -2
                    if NEAR * value > side.rail_g:
                        side.rail_g = math.inf
                if value >= side.top_g - _TIE_G and side.evidence < _PROOF:
                    past = rows[max(old + row + 1 - _HISTORY, 0) : old + row + 1]
                    _weigh(side, self._seen + row, past, axis)
                    extremes[row:, index], extremes[row:, 6 + index] = side.rail_g, side.top_g
        self._history = rows[-_HISTORY:].copy()
        self._seen += len(raw)


def extremes(block: Block) -> Floats:
    """What was known at each sample of a block that the detector has seen."""
    return block.channels["extremes"]


def has_rails(rows: Floats) -> bool:
    """Whether any side was known to clip at any of these rows of extremes."""
    return bool(rows[:, :6].min() < math.inf)


def exceeds(row: Floats, range_g: float) -> bool:
    """Whether, by one row of extremes, the signal has lately gone well past this range."""
    return bool(max(row[6:].tolist()) > _BEYOND * range_g)


def limits(row: Floats, range_g: float | None) -> Floats | None:
    """Where each side clips, by one row of extremes and the stated range. `None` if no side is known to."""
    rails = row[:6].tolist()
    if range_g is not None and not exceeds(row, range_g):
        return np.array([rail if rail < NEAR * range_g else range_g for rail in rails])
    if min(rails) == math.inf:
        return None
    # The sides of a sensor have nearly one range, so a side without proof of its own borrows it.
    shared = max(rail for rail in rails if rail < math.inf)
    borrowed = [max(shared, top) if top <= _BEYOND * shared else math.inf for top in row[6:].tolist()]
    return np.array([own if own < math.inf else other for own, other in zip(rails, borrowed, strict=True)])


def has_flat_top(acc: Floats) -> bool:
    """Whether, in one stride, an axis rests at its extreme for longer than a rounded peak would.

    Reaching `limits` is too strict a test: an impact that only touches one moves contact time by under 1 ms.
    """
    size = np.abs(acc)
    top_g = float(np.maximum.reduce(size, None))
    return top_g > _LOWEST_G and int(np.count_nonzero(size > 0.997 * top_g)) >= max(5, 0.08 * len(acc))


def piles_up(largest_g: Floats, range_g: float | None) -> bool:
    """Whether a span's largest axis lies too often at the stated range or, failing that, at a usual one.

    Unlike `limits`, this passes over the soft limit of an analogue sensor, where the indicators are given.
    """
    top_g = float(largest_g.max())
    if range_g is not None and NEAR <= top_g / range_g <= _BEYOND:
        limit_g = NEAR * range_g
    elif any(abs(top_g / usual - 1) < 0.03 for usual in _PILE_RANGES_G):
        limit_g = 0.9994 * top_g  # the two rails of a 12-bit converter differ by one part in 2048
    else:
        return False
    return int(np.count_nonzero(largest_g >= limit_g)) > max(2, _MAX_PILED_SHARE * len(largest_g))


def _weigh(side: _Side, index: int, past: Floats, axis: int) -> None:
    """Add the evidence of a sample at the top, which is the last row of `past`."""
    first, arrived = side.last < 0, index > side.last + 1
    side.last, side.length = index, 1 if arrived else side.length + 1
    if arrived:
        side.credited = 0.0
        approach_g = abs(float(past[-1, axis] - past[max(len(past) - 2, 0), axis]))
        if first:
            side.approach_g = approach_g
        else:
            side.evidence += _surprise(abs(approach_g - side.approach_g), side.top_g, past)
    elif 3 <= side.length <= min(_LONGEST, len(past) // 2):
        ties = _fresh_rows(past[-2 * side.length :], axis)
        rise_g = abs(float(past[-1, axis] - past[-2 * side.length, axis]))
        worth = ties * _surprise(rise_g, side.top_g, past) if ties >= 2 else 0.0
        side.evidence += max(worth - side.credited, 0.0)
        side.credited = max(worth, side.credited)
    usual = any(abs(side.top_g / range_g - 1) <= 0.01 for range_g in _USUAL_G)
    if side.evidence + usual * _USUAL_ODDS >= _PROOF:
        side.rail_g, side.evidence = side.top_g, _PROOF


def _fresh_rows(rows: Floats, axis: int) -> int:
    """How many rows of the second half are new readings, and not the row before held over."""
    others = rows[:, [axis - 1, axis - 2]]
    moved = (others[1:] != others[:-1]).any(axis=1)
    ties = len(rows) // 2 - 1
    return int(moved[-ties:].sum()) if moved.any() else ties


def _surprise(change_g: float, top_g: float, past: Floats) -> float:
    """Log odds against a tie in a signal that moves by `change_g`, given the sensor's resolution."""
    finest_g = max(2 * _TIE_G, top_g / 1000)
    if change_g <= _ROUND_TOP_STEPS * finest_g:
        return 0.0
    steps = np.diff(np.sort(past, axis=0), axis=0)
    step_g = float(steps[steps > 1e-9].min(initial=top_g / 16))
    return max(math.log(change_g / (_ROUND_TOP_STEPS * max(step_g, finest_g))), 0.0)
