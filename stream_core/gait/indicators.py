"""The signal indicators of Provot et al. 2016, Procedia Engineering 147:573."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, ClassVar, TypedDict

import numpy as np

from ingest.block import GRAVITY_MS2, Block, Floats
from ingest.settings import LOWER_LEG, Settings, Site
from stream_core.fields import Field, Number, fields_of
from stream_core.metrics.magnitude import magnitude, mean
from stream_core.processor import LOW_RATE_HZ, MIN_COVERAGE, Event, Processor, Reading, Row, Span
from stream_core.quality.clipping import piles_up
from stream_core.series import Series

STUDIED: tuple[Site, ...] = ("lumbar", "tibia", "foot")

MIN_SPECTRUM_S = 2  # under a Hann window, a shorter span weighs little more than one step
STILL_SD_MS2 = 0.04 * GRAVITY_MS2  # above sensor noise, below the slowest walk
MIN_LEG_FS_HZ = 90.0  # a foot strike lasts about 30 ms; 90 admits devices that call themselves 100 Hz


def unrepeatable(site: Site) -> tuple[str, ...]:
    """The fields whose CV over the study's ten repeats was above 5 %. The ankle counts as the tibia.

    >>> unrepeatable("foot")
    ('kurtosis', 'median_freq_hz')
    """
    return ("kurtosis", "median_freq_hz") if site in LOWER_LEG else ("kurtosis",)


class IndicatorsRow(TypedDict, total=False):
    rms_ms2: Annotated[Number, Field("RMS", "m/s²", digits=2,
        method="The root mean square of the magnitude of acceleration, with gravity.")]  # fmt: skip
    kurtosis: Annotated[Number, Field("Kurtosis", digits=2,
        method="How peaked the magnitude of acceleration is. It has no unit.")]  # fmt: skip
    spectral_energy: Annotated[Number, Field("Total energy", "m²/s⁴", digits=1,
        method="The energy in the spectrum of the magnitude, without its mean.")]  # fmt: skip
    median_freq_hz: Annotated[Number, Field("Median frequency", "Hz", digits=2,
        method="The frequency that divides the spectrum's energy in half.")]  # fmt: skip


class Indicators(Processor):
    """RMS, kurtosis, total energy and median frequency of the magnitude in m/s², gravity included."""

    FIELDS = fields_of(IndicatorsRow, group="Provot's indicators", uses=("indicators",))
    FLAGS: ClassVar[Mapping[str, str]] = {
        "indicators_gap": "Samples are missing, so some signal indicators are left out. Check the link.",
        "indicators_still": "The sensor is still: kurtosis and median frequency would describe its noise.",
        "indicators_clipped": "Impacts exceed the sensor's range, so the signal indicators would read low. "
        "Set the sensor to a wider range.",
        "indicators_low_rate": "Kurtosis and median frequency need 20 Hz, and on the lower leg about 100 Hz "
        "to see the foot strike. Raise the sample rate.",
        "indicators_short": "Total energy and median frequency need epochs of at least 2 seconds.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._samples = Series(keep_s, columns=3)  # magnitude in m/s², largest raw axis in g, run's number
        self._run = 0

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        self._run += block.offset == 0
        rows = np.empty((len(block.t_s), 3))
        x, y, z = np.abs(block.raw).T
        rows[:, 0] = GRAVITY_MS2 * magnitude(block.acc)
        rows[:, 1] = np.maximum(np.maximum(x, y), z)
        rows[:, 2] = self._run
        self._samples.append(block.t_s, rows)
        return ()

    def get(self, span: Span) -> Reading[IndicatorsRow]:
        if span.coverage < MIN_COVERAGE:
            return Reading({}, ["indicators_gap"])
        r, largest_g, run = self._samples.between(span.start_s, span.end_s).T
        if piles_up(largest_g, span.settings.range_g):
            return Reading({}, ["indicators_clipped"])
        level = mean(r)
        swing = r - level
        squares = swing * swing
        variance = mean(squares)
        reading = Reading(IndicatorsRow(rms_ms2=math.sqrt(level * level + variance)))

        has_shape = False
        if variance < STILL_SD_MS2**2:
            reading.flags.append("indicators_still")
        elif span.fs_hz < (MIN_LEG_FS_HZ if span.settings.site in LOWER_LEG else LOW_RATE_HZ):
            reading.flags.append("indicators_low_rate")
        else:
            has_shape = True
            reading.values["kurtosis"] = mean(squares * squares) / variance**2

        if run[0] != run[-1]:
            reading.flags.append("indicators_gap")
        elif span.length_s < MIN_SPECTRUM_S:
            reading.flags.append("indicators_short")
        else:
            energies = _energies(swing)
            reading.values["spectral_energy"] = float(energies.sum())
            if has_shape:
                reading.values["median_freq_hz"] = _median_bin(energies) * span.fs_hz / len(r)
        return reading

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        site = settings.known("site")
        return {
            "indicators": {
                "source": "Provot et al. 2016, on the unfiltered magnitude in m/s² with gravity",
                "kurtosis": "fourth central moment / variance², so 3 for a Gaussian",
                "spectral_energy": "Σ|FFT(w·(r − mean r))|² / (N·Σw²) with w a Hann window, in (m/s²)²",
                "median_freq_hz": "the frequency that halves that energy, interpolated within its bin",
                "site_studied": site in STUDIED,
                "unrepeatable": list(unrepeatable(site)),
            }
        }


def _energies(swing: Floats) -> Floats:
    """The one-sided spectrum, scaled to add up to the variance of a steady signal."""
    spectrum = np.fft.rfft(swing * _hann(len(swing)))
    energies: Floats = spectrum.real**2 + spectrum.imag**2
    energies[1 : (len(swing) + 1) // 2] *= 2  # all but 0 Hz and Nyquist have a mirror image
    return energies


@lru_cache(maxsize=16)
def _hann(samples: int) -> Floats:
    window = np.sin(np.pi * np.arange(samples) / samples) ** 2
    scaled: Floats = window / math.sqrt(samples * (window * window).sum())
    return scaled


def _median_bin(energies: Floats) -> float:
    """Bin k is taken to spread its energy evenly from k − ½ to k + ½."""
    below = energies.cumsum()
    k = int(below.searchsorted(below[-1] / 2))
    return max(0.0, k + 0.5 - float((below[k] - below[-1] / 2) / energies[k]))
