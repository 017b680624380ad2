"""What speed, height and a measured contact time do to the error of contact time."""

import csv
from collections.abc import Mapping, Sequence
from itertools import permutations
from pathlib import Path
from statistics import fmean

import fitdecode
import numpy as np

from ingest.block import Floats
from stream_core.gait import column, flag
from stream_core.gait.contact import WITHOUT_HEIGHT, usual_contact_s
from stream_core.gait.correction import ContactCorrection
from validation.markdown import table
from validation.running_fit import Fit
from validation.running_force import compare, errors, measured, rms
from validation.running_trials import Trial

KNOWN: dict[str, dict[str, object]] = {
    "Neither speed nor height": {"speed_kmh": None, "height_cm": None},
    "Speed": {"height_cm": None},
    "Speed and height": {},
}
WRONG_SPEEDS = (0.5, 1 / 1.609, 0.8, 0.9, 1.0, 1.1, 1.25, 1.609, 2.0)


def inputs_table(markers: Sequence[Trial], models: Mapping[str, Fit], real: Sequence[Trial]) -> str:
    slopes = [[trial for trial in real if np.sign(trial.slope_deg) == way] for way in (0, 1, -1)]
    rows = []
    for name, changes in KNOWN.items():
        miss = errors(compare(markers, None, models, **changes), "contact_s")
        runners = np.array([trial.runner for trial in markers])
        worst = max(rms(miss[runners == runner]) for runner in models)
        others = (_cell(errors(compare(trials, **changes), "contact_s")) for trials in slopes)
        rows.append([name, _cell(miss), f"{1000 * worst:.1f}", *others])
    heads = "19 runners, markers", "The worst of them, RMSE", "Real sensor, level", "Uphill", "Downhill"
    return table(["Entered; bias / RMSE, ms", *heads], rows)


def offset_errors(trials: Sequence[Trial], models: Mapping[str, Fit], **changes: object) -> Floats:
    """The error at each of a runner's speeds, once the true contact time at another has been entered."""
    misses = []
    for first, second in permutations(trials, 2):
        if first.runner == second.runner:
            model = models[first.runner]
            entered = changes | {"contact_ms": 1000 * fmean(first.toe_off_s - first.strike_s)}
            correction = ContactCorrection(model.laws)
            measured(first, first.fs_hz, model, correction, entered)
            steps = measured(second, second.fs_hz, model, correction, entered)
            learnt = not _flagged(steps, flag.CONTACT_OFFSET_PENDING | flag.CONTACT_OFFSET_REFUSED).any()
            misses.append(_contact_s(steps) - fmean(second.toe_off_s - second.strike_s) if learnt else np.nan)
    return np.array(misses)


def offset_table(trials: Sequence[Trial], models: Mapping[str, Fit]) -> str:
    rows = []
    for name, changes in KNOWN.items():
        without = errors(compare(trials, None, models, **changes), "contact_s")
        miss = offset_errors(trials, models, **changes)
        learnt = miss[~np.isnan(miss)]
        rows.append(
            [name, f"{1000 * rms(without):.1f}", f"{1000 * rms(learnt):.1f}", f"{len(learnt)} of {len(miss)}"]
        )
    heads = (
        "RMSE without, ms",
        "With one measured at another speed, ms",
        "Pairs of speeds in which it was learnt",
    )
    return table(["Entered", *heads], rows)


def wrong_speed(trials: Sequence[Trial], models: Mapping[str, Fit], times: float) -> tuple[Floats, Floats]:
    """Each trial's error with its speed multiplied, and whether most of its steps are flagged."""
    results = [compare([trial], None, models, speed_kmh=times * 3.6 * trial.speed_ms)[0] for trial in trials]
    flagged = [_flagged(one.steps, flag.CONTACT_UNLIKE_SPEED).mean() >= 0.5 for one in results]
    return errors(results, "contact_s"), np.array(flagged)


def wrong_speed_table(trials: Sequence[Trial], models: Mapping[str, Fit]) -> str:
    columns = []
    for times in WRONG_SPEEDS:
        miss, flagged = wrong_speed(trials, models, times)
        silent = "–" if flagged.all() else f"{1000 * abs(miss[~flagged]).max():.0f}"
        columns.append([f"{1000 * rms(miss):.0f}", f"{100 * flagged.mean():.0f}", silent])
    labels = "RMSE, ms", "Trials flagged, %", "Worst error without a flag, ms"
    heads = (f"{times:.2f}" for times in WRONG_SPEEDS)
    return table(["Entered over true speed", *heads], zip(labels, *columns, strict=True))


def law_errors(data: Path) -> dict[str, Floats]:
    """The law alone, on runners of whom only speed, cadence and contact time are known."""
    lines = (data / "running" / "real_sacrum" / "means_37_runners.csv").read_text("utf-8").splitlines()
    means = [
        (float(row["Speed"]), 1 / float(row["IMUsf"]), float(row["GRFtc"])) for row in csv.DictReader(lines)
    ]
    sets = {"37 college runners at 3.8 to 5.4 m/s, against force (Alcantara et al. 2021)": means}
    for name, file in (("fenix 2", "activity-small-fenix2-run"), ("fenix 5", "garmin-fenix-5-run")):
        sets[f"One run, against a Garmin {name}'s estimate"] = _garmin(
            data / "heart" / f"fitdecode__{file}.fit"
        )
    return {
        name: np.array(
            [
                usual_contact_s(WITHOUT_HEIGHT, 3.6 * speed, step_s, 0) - true_s
                for speed, step_s, true_s in rows
            ]
        )
        for name, rows in sets.items()
    }


def law_table(data: Path) -> str:
    rows = ([name, len(miss), _cell(miss)] for name, miss in law_errors(data).items())
    return table(["The law alone, without height", "Values", "Bias / RMSE, ms"], rows)


def _garmin(path: Path) -> list[tuple[float, float, float]]:
    """Speed, step time and contact time of each record of running. Its cadence is in strides a minute."""
    rows = []
    with fitdecode.FitReader(path) as frames:
        for frame in frames:
            if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name == "record":
                keys = "speed", "cadence", "fractional_cadence", "stance_time"
                speed_ms, strides, part, contact_ms = (frame.get_value(key, fallback=0) or 0 for key in keys)
                if speed_ms > 2 and strides > 70 and contact_ms:
                    rows.append((speed_ms, 30 / (strides + part), contact_ms / 1000))
    return rows


def _contact_s(steps: Floats) -> float:
    return float(np.nanmean(steps[:, column.CONTACT_S]))


def _flagged(steps: Floats, flags: int) -> np.ndarray:
    return steps[:, column.FLAGS].astype(int) & flags > 0


def _cell(miss_s: Floats) -> str:
    return f"{1000 * miss_s.mean():+z.1f} / {1000 * rms(miss_s):.1f}"
