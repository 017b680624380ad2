"""What an accelerometer feels at each site: (forward, up, right) in g, with gravity.

Only the trunk's vertical in running is mechanics: the half-sine force of a spring-mass runner (Morin et al.
2005). The rest are shapes, sized so that each site's metrics lie near those of Oliveira 2023 and Provot et
al. 2016.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ingest.block import GRAVITY_MS2, Floats
from ingest.settings import TRUNK, WRISTS, Site
from simulators.script import Activity
from simulators.steps import Beat

FADE_S = 0.12  # one activity gives way to the next through the standing posture, so no sample jumps
Axes = tuple[Floats, Floats, Floats]
TURN = 2 * np.pi
STANDING = np.array([0.0, 1.0, 0.0])
PEDAL_HZ = 75 / 60
_SWAYS_HZ = np.array([[0.31, 0.83, 1.71], [0.47, 1.13, 2.39], [0.23, 0.67, 1.93]])  # no common period

PerLimb = tuple[float, float, float, float, float]  # trunk, forearm, thigh, shank, foot


@dataclass(frozen=True, slots=True, eq=False)
class Phase:
    """Where in the gait cycle each sample falls. Every field has one value per sample."""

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


def _hand(phase: Phase) -> Axes:
    """A walker holds the phone up to read it, and the bent arm softens the bounce. A runner swings it."""
    forward, up, right = _trunk(phase, sway=0.4)
    held = _pitched(np.column_stack([forward, 0.2 + 0.8 * up, right]), 55.0).T
    forward, up, right = (phase.by_gait(*both) for both in zip(held, _wrist(phase, side=-1), strict=True))
    return forward, up, right


def _backpack(phase: Phase) -> Axes:
    """The upper back's motion, in a bag that leans on it and bounces a little further."""
    forward, up, right = _trunk(phase, sway=0.7)
    forward, up, right = _pitched(np.column_stack([forward, 1.1 * up - 0.1, right]), -15.0).T
    return forward, up, right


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
    "hand": _hand,
    "backpack": _backpack,
}


def _at(site: Site, values: PerLimb) -> float:
    limbs = ((*TRUNK, "backpack"), (*WRISTS, "hand"), ("thigh", "pocket"), ("ankle", "tibia"), ("foot",))
    return next(value for sites, value in zip(limbs, values, strict=True) if site in sites)


def _pitched(acc: Floats, pitch_deg: Floats | float) -> Floats:
    """As felt by a limb turned so that its front faces up at 90°."""
    (forward, up, right), cos, sin = acc.T, np.cos(np.radians(pitch_deg)), np.sin(np.radians(pitch_deg))
    return np.column_stack([forward * cos + up * sin, up * cos - forward * sin, right])


def _sway(t_s: Floats, size_g: float) -> Floats:
    """Gravity, and irregular movement with an SD of `size_g` on each axis."""
    waves = np.sin(2 * np.pi * _SWAYS_HZ * t_s[:, None, None]).sum(axis=2)
    moved: Floats = size_g * np.sqrt(2 / 3) * waves + (0, 1, 0)
    return moved


def _posed(site: Site, t_s: Floats, _: Floats, pitch_deg: PerLimb, size_g: PerLimb) -> Floats:
    return _pitched(_sway(t_s, _at(site, size_g)), _at(site, pitch_deg))


def _potter(site: Site, t_s: Floats, _: Floats) -> Floats:
    """Bending and reaching on the spot, sized to the hip and wrist MAD of housework (Oliveira 2023)."""
    bend_deg = _at(site, (-15, 40, 10, -3, 0)) * (1 + np.sin(2 * np.pi * 0.11 * t_s))
    return _pitched(_sway(t_s, _at(site, (0.071, 0.19, 0.08, 0.08, 0.06))), bend_deg)


def _cycle(site: Site, t_s: Floats, _: Floats) -> Floats:
    """The legs follow the crank, whose 17 cm give 1.07 g at the pedal. Trunk and arms only rock."""
    crank = 2 * np.pi * PEDAL_HZ * t_s
    circle = np.column_stack([np.cos(crank), np.sin(crank), 0.1 * np.sin(crank + 1)])
    rock = np.column_stack([np.sin(2 * crank), np.sin(2 * crank + 1), 2 * np.sin(crank)])
    acc = _sway(t_s, 0.015) + _at(site, (0, 0, 0.3, 0.75, 1.07)) * circle + 0.045 * rock
    swing_deg = _at(site, (0, 0, 20, 15, 12)) * np.sin(crank)
    return _pitched(acc, _at(site, (-25, 60, 50, -20, -10)) + swing_deg)


def _stairs(site: Site, _: Floats, walking: Floats) -> Floats:
    """A slow walk, leaning forward with lifted thighs, sized to hip and wrist MAD (Oliveira 2023)."""
    moved = _at(site, (1.0, 1.4, 1.0, 0.9, 0.8)) * (walking - (0, 1, 0)) + (0, 1, 0)
    return _pitched(moved, _at(site, (-10, 20, 25, -12, 0)))


# Each takes a site, the times, and what a walk would give at those times.
SHAPES: dict[Activity, Callable[[Site, Floats, Floats], Floats]] = {
    "lie": partial(_posed, pitch_deg=(88, 85, 90, 90, 70), size_g=(0.002, 0.001, 0, 0, 0)),
    "sit": partial(_posed, pitch_deg=(15, 80, 85, 8, 0), size_g=(0.003, 0.018, 0.002, 0.002, 0.002)),
    "cycle": _cycle,
    "stairs": _stairs,
    "potter": _potter,
}
