"""The features of a window in plain NumPy, as the released models were trained on them."""

from itertools import combinations, pairwise

import numpy as np

WINDOW_S, FS_HZ = 4, 25
_SIZE, _FFT = WINDOW_S * FS_HZ, 160
_NOISE_G = 3e-4  # under any real sensor's noise; it keeps logarithms and ratios finite
_SIGNED, _ALL = ("v", "f", "r", "h", "dv", "df", "dr"), ("v", "f", "s", "r", "h", "dv", "df", "ds", "dr")
_EDGES_HZ = (0.0, 0.4, 0.75, 1.2, 1.7, 2.3, 3.2, 4.5, 6.5, 12.6)
_PERCENTS = (0, 10, 30, 50, 70, 90, 98)

_PAIRS = [(_ALL.index(a), _ALL.index(b)) for a, b in combinations(_SIGNED, 2)]
_TRIPLES = [(a, _ALL.index(b)) for a in range(len(_ALL)) for b in _SIGNED]
_PAIR_AT, _TRIPLE_AT = (np.array([a * len(_ALL) + b for a, b in each]) for each in (_PAIRS, _TRIPLES))
_RANKED = (0, 1, 3)
_RANK_AT = np.array([channel * (_SIZE - 1) + percent for channel in _RANKED for percent in _PERCENTS])
_HZ = np.fft.rfftfreq(_FFT, 1 / FS_HZ)
_BANDS = np.array([(low <= _HZ) & (high > _HZ) for low, high in pairwise(_EDGES_HZ)], float).T.copy()
_TAPER = np.hanning(_SIZE + 1)[1:-1] ** 0.5
_LAGS = np.arange(56)
_STRIDE_FROM = 12  # lags from 0.48 s
_COSINES = np.cos(2 * np.pi * np.outer(_HZ, _LAGS) / FS_HZ) * np.where(_HZ < 0.4, 0, 1)[:, None]
_COSINES /= (1 - _LAGS / _SIZE) ** 0.5  # the overlap shrinks; undone in part, so that one stride beats two
_STEP_FROM = 5  # bins from 0.78 Hz
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def described(windows):
    """The fields of `Motion`, up to its autocorrelation."""
    n = len(windows)
    by_second = windows.reshape(n, 3, WINDOW_S, FS_HZ)
    means = by_second.sum(axis=3) / FS_HZ
    mean = means.sum(axis=2) / WINDOW_S
    down, gravity = _unit(mean)
    moving = windows - mean[:, :, None]
    v = down[:, None, :] @ moving
    level = moving - down[:, :, None] * v
    forward, _ = _unit((level[:, :, 1:-1] * (v[:, :, 2:] - v[:, :, :-2])).sum(axis=2))
    side = down.take(_NEXT, 1) * forward.take(_LAST, 1) - down.take(_LAST, 1) * forward.take(_NEXT, 1)
    x = np.concatenate(
        (v, forward[:, None, :] @ level, side[:, None, :] @ level, _length(windows), _length(level)), axis=1
    )
    z = np.concatenate((x[:, :, 1:], x[:, :4, 1:] - x[:, :4, :-1]), axis=1)
    z -= z.sum(axis=2, keepdims=True) / (_SIZE - 1)
    power = np.abs(np.fft.rfft(z[:, :4] * _TAPER, _FFT)) ** 2 / (_SIZE * _FFT / 4)
    variance = (z * z).sum(axis=2) / (_SIZE - 1) + _NOISE_G**2
    z /= np.sqrt(variance)[:, :, None]
    squares, across = z * z, z.transpose(0, 2, 1) / (_SIZE - 1)
    correlation = (z @ across).reshape(n, -1)
    within = by_second - means[:, :, :, None]
    shifts = means[:, :, 1:] - means[:, :, :-1]
    energies = (
        variance,
        (power @ _BANDS).reshape(n, -1),
        (within * within).sum(axis=3).sum(axis=1) / FS_HZ,
        (shifts * shifts).sum(axis=1),
    )
    f, s, shared = variance[:, 1:2], variance[:, 2:3], correlation[:, len(_ALL) + 2, None]
    *rhythm, autocorrelation = _rhythm(power)
    values = (
        0.5 * np.log(np.concatenate(energies, axis=1) + _NOISE_G**2),
        correlation.take(_PAIR_AT, 1),
        np.arcsinh((squares @ across).reshape(n, -1).take(_TRIPLE_AT, 1)),
        np.log((squares * squares).sum(axis=2) / (_SIZE - 1) + 0.1),
        np.sort(z[:, :4]).reshape(n, -1).take(_RANK_AT, 1),
        *rhythm,
        gravity,
        0.5 * np.log(np.abs(f * s * (1 - shared * shared)) / (f + s) + _NOISE_G**2),
    )
    return np.concatenate(values, axis=1), down, _unit(means[:, :, -1])[0], forward, autocorrelation


def _rhythm(power):
    rows = np.arange(len(power))
    lagged = power @ _COSINES
    whole = lagged[:, :3].sum(axis=1)
    lag = whole[:, _STRIDE_FROM:].argmax(axis=1) + _STRIDE_FROM
    similarity = lagged / (lagged[:, :, :1] + _NOISE_G**2)
    autocorrelation = whole[:, _STRIDE_FROM:] / (whole[:, :1] + _NOISE_G**2)
    peak_hz = _HZ[power[:, 3, _STEP_FROM:].argmax(axis=1) + _STEP_FROM]
    singles = np.array((autocorrelation[rows, lag - _STRIDE_FROM], np.log(lag / FS_HZ), np.log(peak_hz))).T
    return similarity[rows, :, lag], similarity[rows, :, lag // 2], singles, autocorrelation


def _length(vectors):
    return np.sqrt((vectors * vectors).sum(axis=1, keepdims=True))


def _unit(vectors):
    length = _length(vectors)
    return vectors / (length + 1e-12), length
