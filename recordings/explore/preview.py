"""The stage table of edits that have not been saved, from the epochs that the recording has.

It has only figures that no stage can change. Energy and running mechanics can rest on a stage's speed.
"""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from recordings.explore.cache import EPOCH_KEYS
from recordings.explore.edits import DraftStage
from recordings.explore.sources import PlacedSource
from stream_core.live_view.display import EPOCH_S
from stream_core.processor import EPSILON_S
from stream_core.protocol.means import Means
from stream_core.results import StageRow

KEYS = ("covered_s", "enmo_mg", "mad_mg", "vector_cpm", "steps", "cadence_spm", "hr_bpm", "vo2_ml_min")
_READINGS = {
    "hr_bpm": ("heart.hr_bpm", 3.0),
    "vo2_ml_min": ("gas.vo2_ml_min", 10.0),
}  # and how long one holds
_SLOWEST_S = 65.0


def stage_rows(
    stages: Sequence[DraftStage], sensor: PlacedSource, files: Sequence[PlacedSource]
) -> list[StageRow]:
    """A row for each stage, of one track. The files give the readings that its epochs lack."""
    assert sensor.motion is not None
    epochs = sensor.motion[0].epochs(sensor.motion[1]).copy()
    for file in files:
        for key, (signal, hold_s) in _READINGS.items():
            if signal in file.signals and len((known := file.values(signal))[0]):
                t_s = known[0] + (file.offset_s - sensor.offset_s)
                read = _in_epochs(epochs["t_s"], t_s[t_s >= 0], known[1][t_s >= 0], hold_s)
                epochs[key] = np.where(np.isnan(epochs[key]), read, epochs[key])
    return [_combined(_counted(epochs, stage, sensor.offset_s)) for stage in stages]


def _counted(epochs: NDArray[Any], stage: DraftStage, offset_s: float) -> NDArray[Any]:
    from_s = stage.from_s + stage.keys.trim_start_s - offset_s - EPSILON_S
    last_s = stage.to_s - stage.keys.trim_end_s - offset_s - EPOCH_S + EPSILON_S
    return epochs[slice(*np.searchsorted(epochs["t_s"], [from_s, last_s]))]


def _combined(epochs: NDArray[Any]) -> StageRow:
    means = Means()
    for values in epochs.tolist():
        row = {
            key: None if math.isnan(value) else value for key, value in zip(EPOCH_KEYS, values, strict=True)
        }
        gait = None if row["running"] is None else "running" if row["running"] else "walking"
        means.update(cast(StageRow, {**row, "gait": gait}))
    return means.get()


def _in_epochs(starts_s: Floats, t_s: Floats, values: Floats, hold_s: float) -> Floats:
    """As `ChannelMean` has it: the mean of an epoch's readings, or else the last one while it is fresh."""
    if len(t_s) > 1 and (usual_s := float(np.median(np.diff(t_s)))) <= _SLOWEST_S:
        hold_s = max(hold_s, usual_s)
    start, stop = (np.searchsorted(t_s, starts_s + after_s - EPSILON_S) for after_s in (0, EPOCH_S))
    sums = np.concatenate([[0.0], np.cumsum(values)])
    fresh = starts_s - np.concatenate([[-np.inf], t_s])[start] <= hold_s + EPSILON_S
    held = np.where(fresh, np.concatenate([[np.nan], values])[start], np.nan)
    return np.where(stop > start, (sums[stop] - sums[start]) / np.maximum(stop - start, 1), held)
