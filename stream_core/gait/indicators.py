"""The signal indicators of Provot et al. 2016, Procedia Engineering 147:573."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, ClassVar, TypedDict

import numpy as np

from ingest.block import GRAVITY_MS2, Block, Floats
from ingest.compiled import Matrix, Vector, Written, compiled
from ingest.settings import LOWER_LEG, Settings, Site
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import LOW_RATE_HZ, MIN_COVERAGE, Event, Processor, Reading, Row, Span, Stretch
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
        _measure(block.acc, block.raw, GRAVITY_MS2, self._run, self._samples.new_rows(block.t_s))
        return ()

    def get(self, span: Span) -> Reading[IndicatorsRow]:
        if span.coverage < MIN_COVERAGE:
            return Reading({}, ["indicators_gap"])
        rows = self._samples.between(span.start_s, span.end_s)
        windowed = np.empty(count := len(rows))
        level, variance, fourth, top_g = _swing(rows, _hann(count), windowed)
        if piles_up(rows[:, 1], top_g, span.settings.range_g):
            return Reading({}, ["indicators_clipped"])
        reading = Reading(IndicatorsRow(rms_ms2=math.sqrt(level * level + variance)))

        has_shape = False
        if variance < STILL_SD_MS2**2:
            reading.flags.append("indicators_still")
        elif span.fs_hz < (MIN_LEG_FS_HZ if span.settings.site in LOWER_LEG else LOW_RATE_HZ):
            reading.flags.append("indicators_low_rate")
        else:
            has_shape = True
            reading.values["kurtosis"] = fourth / variance**2

        if rows[0, 2] != rows[-1, 2]:
            reading.flags.append("indicators_gap")
        elif span.length_s < MIN_SPECTRUM_S:
            reading.flags.append("indicators_short")
        else:
            spectrum = np.fft.rfft(windowed, out=np.empty(count // 2 + 1, complex))
            energy, median_bin = _energy_and_median(spectrum.view(float), count)
            reading.values["spectral_energy"] = float(energy)
            if has_shape:
                reading.values["median_freq_hz"] = float(median_bin) * span.fs_hz / count
        return reading

    def looks_back(self, stretch: Stretch) -> bool:
        return True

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


@compiled
def _measure(acc: Matrix, raw: Matrix, gravity_ms2: float, run: int, rows: Written[Matrix]) -> None:
    for row in range(len(rows)):
        x, y, z = acc[row, 0], acc[row, 1], acc[row, 2]
        rows[row, 0] = gravity_ms2 * math.sqrt(x * x + y * y + z * z)
        rows[row, 1] = max(abs(raw[row, 0]), abs(raw[row, 1]), abs(raw[row, 2]))
        rows[row, 2] = run


@compiled
def _swing(rows: Matrix, window: Vector, windowed: Written[Vector]) -> tuple[float, float, float, float]:
    """The magnitude's mean, its second and fourth central moments, and the largest raw value.

    It also writes the swing about the mean, under a window.
    """
    count, first = len(rows), rows[0, 0]
    total = top_g = second = fourth = 0.0
    for row in range(count):
        total, top_g = total + (rows[row, 0] - first), max(top_g, rows[row, 1])
    level = first + total / count
    for row in range(count):
        swing = rows[row, 0] - level
        windowed[row], square = swing * window[row], swing * swing
        second, fourth = second + square, fourth + square * square
    return float(level), float(second) / count, float(fourth) / count, float(top_g)


@lru_cache(maxsize=16)
def _hann(samples: int) -> Floats:
    """Scaled so that the spectrum adds up to the variance of a steady signal."""
    window = np.sin(np.pi * np.arange(samples) / samples) ** 2
    scaled: Floats = window / math.sqrt(samples * (window * window).sum())
    return scaled


@compiled
def _energy_and_median(spectrum: Vector, samples: int) -> tuple[float, float]:
    """Of a one-sided spectrum, whose real and imaginary parts come in turn.

    The median is in bins, of which bin k is taken to spread its energy evenly from k − ½ to k + ½.
    """
    energies, total = np.empty(len(spectrum) // 2), 0.0
    for k in range(len(energies)):
        sides = 2 if 0 < 2 * k < samples else 1  # all but 0 Hz and Nyquist have a mirror image
        energies[k] = sides * (spectrum[2 * k] * spectrum[2 * k] + spectrum[2 * k + 1] * spectrum[2 * k + 1])
        total += energies[k]
    below = 0.0
    for k in range(len(energies)):
        below += energies[k]
        if below >= total / 2 and energies[k] > 0:
            return total, max(0.0, k + 0.5 - (below - total / 2) / energies[k])
    return total, 0.0
