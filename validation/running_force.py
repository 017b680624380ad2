"""Our steps against a force treadmill's, trial by trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ingest.block import Floats
from ingest.settings import Settings
from stream_core.gait import asymmetry, column
from stream_core.gait.correction import ContactCorrection
from stream_core.gait.mechanics import measure
from validation.running_fit import SHIPPED, Fit
from validation.running_trials import Trial

MATCH_S = 0.1  # a step is found if its time is this close to a true foot strike
SETTLED_S = 2.0


@dataclass(frozen=True)
class Result:
    trial: Trial
    ours: dict[str, float]
    truth: dict[str, float]
    strikes: int  # after `SETTLED_S`
    found: int  # of those, with a contact time
    extra: int  # steps of ours that match no strike
    steps: Floats


def compare(
    trials: Sequence[Trial],
    fs_hz: float | None = None,
    models: Mapping[str, Fit] | None = None,
    **changes: object,
) -> list[Result]:
    """`models` replaces the shipped contact model, runner by runner. `changes` are to the settings."""
    return [
        _compare(trial, fs_hz or trial.fs_hz, models[trial.runner] if models else SHIPPED, changes)
        for trial in trials
    ]


def measured(
    trial: Trial, fs_hz: float, model: Fit, correction: ContactCorrection, changes: Mapping[str, object]
) -> Floats:
    """A trial's steps, with the runner's speed and body entered."""
    body = {"mass_kg": trial.mass_kg, "height_cm": trial.height_cm, "speed_kmh": 3.6 * trial.speed_ms}
    settings = Settings(site="lumbar").changed(body | dict(changes))
    correction.configure(settings)
    measure(steps := trial.steps(fs_hz).copy(), settings, fs_hz, correction, model.sensor)
    return steps


def _compare(trial: Trial, fs_hz: float, model: Fit, changes: Mapping[str, object]) -> Result:
    steps = measured(trial, fs_hz, model, ContactCorrection(model.laws), changes)
    ours = {key: _mean(steps[:, at]) for at, key in enumerate(column.KEYS)}
    ours["kvert_force"], uneven = (
        ours["kvert_kn_m"],
        asymmetry.compare(steps, "lumbar", "right_handed").values,
    )
    ours |= {
        key: _mean(np.array([uneven.get(key)], float)) for key in ("asymmetry_pct", "asymmetry_signed_pct")
    }
    times_s = steps[:, column.T_S]
    matches = np.abs(times_s[:, None] - trial.strike_s) < MATCH_S
    timed = ~np.isnan(steps[:, column.CONTACT_S])
    settled = trial.strike_s > SETTLED_S
    covered = (times_s > trial.strike_s[0]) & (times_s < trial.strike_s[-1])
    found, extra = matches[timed][:, settled].any(axis=0).sum(), (~matches[covered].any(axis=1)).sum()
    truth = trial.truth | {"asymmetry_pct": trial.asymmetry_pct()}
    return Result(trial, ours, truth, int(settled.sum()), int(found), int(extra), steps)


def errors(results: Sequence[Result], name: str, relative: bool = False) -> Floats:
    """Ours minus the truth, per trial. It is NaN where we give nothing."""
    ours, truth = np.array([(result.ours[name], result.truth[name]) for result in results]).T
    return ours / truth - 1 if relative else ours - truth


def found_share(results: Sequence[Result]) -> float:
    return sum(result.found for result in results) / sum(result.strikes for result in results)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else float("nan")
