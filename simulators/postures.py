"""The activities beside standing, walking and running: plausible shapes, not mechanics.

Each takes a site, the times, and what a walk would give at those times, as (forward, up, right) in g.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ingest.block import Floats
from ingest.settings import TRUNK, WRISTS, Site
from simulators.script import Activity

PEDAL_HZ = 75 / 60
_SWAYS_HZ = np.array([[0.31, 0.83, 1.71], [0.47, 1.13, 2.39], [0.23, 0.67, 1.93]])  # no common period

PerLimb = tuple[float, float, float, float, float]  # trunk, forearm, thigh, shank, foot


def _at(site: Site, values: PerLimb) -> float:
    limbs = (TRUNK, WRISTS, ("thigh", "pocket"), ("ankle", "tibia"), ("foot",))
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
    """Bending and reaching on the spot, sized to the hip and wrist MAD of chores (Oliveira 2023)."""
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


SHAPES: dict[Activity, Callable[[Site, Floats, Floats], Floats]] = {
    "lie": partial(_posed, pitch_deg=(88, 85, 90, 90, 70), size_g=(0.002, 0.001, 0, 0, 0)),
    "sit": partial(_posed, pitch_deg=(15, 80, 85, 8, 0), size_g=(0.003, 0.018, 0.002, 0.002, 0.002)),
    "cycle": _cycle,
    "stairs": _stairs,
    "potter": _potter,
}
