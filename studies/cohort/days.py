"""Adds up one person's epochs at one site: by local date, and as a whole."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, TypedDict

import numpy as np

from ingest.block import Floats
from stream_core.energy.totals import BOUT_MINUTES, in_bouts
from stream_core.fields import Field, Number, by_key, fields_of
from stream_core.processor import Row
from studies.cohort.outcome import EPOCH, KINDS

_SEDENTARY, _MODERATE, _VIGOROUS, _UNCLASSIFIED, _NON_WEAR = map(
    KINDS.index, ("sedentary", "moderate", "vigorous", "unclassified", "non_wear")
)
_LONG_SITTING_S, _LONGEST_BREAK_S = 1800, 60
_IN_BOUTS = "MVPA in stretches of at least {} min that are 80 % active, with no break over 60 s."


# fmt: off
class _DayAmounts(TypedDict, total=False):
    sedentary_min: Annotated[Number, Field("Sedentary", "min", "Time at rest, outside the sleep window.")]
    light_min: Annotated[Number, Field("Light", "min", "Time at light intensity.")]
    moderate_min: Annotated[Number, Field("Moderate", "min", "Time at moderate intensity.")]
    vigorous_min: Annotated[Number, Field("Vigorous", "min", "Time at vigorous intensity.")]
    mvpa_min: Annotated[Number, Field("MVPA", "min", "Moderate and vigorous time together.")]
    mvpa_bout_1_min: Annotated[Number, Field("MVPA in bouts of 1 min", "min", _IN_BOUTS.format(1))]
    mvpa_bout_5_min: Annotated[Number, Field("MVPA in bouts of 5 min", "min", _IN_BOUTS.format(5))]
    mvpa_bout_10_min: Annotated[Number, Field("MVPA in bouts of 10 min", "min", _IN_BOUTS.format(10))]
    mvpa_bouts: Annotated[int | None, Field("Bouts of MVPA", "bouts",
        "How many of 10 min or more. One counts on the day on which it starts.")]
    sedentary_bout_30_min: Annotated[Number, Field("Sedentary in long bouts", "min",
        "Sedentary time in stretches of at least 30 min that are 90 % sedentary, with no break over 60 s.")]
    steps: Annotated[int | None, Field("Steps", "steps", "All that were detected.")]
    kcal: Annotated[Number, Field("Energy", "kcal", "Estimated over the time worn, with what rest costs.")]
    kcal_net: Annotated[Number, Field("Energy above rest", "kcal", "The same, less what rest costs.")]
    enmo_mg: Annotated[Number, Field("ENMO", "mg", "The mean over the time worn.")]
    sleep_min: Annotated[Number, Field("Rest in the sleep window", "min",
        "Worn and at rest inside the sleep window. Sleep itself is not measured. Unknown without a window.")]
    unclassified_min: Annotated[float, Field("Unclassified", "min",
        "Worn, but without an intensity: the signal is faulty, or no method suits the site.")]
    non_wear_min: Annotated[float, Field("Not worn", "min", "The sensor lay still for an hour or more.")]


class _WornTime(TypedDict, total=False):
    wear_min: Annotated[float, Field("Worn", "min", "Time with samples, less non-wear. Nights count.")]
# fmt: on


AMOUNTS = by_key((*fields_of(_WornTime), *fields_of(_DayAmounts)))
"""What a day has, and what a person has in total and as a mean."""


class WearTime:
    """Epochs on one time axis. Where tracks overlap, worn time counts first, and then the earlier track."""

    def __init__(self, tracks: Sequence[Any], epoch_s: int) -> None:
        table = np.concatenate([np.empty(0, EPOCH), *tracks])
        owners = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
        ranks = owners + len(tracks) * np.searchsorted([_UNCLASSIFIED, _NON_WEAR], table["kind"], "right")
        shares, taken = np.ones(len(table)), np.empty((0, 2))
        for rank in np.unique(ranks):
            starts_s = table["t_s"][own := ranks == rank]
            shares[own] = 1 - _inside(starts_s, epoch_s, taken)
            taken = _union(np.vstack([taken, np.column_stack([starts_s, starts_s + epoch_s])]))
        self.twice_min = float((1 - shares) @ table["covered_s"]) / 60
        order = np.argsort(table["t_s"], kind="stable")
        order = order[shares[order] > 0]
        self._table, self._shares, self._owners, self._epoch_s = (
            table[order],
            shares[order],
            owners[order],
            epoch_s,
        )
        self._starts_s, self.spans_s = np.ascontiguousarray(self._table["t_s"]), taken
        self._asleep = np.zeros(len(order))
        self._has_window = False
        active = self._starts_s[np.isin(self._table["kind"], (_MODERATE, _VIGOROUS))]
        self._bouts = {
            minutes: np.isin(self._starts_s, list(in_bouts(active.tolist(), minutes, epoch_s)))
            for minutes in BOUT_MINUTES
            if 60 * minutes >= epoch_s
        }
        self._long_sitting = self._in_long_sitting()

    def put_to_bed(self, windows_s: Iterable[tuple[float, float]]) -> None:
        """Rest in these windows is no longer sedentary time. Movement in them keeps its class."""
        in_bed = _inside(self._starts_s, self._epoch_s, _union(np.reshape(list(windows_s), (-1, 2))))
        self._asleep, self._has_window = in_bed * (self._table["kind"] == _SEDENTARY), True
        self._long_sitting = self._in_long_sitting()

    def owners(self, from_s: float, to_s: float) -> list[int]:
        """The tracks that count between two times."""
        return [int(owner) for owner in np.unique(self._owners[self._between(from_s, to_s)])]

    def faulty_min(self, from_s: float, to_s: float) -> float:
        """The time in which the signal gave no figure at all, as when it is frozen."""
        table, shares = self._table[part := self._between(from_s, to_s)], self._shares[part]
        faulty = (table["kind"] == _UNCLASSIFIED) & np.isnan(table["enmo_mg"])
        return float(table["covered_s"][faulty] @ shares[faulty]) / 60

    def amounts(self, from_s: float = -1e18, to_s: float = 1e18) -> Row:
        """Each of `AMOUNTS` between two times. An epoch that crosses one is divided."""
        part = self._between(from_s, to_s)
        table, starts_s, asleep = self._table[part], self._starts_s[part], self._asleep[part]
        within = (np.minimum(starts_s + self._epoch_s, to_s) - np.maximum(starts_s, from_s)) / self._epoch_s
        shares = self._shares[part] * within
        minutes, worn = shares * table["covered_s"] / 60, table["kind"] != _NON_WEAR
        row: Row = {f"{kind}_min": minutes[table["kind"] == at].sum() for at, kind in enumerate(KINDS)}
        row |= {"wear_min": minutes[worn].sum(), "sleep_min": minutes @ asleep}
        row["sedentary_min"] -= row["sleep_min"]
        row["mvpa_min"] = row["moderate_min"] + row["vigorous_min"]
        row |= {f"mvpa_bout_{length}_min": minutes @ mask[part] for length, mask in self._bouts.items()}
        begun_s = _stretches(self._starts_s[self._bouts[BOUT_MINUTES[-1]]], self._epoch_s)[:, 0]
        row["mvpa_bouts"] = np.count_nonzero((begun_s >= from_s) & (begun_s < to_s))
        row["sedentary_bout_30_min"] = (minutes * (1 - asleep)) @ self._long_sitting[part]
        if worn.any() and (table["kind"][worn] == _UNCLASSIFIED).all():  # unknown, and not 0
            row = {key: row[key] for key in ("wear_min", "unclassified_min", "non_wear_min")}
        for key in ("steps", "kcal", "kcal_net"):
            known = ~np.isnan(table[key])
            row[key] = table[key][known] @ shares[known] if known[worn].any() or not worn.any() else None
        known = worn & ~np.isnan(table["enmo_mg"])
        row["enmo_mg"] = np.average(table["enmo_mg"][known], weights=minutes[known]) if known.any() else None
        row["sleep_min"] = row.get("sleep_min") if self._has_window else None
        return {key: rounded(row.get(key), field.type) for key, field in AMOUNTS.items()}

    def _between(self, from_s: float, to_s: float) -> slice:
        return slice(*np.searchsorted(self._starts_s, [from_s - self._epoch_s + 1e-4, to_s - 1e-4]))

    def _in_long_sitting(self) -> Floats:
        sitting = (self._table["kind"] == _SEDENTARY) & (self._asleep < 1)
        starts_s = self._starts_s[sitting]
        spans_s = _stretches(starts_s, self._epoch_s)
        sat_s, lasted_s = (
            np.diff(np.searchsorted(starts_s, spans_s))[:, 0] * self._epoch_s,
            np.diff(spans_s)[:, 0],
        )
        long = spans_s[(lasted_s > _LONG_SITTING_S - 1e-3) & (sat_s >= 0.9 * lasted_s)]
        found: Floats = _inside(self._starts_s, self._epoch_s, long) * sitting
        return found


def rounded(value: Any, kind: type = float) -> Any:
    """As a plain number, without the last digits that summing leaves."""
    return None if value is None else round(float(value)) if kind is int else round(float(value), 6) + 0.0


def _stretches(starts_s: Floats, epoch_s: int) -> Floats:
    """From and to of each run of epochs that has no long break."""
    return _union(np.column_stack([starts_s, starts_s + epoch_s]), _LONGEST_BREAK_S)


def _union(spans_s: Floats, bridged_s: float = 0.0) -> Floats:
    """The same time as (n, 2) spans that rise, and lie apart."""
    if not len(spans_s):
        return np.empty((0, 2))
    starts_s, ends_s = spans_s[np.argsort(spans_s[:, 0])].T
    ends_s = np.maximum.accumulate(ends_s)
    apart = starts_s[1:] > ends_s[:-1] + bridged_s + 1e-4
    return np.column_stack([starts_s[np.append(True, apart)], ends_s[np.append(apart, True)]])


def _inside(starts_s: Floats, epoch_s: int, union_s: Floats) -> Floats:
    """The share of each epoch that lies in a union."""
    if not len(union_s):
        return np.zeros(len(starts_s))
    lengths_s = np.diff(union_s)[:, 0]
    so_far_s = np.column_stack([lengths_s.cumsum() - lengths_s, lengths_s.cumsum()]).ravel()
    before_s, after_s = (np.interp(t_s, union_s.ravel(), so_far_s) for t_s in (starts_s, starts_s + epoch_s))
    shares: Floats = ((after_s - before_s) / epoch_s).round(5)
    return shares
