"""Which way is up, in the sensor's own axes. Each class follows one run."""

from typing import Any

import numpy as np
from vqf import VQF

from ingest.block import GRAVITY_MS2, Floats
from stream_core.filters import Filter, low_pass
from stream_core.metrics.magnitude import magnitude

CUTOFF_HZ = 0.25  # under the slowest arm swing, about 0.6 Hz, yet follows a new posture in 2 s
_NOTHING_MS2 = 1e-6  # rounding error, which the cube root in EEact would raise into view


class LowPass:
    """Up is where the low-passed acceleration points. It lags when the sensor turns."""

    def __init__(self, fs_hz: float) -> None:
        # Only the direction is used, so a zero state gives a mean of the samples so far. A steady
        # state would take the first sample for gravity, even in the middle of a footfall.
        self._filter = Filter(*low_pass(2, CUTOFF_HZ, fs_hz))

    def up(self, acc: Floats) -> Floats:
        gravity = self._filter.update(acc)
        return np.asarray(gravity / np.maximum(magnitude(gravity), 1e-100)[:, None], dtype=np.float64)


class Fusion:
    """Up from VQF (Laidig & Seel 2023). A magnetometer fixes the heading only, and leaves up as it is."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz = fs_hz
        self._vqf = VQF(1 / fs_hz)

    def up(self, acc: Floats, gyr: Floats, mag: Floats | None) -> Floats:
        given = (gyr, acc * GRAVITY_MS2) if mag is None else (gyr, acc * GRAVITY_MS2, mag)
        result = self._vqf.updateBatch(*(np.require(part, np.float64, ["C", "W"]) for part in given))
        w, x, y, z = result["quat6D" if mag is None else "quat9D"].T
        return np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])

    def __getstate__(self) -> tuple[float, dict[str, Any]]:
        return self._fs_hz, self._vqf.state

    def __setstate__(self, saved: tuple[float, dict[str, Any]]) -> None:
        self._fs_hz = saved[0]
        self._vqf = VQF(1 / self._fs_hz)
        self._vqf.state = saved[1]


def body_acceleration(acc: Floats, up: Floats) -> Floats:
    """Rows of the vertical part without gravity and the horizontal magnitude, in m/s²."""
    x, y, z = (acc * up).T
    along = x + y + z
    body = np.array([along - 1, magnitude((acc.T - along * up.T).T)]) * GRAVITY_MS2
    body[np.abs(body) < _NOTHING_MS2] = 0.0
    return body.T
