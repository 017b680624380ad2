"""The shipped files on what is no locomotion, and on devices and sites that no training used."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

import kinelive
from ingest.block import Floats
from ingest.settings import Site
from stream_core.activity.labels import LOCOMOTION, OTHER, POSTURES
from stream_core.results import Epoch
from validation import made_hand_work
from validation.data import data_dir
from validation.markdown import table

_GALAXY = {
    "typing on a keyboard or phone": ("keyboard-typing", "mobile-typing"),
    "speaking, singing and preparing to": ("tsst-prep", "tsst-speech", "ssst-prep", "ssst-sing"),
    "standing": ("standing",),
    "treadmill walk": ("walking",),
    "treadmill jog and run": ("jogging", "running"),
}
_BANGLE = {"desk work": "work", "driving": "drive", "housework, with some walking": "housework"}
_BANGLE |= {"walks, with stops": "walk-[12]"}
_PHONE: dict[str, Site] = {"hand": "hand", "bag": "backpack"}
_COLUMNS = ("A posture", OTHER, *LOCOMOTION, "No label")


def _labelled(acc_mg: Floats, fs_hz: float, site: Site) -> list[Epoch]:
    return list(kinelive.analyze(acc_mg / 1000, fs_hz=fs_hz, site=site).epochs)


def galaxy(person: str = "*") -> Iterator[tuple[str, list[Epoch]]]:
    for path in sorted((data_dir() / "heart" / "galaxy").glob(f"{person}.npz")):
        with np.load(path) as file:
            epochs = _labelled(file["acc_mg"], float(file["fs"]), "wrist")
            times = dict(zip(file["task"].tolist(), file["task_s"].tolist(), strict=True))
        for name, tasks in _GALAXY.items():
            for start_s, end_s in (times[task] for task in tasks if task in times):
                yield f"GalaxyPPG: {name}", [row for row in epochs if start_s <= row["t_s"] <= end_s - 5]


def bangle(*names: str) -> Iterator[tuple[str, list[Epoch]]]:
    for name in names or _BANGLE:
        for path in sorted((data_dir() / "steps" / "bangle").glob(f"{_BANGLE[name]}*.npz")):
            with np.load(path) as file:
                yield f"Bangle.js: {name}", _labelled(file["acc_mg"], float(file["fs"]), "wrist")


def treadmill(person: str = "*") -> Iterator[tuple[str, list[Epoch]]]:
    for path in sorted((data_dir() / "treadmill").glob(f"{person}.npz")):
        with np.load(path) as file:
            for key in sorted(key for key in file.files if "/" in key):
                kmh, place = float(key.partition("/")[0]), key.partition("/")[2]
                if not 6 < kmh < 9:  # there, some walk and some run
                    name = f"Treadmill, {place}: {'3 and 5' if kmh < 6 else '10 to 20'} km/h"
                    yield (
                        name,
                        _labelled(file[key], float(file["fs"]), "hip" if place == "waist" else "wrist"),
                    )


def phone() -> Iterator[tuple[str, list[Epoch]]]:
    for place, site in _PHONE.items():
        with np.load(data_dir() / "steps" / "phone" / f"user1_{place}.npz") as file:
            t_s, acc_mg = file["t_s"], file["acc_mg"]
        even_s = np.arange(t_s[0], t_s[-1], 0.01)
        even = np.column_stack([np.interp(even_s, t_s, axis) for axis in acc_mg.T])
        yield f"A walk, phone at `{site}`", _labelled(even, 100, site)


def made(task: str, trials: int = 30) -> list[Epoch]:
    """Of one of `made_hand_work.TASKS`, with no walk before it."""
    epochs = []
    for trial in range(trials):
        rng = np.random.default_rng([trial, *task.encode()])
        device = made_hand_work.DEVICES[trial % len(made_hand_work.DEVICES)]
        acc = made_hand_work.recorded(made_hand_work.wrist(made_hand_work.TASKS[task], rng), device, rng)
        epochs += _labelled(1000 * acc, device[0], "wrist_dominant")
    return epochs


def hand_work() -> str:
    rows = []
    for task in made_hand_work.TASKS:
        epochs = made(task)
        steps = sum(row["steps"] or 0 for row in epochs)
        flagged = sum(row["steps"] for row in epochs if "steps_may_be_strokes" in row["flags"])
        moving = 100 * np.mean([row["activity"] in LOCOMOTION for row in epochs])
        per_min = 12 * steps / len(epochs)
        rows.append((task, len(epochs), f"{moving:.0f} %", f"{per_min:.0f}", f"{flagged} of {steps}"))
    return table(("Made up", "Epochs", "Called locomotion", "False steps a minute", "Flagged"), rows)


def shares(epochs: list[Epoch]) -> dict[str, float]:
    names = ("A posture" if row["activity"] in POSTURES else row["activity"] or "No label" for row in epochs)
    counts = Counter(names)
    return {name: counts[name] / len(epochs) for name in _COLUMNS}


def unseen() -> str:
    sets = defaultdict(list)
    for name, epochs in (*galaxy(), *bangle(), *treadmill(), *phone()):
        sets[name] += epochs
    rows = [
        (name, len(epochs), *(f"{100 * share:.0f}" for share in shares(epochs).values()))
        for name, epochs in sets.items()
    ]
    return table(("% of epochs of 5 s", "Epochs", *_COLUMNS), rows)
