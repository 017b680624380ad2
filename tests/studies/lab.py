"""A simulated lab."""

import msgspec
import numpy as np

from ingest.block import Block
from kinelive.cli import main
from recordings.storage import build
from recordings.storage.format import About
from simulators.wearer import Accelerometer, Wearer

FS_HZ = 30


def samples(script, seed=0, site="hip"):
    return Wearer(script, seed=seed, height_cm=160 + 5 * seed).record(
        Accelerometer(site, FS_HZ, (2 * seed, 0, -seed))
    )


def message(kind, **content):
    return kind, msgspec.json.encode(content)


def record(path, seed=0, **sensors):
    """Each sensor's items are settings, messages, and scripts to act out."""

    def timed(items):
        done = 0
        for item in items:
            if isinstance(item, str):
                acc = samples(item, seed).round(4)
                item, done = Block(done / FS_HZ, FS_HZ, {"acc": acc}), done + len(acc)
            yield item

    about = About(name=path.stem, started_at=1.7e9 + 1000 * seed)
    build.build(path, about, {sensor: timed(items) for sensor, items in sensors.items()})
    return path


def save(path, acc):
    np.savetxt(path, np.c_[np.arange(len(acc)) / FS_HZ, acc], "%.5f", ",", header="t,x,y,z", comments="")
    return path


def run(*args):
    return main(list(map(str, args)))
