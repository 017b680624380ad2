"""Speed from steps, for when no treadmill and no person gives it."""

import math
from typing import NamedTuple

from ingest.settings import TRUNK, Settings
from stream_core.results import Epoch


class RunningSpeed(NamedTuple):
    """A runner's speed from the trunk: `kmh`, times cadence and ENMO, each to its power."""

    kmh: float
    cadence: float
    enmo: float


FITTED = RunningSpeed(12.36, 1.092, 0.958)  # to Fukuchi et al. 2017, by `validation.energy_steps`
RUNNING_KMH = (7.0, 22.0)
_WALK_RATIO, _USUAL_CM = 0.0063, 170  # step length over cadence, which is steady (Sekiya 1998)
_LIMB_KMH, _LIMB_POWER = 12.2, 1.76  # the same runners, by cadence alone


def terms(row: Epoch) -> tuple[float, ...] | None:
    """The logarithms that `RunningSpeed` weighs."""
    cadence, enmo = row["cadence_spm"], row["enmo_mg"]
    return (math.log(cadence / 170), math.log(enmo / 650)) if cadence and enmo else None


def running_kmh(row: Epoch, settings: Settings, model: RunningSpeed = FITTED) -> float | None:
    """Of a run that a sensor on the trunk feels, which is good enough to use without learning."""
    if settings.known("site") not in TRUNK or row["gait"] != "running" or "not_on_trunk" in row["flags"]:
        return None
    if (logs := terms(row)) is None:
        return None
    kmh = model.kmh * math.exp(model.cadence * logs[0] + model.enmo * logs[1])
    return min(max(kmh, RUNNING_KMH[0]), RUNNING_KMH[1])


def usual_kmh(row: Epoch, settings: Settings, *, running: bool) -> float:
    """What these steps mean for most people. It starts a person's own line, and checks a typed speed."""
    cadence = row["cadence_spm"] or 0.0
    if not running:
        return float(_WALK_RATIO * settings.known("height_cm") / _USUAL_CM * cadence**2 * 0.06)
    return running_kmh(row, settings) or float(_LIMB_KMH * (cadence / 170) ** _LIMB_POWER)
