"""Where in the gait cycle each sample falls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from simulators.steps import Beat

FADE_S = 0.12  # one activity gives way to the next through the standing posture, so no sample jumps


@dataclass(frozen=True, slots=True, eq=False)
class Phase:
    """Every field has one value per sample."""

    t_s: Floats
    activity: NDArray[np.str_]
    step: Floats  # 0 to 1, from one foot strike to the next
    stance: Floats  # 0 to 1 over ground contact, and 1 in flight
    stride: Floats  # 0 to 1, from one left foot strike to the next
    duty: Floats  # contact time over step time
    stride_hz: Floats
    speed_kmh: Floats
    running: NDArray[np.bool_]
    moving: Floats  # 0 standing, 1 in full motion

    @classmethod
    def at(cls, t_s: Floats, beats: Sequence[Beat]) -> Self:
        """`beats` must cover the times, with a neighbour on each side where there is one."""
        start, step_s, contact_s, mean_step_s, speed_kmh, foot = np.array([beat[:6] for beat in beats]).T
        activity = np.array([beat.activity for beat in beats])
        edges = np.concatenate([[False], activity[1:] != activity[:-1], [False]])
        i = start.searchsorted(t_s, side="right") - 1
        since_s = t_s - start[i]
        to_edge_s = np.minimum(
            np.where(edges[i], since_s, FADE_S), np.where(edges[i + 1], step_s[i] - since_s, FADE_S)
        )
        fade = np.sin(np.pi / 2 * np.minimum(to_edge_s / FADE_S, 1)) ** 2
        return cls(
            t_s=t_s,
            activity=activity[i],
            step=since_s / step_s[i],
            stance=np.minimum(since_s / contact_s[i], 1),
            stride=(foot[i] + since_s / step_s[i]) / 2,
            duty=(contact_s / step_s)[i],
            stride_hz=0.5 / mean_step_s[i],
            speed_kmh=speed_kmh[i],
            running=(activity == "run")[i],
            moving=fade * (activity != "stand")[i],
        )

    def by_gait(self, walking: Floats | float, running: Floats | float) -> Floats:
        return np.where(self.running, running, walking)
