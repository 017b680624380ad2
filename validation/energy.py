"""The energy equations against Oliveira's task means, and against treadmill speed."""

import numpy as np

import kinelive
from ingest.settings import Settings
from stream_core.energy.cut_points import CUT_POINTS
from stream_core.energy.equations import EQUATIONS, Equation
from stream_core.energy.publication import INPUT_NAMES
from validation.data import data_dir
from validation.markdown import table

# Means of 49 adults, 21 of them women (Oliveira 2023).
TASKS = ("typing", "standing", "chores", "walk 4 km/h", "walk 6 km/h", "run 9 km/h", "stairs")
MEASURED_VO2 = (5.61, 6.13, 13.20, 13.29, 19.77, 34.53, 27.64)
TASK_INPUTS = {
    ("hip", "vector_counts_5s"): (1.31, 3.30, 156.12, 266.69, 466.66, 766.81, 396.18),
    ("hip", "mad_mg"): (6.13, 4.52, 58.54, 197.86, 379.16, 760.77, 285.64),
    ("hip", "enmo_mg"): (35.54, 25.74, 44.12, 124.36, 234.92, 513.11, 168.90),
    ("wrist", "mad_mg"): (18.29, 29.45, 150.20, 180.71, 291.27, 863.15, 311.78),
    ("wrist", "enmo_mg"): (30.35, 22.33, 96.68, 123.14, 259.63, 705.85, 216.33),
}
TASK_INPUTS["hip", "vector_cpm"] = tuple(12 * counts for counts in TASK_INPUTS["hip", "vector_counts_5s"])
_BODY = {"mass_kg": 69.4, "height_cm": 100 * (69.4 / 24.5) ** 0.5, "age_y": 28.4}
_WOMEN = 21 / 49

DSADS_SITES = {"torso": "chest", "left_arm": "wrist", "right_arm": "wrist_dominant", "right_leg": "thigh"}
_TREADMILL = ("walk_4kmh_flat", "run_8kmh")


def task_vo2(name: str) -> list[float] | None:
    """What the equation alone gives for the mean participant, if its input was published."""
    equation = EQUATIONS[name]
    inputs = TASK_INPUTS.get((equation.source.site, equation.source.metric))
    woman, man = (Settings(sex=sex, **_BODY) for sex in "fm")
    return inputs and [_WOMEN * equation.vo2(x, woman) + (1 - _WOMEN) * equation.vo2(x, man) for x in inputs]


def treadmill_mets(sensor: str, **settings: object) -> list[list[float]]:
    """Each person's mean MET in the walk and in the run."""
    people = []
    for path in sorted((data_dir() / "activity" / "dsads").glob("*.npz")):
        with np.load(path) as file:
            signals = [file[f"{task}/{sensor}"] for task in _TREADMILL]
        runs = [
            kinelive.analyze(acc, fs_hz=25, unit="mg", site=DSADS_SITES[sensor], **settings)
            for acc in signals
        ]
        people.append([np.nanmean(np.array([row["met"] for row in run.epochs], float)) for run in runs])
    return people


def tables() -> dict[str, str]:
    return {
        "cut_points": _cut_points(),
        "equations": _equations(),
        "task_means": _tasks(),
        "treadmill": _treadmill(),
    }


def _cut_points() -> str:
    rows = [
        (
            f"`{name}`",
            s.citation,
            s.site,
            s.population,
            INPUT_NAMES[s.metric],
            *(v or "–" for v in entry.starts),
        )
        for name, entry in CUT_POINTS.items()
        for s in [entry.source]
    ]
    return table(("Name", "Source", "Site", "Population", "Input", "Light", "Moderate", "Vigorous"), rows)


def _equations() -> str:
    gives = {"vo2": "VO₂", "met": "MET", "kcal_min_above_rest": "kcal/min above rest"}
    rows = [
        (f"`{name}`", e.source.citation, INPUT_NAMES[e.source.metric], f"{gives[e.gives]} = {_formula(e)}")
        for name, e in EQUATIONS.items()
    ]
    return table(("Name", "Source", "x", "Equation"), rows)


def _formula(e: Equation) -> str:
    terms = ((e.slope, "x"), (e.quadratic, "x²"), (e.per_year, "age"), (e.female, "sex"), (e.per_bmi, "BMI"))
    text = "".join(
        f" {'+' if factor > 0 else '−'} {abs(factor):.7g}·{term}" for factor, term in terms if factor
    )
    return f"{e.intercept:.7g}".replace("-", "−") + text


def _tasks() -> str:
    rows = [("measured", *(f"{vo2:.1f}" for vo2 in MEASURED_VO2), "")]
    for name, equation in EQUATIONS.items():
        if equation.source.population == "adults" and (found := task_vo2(name)):
            error = np.abs(np.subtract(found, MEASURED_VO2)).mean()
            rows.append((f"`{name}`", *(f"{vo2:.1f}" for vo2 in found), f"{error:.1f}"))
    return table(("VO₂, ml/kg/min", *TASKS, "Mean error"), rows)


def _treadmill() -> str:
    rows = []
    for sensor, site in DSADS_SITES.items():
        studied = "hip" if site == "chest" else site
        names = [
            n for n, e in EQUATIONS.items() if (e.source.site, e.source.population) == (studied, "adults")
        ]
        for name in (None, *(name for name in names if not name.startswith("geneactiv"))):
            mets = np.array(treadmill_mets(sensor, equation=name))
            cells = (
                f"{mean:.1f} ± {sd:.1f} ({100 * (mean / expected - 1):+.0f} %)"
                for mean, sd, expected in zip(mets.mean(0), mets.std(0, ddof=1), (3.3, 8.6), strict=True)
            )
            rows.append((sensor.replace("_", " "), f"`{name}`" if name else "**default**", *cells))
    return table(("Sensor", "Equation", "Walk, against 3.3 MET", "Run, against 8.6 MET"), rows)
