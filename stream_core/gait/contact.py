"""Ground contact time from the shape of a stride.

A sensor that follows the centre of mass feels a half sine, whose width can be read off. A real pelvis rocks
and overshoots, so that its vertical alone misses by 20 ms and more. Its horizontal motion, which grows as
contact shortens, supplies the rest. The less a stride is a half sine, the more that fitted model counts.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_core.gait.stride import GRID, Load, Stride


class ContactModel(NamedTuple):
    """Contact share = intercept + timed × the half sine's share + braking × the horizontal amplitude in g."""

    intercept: float
    timed: float
    braking: float
    peak: float  # a runner's peak force over that of the half sine with the same contact and flight


# Fitted to the 19 runners taken from Fukuchi et al. 2017, PeerJ 5:e3298 (CC BY 4.0), with accelerations
# derived from their pelvis markers. Refit with `python -m validation.running_fit`.
FITTED = ContactModel(intercept=0.647, timed=0.359, braking=-0.328, peak=1.056)

MISFIT_G = (0.15, 0.35)  # over this range the fitted model takes over from the half sine
BRAKING_G = (0.1, 0.25)  # below this there is no horizontal signal for the model to read
MAX_BRAKING_G = 1.2  # the fitted runners reach 1.05; beyond that a loose sensor is as likely as speed


def model_weight(braking: float, misfit: float) -> float:
    """0 where the half sine holds, or nothing else is known, up to 1 for a real pelvis."""
    return _ramp(misfit, *MISFIT_G) * _ramp(braking, *BRAKING_G)


def contact_share(timed: float, braking: float, weight: float, model: ContactModel) -> float:
    """Contact time over step time."""
    fitted = model.intercept + model.timed * timed + model.braking * min(braking, MAX_BRAKING_G)
    return timed + weight * (fitted - timed)


def half_sine_share(load: Load) -> float:
    """The width of the half sine that has this load and this impulse."""
    impulse = min(max(load.impulse, 0.5), 1.5)
    loaded = min(max(load.loaded / impulse, _LOADED[0]), _LOADED[-1])
    above = max(bisect_left(_LOADED, loaded), 1)  # np.interp takes five times as long for one value
    part = (loaded - _LOADED[above - 1]) / (_LOADED[above] - _LOADED[above - 1])
    return impulse * (_SHARES[above - 1] + part * (_SHARES[above] - _SHARES[above - 1]))


def half_sine_misfit(harmonics: Sequence[complex], share: float) -> float:
    """The distance in g from a stride's first harmonics to those of a half sine, with their peaks aligned."""
    turn = abs(harmonics[0]) / harmonics[0]
    return math.hypot(*(abs(value * turn**k - _harmonic(k * share)) for k, value in enumerate(harmonics, 1)))


def _harmonic(cycles: float) -> float:
    """The Fourier coefficient of a half sine of mean 1, for a wave with this many cycles in the contact."""
    if abs(cycles - 0.5) < 1e-6:
        return math.pi / 2
    return 2 * math.cos(math.pi * cycles) / (1 - 4 * cycles**2)


def _loaded(share: float) -> float:
    from_middle = np.minimum(np.abs(2 * GRID % 1 - 0.5) / share, 0.5)
    force_bw = np.pi / 2 / share * np.cos(np.pi * from_middle)
    return Stride(np.outer(force_bw, (0.0, 0.0, 1.0))).loads()[0].loaded


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


_SHARES: list[float] = np.linspace(0.2, 1.3, 45).tolist()  # above 1 there is no flight
_LOADED = [_loaded(share) for share in _SHARES]
