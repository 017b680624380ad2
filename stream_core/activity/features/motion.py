"""The features of one window of 4 s. No value changes when the sensor is turned or mirrored.

The axes are the wearer's own. `v` lies along the window's mean. `f` is the level direction whose
acceleration leads the vertical, which on the trunk is the line of travel. `s` is across both, and has no
sign. `r` is the magnitude, `h` the level magnitude, and a leading `d` marks a rate of change.

Compiled loops do the work between a few NumPy calls, for the products, the spectra and the sorting.

A sleeping sensor repeats one sample. Its `log_stride_s` and `log_peak_hz` are then those of rounding errors,
and the models go by them. So up to the spectra of `v` and `r`, the order of each sum and product matters.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.compiled import Cube, Matrix, Vector, Written, compiled, inlined
from stream_core.activity.features.windows import FS_HZ

WINDOW_S = 4
_SIZE, _FFT = WINDOW_S * FS_HZ, 160
_NOISE_G2 = 3e-4**2  # under any real sensor's noise; it keeps logarithms and ratios finite
_SIGNED, _ALL = ("v", "f", "r", "h", "dv", "df", "dr"), ("v", "f", "s", "r", "h", "dv", "df", "ds", "dr")
_SPECTRA = _ALL[:4]
_EDGES_HZ = (0.0, 0.4, 0.75, 1.2, 1.7, 2.3, 3.2, 4.5, 6.5, 12.6)
_PERCENTS = (0, 10, 30, 50, 70, 90, 98)

_V, _F, _S, _R, _H = range(5)
_SIGNALS, _CHANGES, _SAMPLES = len(_ALL), _ALL.index("dv"), _SIZE - 1  # a change needs the sample before
_PAIRS = np.array([(_ALL.index(a), _ALL.index(b)) for a, b in combinations(_SIGNED, 2)])
_TRIPLES = np.array([(a, _ALL.index(b)) for a in range(_SIGNALS) for b in _SIGNED])
_RANKED = np.array([_V, _F, _R])
_HZ = np.fft.rfftfreq(_FFT, 1 / FS_HZ)
_TAPER = np.hanning(_SIZE + 1)[1:-1] ** 0.5
_BINS, _BANDS, _LAGS = len(_HZ), len(_EDGES_HZ) - 1, 56
_STRIDE_FROM = 12  # lags from 0.48 s
_STEP_FROM = 5  # bins from 0.78 Hz
_RHYTHM_FROM = 3  # bins from 0.4 Hz
_BAND_STARTS = _HZ.searchsorted(_EDGES_HZ)
# From power to autocovariance. The overlap shrinks, which is undone in part, so that one stride beats two.
_COSINES = np.cos(2 * np.pi * np.outer(_HZ, range(_LAGS)) / FS_HZ) / (1 - np.arange(_LAGS) / _SIZE) ** 0.5

NAMES = (
    *(f"log_sd_{name}" for name in _ALL),
    *(f"log_band_{name}_{low:g}hz" for name in _SPECTRA for low in _EDGES_HZ[:-1]),
    *(f"log_sd_second_{second}" for second in range(WINDOW_S)),
    *(f"log_turn_second_{second}" for second in range(WINDOW_S - 1)),
    *(f"correlation_{_ALL[a]}_{_ALL[b]}" for a, b in _PAIRS),
    *(f"coskew_{_ALL[a]}_{_ALL[b]}" for a, b in _TRIPLES),
    *(f"log_kurtosis_{name}" for name in _ALL),
    *(f"percentile_{_ALL[channel]}_{percent}" for channel in _RANKED for percent in _PERCENTS),
    *(f"{lag}_likeness_{name}" for lag in ("stride", "half_stride") for name in _SPECTRA),
    *("regularity", "log_stride_s", "log_peak_hz", "gravity_g", "log_level_minor"),
)
_FEATURES = len(NAMES)


def _first(kind: str) -> int:
    return next(column for column, name in enumerate(NAMES) if name.startswith(kind))


_SD, _BAND, _SECOND, _TURN = map(_first, ("log_sd", "log_band", "log_sd_second", "log_turn"))
_CORRELATION, _COSKEW, _KURTOSIS = map(_first, ("correlation", "coskew", "log_kurtosis"))
_PERCENTILE, _STRIDE, _HALF_STRIDE = map(_first, ("percentile", "stride", "half_stride"))
_REGULARITY, _STRIDE_S, _PEAK_HZ, _GRAVITY, _MINOR = range(_first("regularity"), _FEATURES)


class Motion(NamedTuple):
    """The features and directions of some windows."""

    values: Floats  # (n, len(NAMES))
    down: Floats  # (n, 3) unit vectors on the sensor's axes: the window's mean,
    latest: Floats  # that of its last second,
    forward: Floats  # and `f`
    autocorrelation: Floats  # (n, 44) at each lag from 0.48 to 2.2 s
    power: Floats  # (n, 4, 81) of `v`, `f`, `s` and `r`, up to 12.5 Hz. Each adds up to about its variance


def motion(windows: Floats) -> Motion:
    """Describes (n, 3, 100) windows in g."""
    n = len(windows)
    values, autocorrelation = np.empty((n, _FEATURES)), np.empty((n, _LAGS - _STRIDE_FROM))
    down, latest, forward = np.empty((n, 3)), np.empty((n, 3)), np.empty((n, 3))
    moving, terms = np.empty((n, 3, _SIZE)), np.empty((n, 2 * _SIGNALS, _SAMPLES))
    tapered, ranked = np.zeros((n, len(_SPECTRA), _FFT)), np.empty((n, len(_RANKED), _SAMPLES))
    _centre(windows, moving, down, latest, values)
    _resolve(windows, moving, down[:, None, :] @ moving, down, forward, terms, tapered, ranked, values)
    power = np.abs(np.fft.rfft(tapered, out=np.empty((n, len(_SPECTRA), _BINS), np.complex128)))
    ranked.sort()
    _summarise(terms @ terms[:, :_SIGNALS].mT, ranked, power, autocorrelation, values)
    return Motion(values, down, latest, forward, autocorrelation, power)


@compiled
def _centre(
    windows: Cube,
    moving: Written[Cube],
    down: Written[Matrix],
    latest: Written[Matrix],
    values: Written[Matrix],
) -> None:
    """Writes each window less its mean, two of its directions, and the features of single seconds."""
    means = np.empty((3, WINDOW_S))
    for i in range(len(windows)):
        for axis in range(3):
            signal, mean = windows[i, axis], 0.0
            for second in range(WINDOW_S):
                means[axis, second] = _total(signal, second * FS_HZ, FS_HZ) / FS_HZ
                mean += means[axis, second]
            mean /= WINDOW_S
            down[i, axis], latest[i, axis] = mean, means[axis, WINDOW_S - 1]
            for t in range(_SIZE):
                moving[i, axis, t] = signal[t] - mean
        values[i, _GRAVITY] = _make_unit(down[i])
        _make_unit(latest[i])
        _seconds(windows[i], means, values[i])


@inlined
def _seconds(window: Matrix, means: Matrix, values: Vector) -> None:
    for second in range(WINDOW_S):
        x, y, z, within = means[0, second], means[1, second], means[2, second], 0.0
        for t in range(second * FS_HZ, (second + 1) * FS_HZ):
            within += _square(window[0, t] - x, window[1, t] - y, window[2, t] - z)
        values[_SECOND + second] = _log_size(within / FS_HZ)
        if second:
            turn = _square(x - means[0, second - 1], y - means[1, second - 1], z - means[2, second - 1])
            values[_TURN + second - 1] = _log_size(turn)


@compiled
def _resolve(
    windows: Cube,
    moving: Cube,
    vertical: Cube,
    down: Matrix,
    forward: Written[Matrix],
    terms: Written[Cube],
    tapered: Written[Cube],
    ranked: Written[Cube],
    values: Written[Matrix],
) -> None:
    """Writes `terms`, which are `_ALL` less their means and then their squares, and copies of some."""
    axes, fourths = np.empty((_CHANGES, _SIZE)), np.empty(_SAMPLES)
    for i in range(len(windows)):
        _own_axes(windows[i], moving[i], vertical[i, 0], down[i], forward[i], axes)
        for axis in range(_CHANGES):
            for t in range(_SAMPLES):
                terms[i, axis, t] = axes[axis, t + 1]
        for axis in range(_SIGNALS - _CHANGES):
            for t in range(_SAMPLES):
                terms[i, _CHANGES + axis, t] = axes[axis, t + 1] - axes[axis, t]
        for signal in range(_SIGNALS):
            mean = _total(terms[i, signal], 0, _SAMPLES) / _SAMPLES
            for t in range(_SAMPLES):
                z = terms[i, signal, t] - mean
                terms[i, signal, t], terms[i, _SIGNALS + signal, t], fourths[t] = z, z * z, (z * z) * (z * z)
            values[i, _KURTOSIS + signal] = _total(fourths, 0, _SAMPLES)  # until the variance is known
        for axis in range(_H):
            for t in range(_SAMPLES):
                tapered[i, axis, t] = terms[i, axis, t] * _TAPER[t]
        for row in range(len(_RANKED)):
            for t in range(_SAMPLES):
                ranked[i, row, t] = terms[i, _RANKED[row], t]


@inlined
def _own_axes(window: Matrix, moving: Matrix, v: Vector, down: Vector, forward: Vector, axes: Matrix) -> None:
    """Writes the direction `forward`, and `v`, `f`, `s`, `r` and `h` into `axes`."""
    dx, dy, dz = down[0], down[1], down[2]
    fx = fy = fz = 0.0
    for t in range(1, _SIZE - 1):
        rise = v[t + 1] - v[t - 1]
        fx += (moving[0, t] - dx * v[t]) * rise
        fy += (moving[1, t] - dy * v[t]) * rise
        fz += (moving[2, t] - dz * v[t]) * rise
    forward[0], forward[1], forward[2] = fx, fy, fz
    _make_unit(forward)
    fx, fy, fz = forward[0], forward[1], forward[2]
    sx, sy, sz = dy * fz - dz * fy, dz * fx - dx * fz, dx * fy - dy * fx
    for t in range(_SIZE):
        x, y, z = moving[0, t] - dx * v[t], moving[1, t] - dy * v[t], moving[2, t] - dz * v[t]
        axes[_V, t], axes[_F, t], axes[_S, t] = v[t], fx * x + fy * y + fz * z, sx * x + sy * y + sz * z
        axes[_R, t] = math.sqrt(_square(window[0, t], window[1, t], window[2, t]))
        axes[_H, t] = math.sqrt(_square(x, y, z))


@compiled
def _summarise(
    moments: Cube,
    ranked: Cube,
    power: Written[Cube],
    autocorrelation: Written[Matrix],
    values: Written[Matrix],
) -> None:
    """Writes the remaining features, and the autocorrelation. `power` comes as amplitudes."""
    scales = np.empty(_SIGNALS)
    for i in range(len(values)):
        _shape(moments[i], scales, values[i])
        for row in range(len(_RANKED)):
            for k in range(len(_PERCENTS)):
                size = ranked[i, row, _PERCENTS[k]] * scales[_RANKED[row]]
                values[i, _PERCENTILE + row * len(_PERCENTS) + k] = size
        _bands(power[i], values[i])
        _rhythm(power[i], autocorrelation[i], values[i])


@inlined
def _shape(moments: Matrix, scales: Vector, values: Vector) -> None:
    """The features of the sums of products. `scales` become what standardises each signal."""
    for a in range(_SIGNALS):
        variance = moments[a, a] / _SAMPLES + _NOISE_G2
        scales[a], values[_SD + a] = 1 / math.sqrt(variance), _log_size(variance)
        values[_KURTOSIS + a] = math.log(values[_KURTOSIS + a] / _SAMPLES / (variance * variance) + 0.1)
    for k in range(len(_PAIRS)):
        a, b = _PAIRS[k, 0], _PAIRS[k, 1]
        values[_CORRELATION + k] = moments[a, b] * scales[a] * scales[b] / _SAMPLES
    for k in range(len(_TRIPLES)):
        a, b = _TRIPLES[k, 0], _TRIPLES[k, 1]
        coskew = moments[_SIGNALS + a, b] * scales[a] * scales[a] * scales[b] / _SAMPLES
        size = math.log(abs(coskew) + math.sqrt(coskew * coskew + 1))  # asinh, at a third of its cost
        values[_COSKEW + k] = math.copysign(size, coskew)
    f, s = moments[_F, _F] / _SAMPLES + _NOISE_G2, moments[_S, _S] / _SAMPLES + _NOISE_G2
    shared = moments[_F, _S] / _SAMPLES
    values[_MINOR] = _log_size(abs(f * s - shared * shared) / (f + s))


@inlined
def _bands(power: Matrix, values: Vector) -> None:
    for axis in range(_H):
        for band in range(_BANDS):
            energy = 0.0
            for k in range(_BAND_STARTS[band], _BAND_STARTS[band + 1]):
                power[axis, k] = power[axis, k] * power[axis, k] / (_SIZE * _FFT / 4)
                energy += power[axis, k]
            values[_BAND + axis * _BANDS + band] = _log_size(energy)
    peak, most = _STEP_FROM, 0.0
    for k in range(_STEP_FROM, _BINS):
        if power[_R, k] > most:
            peak, most = k, power[_R, k]
    values[_PEAK_HZ] = math.log(_HZ[peak])


@inlined
def _rhythm(power: Matrix, autocorrelation: Vector, values: Vector) -> None:
    lagged = np.zeros(_LAGS)
    for k in range(_RHYTHM_FROM, _BINS):
        whole = power[_V, k] + power[_F, k] + power[_S, k]
        for lag in range(_LAGS):
            lagged[lag] += whole * _COSINES[k, lag]
    stride = _STRIDE_FROM
    for lag in range(_STRIDE_FROM, _LAGS):
        autocorrelation[lag - _STRIDE_FROM] = lagged[lag] / (lagged[0] + _NOISE_G2)
        stride = lag if lagged[lag] > lagged[stride] else stride
    values[_REGULARITY], values[_STRIDE_S] = autocorrelation[stride - _STRIDE_FROM], math.log(stride / FS_HZ)
    for axis in range(_H):
        energy, at_stride, at_half = _NOISE_G2, 0.0, 0.0
        for k in range(_RHYTHM_FROM, _BINS):
            energy += power[axis, k]
            at_stride += power[axis, k] * _COSINES[k, stride]
            at_half += power[axis, k] * _COSINES[k, stride // 2]
        values[_STRIDE + axis], values[_HALF_STRIDE + axis] = at_stride / energy, at_half / energy


@inlined
def _total(x: Vector, start: int, count: int) -> float:
    """The sum of 8 to 128 values in NumPy's order, which is in eight lanes."""
    a = b = c = d = e = f = g = h = 0.0
    for k in range(count // 8):
        t = start + 8 * k
        a, b, c, d = a + x[t], b + x[t + 1], c + x[t + 2], d + x[t + 3]
        e, f, g, h = e + x[t + 4], f + x[t + 5], g + x[t + 6], h + x[t + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for t in range(start + count // 8 * 8, start + count):
        total += x[t]
    return total


@inlined
def _make_unit(vector: Vector) -> float:
    """Gives the length that it had."""
    length = math.sqrt(_square(vector[0], vector[1], vector[2]))
    for axis in range(3):
        vector[axis] /= length + 1e-12
    return length


@inlined
def _square(x: float, y: float, z: float) -> float:
    return x * x + y * y + z * z


@inlined
def _log_size(energy: float) -> float:
    return 0.5 * math.log(energy + _NOISE_G2)
