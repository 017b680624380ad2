"""Ground contact time, from the shape of a stride of the trunk.

A sensor that follows the centre of mass feels a half sine, whose width can be read off. A real pelvis rocks
and overshoots, so that its vertical alone misses by 20 ms and more. Its horizontal motion, which grows as
contact shortens, supplies the rest. The less a stride is a half sine, the more that fitted model counts.
"""

import math
from typing import NamedTuple

from ingest.compiled import inlined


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


@inlined
def weights(braking: float, misfit: float) -> tuple[float, float]:
    """How far the fitted model counts, and how far what is usual for runners may correct a stride.

    Each is 0 where the half sine holds, or nothing else is known, and 1 for a real pelvis.
    """
    readable = ramp(braking, BRAKING_G)
    return ramp(misfit, MISFIT_G) * readable, ramp(misfit, PELVIS_MISFIT_G) * readable


@inlined
def contact_shares(timed: float, braking: float, weight: float, model: ContactModel) -> tuple[float, float]:
    """Contact time over step time: with the model at its weight, and by the model alone."""
    fitted = model.intercept + model.timed * timed + model.braking * min(braking, MAX_BRAKING_G)
    return timed + weight * (fitted - timed), fitted


@inlined
def usual_contact_s(law: SpeedLaw, speed_kmh: float, step_s: float, height_cm: float) -> float:
    """A height of 0 is unknown."""
    size = math.pow(height_cm / 100, law.height) if height_cm else 1.0
    return law.scale * math.pow(speed_kmh / 3.6, law.speed) * math.pow(step_s, 1 + law.step) * size


@inlined
def ramp(value: float, ends: tuple[float, float]) -> float:
    """0 up to the lower end, and 1 from the higher."""
    low, high = ends
    return 0.0 if value <= low else 1.0 if value >= high else (value - low) / (high - low)
