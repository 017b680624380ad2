"""The public recordings, cut into bouts of one activity each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from ingest.block import Floats

FS_HZ = 50
CREDITS = {
    "dsads": "Daily and Sports Activities: Barshan & Altun 2010, UCI; CC BY 4.0",
    "selfback": "SelfBACK: Sani et al. 2017, UCI; CC BY 4.0",
    "sisfall": "SisFall: Sucerquia et al. 2017, Sensors 17:198; CC BY 4.0",
    "motionsense": "MotionSense: Malekzadeh et al. 2019; MIT",
}
RATES_HZ = {"dsads": 25, "selfback": 100, "sisfall": 200, "motionsense": 50}

_TASKS = {
    "lying": ("lying", "D14"),
    "sitting": ("sit",),
    "standing": ("standing", "std"),
    "walking": ("walk", "wlk", "D01", "D02"),
    "running": ("run", "jog", "D03", "D04"),
    "cycling": ("cycle",),
    "stairs": ("stairs", "upstairs", "downstairs", "ups", "dws", "D05", "D06"),
}
_THERE_AND_BACK = {
    "D07": ("standing", "sitting"),
    "D09": ("standing", "sitting"),
    "D12": ("sitting", "lying"),
}


@dataclass(frozen=True, eq=False)
class Bout:
    label: str
    task: str  # the dataset's own name for it
    acc: Floats  # (n, 3) g


@dataclass(frozen=True, eq=False)
class Wearing:
    """One sensor on one person."""

    dataset: str
    person: str
    sensor: str
    fs_hz: int
    bouts: tuple[Bout, ...]


@cache
def wearings(data: Path, dataset: str, sensor: str, fs_hz: int = FS_HZ) -> list[Wearing]:
    found = []
    for path in sorted((data / "activity" / dataset).glob("*.npz")):
        bouts: list[Bout] = []
        with np.load(path) as file:
            for key in sorted(key for key in file.files if key.endswith(f"/{sensor}")):
                acc = signal.resample_poly(file[key] / 1000, fs_hz, RATES_HZ[dataset], padtype="edge")
                bouts += _bouts(key.partition("/")[0], acc, fs_hz)
        found.append(Wearing(dataset, path.stem, sensor, fs_hz, tuple(bouts)))
    return found


def _bouts(task: str, acc: Floats, fs_hz: int) -> Iterator[Bout]:
    """SisFall has one label per file, so its parts are told apart by where the sensor is still."""
    label = next((label for label, starts in _TASKS.items() if task.startswith(starts)), None)
    if (postures := _THERE_AND_BACK.get(task[:3])) is not None:
        still = _stretches(_spread(acc, fs_hz // 2) < 0.035, 1.2 * fs_hz)
        if len(still) == 3 and still[0].start < fs_hz:
            yield from (Bout(postures[i], task, acc[still[i]]) for i in (0, 1))
            # Sitting down or getting up, named by the posture that is left or reached in the chair.
            yield from (Bout("changing", task, acc[still[i].stop : still[i + 1].start]) for i in (0, 1))
    elif task.startswith(("D05", "D06")):
        magnitude = np.linalg.norm(acc, axis=1, keepdims=True)
        for part in _stretches(_spread(magnitude, fs_hz) > 0.07, 4 * fs_hz):
            yield Bout("stairs", task, acc[part][fs_hz // 2 : -fs_hz // 2])
    elif label is not None:
        yield Bout(label, task, acc)


def _spread(acc: Floats, size: int) -> Floats:
    mean, square = (ndimage.uniform_filter1d(values, size, axis=0) for values in (acc, acc * acc))
    spread: Floats = np.sqrt(np.abs(square - mean * mean).sum(axis=1))
    return spread


def _stretches(chosen: np.typing.NDArray[np.bool_], least: float) -> list[slice]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges if stop - start >= least]
