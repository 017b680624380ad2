"""The spring-mass model of running, with a half-sine force (Dalleau 2004, Morin 2005)."""

import math

from ingest.block import GRAVITY_MS2
from ingest.compiled import inlined

LEG_PER_HEIGHT = 0.53
_PI_SQUARED = math.pi**2


@inlined
def peak_force_bw(contact_s: float, flight_s: float) -> float:
    """The height of the half sine that carries the body's weight over the whole step."""
    return math.pi / 2 * (flight_s / contact_s + 1)


@inlined
def drop_m(contact_s: float, peak_bw: float) -> float:
    """How far the centre of mass sinks from touchdown to mid-stance."""
    return GRAVITY_MS2 * (contact_s * contact_s) * (peak_bw / _PI_SQUARED - 1 / 8)


@inlined
def vertical_stiffness_kn_m(mass_kg: float, contact_s: float, flight_s: float) -> float:
    """Peak force over the drop of the centre of mass.

    >>> round(vertical_stiffness_kn_m(70, 0.25, 0.11), 2)
    24.32
    """
    peak_bw = peak_force_bw(contact_s, flight_s)
    return mass_kg * GRAVITY_MS2 * peak_bw / drop_m(contact_s, peak_bw) / 1000


@inlined
def leg_stiffness_kn_m(
    mass_kg: float, contact_s: float, flight_s: float, speed_ms: float, leg_m: float
) -> float:
    """Peak force over the shortening of the leg, or NaN if no leg could sweep that far."""
    sweep_m = speed_ms * contact_s / 2
    if sweep_m >= leg_m:
        return math.nan
    peak_bw = peak_force_bw(contact_s, flight_s)
    shortening_m = leg_m - math.sqrt(leg_m * leg_m - sweep_m * sweep_m) + drop_m(contact_s, peak_bw)
    return mass_kg * GRAVITY_MS2 * peak_bw / shortening_m / 1000


@inlined
def oscillation_cm(amplitude_g: float, step_s: float) -> float:
    """From lowest to highest, for an acceleration at the step rate. Harmonics change it by about 1 %."""
    radian_s = step_s / (2 * math.pi)
    return 200 * amplitude_g * GRAVITY_MS2 * (radian_s * radian_s)
