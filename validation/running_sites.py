"""Steps on raw recordings without a force reference: cadence is checked against the spectrum."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy import signal

from ingest.block import Floats
from stream_core.gait.processor import Gait
from validation.drive import Output, drive

RATES_HZ = {"sisfall": 200, "dsads": 25, "selfback": 100, "motionsense": 50}
WALK_HZ, SLOW_WALK_HZ, RUN_HZ = (
    (1.3, 2.5),
    (1.0, 2.0),
    (2.1, 3.4),
)  # each holds the step rate, not the stride's
LONGEST_S = 100
EPOCH_S = 5
PACE_RANGE = (0.6, 1.35)  # of the recording's peak: where an epoch's own is sought. A jogger may walk
WRONG = 0.1  # an epoch's cadence this far from the spectrum's is wrong
GROSS = 0.4  # and this far, halved or doubled


class Group(NamedTuple):
    dataset: str
    worn: str  # the data set's name for the site
    site: str
    label: str
    activities: tuple[str, ...]  # beginnings of the data set's labels
    band_hz: tuple[float, float] | None = None  # `None` where there should be no steps


_STILL = ("sitting", "standing", "lying")
GROUPS = (
    Group("sisfall", "waist", "hip", "jogging", ("D03", "D04"), RUN_HZ),
    Group("sisfall", "waist", "hip", "slow walking", ("D01",), SLOW_WALK_HZ),
    Group("sisfall", "waist", "hip", "brisk walking", ("D02",), WALK_HZ),
    Group("sisfall", "waist", "hip", "sitting down, lying down", ("D07", "D09", "D12", "D14")),
    *(
        Group("dsads", worn, site, *activity)
        for worn, site in (("torso", "chest"), ("left_arm", "wrist"), ("right_leg", "thigh"))
        for activity in (
            ("running", ("run",), RUN_HZ),
            ("walking", ("walk",), SLOW_WALK_HZ),
            ("cycling", ("cycle",)),
            ("sitting, standing, lying", _STILL),
        )
    ),
    *(
        Group("selfback", site, site, *activity)
        for site in ("wrist", "thigh")
        for activity in (
            ("jogging", ("jogging",), RUN_HZ),
            ("walking", ("walk_mod", "walk_fast"), WALK_HZ),
            ("slow walking", ("walk_slow",), SLOW_WALK_HZ),
            ("sitting, standing, lying", _STILL),
        )
    ),
    Group("motionsense", "pocket", "pocket", "jogging", ("jog",), RUN_HZ),
    Group("motionsense", "pocket", "pocket", "walking", ("wlk",), WALK_HZ),
    Group("motionsense", "pocket", "pocket", "sitting, standing", ("sit", "std")),
)
WAIST_GAITS = GROUPS[:3]


class Record(NamedTuple):
    minutes: float
    steps: int
    cadence_error: float  # share of the spectral peak; NaN without steps
    counted: float  # steps over the spectral peak × the duration
    contact_s: float  # median; NaN without any


class Checked(NamedTuple):
    """A recording as a whole, and epoch by epoch: a median hides a cadence that is halved now and then."""

    name: str
    record: Record
    mean_error: float  # of the steps' plain mean cadence, as a share of the spectral peak
    epoch_errors: Floats  # of each epoch that shows a cadence, as a share of the peak of its own seconds
    flights: int  # steps with a flight time


def held_out(data: Path, group: Group) -> list[Record]:
    return [checked.record for checked in people(data, group, tuning=False)]


@cache
def people(data: Path, group: Group, tuning: bool) -> list[Checked]:
    """The thresholds were first set on every second person, from the first on."""
    fs_hz = RATES_HZ[group.dataset]
    recordings = _recordings(data, group, tuning)
    return [examine(acc, fs_hz, group.site, group.band_hz, name) for name, acc in recordings]


def check(acc: Floats, fs_hz: float, site: str, band_hz: tuple[float, float] | None) -> Record:
    return examine(acc, fs_hz, site, band_hz).record


def examine(
    acc: Floats, fs_hz: float, site: str, band_hz: tuple[float, float] | None, name: str = ""
) -> Checked:
    output = drive(Gait, acc, fs_hz, epoch_s=EPOCH_S, site=site)
    rows, minutes = [event.row for event in output.events], len(acc) / fs_hz / 60
    flights = sum(row["flight_s"] is not None for row in rows)
    if band_hz is None:
        return Checked(name, Record(minutes, len(rows), np.nan, np.nan, np.nan), np.nan, np.empty(0), flights)
    peak_spm = spectral_peak_spm(acc, fs_hz, band_hz)
    cadence_spm = _median([120 / row["stride_s"] for row in rows])
    contact_s = _median([row["contact_s"] for row in rows if row["contact_s"]])
    record = Record(minutes, len(rows), cadence_spm / peak_spm - 1, len(rows) / minutes / peak_spm, contact_s)
    mean_spm = fmean(row["cadence_spm"] for row in rows) if rows else np.nan
    return Checked(
        name, record, mean_spm / peak_spm - 1, _epoch_errors(acc, fs_hz, output, peak_spm), flights
    )


def _epoch_errors(acc: Floats, fs_hz: float, output: Output, peak_spm: float) -> Floats:
    """People change pace, so each epoch has its own peak. Its band leaves out half and twice the usual."""
    errors = []
    for epoch, cadence_spm in enumerate(output.column("cadence_spm")):
        if not np.isnan(cadence_spm):
            start_s = max(epoch * EPOCH_S - 1, 0)  # a step is given out up to a second after it happens
            part = acc[round(start_s * fs_hz) : round((epoch + 1) * EPOCH_S * fs_hz)]
            spm, power = _spectrum(part, fs_hz)
            peaks = signal.find_peaks(power)[0]  # so short a spectrum has wide flanks, which are not peaks
            near = peaks[(spm[peaks] > PACE_RANGE[0] * peak_spm) & (spm[peaks] < PACE_RANGE[1] * peak_spm)]
            errors.append(cadence_spm / (spm[near[power[near].argmax()]] if len(near) else peak_spm) - 1)
    return np.array(errors)


def spectral_peak_spm(acc: Floats, fs_hz: float, band_hz: tuple[float, float]) -> float:
    spm, power = _spectrum(acc, fs_hz)
    inside = (spm > 60 * band_hz[0]) & (spm < 60 * band_hz[1])
    return float(spm[inside][power[inside].argmax()])


def _spectrum(acc: Floats, fs_hz: float) -> tuple[Floats, Floats]:
    """Cycles a minute, and the power along gravity."""
    length = min(len(acc), round(8 * fs_hz))
    hz, power = signal.welch(acc @ acc.mean(axis=0), fs_hz, nperseg=length, nfft=32 * length)
    return 60 * hz, power


def outdoor_run(data: Path) -> Floats:
    return np.loadtxt(data / "outdoor_run" / "hip_100hz.csv", delimiter=",", skiprows=1)


def raw_sacrum(data: Path) -> Floats:
    """Six seconds of a runner at 512 Hz, unfiltered."""
    path = data / "running" / "real_sacrum" / "Sample_test_data.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2)) / 9.80665


def _recordings(data: Path, group: Group, tuning: bool) -> Iterator[tuple[str, Floats]]:
    for path in sorted((data / "activity" / group.dataset).glob("*.npz"))[0 if tuning else 1 :: 2]:
        with np.load(path) as file:
            for key in file.files:
                if key.startswith(group.activities) and key.endswith("/" + group.worn):
                    acc = file[key][: LONGEST_S * RATES_HZ[group.dataset]] / 1000
                    yield f"{path.stem} {key.split('/')[0]}", acc


def _median(values: list[float]) -> float:
    return float(np.median(values)) if values else np.nan
