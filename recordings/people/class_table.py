"""One table for a whole class over one period, from the history."""

from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Any

from recordings.people.parts import EPOCH_S
from recordings.people.reader import HistoryReader
from recordings.people.records import Amounts

_CLASSES = ("sedentary_min", "light_min", "moderate_min", "vigorous_min")
COLUMNS = (*_CLASSES, "mvpa_min", "mvpa_pct", "steps", "unclassified_min", "no_signal_min")


def rows(
    history: HistoryReader,
    from_at: float,
    to_at: float,
    names: Mapping[str, str],
    people: Iterable[str] = (),
    sensors: Iterable[str] = (),
) -> list[dict[str, Any]]:
    """A row for everybody who was heard, and for those `people` and nameless `sensors` even if they were not.

    `names` has the roster's, by id. Somebody who is no longer on it is left out.
    """
    named = dict.fromkeys(people, Amounts()) | history.between(from_at, to_at)
    nameless = dict.fromkeys(sensors, Amounts()) | history.between(from_at, to_at, nameless=True)
    wearers: list[tuple[str, str | None, Amounts]] = [(name, None, its) for name, its in nameless.items()]
    wearers += [(names[key], key, amounts) for key, amounts in named.items() if key in names]
    length_min = max(to_at - from_at, 0.0) / 60
    return [{"person": name, "person_id": key} | figures(its, length_min) for name, key, its in wearers]


def figures(amounts: Amounts, length_min: float) -> dict[str, float | None]:
    """Without any signal, minutes and steps are unknown and not zero."""
    if not amounts.minutes:
        return dict.fromkeys(COLUMNS) | {"no_signal_min": length_min}
    by_class = {key: getattr(amounts, key) for key in _CLASSES}
    missing_min, mvpa_min = length_min - amounts.minutes, amounts.mvpa_min
    return by_class | {
        "mvpa_min": mvpa_min,
        # Whole epochs are counted, so they can fill up to one more or one less than the period.
        "mvpa_pct": None if mvpa_min is None else 100 * mvpa_min / max(length_min, amounts.minutes),
        "steps": amounts.steps,
        "unclassified_min": max(amounts.minutes - sum(filter(None, by_class.values())), 0.0),
        "no_signal_min": missing_min if missing_min > EPOCH_S / 60 else 0.0,
    }


def means(table: list[dict[str, Any]]) -> dict[str, float | None]:
    """Over those who had any signal."""
    heard = [row for row in table if row["unclassified_min"] is not None]
    known = {key: [row[key] for row in heard if row[key] is not None] for key in COLUMNS}
    return {key: fmean(values) if values else None for key, values in known.items()}
