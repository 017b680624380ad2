"""What changed in a runner's form: early against late, at the same speed and grade."""

from collections.abc import Sequence

from recordings.runs.run import Run
from recordings.runs.steady import BLOCK_S, EarlyAndLate, RunChanges, SteadyBlock, at_one_speed, blocks

LEAST_SHARES = {"cadence_spm": 0.01, "contact_s": 0.02, "oscillation_cm": 0.03}
NEAR_SPEED = 0.03
WARM_UP_S = 60.0
LEAST_BLOCKS = 4  # in each part


def fatigue(run: Run) -> RunChanges | str:
    """The first third of the time at one speed against the last, or why that cannot be done.

    It takes the running, or the walking of somebody who hardly ran.
    """
    every, needed = blocks(run), 3 * LEAST_BLOCKS
    running = [block for block in every if block.gait == "running"]
    walked = len(running) < needed and 4 * len(running) < len(every)
    own = [block for block in every if block.gait == "walking"] if walked else running
    own = [block for block in own if block.t_s >= own[0].bout_s + WARM_UP_S]
    minutes, gait = round(needed * BLOCK_S / 60), "walking" if walked else "running"
    if len(own) < needed:
        return f"It takes {minutes} min of steady {gait}, after the first minute, to compare early with late."
    if not any(epoch.travel and epoch.gait for epoch in run.epochs):
        return "The speed was not known. Form changes with speed, so early and late cannot be compared."
    groups = [group for group in at_one_speed(own, NEAR_SPEED) if len(group) >= needed]
    pairs = (EarlyAndLate(group[: len(group) // 3], group[-(len(group) // 3) :]) for group in groups)
    if not (alike := [pair for pair in pairs if pair.alike]):
        return (
            f"No known speed and grade were held for {minutes} min in all. Form changes with both, "
            "so early and late cannot be compared."
        )
    parts = max(alike, key=lambda pair: len(pair.early) * pair.apart_s)
    factor = parts.late[-1].figures.get("contact_factor", 1.0)
    same = EarlyAndLate(*(_corrected(part, factor) for part in parts))
    return RunChanges(parts, [found for item in LEAST_SHARES.items() if (found := same.change(*item))])


def _corrected(part: Sequence[SteadyBlock], factor: float) -> list[SteadyBlock]:
    """With one correction of ground contact throughout, since a new one is no change of form."""
    found = []
    for block in part:
        figures = dict(block.figures)
        if "contact_s" in figures:
            figures["contact_s"] *= factor / figures.get("contact_factor", 1.0)
        found.append(block._replace(figures=figures))
    return found
