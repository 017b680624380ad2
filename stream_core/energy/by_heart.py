"""MET from heart rate, for work that an accelerometer barely feels."""

from typing import NamedTuple


class HeartLine(NamedTuple):
    """MET = `level` + `slope` × the heart-rate index, which is the form of Wicks et al. 2011."""

    level: float
    slope: float


# To Slade et al. 2021 and Gashi et al. 2022, by `validation.energy_heart`.
FITTED = HeartLine(-2.66, 4.75)
SPREAD = 1.0  # MET. Learning needs efforts this far apart to change the line's slope much
USUAL_REST = 0.44  # of the maximum
LEAST_REST_BPM = 45.0  # a lower rate is a sleeper's, and would inflate every figure


def index(bpm: float, rest_bpm: float | None, max_bpm: float) -> float:
    """The rate over the resting rate. `rest_bpm` is the one while sitting, if that is known."""
    return bpm / max(rest_bpm or USUAL_REST * max_bpm, LEAST_REST_BPM)


def met(bpm: float, rest_bpm: float | None, max_bpm: float, line: HeartLine = FITTED) -> float:
    return max(line.level + line.slope * index(bpm, rest_bpm, max_bpm), 1.0)
