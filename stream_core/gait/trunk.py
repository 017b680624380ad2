"""Detects steps with a sensor on the trunk: bounces that keep a rhythm and lift the body."""

import math
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.compiled import IntMatrix, IntVector, Matrix, Vector, Written, compiled, inlined
from stream_core.gait import bounces, column
from stream_core.gait.bounces import FLOOR_G, HEIGHT_G, POSITION, SAMPLE, STEP_S
from stream_core.gait.bridges import Bridges
from stream_core.gait.edges import EDGE_STEPS, Edges, close, follow, lead_to, no_edges
from stream_core.gait.recent import RecentSignal, RowClock, arrival_s
from stream_core.gait.spring import oscillation_cm
from stream_core.gait.stride import REMEMBERED, TrunkSignal, read_step, repeats
from stream_core.gait.tables import push

RATE_HZ = 90.0
OPENING = 5  # bounces that confirm a bout: two whole strides to compare
MAX_CHANGE = 1.45  # ratio of a step's time to the same foot's last, or to the mean of the last two
RIPPLE = 0.4  # an early crest below this share of the last two is part of the same step
FIRM_CM = 1.6  # a bout that never lifts the body this much may be pedalling, and gets no steps at its edges

_LONGEST_CHAIN = OPENING + 2
_CHAINED = 0  # how many of the latest bounces keep one rhythm
_REPORTED = 1  # the row after that of the last bounce given out
_IS_OPEN = 2
_IS_FIRM = 3  # whether the bout is beyond doubt, so that its edges count


class _BoutSoFar(NamedTuple):
    latest: Matrix  # bounces, but for faint ones and ripples
    state: IntVector
    strides: Vector  # what `read_step` remembers


class TrunkSteps:
    """Detects the steps of one run of samples, and reads each running step's stance from its stride."""

    def __init__(self, start_s: float, fs_hz: float) -> None:
        self._trace, self._bridges = RecentSignal(start_s, fs_hz, RATE_HZ), Bridges(fs_hz)
        bout = _BoutSoFar(
            np.zeros((_LONGEST_CHAIN, 3)), np.zeros(_IS_FIRM + 1, np.int64), np.zeros(REMEMBERED)
        )
        band_pass = bounces.band_pass(self._trace.fs_hz), np.zeros(9)
        self._own = *self._trace.clock, *band_pass, *bout, *no_edges(), EDGE_STEPS

    def update(self, acc: Floats, bridge: bool = False) -> Floats:
        """A table of the new steps."""
        trace, first = self._trace, self._trace.count
        self._bridges.extend(len(acc), bridge)
        trace.extend(acc)
        return _detect(trace.acc, trace.dropped, first, trace.count, self._bridges.spans, *self._own)


class BackpackSteps(TrunkSteps):
    """A bag has the trunk's rhythm but bounces on its straps, so its steps give timing and gait alone."""

    def update(self, acc: Floats, bridge: bool = False) -> Floats:
        steps = super().update(acc, bridge)
        steps[:, column.BOUNCE_G] = math.nan
        return steps


# fmt: off
@compiled
def _detect(
    acc: Matrix, dropped: int, first: int, stop: int, bridges: IntMatrix,
    fs_hz: float, source_hz: float, start_s: float, lag_s: float,
    band: Matrix, band_state: Written[Vector],
    latest: Written[Matrix], state: Written[IntVector], strides: Written[Vector],
    noted: Written[Matrix], end: Written[Vector], edge_steps: int,
) -> Matrix:
    # fmt: on
    """The steps that the rows from `first` up to `stop` settle."""
    clock = RowClock(fs_hz, source_hz, start_s, lag_s)
    signal, edges = TrunkSignal(acc, dropped, clock, bridges), Edges(noted, end)
    bout = _BoutSoFar(latest, state, strides)
    found = bounces.find(acc[first - dropped : stop - dropped], first, fs_hz, band, band_state)
    steps, count = np.empty((len(found) + len(noted) + _LONGEST_CHAIN, column.COUNT)), 0
    confirmed = np.empty((_LONGEST_CHAIN, column.COUNT))
    pause = math.ceil(STEP_S[1] * fs_hz) + 1  # rows: longer than any step
    for at in range(len(found) + 1):
        now = found[at, SAMPLE] if at < len(found) else stop - 1.0
        if state[_CHAINED] and now >= latest[-1, SAMPLE] + pause:
            count = close(signal, edges, latest[-1, SAMPLE] + pause, steps, count)
        if at == len(found) or _is_ripple(bout, found[at]):
            continue
        push(noted, found[at])
        if found[at, HEIGHT_G] > FLOOR_G:
            chain = _chain(bout, found[at], fs_hz)
            for own in range(_confirm(signal, bout, chain, confirmed), len(chain)):
                if not math.isnan(confirmed[own, column.T_S]):
                    spare = edge_steps * state[_IS_FIRM]
                    count = lead_to(signal, edges, chain[own], confirmed[own], spare, steps, count)
            # A bounce waits while it is in the chain, where it may yet open a bout and be read in full.
            count = follow(signal, edges, chain[0, SAMPLE], arrival_s(clock, now), math.inf, steps, count)
    return steps[:count]


@inlined
def _is_ripple(bout: _BoutSoFar, bounce: Vector) -> bool:
    latest, last = bout.latest, bout.latest[-1, POSITION]
    early = bounce[POSITION] - last < 0.35 * (last - latest[-3, POSITION])
    low = FLOOR_G < bounce[HEIGHT_G] < RIPPLE * min(latest[-2, HEIGHT_G], latest[-1, HEIGHT_G])
    return bool(bout.state[_CHAINED] > 2 and early and low)


@inlined
def _chain(bout: _BoutSoFar, bounce: Vector, fs_hz: float) -> Matrix:
    """The latest bounces that keep one rhythm, up to a new one. A break in the rhythm ends the bout."""
    latest, state = bout.latest, bout.state
    if not STEP_S[0] < (bounce[POSITION] - latest[-1, POSITION]) / fs_hz < STEP_S[1]:
        state[_CHAINED] = state[_IS_OPEN] = 0
    elif state[_CHAINED] > 2 and not _keeps_rhythm(latest, bounce):
        state[_CHAINED], state[_IS_OPEN] = 1, 0
    push(latest, bounce)
    state[_CHAINED] = min(state[_CHAINED] + 1, _LONGEST_CHAIN)
    return latest[_LONGEST_CHAIN - state[_CHAINED] :]


@inlined
def _keeps_rhythm(chain: Matrix, bounce: Vector) -> bool:
    """Alternate steps may differ a lot: in a limp, and as a sensor to one side of the body feels them."""
    first, middle, last = chain[-3, POSITION], chain[-2, POSITION], chain[-1, POSITION]
    same_foot, other_foot, new = middle - first, last - middle, bounce[POSITION] - last
    return bool(
        1 / MAX_CHANGE < new / same_foot < MAX_CHANGE
        or 1 / MAX_CHANGE < new / ((same_foot + other_foot) / 2) < MAX_CHANGE
    )


@inlined
def _confirm(signal: TrunkSignal, bout: _BoutSoFar, chain: Matrix, steps: Matrix) -> int:
    """Reads the steps that a chain's last bounce confirms, each into its bounce's row, and gives the first.

    A bounce that is no step gets no time. A bout opens if its last three are steps, and are new.
    """
    state, first, needed = bout.state, len(chain) - 1, 1
    if not state[_IS_OPEN]:
        if len(chain) < OPENING or not repeats(signal, chain):
            return len(chain)
        for at in range(REMEMBERED):
            bout.strides[at] = 0
        state[_IS_FIRM], needed = 0, 3
        while first and chain[first - 1, SAMPLE] >= state[_REPORTED]:
            first -= 1
    in_a_row, firm = 0, False
    for at in range(first, len(chain)):
        if read_step(signal, chain, at, bout.strides, steps[at]):
            lift_cm = oscillation_cm(steps[at, column.BOUNCE_G], steps[at, column.STRIDE_S] / 2)
            in_a_row, firm = in_a_row + 1, firm or lift_cm > FIRM_CM
        else:
            in_a_row, steps[at, column.T_S] = 0, math.nan
    state[_IS_OPEN] = in_a_row >= needed
    if not state[_IS_OPEN]:
        return len(chain)
    state[_REPORTED], state[_IS_FIRM] = chain[-1, SAMPLE] + 1, state[_IS_FIRM] | firm
    return first
