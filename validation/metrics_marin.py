"""Marin's metrics against the optical truth, the exact reductions, and the paper's finding."""

import pickle

import numpy as np
from scipy.stats import mannwhitneyu

from ingest.block import Floats
from ingest.settings import Settings
from stream_core.metrics.distribution import Distribution
from stream_core.metrics.marin import Marin
from stream_core.metrics.ranking import quantiles
from stream_core.metrics.reductions import KEYS, METRICS
from stream_core.processor import Span
from validation.drive import drive, placed
from validation.metrics_data import recordings, rotations

_ACTIVITIES = ("standing", "walk_4kmh_flat", "run_8kmh")


def whole(acc: Floats, fs_hz: float, gyr: Floats | None = None, mag: Floats | None = None) -> Marin:
    """A processor that has been given all of a recording, and has kept it."""
    processor = Marin(len(acc) / fs_hz + 1)
    processor.update(placed(np.arange(len(acc)) / fs_hz, fs_hz, 0, acc, gyr, mag), Settings())
    return processor


def va_errors(gyr: Floats | None, mag: Floats | None) -> dict[str, Floats]:
    """The error in m/s² of each moving sample, by how its 5 s epoch was flagged. NaN where withheld."""
    data = rotations()
    processor, errors = (
        whole(data.acc, data.fs_hz, gyr, mag),
        {"good": [np.empty(0)], "flagged": [np.empty(0)]},
    )
    done = 0
    for start_s in range(0, int(len(data.acc) / data.fs_hz) - 4, 5):
        va_ms2 = processor.samples(start_s, start_s + 5)[:, 2]
        truth, done = data.va_ms2[done : done + len(va_ms2)], done + len(va_ms2)
        flags = processor.get(Span(start_s, start_s + 5, 5, data.fs_hz, Settings())).flags
        kind = "flagged" if {"orientation_rough", "vertical_unknown"} & set(flags) else "good"
        errors[kind].append((va_ms2 - truth)[np.isfinite(truth)])
    return {kind: np.concatenate(parts) for kind, parts in errors.items()}


def distribution_errors(acc: Floats, fs_hz: float) -> dict[str, float]:
    """The worst error over the five metrics when a recording is fed by the epoch, and the pickled size."""
    processor, length_s = whole(acc, fs_hz), int(len(acc) / fs_hz)
    samples, span = processor.samples(0, length_s), Span(0, length_s, length_s, fs_hz, Settings())
    distribution = Distribution()
    for start in range(0, len(samples), round(5 * fs_hz)):
        distribution.update(samples[start : start + round(5 * fs_hz)])
    reading = processor.get(span)
    got, exact, curves = distribution.get(), reading.values, quantiles(reading.samples)

    def worst(*reductions: str, relative: bool) -> float:
        names = [name for name in KEYS if any(r in name for r in reductions) and exact[name] is not None]
        return float(
            max(abs(got[name] - exact[name]) / (abs(exact[name]) if relative else 1) for name in names)
        )

    return {
        "level": worst("_mean", "_rms", relative=True),
        "lcv": worst("_lcv", relative=True),
        "shape": worst("_lskew", "_lkurt", relative=False),
        "quantile": max(
            np.abs(np.subtract(got["quantiles"][m], curves[m])).max() / (curves[m][99] - curves[m][1])
            for m in METRICS
        ),
        "bytes": len(pickle.dumps(distribution)),
    }


def by_activity(site: str, epoch_s: int = 120) -> dict[str, dict[str, Floats]]:
    """Each field of each dsads person, over spans as long as Marin's standing processor."""
    result = {}
    for activity in _ACTIVITIES:
        outputs = [drive(Marin, a, 25, epoch_s=epoch_s) for a in recordings("dsads", (f"{activity}/{site}",))]
        result[activity] = {name: np.concatenate([o.column(name) for o in outputs]) for name in KEYS}
    return result


def separation(values: dict[str, dict[str, Floats]], name: str, activity: str) -> float:
    """The chance that a span of this activity scores higher than a span of another: the ROC area."""
    own = values[activity][name]
    rest = np.concatenate([values[other][name] for other in _ACTIVITIES if other != activity])
    own, rest = own[np.isfinite(own)], rest[np.isfinite(rest)]
    return float(mannwhitneyu(own, rest).statistic / (len(own) * len(rest)))
