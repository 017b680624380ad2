"""Fits the network that recognises a site. `python -m validation.site_fit` rewrites the shipped one."""

import json
import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from ingest.block import Floats
from ingest.settings import Site
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.site import StrideSampler
from stream_core.gait.site_model import CLASSES, WEIGHTS, SiteNetwork, Strides
from validation import made_motion
from validation.data import data_dir

NETWORKS, UNITS, PER_CLASS = 3, 24, 3000
LONGEST_S = 60
MADE = "made"


class Worn(NamedTuple):
    """Recordings of one data set at one site."""

    dataset: str
    fs_hz: int
    key: str  # the data set's name for the site
    site: Site
    group: str
    gaits: tuple[str, ...]  # beginnings of the data set's labels
    others: tuple[str, ...] = ()  # the same, for rhythms that are not gait


_DSADS = ("walk", "run", "stairs"), ("cycle", "rowing", "jumping", "cross", "stepper")
_SELFBACK = ("walk", "jogging", "upstairs", "downstairs")
WORN = (
    Worn("sisfall", 200, "waist", "hip", "trunk", ("D01", "D02", "D03", "D04", "D05_R01", "D06_R01")),
    Worn("dsads", 25, "torso", "chest", "trunk", *_DSADS),
    Worn("dsads", 25, "left_arm", "wrist", "wrist", *_DSADS),
    Worn("selfback", 100, "wrist", "wrist", "wrist", _SELFBACK),
    Worn("wisdm", 20, "wrist", "wrist_dominant", "wrist", ("walking", "running", "stairs")),
    Worn("dsads", 25, "right_leg", "thigh", "thigh", *_DSADS),
    Worn("selfback", 100, "thigh", "thigh", "thigh", _SELFBACK),
    Worn("motionsense", 50, "pocket", "pocket", "thigh", ("wlk", "jog", "ups_3", "dws_1/")),
)
SIMULATED: dict[Site, str] = {
    **dict.fromkeys(("lumbar", "chest"), "trunk"),
    **dict.fromkeys(("wrist", "wrist_dominant"), "wrist"),
    **dict.fromkeys(("thigh", "pocket"), "thigh"),
    **dict.fromkeys(("ankle", "tibia", "foot"), "lower_leg"),
}


Sampled = list[tuple[float, Strides | None]]


class SiteExample(NamedTuple):
    """A recording, as it is and as another person and device might give it."""

    source: str
    person: int  # by the order of a data set's files; -1 for a signal that was made
    site: Site
    label: str
    real: bool
    plain: Sampled
    varied: Sampled


def strides_of(acc: Floats, fs_hz: float) -> Sampled:
    sampler, found = StrideSampler(0.0, fs_hz), []
    sampler.extend(acc)
    while sampler.is_due:
        found.append(sampler.take())
    return found


def recordings(data: Path, worn: Worn, labels: tuple[str, ...]) -> Iterator[tuple[int, Floats]]:
    for person, path in enumerate(sorted((data / "activity" / worn.dataset).glob("*.npz"))):
        with np.load(path) as file:
            for key in file.files:
                if key.startswith(labels) and key.endswith("/" + worn.key):
                    yield person, file[key][: LONGEST_S * worn.fs_hz] / 1000


@cache
def examples(data: Path) -> list[SiteExample]:
    rng = np.random.default_rng(0)
    return [
        SiteExample(*about, strides_of(acc, fs_hz), strides_of(*_varied(acc, fs_hz, rng)))
        for about, acc, fs_hz in _signals(data, rng)
    ]


def _signals(
    data: Path, rng: np.random.Generator
) -> Iterator[tuple[tuple[str, int, Site, str, bool], Floats, float]]:
    for worn in WORN:
        for labels, label in ((worn.gaits, worn.group), (worn.others, "other")):
            for person, acc in recordings(data, worn, labels):
                yield (worn.dataset, person, worn.site, label, True), acc, worn.fs_hz
                if worn.dataset == "sisfall" and label == "trunk":
                    for _ in range(3):
                        part = acc[rng.integers(len(acc) // 2) :][: 16 * worn.fs_hz]
                        sided = made_motion.side_of_hip(part, worn.fs_hz, rng)
                        yield (worn.dataset, person, "hip", label, False), sided, worn.fs_hz
    for index, path in enumerate(sorted((data / "running" / "virtual_sacrum").glob("*.npz"))):
        with np.load(path) as file:
            yield ("treadmill runners", index // 3, "lumbar", "trunk", True), file["acc_g"].astype(float), 150
    for site, group in SIMULATED.items():
        for seed in range(12):
            script = f"walk 11 at {rng.uniform(2.5, 7.5):.1f}, run 10 at {rng.uniform(7, 20):.1f}, cycle 6"
            acc = Wearer(script, seed=seed).record(Accelerometer(site, 50))
            yield ("simulator", -1, site, group, False), acc[:1050], 50
            yield ("simulator", -1, site, "other", False), acc[1050:], 50
    for _ in range(500):
        shank, thigh = made_motion.leg(rng, rng.random() < 0.6, True), made_motion.leg(rng, True, False)
        yield (MADE, -1, "ankle", "lower_leg", False), shank, made_motion.FS_HZ
        yield (MADE, -1, "thigh", "thigh", False), thigh[: 6 * made_motion.FS_HZ], made_motion.FS_HZ
        yield (MADE, -1, "hip", "other", False), made_motion.shaking(rng), made_motion.FS_HZ


def _varied(acc: Floats, fs_hz: float, rng: np.random.Generator) -> tuple[Floats, float]:
    """As another person and device might give it: another pace, vigour, rate, range and calibration."""
    pace, mean = rng.uniform(0.88, 1.18), acc.mean(axis=0)
    acc = mean * rng.uniform(0.95, 1.05) + (acc - mean) * pace * rng.uniform(0.8, 1.25)
    limit_g, rate_hz = rng.choice([2, 4, 8, 16, 16]), rng.choice([12.5, 20, 30, 50])
    acc = ndimage.gaussian_filter1d(acc.clip(-limit_g, limit_g), rng.uniform(0.001, 0.03) * fs_hz, axis=0)
    at = np.arange(0, len(acc) - 1, fs_hz * pace / rate_hz)
    return np.column_stack([np.interp(at, np.arange(len(acc)), axis) for axis in acc.T]), rate_hz


def fit(given: Sequence[SiteExample]) -> SiteNetwork:
    """Each class weighs the same, and a small source more than its size."""
    pairs = [(one, strides) for one in given for _, strides in one.plain + one.varied if strides]
    features = np.array([strides.features for _, strides in pairs])
    labels = np.array([one.label for one, _ in pairs])
    names = np.array([f"{one.label} {one.source} {one.real}" for one, _ in pairs])
    _, source, sizes = np.unique(names, return_inverse=True, return_counts=True)
    mean, sd, layers = features.mean(axis=0), features.std(axis=0), []
    for seed in range(NETWORKS):
        rng, weights = (
            np.random.default_rng(seed),
            [(labels == name) / sizes[source] ** 0.5 for name in CLASSES],
        )
        rows = np.concatenate([rng.choice(len(pairs), PER_CLASS, p=one / one.sum()) for one in weights])
        blurred = (features[rows] - mean) / sd + rng.normal(0, 0.2, (len(rows), len(sd)))
        network = MLPClassifier([UNITS], alpha=0.02, learning_rate_init=0.005, max_iter=30, random_state=seed)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(blurred, np.repeat(range(len(CLASSES)), PER_CLASS))
        (hidden, output), (hidden_bias, output_bias) = network.coefs_, network.intercepts_
        layers.append((hidden.T / sd, hidden_bias - (mean / sd) @ hidden, output.T, output_bias))
    return SiteNetwork(*(np.array(layer).round(4) for layer in zip(*layers, strict=True)))


if __name__ == "__main__":
    fitted = {key: layer.tolist() for key, layer in fit(examples(data_dir()))._asdict().items()}
    WEIGHTS.write_text(json.dumps(fitted, separators=(",", ":")) + "\n", encoding="utf-8")
