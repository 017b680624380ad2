"""Settles a file's sample rate between the user's, the one that the file states, and its times."""

from typing import NamedTuple

from ingest.block import MAX_FS_HZ, MIN_FS_HZ, check_rate
from ingest.errors import InputError
from ingest.files import placing, stamps
from ingest.files.overrides import Overrides
from ingest.files.samples import Piece, Samples
from ingest.files.stamps import Rate

_RATE_DOUBT = 0.01


class Timing(NamedTuple):
    fs_hz: float
    rate: Rate | None  # that the times show; `None` if they are not used
    resample: bool = False  # wherever they are irregular


def settle(samples: Samples, first: Piece, given: Overrides) -> Timing:
    """Adds to the samples' notes."""
    if samples.fs_hz is not None and samples.least_gap_s is not None:
        return _with_rate(Rate(samples.fs_hz), samples, given.fs_hz)
    if not samples.timed:
        return _with_rate(None, samples, given.fs_hz)
    steps_s, shared = stamps.row_steps(first.t, first.acc)
    resample = given.timing == "resample" or (given.timing is None and samples.true_times and not shared)
    commonest_hz = placing.commonest_rate(steps_s) if resample else None
    measured = stamps.measure(first.t, first.acc, commonest_hz or given.fs_hz or samples.fs_hz)
    if measured and commonest_hz and placing.is_irregular(steps_s, measured.fs_hz):
        check_rate(fs_hz := given.fs_hz or float(round(commonest_hz)))
        samples.notes.append(f"the times are uneven, so the samples are resampled to {fs_hz:g} Hz")
        return Timing(fs_hz, Rate(fs_hz), resample=True)
    if measured and given.fs_hz and not given.fs_hz / 10 <= measured.fs_hz <= given.fs_hz * 10:
        samples.notes.append(f"the time column shows {measured.fs_hz:g} Hz, and is not used to find gaps")
        return Timing(given.fs_hz, None)
    if measured and measured.uneven and not resample:
        samples.notes.append("the time column is coarse or uneven: the samples are taken as evenly spaced")
    if measured and given.timing == "resample" and given.fs_hz and not _agrees(measured, given.fs_hz):
        samples.notes.append(f"the samples are resampled from {measured.fs_hz:g} Hz to {given.fs_hz:g} Hz")
        return Timing(given.fs_hz, Rate(given.fs_hz), resample=True)
    return _with_rate(measured, samples, given.fs_hz)._replace(resample=resample)


def _with_rate(rate: Rate | None, samples: Samples, given_hz: float | None) -> Timing:
    stated_hz = samples.fs_hz
    if given_hz is not None:
        if (own := rate or (Rate(stated_hz) if stated_hz else None)) and not _agrees(own, given_hz):
            said = "the file states" if own.fs_hz == stated_hz else "the time column shows"
            samples.notes.append(f"{said} {own.fs_hz:g} Hz, but {given_hz:g} Hz was given and is used")
        return Timing(given_hz, rate)
    if stated_hz and (rate is None or _agrees(rate, stated_hz)):
        check_rate(stated_hz)
        return Timing(stated_hz, rate and rate._replace(fs_hz=stated_hz, doubt=0.0))
    if rate and rate.fs_hz < 2 and rate.doubt < 1:
        raise InputError(
            f"its rows are {1 / rate.fs_hz:.3g} s apart, like epoch counts or summaries: "
            "export the raw samples, or correct the time with --time-unit or --fs"
        )
    if rate is None or rate.doubt > _RATE_DOUBT:
        raise InputError("no time column shows a sample rate of 20 to 2000 Hz: give the rate with --fs")
    if not MIN_FS_HZ <= rate.fs_hz <= MAX_FS_HZ:
        raise InputError(
            f"the time column shows {rate.fs_hz:g} Hz, and the rate must be 20 to 2000 Hz: "
            "record at such a rate, or correct the time with --time-unit or --fs"
        )
    in_place = f", in place of the stated {stated_hz:g} Hz" if stated_hz else ""
    samples.notes.append(f"{rate.fs_hz:g} Hz, from the time column{in_place}")
    return Timing(rate.fs_hz, rate)


def _agrees(rate: Rate, fs_hz: float) -> bool:
    return abs(rate.fs_hz / fs_hz - 1) <= _RATE_DOUBT + rate.doubt
