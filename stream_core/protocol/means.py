"""Combines the epochs of one protocol stage, each field as its declaration says, in constant memory."""

from collections import Counter, defaultdict
from typing import cast

from stream_core.fields import AGGREGATES, value
from stream_core.processor import Row
from stream_core.results import AGGREGATED, StageRow

_KEYS = {how: [field.key for field in AGGREGATED if field.aggregate == how] for how in AGGREGATES}
_KEYS["step_mean"].remove("gait")  # which tells the means apart


class _WeightedMeans:
    def __init__(self, keys: list[str]) -> None:
        self.total = 0.0
        self._sums, self._weights = dict.fromkeys(keys, 0.0), dict.fromkeys(keys, 0.0)

    def update(self, row: StageRow, weight: float) -> None:
        self.total += weight
        for key in self._sums:
            if (known := value(row, key)) is not None:
                self._sums[key] += weight * known
                self._weights[key] += weight

    def get(self) -> Row:
        """A value that is known for half of the weight or less is no fair sample, and stays unknown."""
        fair = {key: weight for key, weight in self._weights.items() if 2 * weight > self.total}
        return {key: self._sums[key] / weight for key, weight in fair.items()}


class Means:
    """A stage's figures. Those of steps describe the main gait: a mean of walking and running is neither."""

    def __init__(self) -> None:
        self._by_time = _WeightedMeans(_KEYS["mean"])
        self._by_gait: dict[str | None, _WeightedMeans] = {}  # a sensor on a limb knows no gait
        self._seconds: defaultdict[str, Counter[str | None]] = defaultdict(Counter)
        self._sums: Row = {"covered_s": 0.0}

    def update(self, epoch: StageRow) -> None:
        covered_s = epoch["covered_s"]
        self._by_time.update(epoch, covered_s)
        if epoch["step_s"] is not None:
            by_steps = self._by_gait.setdefault(epoch["gait"], _WeightedMeans(_KEYS["step_mean"]))
            by_steps.update(epoch, epoch["steps"] or 0)
        for key in _KEYS["sum"]:
            if (known := value(epoch, key)) is not None:
                self._sums[key] = self._sums.get(key, 0) + known
        for key in _KEYS["longest"]:
            self._seconds[key].update({value(epoch, key): covered_s})
        for key in _KEYS["union"]:
            self._seconds[key].update(dict.fromkeys(value(epoch, key) or (), covered_s))

    def get(self) -> StageRow:
        row = dict.fromkeys(field.key for field in AGGREGATED) | self._by_time.get() | self._sums
        if self._by_gait:
            gait, steps = max(self._by_gait.items(), key=lambda item: item[1].total)
            means = steps.get()
            # The last step of a run does not give the rest after it a cadence.
            if 2 * steps.total * means["step_s"] > self._by_time.total:
                row |= means | {"gait": gait, "cadence_spm": 60 / means["step_s"]}
        for key in _KEYS["longest"]:
            row[key] = next((longest for longest, _ in self._seconds[key].most_common(1)), None)
        row |= {key: list(self._seconds[key]) for key in _KEYS["union"]}
        row |= {field.key: field.formula(row) for field in AGGREGATED if field.formula}
        row["recognised"] = row.pop("activity")  # a stage's own is the one that was planned
        return cast(StageRow, row)
