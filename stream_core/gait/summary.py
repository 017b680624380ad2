"""Running estimates from a span's steps."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import cast

from stream_core.fields import value
from stream_core.gait.fields import MEASURES, GaitRow, StepRow
from stream_core.gait.mechanics import Measured
from stream_core.processor import Reading, Row

TRIM = 0.2  # of the values, at each end. A median would jump between the two legs
ASYMMETRY_STEPS = (12, 60)  # the fewest and the most that are compared


def summarise(steps: Sequence[Measured]) -> Reading[GaitRow]:
    """Describes the gait that most of the steps belong to: a mean of walking and running is neither."""
    if not steps:
        return Reading({"steps": 0})
    gait = Counter(step.row["gait"] for step in reversed(steps)).most_common(1)[0][0]
    same = [step for step in steps if step.row["gait"] == gait]
    values: Row = {"steps": len(steps), "gait": gait}
    for field in MEASURES:
        column = sorted([known for step in same if (known := value(step.row, field.key)) is not None])
        if 2 * len(column) <= len(same):  # the few steps that passed a check are no fair sample
            continue
        cut = int(TRIM * len(column))
        values[field.key] = math.fsum(column[cut : len(column) - cut]) / (len(column) - 2 * cut)
        if field.spread and len(column) > 2:
            mean = math.fsum(column) / len(column)
            values[field.spread] = math.dist(column, [mean] * len(column)) / math.sqrt(len(column) - 1)
    values["cadence_spm"] = 60 / values["step_s"]
    return Reading(cast(GaitRow, values), _reasons(same, values))


def _reasons(steps: Sequence[Measured], values: Row) -> list[str]:
    """The flags of at least half the steps, and always one for a run that shows no contact time."""
    counts = Counter(flag for step in steps for flag in step.flags)
    flags = [flag for flag, count in counts.items() if 2 * count >= len(steps)]
    if values["gait"] == "running" and "contact_s" not in values:
        lost = Counter(flag for step in steps if step.row["contact_s"] is None for flag in step.flags)
        flags += [flag for flag, _ in lost.most_common(1) if flag not in flags]
    return flags


def asymmetry_pct(steps: Sequence[Measured]) -> float | None:
    """How much alternate contacts differ, in per cent of their mean, over the latest unbroken stretch.

    Each contact is compared with the mean of its two neighbours, so a change of pace is not asymmetry.
    """
    contacts: list[float] = []
    later: StepRow | None = None
    for row, flags in reversed(steps[-ASYMMETRY_STEPS[1] :]):
        missed_one = later is not None and later["t_s"] - row["t_s"] > 0.75 * (later["stride_s"] or 0)
        if row["contact_s"] is None or "one_sided" in flags or missed_one:
            break
        contacts.append(row["contact_s"])
        later = row
    if len(contacts) < ASYMMETRY_STEPS[0]:
        return None
    triples = zip(contacts, contacts[1:], contacts[2:], strict=False)
    differences = [(-1) ** i * (b - (a + c) / 2) for i, (a, b, c) in enumerate(triples)]
    return 100 * abs(math.fsum(differences) / len(differences)) / (math.fsum(contacts) / len(contacts))
