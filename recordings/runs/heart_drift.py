"""How far the heart rate rose at a steady speed, after the warm-up."""

from collections.abc import Sequence

from recordings.runs.run import Run
from recordings.runs.steady import BLOCK_S, EarlyAndLate, RunChanges, SteadyBlock, at_one_speed, blocks

WARM_UP_S = 300.0
SETTLE_S = 120.0  # the heart takes about this long to follow a new speed
LEAST_S = 600.0
LEAST_SHARE = 0.02
NEAR_SPEED = 0.05
_ABOUT_SPEED, _STEADY_SHARE = 0.1, 0.75


def heart_drift(run: Run) -> RunChanges | str:
    """The first half of the steady time against the second, or why that cannot be done."""
    if not any("hr_bpm" in epoch.figures for epoch in run.epochs):
        return "No heart rate was recorded."
    every, needed = blocks(run), round(LEAST_S / BLOCK_S)
    warm = [at for at, block in enumerate(every) if block.t_s >= every[0].bout_s + WARM_UP_S]
    wanted = f"{LEAST_S / 60:.0f} min at a steady speed, after {WARM_UP_S / 60:.0f} min of warming up"
    if len(warm) < needed:
        return f"Drift shows only in {wanted}."
    if not any(epoch.travel and epoch.gait for epoch in run.epochs):
        return "The speed was not known, so a rise in heart rate cannot be told from going faster."
    if len(heard := [at for at in warm if "hr_bpm" in every[at].figures]) < needed:
        return f"The heart rate was missing for too long: drift needs it for {wanted}."
    settled = [every[at] for at in heard if _settled(every, at)]
    groups = [group for group in at_one_speed(settled, NEAR_SPEED) if len(group) >= needed]
    halves = (EarlyAndLate(group[: len(group) // 2], group[len(group) // 2 :]) for group in groups)
    if not (alike := [pair for pair in halves if pair.alike and _unbroken(pair, every)]):
        return f"The speed or the grade was not steady enough: drift shows only in {wanted}."
    parts = max(alike, key=lambda pair: len(pair.early))
    return RunChanges(parts, [found for found in [parts.change("hr_bpm", LEAST_SHARE)] if found])


def _settled(every: Sequence[SteadyBlock], at: int) -> bool:
    block, before = every[at], every[max(at - round(SETTLE_S / BLOCK_S), 0) : at]
    return block.t_s - block.bout_s >= SETTLE_S and all(one.near(block, _ABOUT_SPEED) for one in before)


def _unbroken(parts: EarlyAndLate, every: Sequence[SteadyBlock]) -> bool:
    """Whether about that speed fills the time. After intervals or a rest, another rate is no drift."""
    first, to_s = parts.early[0], parts.late[-1].end_s
    alike = (block for block in every if first.t_s <= block.t_s < to_s and block.near(first, _ABOUT_SPEED))
    return sum(block.end_s - block.t_s for block in alike) >= _STEADY_SHARE * (to_s - first.t_s)
