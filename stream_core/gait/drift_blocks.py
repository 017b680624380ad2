"""Running form in blocks of a dozen steps, and the sudden shifts between them."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Final, NamedTuple

import numpy as np

from stream_core.gait import spring
from stream_core.gait.fields import StepRow

CONTACT: Final = "contact_s"
CADENCE: Final = "cadence_spm"
STIFFNESS: Final = "kvert_kn_m"

BLOCK_STEPS = 12  # even, so that asymmetry cancels
SUDDEN = {CONTACT: 0.028, CADENCE: 0.02}  # the smallest shift that steady running does not show by chance

# Between 9 and 16 km/h, step time changes by 0.43 of the change in contact time (Fukuchi et al. 2017).
PACE_RATIO = (0.22, 0.8)
LARGE_SHIFT, WIDE_PACE_RATIO = 0.1, (0.05, 1.2)  # form alone seldom moves contact time this far


class FormBlock(NamedTuple):
    """`logs` holds the log of each measure, so that a difference is a relative change.

    Stiffness is per kilogram, so that entering the runner's mass is not a change of form.
    """

    t_s: float
    logs: dict[str, float]
    mass_kg: float


class Shift(NamedTuple):
    """A sudden change, of `logs`, between the blocks before `position` and the rest."""

    position: int
    logs: dict[str, float]

    def moved(self, measure: str) -> bool:
        return abs(self.logs.get(measure, 0.0)) >= SUDDEN.get(measure, math.inf)


def looks_like_pace(change: dict[str, float]) -> bool:
    """A slower runner has both longer contacts and longer steps. Cadence alone cannot rule pace out."""
    if CONTACT not in change:
        return True
    contact, step = change[CONTACT], -change[CADENCE]
    low, high = WIDE_PACE_RATIO if abs(contact) > LARGE_SHIFT else PACE_RATIO
    return low * contact**2 < step * contact < high * contact**2


def summarise(steps: Sequence[StepRow]) -> FormBlock:
    """Contact time and stiffness are left out unless most of the steps have them."""
    step_s = _trimmed_mean([60 / cadence for step in steps if (cadence := step[CADENCE])])
    logs, mass_kg = {CADENCE: math.log(60 / step_s)}, 1.0
    timed = [
        (contact, flight, stiffness)
        for step in steps
        if (contact := step.get(CONTACT))
        and (flight := step.get("flight_s"))
        and (stiffness := step.get(STIFFNESS))
    ]
    if 3 * len(timed) >= 2 * len(steps):
        contact_s, (contact, flight, stiffness) = _trimmed_mean([step[0] for step in timed]), timed[-1]
        mass_kg = stiffness / spring.vertical_stiffness_kn_m(1.0, contact, flight)
        logs[CONTACT] = math.log(contact_s)
        logs[STIFFNESS] = math.log(
            spring.vertical_stiffness_kn_m(1.0, contact_s, max(step_s - contact_s, 0.0))
        )
    return FormBlock(steps[0]["t_s"], logs, mass_kg)


def sudden_shift(blocks: Sequence[FormBlock], least_before: int) -> Shift | None:
    """The split into two levels that fits best, if the levels are far enough apart."""
    if len(blocks) <= least_before:
        return None
    measures = [measure for measure in SUDDEN if measure in blocks[0].logs]
    sums = np.array([[block.logs[measure] for measure in measures] for block in blocks]).cumsum(axis=0)
    before = np.arange(least_before, len(blocks))[:, None]
    after = len(blocks) - before
    heads = sums[least_before - 1 : -1]
    jumps = (sums[-1] - heads) / after - heads / before
    best = int(
        (before * after * (jumps / [SUDDEN[measure] for measure in measures]) ** 2).sum(axis=1).argmax()
    )
    shift = Shift(least_before + best, dict(zip(measures, jumps[best].tolist(), strict=True)))
    return shift if any(map(shift.moved, measures)) else None


def _trimmed_mean(values: list[float]) -> float:
    """Without the two highest and lowest: a stumble or a missed step is not form."""
    return fmean(sorted(values)[2:-2])
