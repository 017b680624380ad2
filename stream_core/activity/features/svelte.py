"""SVELTE's features (Doron et al. 2013): posture, energy, mean frequency and spectral spread."""

import numpy as np

from ingest.block import Floats
from stream_core.activity.features.base import Extractor, Ints
from stream_core.activity.features.windows import FS_HZ

_WINDOW_S = 3
_HANN = np.hanning(_WINDOW_S * FS_HZ)
_HZ = np.fft.rfftfreq(_WINDOW_S * FS_HZ, 1 / FS_HZ)[1:]
_QUIET_G2 = 1e-6  # (1 mg)²: keeps the logarithm of a noiseless sensor finite


class Svelte(Extractor):
    """Extracts SVELTE's features, on the sensor's own axes and on the magnitude r."""

    NAMES = (
        *(f"mean_{axis}" for axis in "xyz"),
        *(f"{name}_{axis}" for name in ("log_energy", "mean_hz", "spread_hz") for axis in "xyzr"),
    )
    WINDOW_S = _WINDOW_S

    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        signals = np.concatenate((windows, np.sqrt((windows * windows).sum(axis=1, keepdims=True))), axis=1)
        mean = signals.mean(axis=2)
        moving = signals - mean[..., None]
        power = np.square(np.abs(np.fft.rfft(moving * _HANN)[..., 1:])) + _QUIET_G2
        shares = power / power.sum(axis=2, keepdims=True)
        mean_hz = (shares * _HZ).sum(axis=2)
        spread_hz = np.sqrt((shares * np.square(_HZ - mean_hz[..., None])).sum(axis=2))
        log_energy = np.log(np.square(moving).mean(axis=2) + _QUIET_G2)
        return np.concatenate((mean[:, :3], log_energy, mean_hz, spread_hz), axis=1)
