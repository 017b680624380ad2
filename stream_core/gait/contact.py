"""The shape of a stride of the trunk, from mid-flight to mid-flight, and the ground contact time in it.

A sensor that follows the centre of mass feels a half sine, whose width can be read off. A real pelvis rocks
and overshoots, so that its vertical alone misses by 20 ms and more. Its horizontal motion, which grows as
contact shortens, supplies the rest. The less a stride is a half sine, the more that fitted model counts.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from operator import add
from typing import NamedTuple

import numpy as np

from ingest.block import Floats

POINTS = 128
GRID = (np.arange(POINTS) + 0.5) / POINTS
SMOOTHING = 0.03  # SD of a Gaussian, as a share of the stride: about 21 ms, or −3 dB at 6 Hz
EDGE_BW = 0.2  # body weight is crossed over this range, so that the time above it is not a whole count

_GAUSSIAN = np.exp(-2 * (math.pi * SMOOTHING * np.arange(POINTS // 2 + 1)) ** 2)
# As matrices, since calling an FFT takes longer than multiplying by so few rows.
_FOURIER = np.fft.rfft(np.eye(POINTS), axis=0)
_HARMONICS = np.concatenate([_FOURIER[:7].real, _FOURIER[:7].imag]) * (2 / POINTS)
_SMOOTH = np.ascontiguousarray(np.fft.irfft(_FOURIER * _GAUSSIAN[:, None], axis=0))
_MEAN_AND_MOMENT = np.column_stack([np.ones(POINTS // 2), (2 * GRID)[: POINTS // 2]]) * (2 / POINTS)
_SCALES, _SHIFTS = np.array([[1.0], [1 / EDGE_BW], [1.0]]), np.array([[0.0], [0.5 - 1 / EDGE_BW], [0.0]])


class Stride:
    """The harmonics and loads of one stride, over which the mean acceleration is gravity.

    That gives the vertical, and the reading that stands for body weight. Forces are in units of that reading.
    Amplitudes stay in g: an offset or a cut-off peak moves the mean without changing their scale.
    """

    def __init__(self, acc: Floats) -> None:
        """`acc` is the signal at the points of `GRID`."""
        self._acc, parts = acc, _HARMONICS.dot(acc).tolist()
        x, y, z = parts[0]
        total = math.hypot(x, y, z) + 1e-11
        self.gravity_g = total / 2
        self._up = x, y, z = x / total, y / total, z / total
        along = [a * x + b * y + c * z for a, b, c in parts]
        squares = [a * a + b * b + c * c for a, b, c in parts]
        vertical = list(map(complex, along[:7], along[7:]))
        power = list(map(add, squares[:7], squares[7:]))
        across = [max(power[k] - abs(vertical[k]) ** 2, 0.0) for k in (2, 4)]

        self.harmonics: list[complex] = [value / self.gravity_g for value in vertical[2::2]]
        """The vertical force at one, two and three times the step rate."""
        self.bounce = abs(vertical[2])
        """The vertical amplitude at the step rate."""
        self.braking = math.sqrt(sum(across))
        """The horizontal amplitude at once and twice the step rate. Sideways sway has none."""
        self.swing = math.sqrt(power[1])
        """The amplitude at the stride rate: small on the trunk, large on a limb."""
        self.limp = math.hypot(abs(vertical[1]), abs(vertical[3]), abs(vertical[5]))
        """The vertical amplitude that differs between the two steps."""

    def loads(self) -> list["Load"]:
        """How each of the two steps carries the body."""
        parts = _SMOOTH.dot(self._acc.dot(self._up)) / self.gravity_g * _SCALES + _SHIFTS
        cut = parts[:2]  # the force up to body weight, and whether it is above that. The third is all of it
        np.minimum(np.maximum(cut, 0.0, out=cut), 1.0, out=cut)
        sums = parts.reshape(6, -1).dot(_MEAN_AND_MOMENT).tolist()
        return [
            Load(loaded, above, moment / (loaded + 1e-9), whole)
            for (loaded, moment), (above, _), (whole, _) in (sums[::2], sums[1::2])
        ]


class Load(NamedTuple):
    """How one step carries the body, in shares of the mean step. Force above body weight is cut off."""

    loaded: float  # the mean of that force, which an impact spike cannot raise
    above: float  # the time above body weight
    centre: float  # its centroid, from the start of the step
    impulse: float  # the mean of the whole force: how long a step this one pays for


class ContactModel(NamedTuple):
    """Contact share = intercept + timed × the half sine's share + braking × the horizontal amplitude in g."""

    intercept: float
    timed: float
    braking: float
    peak: float  # a runner's peak force over that of the half sine with the same contact and flight


class SpeedLaw(NamedTuple):
    """The usual contact share: scale × (speed in m/s)^speed × (step in s)^step × (height in m)^height."""

    scale: float
    speed: float
    step: float
    height: float
    weight: float  # of this law against the sensor's fitted model, in their geometric mean

    def contact_s(self, speed_kmh: float, step_s: float, height_cm: float | None) -> float:
        size = math.pow(height_cm / 100, self.height) if height_cm else 1.0
        return self.scale * math.pow(speed_kmh / 3.6, self.speed) * math.pow(step_s, 1 + self.step) * size


class SpeedLaws(NamedTuple):
    with_height: SpeedLaw
    without_height: SpeedLaw

    def of(self, height_cm: float | None) -> SpeedLaw:
        return self.without_height if height_cm is None else self.with_height


# Fitted to the 19 runners taken from Fukuchi et al. 2017, PeerJ 5:e3298 (CC BY 4.0), with accelerations
# derived from their pelvis markers. Refit with `python -m validation.running_fit`.
FITTED = ContactModel(intercept=0.647, timed=0.359, braking=-0.328, peak=1.056)
WITH_HEIGHT = SpeedLaw(scale=0.406, speed=-0.498, step=-0.713, height=0.605, weight=0.667)
WITHOUT_HEIGHT = SpeedLaw(scale=0.707, speed=-0.435, step=-0.437, height=0.0, weight=0.5)
LAWS = SpeedLaws(WITH_HEIGHT, WITHOUT_HEIGHT)

MISFIT_G = (0.15, 0.35)  # over this range the fitted model takes over from the half sine
PELVIS_MISFIT_G = (0.15, 0.2)  # no runner's mean is under 0.2, and no spring-mass signal's near 0.15
BRAKING_G = (0.1, 0.25)  # below this there is no horizontal signal for the model to read
MAX_BRAKING_G = 1.2  # the fitted runners reach 1.05; beyond that a loose sensor is as likely as speed
MAX_CONTACT_SHARE = 0.96  # a flight of 15 ms or less cannot be told from none


def model_weight(braking: float, misfit: float) -> float:
    """0 where the half sine holds, or nothing else is known, up to 1 for a real pelvis."""
    return ramp(misfit, *MISFIT_G) * ramp(braking, *BRAKING_G)


def pelvis_weight(braking: float, misfit: float) -> float:
    """How far what is usual for runners may correct a stride. It reaches 1 sooner than `model_weight`."""
    return ramp(misfit, *PELVIS_MISFIT_G) * ramp(braking, *BRAKING_G)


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


def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, and 1 from `high`."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


_SHARES: list[float] = np.linspace(0.2, 1.3, 45).tolist()  # above 1 there is no flight
_LOADED = [_loaded(share) for share in _SHARES]
