"""Musa's features (2022) of each second: ENMO, counts, MIMS, the wearer's body, and statistics per axis."""

from itertools import pairwise

import numpy as np

from ingest.block import Block, Floats
from ingest.settings import Settings
from stream_core.activity.features.base import Extractor, Features, Ints
from stream_core.activity.features.windows import FS_HZ
from stream_core.metrics.counts import Counts
from stream_core.metrics.magnitude import Magnitude
from stream_core.metrics.mims import Mims
from stream_core.processor import EPSILON_S, Row, Span
from stream_core.quality.clipping import ClippingDetector

METRICS = ("enmo_mg", "counts_vm", "mims")
BODY = ("age_y", "female", "bmi")
_PER_AXIS = (
    *("mean", "sum", "sd", "cv", "power", "iqr", "peak_to_peak", "skewness", "kurtosis", "autocorrelation"),
    *("median_crossings", "peaks", "log_energy", "dominant_hz", "dominant_g", "entropy"),
)
STATISTICS = (
    *(f"{name}_{axis}" for name in _PER_AXIS for axis in "xyz"),
    *("correlation_xy", "correlation_yz", "correlation_zx", "magnitude_g"),
)

_LEAST_COVERAGE = 0.5
_LEAST_G = 1e-6  # any smaller movement is rounding error
_LEAST_MEAN_G = 0.01  # the CV of a level axis would have no bound
_QUARTILES = [(FS_HZ - 1) * quarter // 4 for quarter in (1, 2, 3)]  # of 25 values, each is one of them


class _SecondMetrics:
    """The pipeline's own metrics, read at the end of each second and before any later sample."""

    def __init__(self) -> None:
        self.rows: dict[int, list[float]] = {}
        self._processors = (Magnitude(1), Counts(1), Mims(1))
        self._clipping = ClippingDetector()  # its own: features owe nothing to samples before the extractor's
        self._open: tuple[int, float, Settings] | None = None  # the second in hand, and its rate
        self._samples = 0

    def update(self, block: Block, settings: Settings) -> None:
        block, seconds = self._clipping.update(block), np.floor(block.t_s + EPSILON_S)
        cuts = np.flatnonzero(seconds[1:] != seconds[:-1]) + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(seconds)]):
            self.close(second := int(seconds[start]))
            part = block.cut(start, stop)
            for processor in self._processors:
                processor.update(part, settings)
            self._open = (second, block.fs_hz, settings)
            self._samples += 0 if block.bridge else len(part)

    def close(self, until_s: int) -> None:
        if self._open is None or self._open[0] >= until_s:
            return
        (second, fs_hz, settings), samples = self._open, self._samples
        self._open, self._samples = None, 0
        if samples < _LEAST_COVERAGE * fs_hz:
            return
        # As if whole: a sum that is a little short serves a classifier better than none.
        span, row = Span(second, second + 1, 1.0, fs_hz, settings), Row()
        for processor in self._processors:
            row |= processor.get(span).values
        if all(name in row for name in METRICS):
            bmi = settings.known("mass_kg") / (settings.known("height_cm") / 100) ** 2
            body = (settings.known("age_y"), float(settings.known("sex") == "f"), bmi)
            self.rows[second + 1] = [*(row[name] for name in METRICS), *body]


class Musa(Extractor):
    """Extracts Musa's features. A second needs half of its samples."""

    NAMES = (*METRICS, *BODY, *STATISTICS)
    WINDOW_S = 1
    MIN_S = _LEAST_COVERAGE

    def __init__(self) -> None:
        super().__init__()
        self._metrics = _SecondMetrics()

    def update(self, block: Block, settings: Settings) -> None:
        super().update(block, settings)
        self._metrics.update(block, settings)

    def pop_features(self, until_s: int) -> Features:
        self._metrics.close(until_s)
        (windows, end_s), rows = self.windows(until_s), self._metrics.rows
        measured = np.array([second in rows for second in end_s.tolist()], dtype=bool)
        end_s = end_s[measured]
        features = Features(end_s, self.describe(windows[measured], end_s)) if len(end_s) else self.joined()
        self._metrics.rows = {second: row for second, row in rows.items() if second > until_s}
        return features

    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        measured = [self._metrics.rows[second] for second in end_s.tolist()]
        return np.concatenate((measured, statistics(windows)), axis=1)


def statistics(windows: Floats) -> Floats:
    """(n, 3, FS_HZ) in g to (n, len(STATISTICS))."""
    total, squares, ordered = windows.sum(axis=2), windows * windows, np.sort(windows)
    mean = total / FS_HZ
    moving = windows - mean[..., None]
    moving[np.abs(moving) < _LEAST_G] = 0
    sd = np.sqrt((moving * moving).sum(axis=2) / FS_HZ)
    z = moving / np.maximum(sd, _LEAST_G)[..., None]
    z2, rise = z * z, moving[..., 1:] - moving[..., :-1]
    lower, median, upper = (ordered[..., index] for index in _QUARTILES)
    above = windows > median[..., None] + _LEAST_G
    amplitude = np.abs(np.fft.rfft(moving)[..., 1:]) * (2 / FS_HZ)
    power = amplitude * amplitude + _LEAST_G**2
    shares = power / power.sum(axis=2, keepdims=True)
    return np.concatenate(
        (
            *(mean, total, sd, sd / np.maximum(np.abs(mean), _LEAST_MEAN_G), squares.sum(axis=2)),
            *(upper - lower, ordered[..., -1] - ordered[..., 0]),
            *((z2 * z).sum(axis=2) / FS_HZ, (z2 * z2).sum(axis=2) / FS_HZ),
            (z[..., 1:] * z[..., :-1]).sum(axis=2) / FS_HZ,
            (above[..., 1:] != above[..., :-1]).sum(axis=2),
            ((rise[..., :-1] > 0) & (rise[..., 1:] < 0)).sum(axis=2),
            np.log1p(squares).sum(axis=2),
            *(amplitude.argmax(axis=2) + 1, amplitude.max(axis=2), -(shares * np.log(shares)).sum(axis=2)),
            (z * z[:, (1, 2, 0)]).sum(axis=2) / FS_HZ,
            np.sqrt(squares.sum(axis=1)).sum(axis=1, keepdims=True) / FS_HZ,
        ),
        axis=1,
    )
