"""Every compiled loop of the core gives the bits and the types that it gives as plain Python."""

import pkgutil
from importlib import import_module

import numpy as np

import stream_core
from ingest.block import checked_block
from ingest.compiled import LOOPS, compile_all
from ingest.settings import Settings
from stream_core.pipeline import SensorPipeline
from tests.signals import simulated, still

CALIBRATION = {"offset_g": [0.01, -0.02, 0.03], "gain": [1.01, 0.99, 1.02]}


def analysed(acc, fs_hz, settings, *, gyr=None, lesson_s=0, **options):
    pipeline = SensorPipeline(Settings().changed(settings), **options)
    block, found = checked_block(0, fs_hz, acc, gyr=gyr), []
    if lesson_s:
        pipeline.teach("waiting")
        found.append(vars(pipeline.push(block.cut(0, lesson_s * fs_hz))))
        pipeline.teach(None)
    return [*found, vars(pipeline.push(block.cut(lesson_s * fs_hz))), pipeline.summary()]


def faulty(fs_hz, **settings):
    acc = simulated("stand 6, run 15", fs=fs_hz).clip(-2, 2)
    acc[18 * fs_hz : 19 * fs_hz] = acc[18 * fs_hz]
    found = analysed(acc, fs_hz, settings, gyr=np.random.default_rng(0).normal(0, 0.02, acc.shape))
    assert {"clipping", "mims_approximate", "frozen"} <= {
        f for row in found[0]["windows"] for f in row["flags"]
    }
    return found


def worn(site, fs_hz, **options):
    acc = simulated("stand 9, walk 14, run 24, lie 8", site, fs_hz)
    found = analysed(acc, fs_hz, {"site": site, "speed_kmh": 11, "contact_ms": 250}, **options)
    assert found[-1]["steps"] > 60
    return found


def left_lying():
    found = analysed(still(3620, fs=10), 10, {}, windows=False, fields=["enmo_mg"])
    assert found[-1]["non_wear_min"] >= 60
    return found


def everything():
    return [
        *(faulty(100), faulty(52, range_g=2, calibration=CALIBRATION)),
        *(
            worn("lumbar", 200, windows=False),
            worn("hip", 50, lesson_s=7),
            worn("wrist", 100),
            worn("ankle", 50),
        ),
        left_lying(),
    ]


def test_plain_python_gives_the_bits_and_types_of_every_compiled_loop(monkeypatch):
    for module in pkgutil.walk_packages(stream_core.__path__, "stream_core."):
        import_module(module.name)
    compile_all()
    native, unused = everything(), {loop.name for loop in LOOPS if loop.module.startswith("stream_core.")}

    def plainly(loop):
        return lambda *arguments: (unused.discard(loop.name), loop.function(*arguments))[1]

    for loop in LOOPS:
        monkeypatch.setattr(loop, "run", plainly(loop))
    assert [repr(found) == repr(was) for found, was in zip(everything(), native, strict=True)] == [True] * 7
    assert not unused, "add a signal that takes these loops"
