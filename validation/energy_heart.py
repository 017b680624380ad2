"""MET from heart rate: the line's fit to measured cycling, and its error on people left out."""

from datetime import timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ingest.settings import Settings
from stream_core.energy import by_heart, by_speed
from stream_core.energy.personal import PersonalLine
from stream_core.heart.processor import max_bpm
from validation.data import data_dir
from validation.markdown import table

_FAULTY = ("P06",)  # its mask leaked: 0.5 MET at rest
_SETTLED_S, _LONGEST_S, _TRIAL_EPOCHS = 90, 270, 36


class Ride(NamedTuple):
    """One steady stage. Slade's people have no resting rate, and no age."""

    person: str
    bpm: float
    rest_bpm: float | None
    max_bpm: float
    met: float


@cache
def rides() -> list[Ride]:
    folder, found = data_dir() / "energy", []
    people, stages = (
        pd.read_csv(folder / "weee" / name, index_col=0) for name in ("people.csv", "stages.csv")
    )
    for person in stages.index.difference(_FAULTY):
        rows = pd.read_csv(folder / "weee" / f"{person}.csv", parse_dates=["Time"]).replace(0, np.nan)
        starts, means = pd.to_datetime(stages.loc[person].iloc[:5]).tolist(), []
        for start, end in pairwise(starts):
            times = start + timedelta(seconds=_SETTLED_S), min(end, start + timedelta(seconds=_LONGEST_S))
            means.append(rows[rows["Time"].between(*times)][["HR[bpm]", "VO2[mL/kg/min]"]].mean().tolist())
        rest, most = means[0][0], max_bpm(Settings(age_y=float(people.loc[person, "Age"])))
        found += [
            Ride(person, bpm, None if np.isnan(rest) else rest, most, vo2 / 3.5) for bpm, vo2 in means[2:]
        ]
    trials = slade()[slade()["activity"] == "cycle"]
    return found + [
        Ride(f"S{t.person}", t.hr_bpm, None, max_bpm(Settings()), t.met) for t in trials.itertuples()
    ]


@cache
def slade() -> pd.DataFrame:
    return pd.read_csv(data_dir() / "energy" / "slade_heart.csv")


@cache
def walks() -> pd.DataFrame:
    """Beltrame's minutes of steady walking, with each person's lowest minute without steps."""
    found = []
    for path in sorted((data_dir() / "energy" / "beltrame").glob("*.csv")):
        minutes = pd.read_csv(path).groupby(lambda second: second // 60).mean()
        minutes["rest_bpm"] = minutes["hr_bpm"][(spm := minutes["cadence_spm"]) < 1].min()
        minutes["met"] = minutes["vo2_ml_min"] / minutes["mass_kg"] / 3.5
        found.append(minutes[(spm > 60) & (spm.diff().abs() < 8)])
    return pd.concat(found).dropna()


def fit(some: list[Ride]) -> by_heart.HeartLine:
    terms = [(1, by_heart.index(ride.bpm, ride.rest_bpm, ride.max_bpm)) for ride in some]
    return by_heart.HeartLine(*np.linalg.lstsq(terms, [ride.met for ride in some], rcond=None)[0])


def left_out(*, with_rest: bool) -> dict[Ride, float]:
    """The error in MET of each ride, by the other people's line."""
    errors = {}
    for ride in rides():
        line = fit([other for other in rides() if other.person != ride.person])
        errors[ride] = (
            by_heart.met(ride.bpm, ride.rest_bpm if with_rest else None, ride.max_bpm, line) - ride.met
        )
    return errors


def learnt(activity: str) -> tuple[np.ndarray, np.ndarray]:
    """The errors on Slade's people, without and with a line learnt in 3 min at each of their four speeds."""
    errors, most = [], max_bpm(Settings())
    for person, trials in slade().groupby("person"):
        usual, own = (
            fit([ride for ride in rides() if ride.person != f"S{person}"]),
            PersonalLine(by_heart.SPREAD),
        )
        for trial in trials[trials["activity"].isin(("walk", "run"))].itertuples():
            met = by_speed.vo2(trial.level, 0, running=trial.activity == "run") / 3.5
            for _ in range(_TRIAL_EPOCHS):
                own.learn(by_heart.met(trial.hr_bpm, None, most, usual), met, 5)
        for trial in trials[trials["activity"] == activity].itertuples():
            met = by_heart.met(trial.hr_bpm, None, most, usual)
            errors.append((met - trial.met, own.corrected(met) - trial.met))
    return tuple(np.array(errors).T)


def tables() -> dict[str, str]:
    def row(name: str, errors: np.ndarray) -> tuple[object, ...]:
        low, high = np.percentile(errors, [10, 90])
        return (
            name,
            len(errors),
            f"{np.abs(errors).mean():.2f}",
            f"{errors.mean():+.2f}",
            f"{low:+.1f} to {high:+.1f}",
        )

    resting = [error for ride, error in left_out(with_rest=True).items() if ride.rest_bpm]
    rows = [
        row("Cycling at the set 6.8 MET", np.array([6.8 - ride.met for ride in rides()])),
        row("Cycling, resting rate unknown", np.array(list(left_out(with_rest=False).values()))),
        row("Cycling, resting rate known", np.array(resting)),
    ]
    for activity, name in (("cycle", "Slade's cycling"), ("stairs", "Slade's stairs")):
        usual, own = learnt(activity)
        rows += [row(f"{name}, before learning", usual), row(f"{name}, with the person's own line", own)]
    walking = [by_heart.met(m.hr_bpm, m.rest_bpm, max_bpm(Settings())) - m.met for m in walks().itertuples()]
    rows.append(row("Beltrame's walking, which was not fitted to", np.array(walking)))
    return {"energy_heart": table(("Estimate", "Stages", "Mean error, MET", "Bias", "Four in five"), rows)}
