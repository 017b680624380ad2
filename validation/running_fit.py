"""Fit the contact model: `python -m validation.running_fit` rewrites its coefficients in the source."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stream_core.gait import contact
from stream_core.gait.contact import ContactModel
from stream_core.gait.spring import peak_force_bw
from stream_core.gait.trunk import TrunkSteps
from validation.data import data_dir
from validation.running_trials import Trial, virtual_sacrum


def fit(trials: Sequence[Trial]) -> ContactModel:
    return _least_squares([_means(trial) for trial in trials])


def fit_without_each_runner(trials: Sequence[Trial]) -> dict[str, ContactModel]:
    """For each runner, the model of all the others."""
    rows = [(trial.runner, _means(trial)) for trial in trials]
    runners = {trial.runner for trial in trials}
    return {out: _least_squares([row for runner, row in rows if runner != out]) for out in runners}


def _means(trial: Trial) -> list[float]:
    """The model's inputs, the true contact share, and the true peak force over the half sine's."""
    stances = [step.stance for step in TrunkSteps(0, trial.fs_hz).update(trial.acc) if step.stance]
    truth = trial.truth()
    share = truth["contact_s"] / truth["step_s"]
    peak = truth["peak_force_bw"] / peak_force_bw(truth["contact_s"], truth["flight_s"])
    return [1.0, *np.mean([(stance.timed, stance.braking) for stance in stances], axis=0), share, peak]


def _least_squares(rows: Sequence[Sequence[float]]) -> ContactModel:
    table = np.array(rows)
    coefficients = np.linalg.lstsq(table[:, :3], table[:, 3])[0]
    return ContactModel(*np.round([*coefficients, table[:, 4].mean()], 3).tolist())


if __name__ == "__main__":
    source, line = Path(contact.__file__), f"FITTED = {fit(virtual_sacrum(data_dir()))!r}"
    source.write_text(re.sub(r"(?m)^FITTED = .*$", line, source.read_text("utf-8")), "utf-8")
    print(line)
