"""Fit the contact model: `python -m validation.running_fit` rewrites its coefficients in the source."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from stream_core.gait import column, contact
from stream_core.gait.contact import ContactModel, SpeedLaw, SpeedLaws
from stream_core.gait.spring import peak_force_bw
from validation.data import data_dir
from validation.running_trials import Trial, virtual_sacrum, with_stance

# The candidate laws. Each term is a product of powers of speed, step time and height. By dynamic similarity,
# speeds and times go with the root of height.
_SPEED, _STEP, _HEIGHT, _FROUDE, _SCALED_STEP = (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, -0.5), (0, 1, -0.5)
WITH_HEIGHT = ((_FROUDE,), (_FROUDE, _SCALED_STEP), (_SPEED, _STEP, _HEIGHT))
WITHOUT_HEIGHT = ((_SPEED,), (_SPEED, _STEP))
WEIGHTS = np.arange(7) / 6
# The sensor's inputs were chosen on these runners, which flatters it. So the law gets the most weight that
# leaves the error within this share of the least.
TOLERANCE = 0.05

_Terms = Sequence[Sequence[float]]


class Fit(NamedTuple):
    sensor: ContactModel
    laws: SpeedLaws


SHIPPED = Fit(contact.FITTED, contact.LAWS)


class _Means(NamedTuple):
    """Each has a row for each trial."""

    runner: np.ndarray
    sensed: Floats  # 1, and the sensor model's inputs
    pace: Floats  # the logs of speed, step time and height
    share: Floats  # true contact over step time
    peak: Floats  # true peak force over the half sine's

    def of(self, rows: np.ndarray) -> "_Means":
        return _Means(*(column[rows] for column in self))


def fit(trials: Sequence[Trial]) -> Fit:
    return _fit(_means(trials))


def fit_without_each_runner(trials: Sequence[Trial]) -> dict[str, Fit]:
    """For each runner, the model that is chosen and fitted on all the others: nested cross-validation."""
    means = _means(trials)
    return {out: _fit(means.of(means.runner != out)) for out in {trial.runner for trial in trials}}


def _means(trials: Sequence[Trial]) -> _Means:
    rows = []
    for trial in trials:
        stances, truth = with_stance(trial.steps(trial.fs_hz)), trial.truth
        sensed = 1.0, *stances[:, [column.TIMED, column.BRAKING]].mean(axis=0)
        pace = np.log([trial.speed_ms, truth["step_s"], trial.height_cm / 100])
        peak = truth["peak_force_bw"] / peak_force_bw(truth["contact_s"], truth["flight_s"])
        rows.append((trial.runner, sensed, pace, truth["contact_s"] / truth["step_s"], peak))
    return _Means(*map(np.array, zip(*rows, strict=True)))


def _fit(means: _Means) -> Fit:
    sensor = np.round([*np.linalg.lstsq(means.sensed, means.share)[0], means.peak.mean()], 3).tolist()
    return Fit(ContactModel(*sensor), SpeedLaws(_law(means, WITH_HEIGHT), _law(means, WITHOUT_HEIGHT)))


def _law(means: _Means, candidates: Sequence[_Terms]) -> SpeedLaw:
    """The candidate and the weight that do best on runners who are left out in turn."""
    sensor, step_s = np.log(_left_out(means, means.sensed, means.share)), np.exp(means.pace[:, 1])
    designs = [np.column_stack((np.ones(len(step_s)), means.pace @ np.transpose(c))) for c in candidates]
    errors = []
    for design in designs:
        blends = sensor + np.outer(WEIGHTS, _left_out(means, design, np.log(means.share)) - sensor)
        errors.append(np.sqrt(np.mean((step_s * (np.exp(blends) - means.share)) ** 2, axis=1)))
    best = int(np.min(errors, axis=1).argmin())
    weight = WEIGHTS[errors[best] <= (1 + TOLERANCE) * errors[best].min()].max()
    intercept, *powers = np.linalg.lstsq(designs[best], np.log(means.share))[0]
    return SpeedLaw(*np.round([np.exp(intercept), *np.dot(powers, candidates[best]), weight], 3).tolist())


def _left_out(means: _Means, design: Floats, target: Floats) -> Floats:
    """Each runner's values, by least squares on the others."""
    predicted = np.empty(len(target))
    for runner in set(means.runner):
        own = means.runner == runner
        predicted[own] = design[own] @ np.linalg.lstsq(design[~own], target[~own])[0]
    return predicted


if __name__ == "__main__":
    source, found = Path(contact.__file__), fit(virtual_sacrum(data_dir()))
    text = source.read_text("utf-8")
    for name, value in zip(
        ("FITTED", "WITH_HEIGHT", "WITHOUT_HEIGHT"), (found.sensor, *found.laws), strict=True
    ):
        text = re.sub(rf"(?m)^{name} = .*$", line := f"{name} = {value!r}", text)
        print(line)
    source.write_text(text, "utf-8")
