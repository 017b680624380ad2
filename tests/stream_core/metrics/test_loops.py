import numpy as np
import pytest

from ingest.block import checked_block
from ingest.compiled import LOOPS, compile_all
from ingest.settings import Settings
from stream_core.pipeline import SensorPipeline
from tests.signals import simulated

CALIBRATION = {"offset_g": [0.01, -0.02, 0.03], "gain": [1.01, 0.99, 1.02]}


@pytest.mark.parametrize(("fs_hz", "settings"), [(100, {}), (52, {"range_g": 2, "calibration": CALIBRATION})])
def test_plain_python_gives_the_bits_and_types_of_the_compiled_loops(fs_hz, settings, monkeypatch):
    acc = simulated("stand 6, run 15", fs=fs_hz).clip(-2, 2)
    acc[18 * fs_hz : 19 * fs_hz] = acc[18 * fs_hz]
    block = checked_block(0, fs_hz, acc, gyr=np.random.default_rng(0).normal(0, 0.02, acc.shape))

    def results():
        pipeline = SensorPipeline(Settings().changed(settings))
        windows = pipeline.push(block).windows
        assert {"clipping", "mims_approximate", "frozen"} <= {
            flag for row in windows for flag in row["flags"]
        }
        return repr((windows, pipeline.summary()))

    compile_all()
    native = results()
    for loop in LOOPS:
        monkeypatch.setattr(loop, "run", loop.function)
    assert results() == native
