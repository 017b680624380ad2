"""Running speed from steps, and MET at the hip from 3 to 20 km/h with the speed known and unknown."""

from functools import cache

import numpy as np

import kinelive
from ingest.settings import Settings
from stream_core.energy import by_steps
from validation import energy_speed
from validation.data import data_dir
from validation.markdown import table


@cache
def runners() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runner, km/h and mean terms of each of Fukuchi's trials."""
    rows = []
    for path in sorted((data_dir() / "running" / "virtual_sacrum").glob("*.npz")):
        trial = np.load(path)
        epochs = kinelive.analyze(trial["acc_g"], fs_hz=150, site="lumbar").epochs[1:]
        rows.append(
            (
                path.stem.partition("_")[0],
                3.6 * float(trial["speed_ms"]),
                np.median(list(map(by_steps.terms, epochs)), 0),
            )
        )
    return tuple(map(np.array, zip(*rows, strict=True)))


def fit(kmh: np.ndarray, terms: np.ndarray) -> by_steps.RunningSpeed:
    level, *powers = np.linalg.lstsq(np.c_[np.ones(len(kmh)), terms], np.log(kmh), rcond=None)[0]
    return by_steps.RunningSpeed(np.exp(level), *powers)


def left_out() -> np.ndarray:
    """Each trial's estimated over its true speed, by the other runners' fit."""
    people, kmh, terms = runners()
    fits = (fit(kmh[people != who], terms[people != who]) for who in people)
    return np.array([its.kmh * np.exp(own @ its[1:]) for its, own in zip(fits, terms, strict=True)]) / kmh


def expected_met(kmh: float) -> float:
    """Slade's measured means, joined by straight lines, and past the fastest at the ACSM's slope."""
    _, speeds, vo2 = energy_speed.measured()
    known = np.unique(speeds)
    means = [vo2[speeds == each].mean() for each in known]
    return float(np.interp(kmh, known, means) + 0.2 * max(kmh - known[-1], 0) * 1000 / 60) / 3.5


def treadmill(site: str, *, known: bool) -> dict[str, dict[float, float]]:
    """Each person's mean MET at each speed."""
    found: dict[str, dict[float, float]] = {}
    for path in sorted((data_dir() / "treadmill").glob("*.npz")):
        person, fs_hz = np.load(path), float(np.load(path)["fs"])
        for key in (key for key in person if key.endswith({"hip": "/waist", "wrist": "/wrist"}[site])):
            kmh, acc = float(key.partition("/")[0]), person[key][: round(40 * fs_hz)]
            settings = Settings(site=site, speed_kmh=kmh if known else None).given()
            epochs = kinelive.analyze(acc, fs_hz=fs_hz, unit="mg", **settings).epochs[1:]
            found.setdefault(path.stem, {})[kmh] = float(np.mean([row["met"] for row in epochs]))
    return {name: dict(sorted(mets.items())) for name, mets in found.items()}


def errors_pct(mets: dict[str, dict[float, float]]) -> np.ndarray:
    return np.array(
        [100 * abs(met / expected_met(kmh) - 1) for own in mets.values() for kmh, met in own.items()]
    )


def falls(mets: dict[str, dict[float, float]]) -> int:
    """How often a person's next speed gave less."""
    return sum(int((np.diff(list(own.values())) < 0).sum()) for own in mets.values())


def tables() -> dict[str, str]:
    rows = []
    for site in ("hip", "wrist"):
        for known in (True, False):
            off = errors_pct(mets := treadmill(site, known=known))
            cells = f"{off.mean():.0f} %", f"{off.max():.0f} %", f"{falls(mets)} of {len(off) - len(mets)}"
            rows.append((site, "known" if known else "unknown", *cells))
    ratios = left_out()
    low, high = 100 * (np.percentile(ratios, [10, 90]) - 1)
    return {
        "energy_treadmill": table(("Site", "Speed", "Mean error", "At worst", "Faster gave less"), rows),
        "speed_from_steps": f"On runners left out, speed is off by {100 * np.abs(ratios - 1).mean():.0f} % "
        f"on average, and four trials in five are within {low:+.0f} and {high:+.0f} %.",
    }
