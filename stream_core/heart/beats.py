"""RR intervals: finds the artefacts among them, and the successive differences that RMSSD is made of."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from stream_core.processor import EPSILON_S

WINDOW_S, LEAST_S, MOST_ARTEFACTS = 60, 30, 0.2
NEIGHBOURS, HISTORY, SPREADS, LIMITS = 5, 60, 6.0, (0.08, 0.25)
_LOST_SHARE = 0.75  # of an interval: more unexplained time than this before a beat means that one was lost
_IN_STEP = (0.88, 1.12)  # the sum of the intervals, over the time that they took
_MOST_BEATS = 100_000
METHOD = (
    f"RMSSD over {WINDOW_S} s, from at least {LEAST_S} s of adjacent normal beats. An interval is an "
    f"artefact if it departs from the median of the {NEIGHBOURS} before it by over {SPREADS:g} times the "
    f"median departure of the last {HISTORY}, kept between {LIMITS[0]:.0%} and {LIMITS[1]:.0%} of that median"
)


class Heartbeat(NamedTuple):
    t_s: float  # at which it counts: its own time, or its arrival if that was later
    rr_ms: float
    artefact: bool
    elapsed_ms: float | None  # since the beat before, unless one was lost
    difference_ms: float | None  # from the interval before, if both are normal


class Variability(NamedTuple):
    """RMSSD, or else the flag that says why there is none."""

    rmssd_ms: float | None
    flag: str | None = None


class Beats:
    """Judges each interval by those before it. An artefact is left out with both its differences.

    >>> beats, t_s = Beats(5), 0.0
    >>> for rr_ms in [800, 820] * 20 + [500, 1120] + [800, 820] * 10:
    ...     beats.update(t_s := t_s + rr_ms / 1000, rr_ms, t_s, possible=True)
    >>> beats.variability(51).rmssd_ms, sum(beat.artefact for beat in beats.between(0, 51))
    (20.0, 2)
    """

    def __init__(self, keep_s: float) -> None:
        self._keep_s = max(keep_s, WINDOW_S) + 1
        self._beats: deque[Heartbeat] = deque(maxlen=_MOST_BEATS)
        self._before: deque[float] = deque(maxlen=NEIGHBOURS)
        self._departures: deque[float] = deque(maxlen=HISTORY)  # as shares, which hold as the rate changes
        self._last_s = -math.inf
        self._normal_ms: float | None = None  # the last interval, if it was judged normal

    def __bool__(self) -> bool:
        return bool(self._beats)

    def update(self, t_s: float, rr_ms: float, arrived_s: float, *, possible: bool) -> None:
        elapsed_ms, self._last_s = 1000 * (t_s - self._last_s), t_s
        if elapsed_ms > 1000 * LEAST_S:
            self._before.clear()
        judged, artefact = len(self._before) == NEIGHBOURS, not possible
        if judged and possible:
            departure = abs(rr_ms / median(self._before) - 1)
            usual = median(self._departures) if len(self._departures) >= NEIGHBOURS else math.inf
            artefact = departure > min(max(SPREADS * usual, LIMITS[0]), LIMITS[1])
            self._departures.append(departure)
        if possible:  # an artefact too, or a true change of rate would never be accepted
            self._before.append(rr_ms)
        adjacent = possible and elapsed_ms < (1 + _LOST_SHARE) * rr_ms
        before_ms, self._normal_ms = self._normal_ms, rr_ms if judged and not artefact else None
        difference = rr_ms - before_ms if adjacent and before_ms and self._normal_ms else None
        t_s = max(t_s, arrived_s, self._beats[-1].t_s if self._beats else 0.0)
        self._beats.append(Heartbeat(t_s, rr_ms, artefact, elapsed_ms if adjacent else None, difference))

    def between(self, start_s: float, end_s: float) -> list[Heartbeat]:
        while self._beats and self._beats[0].t_s < end_s - self._keep_s:
            self._beats.popleft()
        found = []
        for beat in self._beats:
            if beat.t_s + EPSILON_S >= end_s:
                break
            if beat.t_s + EPSILON_S >= start_s:
                found.append(beat)
        return found

    def variability(self, end_s: float) -> Variability:
        beats = self.between(end_s - WINDOW_S, end_s)
        artefacts = linked = 0
        linked_ms = all_elapsed_ms = squares = 0.0
        paired_ms = []
        for _, rr_ms, artefact, elapsed_ms, difference_ms in beats:
            artefacts += artefact
            if elapsed_ms is not None:
                linked, linked_ms, all_elapsed_ms = linked + 1, linked_ms + rr_ms, all_elapsed_ms + elapsed_ms
            if difference_ms is not None:
                paired_ms.append(rr_ms)
                squares += difference_ms * difference_ms
        if artefacts > MOST_ARTEFACTS * max(len(beats), 2 * NEIGHBOURS):
            return Variability(None, "rr_noisy")
        in_step = _IN_STEP[0] < linked_ms / max(all_elapsed_ms, 1) < _IN_STEP[1]
        if len(beats) > 4 * NEIGHBOURS and (2 * linked < len(beats) or not in_step):
            return Variability(None, "rr_incomplete")
        if math.fsum(paired_ms) < 1000 * LEAST_S:
            return Variability(None)
        return Variability(math.sqrt(squares / len(paired_ms)))
