"""Checks that a signal holds 1 g of gravity, since every metric assumes so."""

import math

from ingest.block import GRAVITY_MS2, Floats
from ingest.settings import LOWER_LEG, TRUNK, Site
from stream_core.metrics.magnitude import magnitude, mean

# However a body moves, the mean magnitude over a few seconds cannot fall below 1 g.
_LEAST_G, _MOST_STEADY_G = 0.75, 1.25
_SHRUNK_G = (1 / GRAVITY_MS2, 1e-3)  # values in g that were declared as m/s² or as mg
# The mean vector over the mean magnitude. 5 s of a swinging wrist stay above 0.23; without gravity, a walk
# gives under 0.2, and a single second of it under 0.55.
_LEAST_PULL = {True: 0.0, None: 0.22, False: 0.55}


def gravity_fault(acc: Floats, site: Site | None, *, present_before: bool | None) -> str | None:
    """`wrong_unit`, `gravity_missing` or `None`.

    A tumbling sensor and a shaken one without gravity both average to little, so how little is too little
    depends on whether gravity was `present_before`: `None` if that is not known.
    """
    r = magnitude(acc)
    size, pull = mean(r), _pull(acc)
    if size < _LEAST_G:
        shrunk = any(0.8 < pull / factor < 1.25 for factor in _SHRUNK_G) and pull > 0.6 * size
        return "wrong_unit" if shrunk or pull > 0.4 else "gravity_missing"
    too_large = pull > (1.6 if site in TRUNK else 6.0) or (size > 8.5 and site not in LOWER_LEG)
    if too_large or (size > _MOST_STEADY_G and r.std() < 0.03 * size):
        return "wrong_unit"
    least = _LEAST_PULL[present_before] * (1.0 if site in LOWER_LEG else max(size, 1.0))
    return "gravity_missing" if pull < least else None


def shows_gravity(acc: Floats) -> bool:
    return max(_LEAST_G, 0.4 * mean(magnitude(acc))) < _pull(acc) < _MOST_STEADY_G


def _pull(acc: Floats) -> float:
    return math.hypot(*map(mean, acc.T))
