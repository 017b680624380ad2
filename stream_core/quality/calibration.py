"""Offset and gain per axis, fitted so that a still sensor reads 1 g whichever way it lies."""

import math
from collections.abc import Sequence
from typing import TypedDict

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ingest.block import Block, Floats
from ingest.compiled import Matrix, compiled
from ingest.errors import InputError
from ingest.settings import Calibration, Settings
from stream_core.fields import Number
from stream_core.processor import Row

ACCEPTED_ERROR_G = 0.010
_MIN_WINDOWS, _MIN_REACH_G = 10, 0.3
_CELL_G = 0.25  # nearby points count once, so that hours in one posture do not outweigh the others
_MIN_SINGULAR_VALUE = 0.1  # below this, 1 mg of noise could move the fit by over 10 mg
_FACE_G = 0.9  # within about 25° of an axis

FACES = ("+x", "−x", "+y", "−y", "+z", "−z")
METHODS = {"window_s": 10, "sd_mg": 13, "windows": _MIN_WINDOWS, "reach_g": _MIN_REACH_G, "accepted_mg": 10}


def calibrated(block: Block, calibration: Calibration | None) -> Block:
    if calibration is None:
        return block
    both = {"acc": corrected(block.acc, calibration), "raw": block.acc}
    return block.having(block.channels | both, block.t_s)


def corrected(acc: Floats, calibration: Calibration | None) -> Floats:
    return acc if calibration is None else _corrected(acc, *calibration.offset_g, *calibration.gain)


@compiled
def _corrected(
    acc: Matrix, x: float, y: float, z: float, gain_x: float, gain_y: float, gain_z: float
) -> Floats:
    rows = np.empty((len(acc), 3))
    for row in range(len(acc)):
        rows[row, 0] = (acc[row, 0] + x) * gain_x
        rows[row, 1] = (acc[row, 1] + y) * gain_y
        rows[row, 2] = (acc[row, 2] + z) * gain_z
    return rows


def point_error_g(point: Sequence[float], calibration: Calibration | None) -> float:
    """The distance of a still point from the unit sphere."""
    if calibration is not None:
        terms = zip(point, calibration.offset_g, calibration.gain, strict=True)
        point = [(value + offset) * gain for value, offset, gain in terms]
    return abs(math.hypot(*point) - 1)


def error_g(points: Floats, calibration: Calibration | None) -> float:
    """The mean of several."""
    return math.fsum(point_error_g(point, calibration) for point in points.tolist()) / len(points)


def fit(points: Floats) -> Calibration | None:
    """Least squares by Gauss–Newton. `None` if the points do not pin down a believable correction."""
    offset, gain = np.zeros(3), np.ones(3)
    for _ in range(10):
        now = (points + offset) * gain
        length = np.linalg.norm(now, axis=1, keepdims=True)
        jacobian = np.hstack([now / length * gain, now / length * (points + offset)])
        step, _, _, singular = np.linalg.lstsq(jacobian, 1 - length[:, 0])
        if len(singular) < 6 or singular[-1] < _MIN_SINGULAR_VALUE:
            return None
        offset, gain = offset + step[:3], gain + step[3:]
    try:
        fitted = {"offset_g": offset.round(6), "gain": gain.round(6)}
        calibration = Settings().changed({"calibration": fitted}).calibration
    except InputError:
        return None
    return calibration if error_g(points, calibration) < ACCEPTED_ERROR_G else None


def _cell(point: Floats) -> tuple[int, ...]:
    return tuple([round(value / _CELL_G) for value in point.tolist()])


class AutoCalibration:
    """GGIR's auto-calibration, made causal: it gathers still windows until they cover the sphere."""

    def __init__(self, points: ArrayLike = (), windows: int = 0, result: Calibration | None = None) -> None:
        self.result, self.windows = result, windows
        self._cells = {_cell(point): point for point in np.array(points, float)}

    @property
    def points(self) -> Floats:
        return np.array(list(self._cells.values()))

    def update(self, point: Floats) -> None:
        """Add the uncorrected mean of a still window, about 1 g long."""
        cell = _cell(point)
        worth_a_fit = cell not in self._cells or self.result is None
        self._cells[cell] = point
        self.windows += 1
        if worth_a_fit and self.windows >= _MIN_WINDOWS and self._covers_the_sphere():
            points = self.points
            fitted = fit(points)
            if fitted is not None and error_g(points, fitted) < error_g(points, self.result):
                self.result = fitted

    def _covers_the_sphere(self) -> bool:
        axes = self.points.T.tolist()
        return all(min(axis) < -_MIN_REACH_G and max(axis) > _MIN_REACH_G for axis in axes)


class SixPositionsRow(TypedDict):
    """A guided calibration. Once no face is `missing`, it has either a `calibration` or a `problem`."""

    missing: list[str]
    calibration: Row | None
    error_mg: Number
    problem: str | None


class SixPositions:
    """The guided calibration: the sensor lies still on each of its faces, in any order."""

    def __init__(self) -> None:
        self._points: dict[str, Floats] = {}

    @property
    def missing(self) -> list[str]:
        return [face for face in FACES if face not in self._points]

    def update(self, point: Floats) -> None:
        """Add the uncorrected mean of a few still seconds."""
        axis = int(np.abs(point).argmax())
        if abs(point[axis]) > _FACE_G * np.linalg.norm(point):
            self._points[FACES[2 * axis + int(point[axis] < 0)]] = point

    def get(self) -> SixPositionsRow:
        row = SixPositionsRow(missing=self.missing, calibration=None, error_mg=None, problem=None)
        points = np.array(list(self._points.values()))
        if not self.missing and (calibration := fit(points)) is not None:
            row["calibration"] = msgspec.to_builtins(calibration)
            row["error_mg"] = 1000 * error_g(points, None)
        elif not self.missing:
            row["problem"] = "the six positions give no believable correction: check the unit and try again"
        return row
