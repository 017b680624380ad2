"""How much alternate ground contacts differ, and which foot has the longer one."""

import math
from collections.abc import Sequence

import numpy as np

from ingest.handedness import Axes
from ingest.settings import Site
from stream_core.gait.fields import GaitRow, StepRow
from stream_core.gait.mechanics import Measured
from stream_core.gait.step import Stance
from stream_core.processor import Reading

STEPS = (12, 60)  # the fewest and the most that are compared
MIN_SIGNED_PCT = 2.5  # the error against force is 2.1 points, and a smaller difference often points wrongly
MIN_FORWARD = 0.6  # length of the mean of the steps' forward directions: 1 if they all agree
MIN_PUSH_G = 0.04  # sideways, over a contact. Slow runners who land on one line have less
MAX_SLANT = 0.6  # the forward part of what alternates, over the sideways part


def compare(steps: Sequence[Measured], site: Site, axes: Axes) -> Reading[GaitRow]:
    """The asymmetry of the latest unbroken steps. It has a sign only if both size and foot are clear."""
    if not (stretch := _unbroken(steps)):
        return Reading({"asymmetry_pct": None})
    longer_pct = _latest_longer_pct(stretch)
    row: GaitRow = {"asymmetry_pct": abs(longer_pct)}
    # A hip's two steps differ by the sensor's place, and a chest does not show which way is forward.
    if site == "lumbar" and abs(longer_pct) >= MIN_SIGNED_PCT:
        is_right = latest_is_right([step.stance for step in reversed(stretch) if step.stance])
        if is_right is not None and axes == "unknown":
            return Reading(row, ["feet_unknown"])
        if is_right is not None:
            row["asymmetry_signed_pct"] = longer_pct if is_right == (axes == "right_handed") else -longer_pct
    return Reading(row)


def latest_is_right(stances: Sequence[Stance]) -> bool | None:
    """Whether the last of these consecutive stances is the right foot's, or `None` if that is unclear.

    A foot lands to its own side of the body, and pushes it to the other. With mirrored axes, the
    answer is the other foot.
    """
    means_g, ups, forwards = np.array([(s.mean_g, s.up, s.forward) for s in reversed(stances)]).swapaxes(0, 1)
    forward = forwards.mean(axis=0)
    if (agreement := math.hypot(*forward)) < MIN_FORWARD:
        return None
    forward /= agreement
    excess_g = means_g[1:-1] - (means_g[:-2] + means_g[2:]) / 2  # the first is the other foot's
    push_g = (excess_g[1::2].mean(axis=0) - excess_g[::2].mean(axis=0)) / 4
    rightward_g = float(push_g @ np.cross(forward, ups.mean(axis=0)))
    if abs(rightward_g) < max(MIN_PUSH_G, abs(push_g @ forward) / MAX_SLANT):
        return None
    return rightward_g < 0


def _unbroken(steps: Sequence[Measured]) -> list[Measured]:
    """The latest steps that follow each other with a contact time, the last first, unless they are few."""
    stretch = []
    later: StepRow | None = None
    for step in reversed(steps[-STEPS[1] :]):
        missed_one = later is not None and later["t_s"] - step.row["t_s"] > 0.75 * (later["stride_s"] or 0)
        if step.row["contact_s"] is None or "one_sided" in step.flags or missed_one:
            break
        stretch.append(step)
        later = step.row
    return stretch if len(stretch) >= STEPS[0] else []


def _latest_longer_pct(stretch: Sequence[Measured]) -> float:
    """Each contact is compared with the mean of its two neighbours, so a change of pace is not asymmetry."""
    contacts = [(step.row["contact_s"] or 0.0) / (step.row["contact_factor"] or 1.0) for step in stretch]
    triples = zip(contacts, contacts[1:], contacts[2:], strict=False)
    differences = [(-1) ** i * ((a + c) / 2 - b) for i, (a, b, c) in enumerate(triples)]
    return 100 * (math.fsum(differences) / len(differences)) / (math.fsum(contacts) / len(contacts))
