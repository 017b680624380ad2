"""Running totals of minutes and energy."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

from stream_core.energy.cut_points import CLASSES
from stream_core.energy.fields import EnergyTotals
from stream_core.quality.wear import NON_WEAR_S
from stream_core.results import Epoch

BOUT_MINUTES = (1, 5, 10)
_BOUT_KEYS = {minutes: f"bout_{minutes}" for minutes in BOUT_MINUTES}
_BOUT_SHARE, _LONGEST_BREAK_S, _LONGEST_STRETCH_S = 0.8, 60, 1200
_ACTIVITY = "activity:"  # before a label, which may be any text
METHODS = {
    "bouts": {"minutes": list(BOUT_MINUTES), "share": _BOUT_SHARE, "longest_break_s": _LONGEST_BREAK_S}
}


class _BoutDetector:
    """Finds the active time that lies in bouts of one length.

    A bout is any stretch from that length up to 20 min that begins and ends active, is at least 80 %
    active, and has no break of over 60 s. Overlapping ones make up a longer bout. A gap is a break, and
    the breaks themselves are not counted.
    """

    def __init__(self, minutes: int, epoch_s: int) -> None:
        self._epoch_s, self._length_s = epoch_s, 60 * minutes
        self._active: deque[float] = deque()
        self._uncounted: deque[tuple[float, float]] = deque()

    def update(self, start_s: float, active_s: float) -> float:
        """Add an active epoch, and give the seconds that it newly proves to be part of a bout."""
        total_s = 0.0
        for _, seconds in self.proven(start_s, active_s):
            total_s += seconds
        return total_s

    def proven(self, start_s: float, active_s: float) -> list[tuple[float, float]]:
        """The same, as the start and the active seconds of each of those epochs."""
        end_s = start_s + self._epoch_s
        if self._active and start_s - self._active[-1] - self._epoch_s > _LONGEST_BREAK_S:
            self._active.clear()
        self._active.append(start_s)
        self._uncounted.append((start_s, active_s))
        while self._active[0] < end_s - _LONGEST_STRETCH_S:
            self._active.popleft()
        while self._uncounted[0][0] < self._active[0]:
            self._uncounted.popleft()
        first_s, found = self._earliest_start(end_s), []
        while self._uncounted and self._uncounted[-1][0] >= first_s:
            found.append(self._uncounted.pop())
        return found

    def _earliest_start(self, end_s: float) -> float:
        for skipped, first_s in enumerate(self._active):
            if end_s - first_s < self._length_s:
                break
            if (len(self._active) - skipped) * self._epoch_s >= _BOUT_SHARE * (end_s - first_s):
                return first_s
        return math.inf


def in_bouts(starts_s: Iterable[float], minutes: int, epoch_s: int) -> set[float]:
    """Those of the active epochs, given by their rising starts, that lie in bouts of a length."""
    detector = _BoutDetector(minutes, epoch_s)
    return {found_s for start_s in starts_s for found_s, _ in detector.proven(start_s, epoch_s)}


class RunningTotals:
    """Sums over epochs. Only seconds with real samples count."""

    def __init__(self, epoch_s: int) -> None:
        self._bouts = {
            minutes: _BoutDetector(minutes, epoch_s) for minutes in BOUT_MINUTES if 60 * minutes >= epoch_s
        }
        self._sums: defaultdict[str, float] = defaultdict(float)  # in seconds, or kcal
        self._recent: deque[tuple[float, float, dict[str, float]]] = deque()
        self._classified = self._has_energy = False

    def update(self, row: Epoch, covered_s: float, shares: Mapping[str, float] | None = None) -> None:
        """Add an epoch. `shares` divide it between activities."""
        start_s, intensity = row["t_s"], row["intensity"]
        if "non_wear" in row["flags"]:
            self._recount_as_non_wear()
            self._sums["non_wear"] += covered_s
            return
        added = {intensity or "unclassified": covered_s}
        for label, share in shares.items() if shares else ():
            added[_ACTIVITY + label] = share * covered_s
        self._classified |= intensity is not None
        if intensity in ("moderate", "vigorous"):
            for minutes, bouts in self._bouts.items():
                added[_BOUT_KEYS[minutes]] = bouts.update(start_s, covered_s)
        if row["kcal_min"] is not None and row["kcal_net_min"] is not None:
            self._has_energy = True
            added["kcal"] = row["kcal_min"] * covered_s / 60
            added["kcal_net"] = row["kcal_net_min"] * covered_s / 60
        for key, amount in added.items():
            self._sums[key] += amount
        self._recent.append((start_s, covered_s, added))
        while self._recent[0][0] <= start_s - NON_WEAR_S:
            self._recent.popleft()

    @property
    def mvpa_min(self) -> float | None:
        return self._minutes("moderate", "vigorous")

    def get(self, target_min: float) -> EnergyTotals:
        """A total is unknown, not 0, when epochs have passed and none could contribute to it."""
        mvpa_min, energy_known = self.mvpa_min, self._has_energy or not self._sums
        return {
            "mvpa_min": mvpa_min,
            "kcal": self._sum("kcal") if energy_known else None,
            "kcal_net": self._sum("kcal_net") if energy_known else None,
            "class_min": {name: self._minutes(name) for name in CLASSES},
            "activity_min": {
                key.removeprefix(_ACTIVITY): seconds / 60
                for key in self._sums
                if key.startswith(_ACTIVITY) and (seconds := self._sum(key))
            },
            "mvpa_bout_min": {
                str(key): self._minutes(_BOUT_KEYS[key]) if key in self._bouts else None
                for key in BOUT_MINUTES
            },
            "non_wear_min": self._sum("non_wear") / 60,
            "unclassified_min": self._sum("unclassified") / 60,
            "target_min": target_min,
            "target_pct": None if mvpa_min is None else 100 * mvpa_min / target_min,
        }

    def _recount_as_non_wear(self) -> None:
        """Non-wear shows only after an hour, which by then has been counted as rest."""
        while self._recent:
            _, covered_s, added = self._recent.pop()
            self._sums["non_wear"] += covered_s
            for key, amount in added.items():
                self._sums[key] -= amount

    def _sum(self, *keys: str) -> float:
        total = 0.0
        for key in keys:
            total += self._sums.get(key, 0.0)
        return abs(round(total, 9))  # subtracting leaves ±1e-13

    def _minutes(self, *keys: str) -> float | None:
        return self._sum(*keys) / 60 if self._classified or not self._sums else None
