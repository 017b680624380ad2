"""Step counts against foot switches, labelled strikes and trackers, and where there should be none."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.settings import Site
from stream_core.gait.processor import Gait
from validation.data import data_dir
from validation.drive import drive
from validation.markdown import table
from validation.running_sites import spectral_peak_spm

MATCH_S = 0.3  # about half a walking step
PHONE_HZ, BANGLE_HZ = 100, 12.5
PHONE: dict[str, tuple[Site, str | None]] = {  # the site that is set, and its group if it has one
    "hand": ("hand", None),
    "bag": ("backpack", None),
    "armband": ("wrist", None),
    "neckpouch": ("chest", "trunk"),
    "frontpocket": ("pocket", "thigh"),
    "backpocket": ("pocket", "thigh"),
}
BANGLE_WALKS = {  # the tracker's count, or the mean of two
    "walk-1834": 1834,
    "walk-a3070-b3046": 3058,
    "walk-2331": 2331,
    "walk-6605": 6605,
    "walk-a10021-b10248": 10134,
}
BANGLE_OTHERS = {
    "drive-18": "18",
    "drive-29min-0": "0",
    "drive-a3-b136": "3 and 136",
    "work-66": "66",
    "housework-a958-b2658": "958 and 2658",
}
SET_ASIDE = ("walk-2331", "walk-a10021-b10248", "drive-29min-0", "drive-a3-b136", "P03")
DESK_TASKS = ("keyboard", "mobile", "screen", "tsst", "ssst", "meditation", "baseline", "standing")


class ShortWalks(NamedTuple):
    """Sums over walks, without their turns, whose steps are not all labelled."""

    walks: int
    labelled: int
    counted: int
    matched: int  # labelled strikes with a step within `MATCH_S`
    unmatched: int  # steps with no such strike


def tables() -> dict[str, str]:
    data = data_dir()
    return {
        "steps_short": _short_table(data),
        "steps_phone": _phone_table(data),
        "steps_wrist": _wrist_table(data),
        "steps_treadmill": _treadmill_table(data),
    }


def step_times_s(acc: Floats, fs_hz: float, site: Site) -> Floats:
    return np.array([event.row["t_s"] for event in drive(Gait, acc, fs_hz, site=site).events])


def short_walks(data: Path, in_view: bool) -> ShortWalks:
    """The rules for a bout's edges were chosen with the people numbered 1, 4, 7 and so on in view."""
    rows = []
    for path in sorted((data / "steps" / "ipol").glob("*.npz")):
        if (int(path.stem.split("-")[0]) % 3 == 1) == in_view:
            with np.load(path) as file:
                found = step_times_s(file["acc_mg"] / 1000, float(file["fs"]), "lumbar")
                true, (start_s, end_s) = np.r_[file["left_strike_s"], file["right_strike_s"]], file["turn_s"]
            near = abs(true[:, None] - found) < MATCH_S
            labelled, counted = ((t_s < start_s) | (t_s > end_s) for t_s in (true, found))
            matched, unmatched = labelled & near.any(axis=1), counted & ~near.any(axis=0)
            rows.append([1, labelled.sum(), counted.sum(), matched.sum(), unmatched.sum()])
    return ShortWalks(*np.sum(rows, axis=0).tolist())


def phone(data: Path, place: str) -> tuple[Floats, int]:
    """The signal at `PHONE_HZ`, and the foot switches' count."""
    with np.load(data / "steps" / "phone" / f"user1_{place}.npz") as file:
        t_s, count = file["t_s"], int(file["steps"][-1] - file["steps"][0])
        even_s = np.arange(t_s[0], t_s[-1], 1 / PHONE_HZ)
        return np.column_stack([np.interp(even_s, t_s, axis) for axis in file["acc_mg"].T]) / 1000, count


def bangle(data: Path, name: str) -> Floats:
    with np.load(data / "steps" / "bangle" / f"{name}.npz") as file:
        acc: Floats = file["acc_mg"] / 1000
    return acc


def desk_steps(data: Path, person: str) -> tuple[int, float]:
    """The steps and the minutes of a wrist that types, reads, speaks and rests."""
    with np.load(data / "heart" / "galaxy" / f"{person}.npz") as file:
        found = step_times_s(file["acc_mg"] / 1000, float(file["fs"]), "wrist")
        spans = file["task_s"][[task.startswith(DESK_TASKS) for task in file["task"]]]
    return sum(int(((found > a) & (found < b)).sum()) for a, b in spans), float(np.diff(spans).sum() / 60)


def treadmill(data: Path) -> Iterator[tuple[float, Site, Floats, float]]:
    """Each speed in km/h, with the site, the signal and its rate. The hip comes before its wrist."""
    for path in sorted((data / "treadmill").glob("*.npz")):
        with np.load(path) as file:
            for speed in (key.split("/")[0] for key in file.files if key.endswith("/waist")):
                yield float(speed), "hip", file[f"{speed}/waist"] / 1000, float(file["fs"])
                yield float(speed), "wrist", file[f"{speed}/wrist"] / 1000, float(file["fs"])


def _seen(in_view: bool) -> str:
    return "in view" if in_view else "set aside"


def _short_table(data: Path) -> str:
    rows = []
    for in_view in (True, False):
        walks, labelled, *counts = short_walks(data, in_view)
        rows.append(
            [_seen(in_view).capitalize(), walks, labelled, *(f"{100 * n / labelled:.1f}" for n in counts)]
        )
    head = (
        "People",
        "Walks",
        "Labelled steps",
        "Counted, %",
        f"Found within {MATCH_S} s, %",
        "With no label, %",
    )
    return table(head, rows)


def _phone_table(data: Path) -> str:
    rows = []
    for place, (site, _) in PHONE.items():
        acc, count = phone(data, place)
        rows.append([place, f"`{site}`", count, len(step_times_s(acc, PHONE_HZ, site))])
    return table(("Phone", "Site set", "Foot switches", "Counted"), rows)


def _wrist_table(data: Path) -> str:
    rows = []
    for name, tracker in (BANGLE_WALKS | BANGLE_OTHERS).items():
        acc = bangle(data, name)
        count = len(step_times_s(acc, BANGLE_HZ, "wrist"))
        share = f" ({100 * count / BANGLE_WALKS[name]:.0f} %)" if name in BANGLE_WALKS else ""
        minutes = round(len(acc) / BANGLE_HZ / 60)
        rows.append(
            [
                f"bangle, {name.split('-')[0]}",
                _seen(name not in SET_ASIDE),
                minutes,
                tracker,
                f"{count}{share}",
            ]
        )
    for person in ("P02", "P03"):
        count, desk_min = desk_steps(data, person)
        rows.append(
            ["galaxy, typing, reading, speaking", _seen(person not in SET_ASIDE), round(desk_min), "–", count]
        )
    return table(("Wrist", "", "Minutes", "Trackers", "Counted"), rows)


def _treadmill_table(data: Path) -> str:
    shares: dict[str, dict[Site, list[float]]] = {}
    for kmh, site, acc, fs_hz in treadmill(data):
        if site == "hip":
            expected = spectral_peak_spm(acc, fs_hz, (1.1, 3.8)) * len(acc) / fs_hz / 60
        band = "Under 4" if kmh < 4 else "4 to 7.5" if kmh < 7.5 else "7.5 to 13" if kmh < 13 else "13 to 20"
        found = shares.setdefault(band, {"hip": [], "wrist": []})
        found[site].append(100 * len(step_times_s(acc, fs_hz, site)) / expected)
    rows = [
        [
            band,
            len(found["hip"]),
            *(f"{np.median(v):.0f} ({min(v):.0f}–{max(v):.0f})" for v in found.values()),
        ]
        for band, found in shares.items()
    ]
    return table(("km/h", "Recordings", "Counted at the hip, %", "At the wrist, %"), rows)
