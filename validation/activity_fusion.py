"""One label from several sensors that were worn together, against each of them alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stream_core.activity.model import Model
from stream_core.activity.recogniser import Prediction
from stream_core.live_view.fusion import SensorLabel, fuse
from studies.shipped.datasets import FS_HZ, wearings
from studies.shipped.recipes import LABELS, POSTURES
from validation.activity_trials import Player, Second, mean_recall, part, seeded, settled
from validation.data import data_dir
from validation.markdown import table

Models = Mapping[tuple[str, str], Model]  # by the model's name, and the dataset that it was trained without

_SENSORS = {  # by site: the model, and the dataset's name for the sensor
    "dsads": {"chest": ("trunk", "torso"), "wrist": ("wrist", "left_arm"), "thigh": ("leg", "right_leg")},
    "selfback": {"wrist": ("wrist", "wrist"), "thigh": ("leg", "thigh")},
}
_SETS = (
    ("dsads", ("chest", "wrist", "thigh")),
    ("dsads", ("chest", "thigh")),
    ("dsads", ("chest", "wrist")),
    ("dsads", ("wrist", "thigh")),
    ("selfback", ("wrist", "thigh")),
)


def played(dataset: str, models: Models) -> dict[str, list[Second]]:
    """Each site's seconds, through the same parts of the same tasks. Each person begins with a walk."""
    sensors, seconds = _SENSORS[dataset], defaultdict(list)
    for worn in zip(*(wearings(data_dir(), dataset, sensor) for _, sensor in sensors.values()), strict=True):
        bouts = [{bout.task: bout for bout in each.bouts if bout.label in LABELS} for each in worn]
        rng, shared = seeded(worn[0], "fusion"), [task for task in bouts[0] if all(task in b for b in bouts)]
        tasks = [shared[index] for index in rng.permutation(len(shared))]
        tasks.insert(0, tasks.pop([bouts[0][task].label for task in tasks].index("walking")))
        players = [Player(models[name, dataset], rng) for name, _ in sensors.values()]
        for task in tasks:
            length = min(len(each[task].acc) for each in bouts) // FS_HZ * FS_HZ
            start_s = int(rng.integers(10, 150))
            for site, player, each in zip(sensors, players, bouts, strict=True):
                bout = replace(each[task], acc=each[task].acc[:length])
                found = player.play(bout.label, part(bout, start_s))
                seconds[site] += [second._replace(truth=bout.label) for second in found]
    return seconds


def fused(seconds: Mapping[str, list[Second]], sites: tuple[str, ...]) -> Iterator[Second]:
    for each in zip(*(seconds[site] for site in sites), strict=True):
        found = fuse(_as_shown(site, second.prediction) for site, second in zip(sites, each, strict=True))
        assert found is not None
        prediction = each[0].prediction._replace(label=found.label, confidence=found.confidence or 0.0)
        yield each[0]._replace(prediction=prediction)


def _as_shown(site: str, prediction: Prediction) -> SensorLabel:
    if prediction.label in POSTURES and not prediction.up_known:
        return SensorLabel(site, prediction.label, min(prediction.confidence, 0.5), ["up_unknown"])
    return SensorLabel(site, prediction.label, prediction.confidence)


def fusion(models: Models) -> str:
    by_dataset, rows = {dataset: played(dataset, models) for dataset in _SENSORS}, []
    for dataset, sites in _SETS:
        seconds = by_dataset[dataset]
        alone = {site: mean_recall(seconds[site]) for site in sites}
        best, together = max(alone, key=alone.__getitem__), settled(list(fused(seconds, sites)))
        right = np.array([second.right for second in together])
        sure = np.array([second.prediction.confidence >= 0.7 for second in together])
        shares = (f"{100 * right[chosen].mean():.0f} %" for chosen in (~sure, sure))
        recalls = f"{alone[best]:.2f} ({best})", f"{mean_recall(together):.2f}"
        rows.append((dataset, ", ".join(sites), *recalls, *shares))
    return table(("Dataset", "Sites", "Best alone", "Fused", "Right, under 0.7", "Right, from 0.7"), rows)
