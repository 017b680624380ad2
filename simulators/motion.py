"""What an accelerometer feels at each site: (forward, up, right) in g, with gravity.

Only the trunk's vertical in running is mechanics: the half-sine force of a spring-mass runner (Morin et al.
2005). The rest are shapes, sized so that each site's metrics lie near those of Oliveira 2023 and Provot et
al. 2016.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ingest.block import GRAVITY_MS2, Floats
from ingest.settings import Site
from simulators.phase import Phase
from simulators.postures import SHAPES

Axes = tuple[Floats, Floats, Floats]
TURN = 2 * np.pi
STANDING = np.array([0.0, 1.0, 0.0])


def body_acceleration(site: Site, phase: Phase) -> Floats:
    """(n, 3) in the frame of the limb or trunk that carries the sensor."""
    in_motion = np.column_stack(MODELS[site](phase))
    for activity, shape in SHAPES.items():
        if (doing := phase.activity == activity).any():
            in_motion[doing] = shape(site, phase.t_s[doing], in_motion[doing])
    faded: Floats = STANDING + phase.moving[:, None] * (in_motion - STANDING)
    return faded


def _bounce(phase: Phase) -> Floats:
    """The vertical ground force in body weights. Its mean over each step is 1."""
    spring = np.pi / 2 / phase.duty * np.sin(np.pi * phase.stance)
    angle = TURN * (phase.step - 0.14)  # a walker's force peaks in double support
    vault = 1 + 0.29 * (phase.speed_kmh / 4) ** 1.6 * (np.cos(angle) + 0.22 * np.cos(2 * angle + 0.9))
    return phase.by_gait(np.maximum(vault, 0.0), spring)


def _trunk(phase: Phase, sway: float) -> Axes:
    """`sway` scales the horizontal motion, which grows with the distance from the body's axis of turn."""
    size = sway * phase.by_gait(0.29 * (phase.speed_kmh / 4) ** 1.2, 0.42 * (phase.speed_kmh / 9) ** 0.5)
    braking = -np.sin(TURN * phase.by_gait(phase.step, phase.stance))
    after = (phase.step - 0.27) / 0.065
    jolt = phase.by_gait(0.0, 6.0) * after * np.exp(-(after**2) / 2)  # the impact, of mean 0
    forward = size * (0.7 * braking + 0.3 * np.sin(2 * TURN * phase.step + 2.6) + jolt)
    right = size * (0.6 * np.sin(TURN * phase.stride + 0.4) + 0.55 * np.sin(3 * TURN * phase.stride))
    return forward, _bounce(phase), right


def _wrist(phase: Phase, side: int) -> Axes:
    """A pendulum under the bouncing shoulder, swinging once a stride. A runner's elbow is bent."""
    reach_rad = phase.by_gait(0.27 * (phase.speed_kmh / 4) ** 0.45, 0.5 * (phase.speed_kmh / 9) ** 0.2)
    pull_g = phase.by_gait(0.6, 0.25) * (TURN * phase.stride_hz) ** 2 / GRAVITY_MS2  # arm length in m
    cycle = TURN * phase.stride - phase.by_gait(0.6, 1.15)
    angle = -side * reach_rad * np.sin(cycle)
    bounce = _bounce(phase)
    lift = phase.by_gait(0.15 + 0.85 * bounce, 1.2 * bounce)
    across = lift * np.sin(angle) - pull_g * angle
    along = lift * np.cos(angle) + pull_g * (reach_rad * np.cos(cycle)) ** 2
    bend = phase.by_gait(0.0, 1.1)
    return (
        across * np.cos(bend) + along * np.sin(bend),
        along * np.cos(bend) - across * np.sin(bend),
        0.4 * pull_g * reach_rad * np.sin(cycle + 0.8),
    )


def _leg(phase: Phase, impact_g: float, width: float, push_g: float, swing_g: float) -> Axes:
    """The left leg: an impact, a quiet stance, a push-off and a swing, with their sizes at 12 km/h."""
    size = phase.by_gait(0.3 * (phase.speed_kmh / 5) ** 1.2, (phase.speed_kmh / 12) ** 1.1)
    off = phase.by_gait(0.6, 0.34)  # the share of the stride at which the foot leaves
    impact, push = _pulse(phase, 0.03, width), _pulse(phase, off, 0.045)
    swing = np.sin(np.pi * np.maximum(phase.stride - off, 0) / (1 - off))
    whip = swing * np.cos(np.pi * (phase.stride - off) / (1 - off))
    forward = size * (push_g * push - 0.5 * impact_g * impact + 2 * swing_g * whip)
    up = 1 + size * (impact_g * impact + 0.5 * push_g * push + 0.5 * swing_g * swing**2)
    return forward, up, size * (0.25 * impact_g * impact - 0.4 * swing_g * whip)


def _thigh(phase: Phase, impact_g: float) -> Axes:
    """The left thigh: the trunk's bounce, turned by the swing about the hip, and a damped impact."""
    reach_rad = phase.by_gait(0.35 * (phase.speed_kmh / 5) ** 0.5, 0.55 * (phase.speed_kmh / 12) ** 0.5)
    angle = reach_rad * np.cos(TURN * phase.stride + 0.5)
    pull_g = 0.2 * (TURN * phase.stride_hz) ** 2 / GRAVITY_MS2  # 0.2 m below the hip
    impact = impact_g * phase.speed_kmh / 12 * _pulse(phase, 0.04, 0.025)
    bounce = _bounce(phase)
    forward = bounce * np.sin(angle) - pull_g * angle - 0.6 * impact
    return forward, bounce * np.cos(angle) + pull_g * (reach_rad**2 - angle**2) + impact, 0.3 * impact


def _pulse(phase: Phase, centre: Floats | float, width: float) -> Floats:
    """A bell of height 1, once a stride. `centre` and `width` (its SD) are shares of the stride."""
    bell: Floats = np.exp(-0.5 * (((phase.stride - centre + 0.5) % 1 - 0.5) / width) ** 2)
    return bell


MODELS: dict[Site, Callable[[Phase], Axes]] = {
    "lumbar": partial(_trunk, sway=1.0),
    "hip": partial(_trunk, sway=1.0),
    "chest": partial(_trunk, sway=0.5),
    "wrist": partial(_wrist, side=1),
    "wrist_dominant": partial(_wrist, side=-1),
    "thigh": partial(_thigh, impact_g=1.5),
    "pocket": partial(_thigh, impact_g=2.0),
    "ankle": partial(_leg, impact_g=4.5, width=0.02, push_g=2.8, swing_g=2.8),
    "tibia": partial(_leg, impact_g=3.4, width=0.021, push_g=2.35, swing_g=2.35),
    "foot": partial(_leg, impact_g=13.2, width=0.018, push_g=5.0, swing_g=3.7),
}
