"""MET from heart rate, for work that an accelerometer barely feels."""

from typing import NamedTuple


class HeartLine(NamedTuple):
    """MET = `level` + `per_rate` (rate − 0.6) + `per_rest` (rest − 0.44), in shares of the maximum rate."""

    level: float
    per_rate: float
    per_rest: float


# To Slade et al. 2021 and Gashi et al. 2022, by `validation.energy_heart`.
FITTED = HeartLine(3.85, 12.46, -10.75)
SPREAD = 1.0  # MET. Learning needs efforts this far apart to change the line's slope much
_USUAL_RATE, _USUAL_REST = 0.6, 0.44


def terms(bpm: float, rest_bpm: float | None, max_bpm: float) -> tuple[float, float]:
    return bpm / max_bpm - _USUAL_RATE, 0.0 if rest_bpm is None else rest_bpm / max_bpm - _USUAL_REST


def met(bpm: float, rest_bpm: float | None, max_bpm: float, line: HeartLine = FITTED) -> float:
    """`rest_bpm` is the rate while sitting, if that is known."""
    rate, rest = terms(bpm, rest_bpm, max_bpm)
    return max(line.level + line.per_rate * rate + line.per_rest * rest, 1.0)
