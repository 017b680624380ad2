"""Find a sensor's range from the flat tops that it leaves in the signal."""

import math
from dataclasses import dataclass, fields
from operator import attrgetter

import numpy as np

from ingest.block import Floats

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


_VALUES = attrgetter(*(field.name for field in fields(_Side)))


class RangeFinder:
    """Weighs each sample that equals the extreme so far, by how unlikely that tie is by chance.

    A tie is likely on a round peak, on a coarse sensor, in a strictly periodic signal and when whole
    samples are repeated, so none of these counts. Sides are +x, +y, +z, −x, −y, −z.
    """

    def __init__(self) -> None:
        self._sides = [_Side() for _ in range(6)]
        self._history = np.empty((0, 3))
        self._seen = 0
        self._round = 0
        self._proved = False  # whether any side has ever been shown to clip

    def update(self, t_s: Floats, raw: Floats) -> None:
        while len(t_s):
            if t_s[0] >= (self._round + 1) * _ROUND_S:
                self._round = int(t_s[0] // _ROUND_S)
                self._sides = [_Side(side.rail_g) for side in self._sides]
            if t_s[-1] < (self._round + 1) * _ROUND_S:
                self._scan(raw)
                return
            stop = t_s.searchsorted((self._round + 1) * _ROUND_S)
            self._scan(raw[:stop])
            t_s, raw = t_s[stop:], raw[stop:]

    def update_if_unclipped(self, t_s: Floats, raw: Floats) -> bool:
        """Take the samples only if no clipping is known after any of them, and say whether."""
        if self._proved:
            return False
        before = vars(self) | {"_sides": [_Side(*_VALUES(side)) for side in self._sides]}
        self.update(t_s, raw)
        if clipped := bool(self._proved):
            vars(self).update(before)
        return not clipped

    def exceeds(self, range_g: float) -> bool:
        """Whether the signal has lately gone well past this range."""
        return max(side.top_g for side in self._sides) > _BEYOND * range_g

    def limits(self, range_g: float | None) -> Floats | None:
        """Where each side clips, in g and positive, or `None` if no side is known to."""
        rails = [side.rail_g for side in self._sides]
        if range_g is not None and not self.exceeds(range_g):
            return np.array([rail if rail < NEAR * range_g else range_g for rail in rails])
        found = [rail for rail in rails if rail < math.inf]
        if not found:
            return None
        # The sides of a sensor have nearly one range, so a side without proof of its own borrows it.
        shared = max(found)
        for index, side in enumerate(self._sides):
            if side.rail_g == math.inf and side.top_g <= _BEYOND * shared:
                rails[index] = max(shared, side.top_g)
        return np.array(rails)

    def _scan(self, raw: Floats) -> None:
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
                    self._proved |= side.rail_g < math.inf
        self._history = rows[-_HISTORY:].copy()
        self._seen += len(raw)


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
