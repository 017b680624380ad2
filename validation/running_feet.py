"""Checks of the foot that asymmetry's sign rests on. No data set here names the feet of a runner's steps."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import signal

from ingest.block import Floats
from stream_core.gait import column
from stream_core.gait.asymmetry import RIGHT, STEPS, UNCLEAR, latest_foot
from stream_core.gait.trunk import TrunkSteps
from validation.markdown import table
from validation.running_force import compare
from validation.running_trials import Trial, with_stance

CLEAR_PCT = 2.0  # a difference in force or contact that the force treadmill shows at every speed
LANDING = (-0.35, 0.0)  # in steps from mid-stance: where the knee feels its own foot land
_DSADS_HZ, _UPSAMPLED, _PIECE_S = 25, 4, 20


def against_knee(data: Path) -> list[bool | None]:
    """For each 20 s of running, whether the chest's right foot is the one that jolts the right knee.

    A chest does not show which way is forward, so that is taken to be the z axis, out of the sensor's face.
    """
    verdicts = []
    for chest, knee in _dsads(data):
        fs_hz = _DSADS_HZ * _UPSAMPLED
        steps = _latest(TrunkSteps(0, fs_hz).update(chest))
        steps[:, column.FORWARD : column.FORWARD + 3] = 0, 0, 1
        if (right := _right_steps(steps)) is None:
            verdicts.append(None)
            continue
        jolts = (np.diff(knee, axis=0) ** 2).sum(axis=1)
        edges = (steps[:, [column.MIDDLE_S]] + steps[:, [column.STRIDE_S]] / 2 * LANDING) * fs_hz
        landings = np.array([jolts[round(start) : round(stop)].mean() for start, stop in edges])
        verdicts.append(bool(landings[right].mean() > landings[~right].mean()))
    return verdicts


def force_differences(trial: Trial) -> tuple[float, float] | None:
    """True contact time and peak force, of the steps that we call right less the others, in per cent."""
    steps = _latest(trial.steps(trial.fs_hz))
    if (right := _right_steps(steps)) is None:
        return None
    strikes = [abs(trial.strike_s - t_s).argmin() for t_s in steps[:, column.T_S]]
    stances = np.round(np.column_stack((trial.strike_s, trial.toe_off_s))[strikes] * trial.force_hz)
    true = np.array([(off - on, trial.force_bw[on:off].max()) for on, off in stances.astype(int)])
    contact, peak = 100 * (true[right].mean(axis=0) - true[~right].mean(axis=0)) / true.mean(axis=0)
    return contact, peak


def across_speeds(trials: Sequence[Trial]) -> list[bool]:
    """A runner's stronger or longer foot stays the same foot. For each clear case, whether ours does."""
    differences = defaultdict(list)
    for trial in trials:
        for measure, difference in enumerate(force_differences(trial) or ()):
            if abs(difference) > CLEAR_PCT:
                differences[trial.runner, measure].append(difference > 0)
    return [len(set(signs)) == 1 for signs in differences.values() if len(signs) > 1]


def signs_against_force(trials: Sequence[Trial]) -> list[bool]:
    """For each trial that ends with a sign, whether the force shows the same steps to be the longer."""
    return [
        bool(ours * force_differences(result.trial)[0] > 0)
        for result in compare(trials)
        if not np.isnan(ours := result.ours["asymmetry_signed_pct"])
    ]


def feet_table(data: Path, trials: Sequence[Trial]) -> str:
    knee = against_knee(data)
    checks = {
        "Marker-derived trials in which the feet are named": [bool(force_differences(t)) for t in trials],
        "Differences in true contact or peak force that keep their foot across speeds": across_speeds(trials),
        "Signs given at the end of those trials that the force bears out": signs_against_force(trials),
        "Stretches of 20 s in which a chest names the feet, told forward (dsads)": [
            v is not None for v in knee
        ],
        "Of those, our right foot is the one that jolts the right knee": [v for v in knee if v is not None],
    }
    return table(
        ["Check", "Cases"], ([name, f"{sum(cases)} of {len(cases)}"] for name, cases in checks.items())
    )


def _latest(steps: Floats) -> Floats:
    """The last running steps, if they follow each other without a break."""
    latest = with_stance(steps)[-STEPS[1] :]
    if len(latest) >= STEPS[0] and np.diff(latest[:, column.T_S]).max() < 0.75 * latest[0, column.STRIDE_S]:
        return latest
    return latest[:0]


def _right_steps(steps: Floats) -> np.ndarray | None:
    foot = latest_foot(steps) if len(steps) else UNCLEAR
    return None if foot == UNCLEAR else np.arange(len(steps))[::-1] % 2 != (foot == RIGHT)


def _dsads(data: Path) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The chest and the right knee, which were recorded together."""
    for path in sorted((data / "activity" / "dsads").glob("*.npz")):
        with np.load(path) as file:
            run = next(key.split("/")[0] for key in file.files if key.startswith("run"))
            both = np.hstack((file[f"{run}/torso"], file[f"{run}/right_leg"])) / 1000
        for piece in both[: 5 * _PIECE_S * _DSADS_HZ].reshape(5, -1, 6):
            fine = signal.resample_poly(piece, _UPSAMPLED, 1, padtype="mean")
            yield fine[:, :3], fine[:, 3:]
