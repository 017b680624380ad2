import numpy as np

from ingest.block import Block
from ingest.settings import Settings
from stream_core.pipeline import SensorPipeline
from tests.signals import still


def test_a_gap_breaks_the_line_and_nothing_is_sent_twice():
    pipeline = SensorPipeline(Settings())
    pipeline.push(Block(0, 100, {"acc": still(1)}))
    seen_s = pipeline.now_s
    assert len(pipeline.trace.get(seen_s)) == 0
    pipeline.push(Block(2, 100, {"acc": still(1)}))
    rows = pipeline.trace.get(seen_s)
    assert (len(rows), rows[0, 0], np.isnan(rows[:, 1]).tolist()[:2]) == (101, 2, [True, False])


def test_thinning_keeps_the_peaks():
    pipeline, acc = SensorPipeline(Settings()), still(20, fs=2000)
    acc[-777, 0], acc[-5001, 1] = 9, -9
    pipeline.push(Block(0, 2000, {"acc": acc}))
    rows = pipeline.trace.get(0)
    assert (len(rows), rows[0, 0], rows[:, 1].max(), rows[:, 2].min()) == (1600, 12, 9, -9)


def test_thinning_keeps_a_peak_beside_a_gap_and_the_way_a_slope_goes():
    pipeline, falling = SensorPipeline(Settings()), still(1, fs=1000, noise=0)
    falling[:, 0] = np.linspace(9, 0, 1000)
    pipeline.push(Block(0, 1000, {"acc": still(1.003, fs=1000)}))
    pipeline.push(Block(2, 1000, {"acc": falling}))
    rows = pipeline.trace.get(0)
    gap = np.flatnonzero(np.isnan(rows[:, 1]))[-1]
    assert rows[gap + 1, :2].tolist() == [2, 9]
    assert (np.diff(rows[gap + 1 :, 1]) < 0).all()
