"""The public recordings, cut into bouts of one activity each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import cast

import numpy as np
from scipy import ndimage, signal

from ingest.block import Floats
from ingest.settings import Site
from simulators.wearer import Accelerometer, Wearer
from stream_core.activity.labels import OTHER

FS_HZ = 50
SIMULATOR = "simulator"
CREDITS = {
    "dsads": "Daily and Sports Activities: Barshan & Altun 2010, UCI; CC BY 4.0",
    "selfback": "SelfBACK: Sani et al. 2017, UCI; CC BY 4.0",
    "sisfall": "SisFall: Sucerquia et al. 2017, Sensors 17:198; CC BY 4.0",
    "motionsense": "MotionSense: Malekzadeh et al. 2019; MIT",
    "wisdm": "WISDM: Weiss et al. 2019, UCI; CC BY 4.0",
}
RATES_HZ = {"dsads": 25, "selfback": 100, "sisfall": 200, "motionsense": 50, "wisdm": 20}

_TASKS = {
    "lying": ("lying", "D14"),
    "sitting": ("sit",),
    "standing": ("standing", "std"),
    "walking": ("walk", "wlk", "D01", "D02"),
    "running": ("run", "jog", "D03", "D04"),
    "cycling": ("cycle",),
    "stairs": ("stairs", "upstairs", "downstairs", "ups", "dws", "D05", "D06"),
    OTHER: ("kicking_ball", "basketball"),
}
_THERE_AND_BACK = {
    "D07": ("standing", "sitting"),
    "D09": ("standing", "sitting"),
    "D12": ("sitting", "lying"),
}
_SCRIPTS = {  # its stairs are too like its walk to learn from
    "standing": ["stand 30"],
    "walking": [f"walk 30 at {kmh}" for kmh in (2.5, 3.5, 4.5, 5.5, 6.5)],
    "running": [f"run 30 at {kmh}" for kmh in (7, 9, 12, 17)],
    "cycling": ["cycle 30"],
}
SIMULATED = tuple(_SCRIPTS)


@dataclass(frozen=True, eq=False)
class LabelledBout:
    """The samples of one activity."""

    label: str
    task: str  # the dataset's own name for it
    acc: Floats  # (n, 3) g

    @property
    def brief(self) -> bool:
        """A posture this short shows its angle, but not how the wearer rests in it."""
        return len(self.acc) < 11 * FS_HZ


@dataclass(frozen=True, eq=False)
class Wearing:
    """One sensor on one person."""

    dataset: str
    person: str
    sensor: str
    bouts: tuple[LabelledBout, ...]

    def has(self, labels: tuple[str, ...]) -> bool:
        return any(bout.label in labels for bout in self.bouts)


@cache
def wearings(data: Path, dataset: str, sensor: str) -> list[Wearing]:
    if dataset == SIMULATOR:
        return [_simulated(cast(Site, sensor), seed) for seed in range(6)]
    found = []
    for path in sorted((data / "activity" / dataset).glob("*.npz")):
        bouts: list[LabelledBout] = []
        with np.load(path) as file:
            for key in sorted(key for key in file.files if key.endswith(f"/{sensor}")):
                mg = file[key]
                mg = mg[mg.any(axis=1)]  # short segments of dsads are padded with zeros
                acc = signal.resample_poly(mg / 1000, FS_HZ, RATES_HZ[dataset], padtype="edge")
                bouts += _bouts(key.partition("/")[0], acc)
        found.append(Wearing(dataset, path.stem, sensor, tuple(bouts)))
    return found


def _simulated(site: Site, seed: int) -> Wearing:
    """Smoother than any recording, so a model that has not seen its like takes a walk for cycling."""
    sensor = Accelerometer(site, FS_HZ, noise_g=0.002 * (seed + 1))
    bouts = [
        LabelledBout(label, script, Wearer(script, 70, 160 + 6 * seed, seed).record(sensor)[2 * FS_HZ :])
        for label, scripts in _SCRIPTS.items()
        for script in scripts
    ]
    return Wearing(SIMULATOR, str(seed), site, tuple(bouts))


def _bouts(task: str, acc: Floats) -> Iterator[LabelledBout]:
    """SisFall has one label per file, so its parts are told apart by where the sensor is still."""
    label = next((label for label, starts in _TASKS.items() if task.startswith(starts)), None)
    if (postures := _THERE_AND_BACK.get(task[:3])) is not None:
        still = _stretches(_spread(acc, FS_HZ // 2) < 0.035, 1.2 * FS_HZ)
        if len(still) == 3 and still[0].start < FS_HZ:
            yield from (LabelledBout(postures[i], task, acc[still[i]]) for i in (0, 1))
            # Sitting down or getting up, named by the posture that is left or reached in the chair.
            yield from (LabelledBout("changing", task, acc[a.stop : b.start]) for a, b in pairwise(still))
    elif task.startswith(("D05", "D06")):
        magnitude = np.linalg.norm(acc, axis=1, keepdims=True)
        for part in _stretches(_spread(magnitude, FS_HZ) > 0.07, 3.2 * FS_HZ):
            yield LabelledBout("stairs", task, acc[part][FS_HZ // 2 : -FS_HZ // 2])
    elif label is not None:
        yield LabelledBout(label, task, acc)


def _spread(acc: Floats, size: int) -> Floats:
    mean, square = (ndimage.uniform_filter1d(values, size, axis=0) for values in (acc, acc * acc))
    spread: Floats = np.sqrt(np.abs(square - mean * mean).sum(axis=1))
    return spread


def _stretches(chosen: np.typing.NDArray[np.bool_], least: float) -> list[slice]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges if stop - start >= least]
