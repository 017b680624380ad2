"""Means over the epochs of one protocol stage, in constant memory."""

from collections import Counter, defaultdict

from stream_core.gait.summary import MEASURES
from stream_core.processor import Row

_BY_TIME = (
    *("enmo_mg", "mad_mg", "vertical_cpm", "vector_cpm", "mims_per_min"),
    *("met", "met_net", "met_corrected", "met_acsm", "kcal_min", "kcal_net_min"),
    *("rms_ms2", "kurtosis", "spectral_energy", "median_freq_hz", "speed_kmh", "grade_pct"),
)
_BY_STEPS = (*MEASURES, "asymmetry_pct")
MEAN_FIELDS = (
    "covered_s",
    "recognised",
    "intensity",
    *_BY_TIME,
    "steps",
    "gait",
    *_BY_STEPS,
    "flags",
    "assumed",
)


class _Weighted:
    def __init__(self, names: tuple[str, ...]) -> None:
        self.total = 0.0
        self._sums, self._weights = dict.fromkeys(names, 0.0), dict.fromkeys(names, 0.0)

    def update(self, row: Row, weight: float) -> None:
        self.total += weight
        for name in self._sums:
            if row[name] is not None:
                self._sums[name] += weight * row[name]
                self._weights[name] += weight

    def get(self) -> Row:
        """A value that is known for half of the weight or less is no fair sample, and stays unknown."""
        fair = {name: weight for name, weight in self._weights.items() if 2 * weight > self.total}
        return {name: self._sums[name] / weight for name, weight in fair.items()}


class Means:
    """Step measures describe the gait with the most steps: a mean of walking and running is neither."""

    def __init__(self) -> None:
        self._by_time = _Weighted(_BY_TIME)
        self._by_gait: dict[str | None, _Weighted] = {}  # a sensor on a limb knows no gait
        self._seconds: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._steps: int | None = None

    def update(self, epoch: Row) -> None:
        covered_s = epoch["covered_s"]
        self._by_time.update(epoch, covered_s)
        if epoch["steps"] is not None:
            self._steps = (self._steps or 0) + epoch["steps"]
        if epoch["step_s"] is not None:
            self._by_gait.setdefault(epoch["gait"], _Weighted(_BY_STEPS)).update(epoch, epoch["steps"])
        for name in ("activity", "intensity"):
            self._seconds[name][epoch[name]] += covered_s
        for name in ("flags", "assumed"):
            self._seconds[name].update(dict.fromkeys(epoch[name], covered_s))

    def get(self) -> Row:
        row = dict.fromkeys(MEAN_FIELDS) | self._by_time.get()
        if self._by_gait:
            gait, steps = max(self._by_gait.items(), key=lambda item: item[1].total)
            means = steps.get()
            # The last step of a run does not give the rest after it a cadence.
            if 2 * steps.total * means["step_s"] > self._by_time.total:
                row |= means | {"gait": gait, "cadence_spm": 60 / means["step_s"]}
        return row | {
            "covered_s": self._by_time.total,
            "steps": self._steps,
            "recognised": self._longest("activity"),
            "intensity": self._longest("intensity"),
            "flags": list(self._seconds["flags"]),
            "assumed": list(self._seconds["assumed"]),
        }

    def _longest(self, name: str) -> str | None:
        return next((value for value, _ in self._seconds[name].most_common(1)), None)
