"""The shipped files themselves, on other devices' signals and on recordings outside the training data."""

import numpy as np
from scipy import signal

import kinelive
from stream_core.activity.model import shipped
from studies.shipped.datasets import FS_HZ, Wearing, wearings
from studies.shipped.recipes import LABELS
from validation.activity_trials import Player, part, settled
from validation.data import data_dir
from validation.markdown import table
from validation.running_trials import virtual_sacrum

_SENSORS = {"trunk": ("dsads", "torso"), "wrist": ("selfback", "wrist"), "leg": ("motionsense", "pocket")}
_PEOPLE = 8
# Rate, gain on each axis, and offset in g. The sensor is also turned anew.
DEVICES = {
    "Turned": (FS_HZ, (1, 1, 1), (0, 0, 0)),
    "20 Hz": (20, (1, 1, 1), (0, 0, 0)),
    "100 Hz": (100, (1, 1, 1), (0, 0, 0)),
    "2000 Hz": (2000, (1, 1, 1), (0, 0, 0)),
    "Off by 3 % and 40 mg": (FS_HZ, (1.03, 0.97, 1.03), (0.04, 0.04, -0.04)),
}


def labels(name: str, wearing: Wearing, device: str | None = None) -> list[str]:
    """Through one bout of each activity, beginning with a walk."""
    fs_hz, gain, offset_g = DEVICES[device or "Turned"]
    player, seconds = Player(shipped(name), np.random.default_rng(device is None), fs_hz=fs_hz), []
    for label in sorted(LABELS, key=lambda label: label != "walking"):
        for bout in [bout for bout in wearing.bouts if bout.label == label][:1]:
            acc = part(bout, 10, min(20, len(bout.acc) // FS_HZ))
            acc = signal.resample_poly(acc, fs_hz, FS_HZ, padtype="edge")
            seconds += player.play(label, acc * gain + offset_g)
    return [second.prediction.label for second in settled(seconds)]


def agreement(name: str, device: str, people: int = _PEOPLE) -> float:
    each = wearings(data_dir(), *_SENSORS[name])[:people]
    return float(np.mean(np.concatenate([np.equal(labels(name, w), labels(name, w, device)) for w in each])))


def devices() -> str:
    rows = [(name, *(f"{100 * agreement(name, device):.1f} %" for device in DEVICES)) for name in _SENSORS]
    return table(("Model", *DEVICES), rows)


def outside() -> str:
    run = np.loadtxt(data_dir() / "outdoor_run" / "hip_100hz.csv", delimiter=",", skiprows=1)
    outdoors = kinelive.analyze(run, fs_hz=100, site="hip").epochs
    sacrum = [
        row
        for each in virtual_sacrum(data_dir())
        for row in kinelive.analyze(each.acc, fs_hz=each.fs_hz, site="lumbar").epochs
    ]
    sets = {
        "Outdoor run, hip: vigorous epochs": [row for row in outdoors if row["intensity"] == "vigorous"],
        "Outdoor run, hip: the other epochs": [row for row in outdoors if row["intensity"] != "vigorous"],
        "19 treadmill runners, virtual sacrum": sacrum,
    }
    rows = [
        (
            name,
            *(sum(row["activity"] == label for row in epochs) for label in LABELS),
            sum("energy_from_cycling" in row["flags"] for row in epochs),
        )
        for name, epochs in sets.items()
    ]
    return table(("Epochs of 5 s", *LABELS, "Counted as a ride"), rows)
