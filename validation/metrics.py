"""The tables of docs/methods/metrics.md."""

import numpy as np

from ingest.block import Floats
from stream_core.metrics.clipping import Clipping
from stream_core.metrics.counts import Counts
from stream_core.metrics.magnitude import Magnitude
from stream_core.metrics.marin import Marin
from stream_core.metrics.mims import Mims
from stream_core.metrics.reductions import KEYS, METRICS
from stream_core.metrics.thirty_hz import is_official
from validation.drive import drive, keys
from validation.markdown import table
from validation.metrics_data import (
    ACTIVITY_RATES_HZ,
    CountsCase,
    clipped_run,
    counts_cases,
    csv,
    hip_run,
    recordings,
    rotations,
)
from validation.metrics_marin import by_activity, distribution_errors, separation, va_errors


def tables() -> dict[str, str]:
    return {
        "metrics_ggir": _ggir(),
        "metrics_counts": _counts(),
        "metrics_mims": _mims(),
        "metrics_rates": _rates(),
        "metrics_clipping": _clipping(),
        "metrics_va": _va(),
        "metrics_marin": _marin(),
        "metrics_distribution": _distribution(),
    }


def counts_of(case: CountsCase) -> Floats:
    output = drive(Counts, case.acc, case.fs_hz, epoch_s=case.epoch_s, counts_filter=case.filter)
    return np.column_stack([output.column(f"counts_{axis}") for axis in "xyz"])


def _ggir() -> str:
    output, reference = drive(Magnitude, hip_run(), 100), 1000 * csv("outdoor_run/ggir_enmo_mad_5s.csv")
    rows = [
        (f"`{name}`", len(column), f"{np.abs(output.column(name) - column).max():.6f}")
        for name, column in zip(keys(Magnitude), reference.T, strict=True)
    ]
    return table(("Field", "Epochs", "Largest difference from GGIR 3.3, mg"), rows)


def _counts() -> str:
    rows = [
        (name, f"{len(case.reference)} × {case.epoch_s} s", (counts_of(case) != case.reference).sum())
        for name, case in counts_cases().items()
    ]
    return table(("Reference", "Epochs", "Values that differ"), rows)


def _mims() -> str:
    rows = []
    for name, acc, range_g, file in (
        ("Hip run", hip_run(), 8, "mims_5s"),
        ("Clamped to 2 g, range given", clipped_run(), 2, "mims_5s_clipped_2g"),
        ("Clamped to 2 g, range detected", clipped_run(), None, "mims_5s_clipped_2g"),
    ):
        got, reference = drive(Mims, acc, 100, range_g=range_g).column("mims"), csv(f"outdoor_run/{file}.csv")
        worst = (np.abs(got - reference[:, 0]) / np.maximum(reference[:, 0], 1e-9)).max()
        rows.append((name, len(got), f"{100 * worst:.3f}"))
    return table(("Signal", "Epochs", "Worst epoch against MIMSunit 0.11, %"), rows)


def _rates() -> str:
    def measures(fs_hz: float) -> list[Floats]:
        acc = hip_run(fs_hz)
        marin = drive(Marin, acc, fs_hz)
        return [
            drive(Counts, acc, fs_hz).column("counts_vm"),
            drive(Mims, acc, fs_hz).column("mims"),
            *(marin.column(name) for name in ("vm_rms_ms2", "va_lskew", "va_lkurt")),
        ]

    base, at_30_hz, rows = measures(100), measures(30)[0], []
    running = base[1] > 3
    for fs_hz in (20, 25, 30, 50, 52, 97.3, 100, 128, 200, 1000):
        counts, mims, rms, skew, kurt = (values[running] for values in measures(fs_hz))
        pairs = ((counts, at_30_hz), (counts, base[0]), (mims, base[1]), (rms, base[2]))
        ratios = [f"{100 * (got.sum() / other[running].sum() - 1):+.1f}" for got, other in pairs]
        shape = [f"{np.mean(got - other[running]):+.3f}" for got, other in ((skew, base[3]), (kurt, base[4]))]
        rows.append((fs_hz, "official" if is_official(fs_hz) else "approximate", *ratios, *shape))
    header = ("Hz", "Counts", "against 30 Hz, %", "against 100 Hz, %", "MIMS, %", "VM RMS, %")
    return table((*header, "VA L-skewness", "VA L-kurtosis"), rows)


def _clipping() -> str:
    rows = []
    for dataset, fs_hz in ACTIVITY_RATES_HZ.items():
        epochs = false = 0
        found = {2: np.zeros(2), 4: np.zeros(2)}
        for acc in recordings(dataset, every=2):
            peaks = np.abs(acc[: len(acc) // (5 * fs_hz) * 5 * fs_hz]).max(axis=1).reshape(-1, 5 * fs_hz)
            railed = (peaks >= 7.84).any(axis=1) & (dataset == "selfback")  # its sensor does clip, at 8 g
            false += int(drive(Clipping, acc, fs_hz).column("clipped_pct")[~railed].astype(bool).sum())
            epochs += int((~railed).sum())
            for range_g, tally in found.items():
                if (clipped := (peaks >= range_g).sum(axis=1)).any():
                    flagged = drive(Clipping, acc.clip(-range_g, range_g), fs_hz).column("clipped_pct") > 0
                    tally += clipped[flagged].sum(), clipped.sum()
        rows.append(
            (dataset, fs_hz, f"{false} of {epochs}", *(f"{100 * a / b:.1f}" for a, b in found.values()))
        )
    return table(("Data", "Hz", "False alarms, epochs", "Found at 2 g, %", "Found at 4 g, %"), rows)


def _va() -> str:
    def rms(values: Floats) -> str:
        known = values[np.isfinite(values)]
        return f"{np.sqrt(np.mean(known**2)):.2f}" if len(known) else "–"

    data, rows = rotations(), []
    for name, gyr, mag in (
        ("Gyroscope and magnetometer", data.gyr, data.mag),
        ("Gyroscope", data.gyr, None),
        ("Accelerometer alone", None, None),
        ("Gyroscope sent in deg/s", np.degrees(data.gyr), None),
    ):
        good, flagged = va_errors(gyr, mag).values()
        withheld, count = int(np.isnan(flagged).sum()), len(good) + len(flagged)
        shares = (f"{100 * part / count:.0f}" for part in (len(flagged) - withheld, withheld))
        rows.append((name, rms(np.concatenate([good, flagged])), rms(good), *shares, rms(data.va_ms2)))
    header = ("Input", "RMSE, m/s²", "RMSE where unflagged", "Flagged rough, %", "Withheld, %", "True VA RMS")
    return table(header, rows)


def _marin() -> str:
    rows = []
    for site in ("left_arm", "right_leg"):
        values = by_activity(site)
        for index, metric in enumerate(METRICS):
            mean, rms, _, skew, kurt = KEYS[5 * index : 5 * index + 5]
            tests = ((mean, "run_8kmh"), (rms, "run_8kmh"), (skew, "standing"), (kurt, "standing"))
            rows.append((site, metric, *(f"{separation(values, *test):.2f}" for test in tests)))
    header = ("Mean: running", "RMS: running", "L-skewness: standing", "L-kurtosis: standing")
    return table(("Site", "Metric", *header), rows)


def _distribution() -> str:
    keys = tuple(f"{activity}/left_arm" for activity in ("sitting", "standing", "walk_4kmh_flat", "run_8kmh"))
    wrist, rows = list(recordings("dsads", keys)), []
    for name, acc, fs_hz in (
        ("Hip run, 25 min", hip_run(), 100),
        ("Wrist, standing, 5 min", wrist[1], 25),
        ("Wrist, sitting to running, 160 min", np.concatenate(wrist), 25),
    ):
        e = distribution_errors(acc, fs_hz)
        percents = (f"{100 * e[key]:.2f}" for key in ("level", "lcv", "quantile"))
        rows.append((name, *percents, f"{e['shape']:.4f}", f"{e['bytes'] / 1000:.0f}"))
    header = ("Span", "Mean and RMS, %", "L-CV, %", "Quantiles, % of the 1–99 % range")
    return table((*header, "L-skewness and L-kurtosis", "Pickled, kB"), rows)
