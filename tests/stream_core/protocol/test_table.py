import numpy as np
import pytest

from ingest.block import checked_block
from ingest.commands import StageCommand
from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.pipeline import SensorPipeline
from stream_core.results import COLUMNS

FS = 50


def run(script, commands, **settings):
    """The pipeline and its results, with each command given at its second."""
    wearer = Wearer(script, seed=3)
    acc, pipeline = (
        wearer.record(Accelerometer("lumbar", FS)),
        SensorPipeline(Settings(site="lumbar", **settings)),
    )
    results = []
    for second in range(len(acc) // FS + 1):
        if second in commands:
            pipeline.steer(StageCommand(**commands[second]))
        if len(part := acc[second * FS : (second + 1) * FS]):
            results.append(pipeline.push(checked_block(second, FS, part)))
    results.append(pipeline.pop_results())
    epochs, stages = ([row for r in results for row in getattr(r, kind)] for kind in ("epochs", "stages"))
    return wearer, pipeline, epochs, stages


def test_a_stage_holds_the_means_between_its_trims():
    stage = {"name": "run", "speed_kmh": 12, "trim_start_s": 10, "trim_end_s": 10}
    wearer, pipeline, epochs, (row,) = run("stand 12, run 46 at 12, stand 12", {5: stage, 65: {}})
    assert set(row) == {*COLUMNS["stages"], "quantiles", "counted"}
    assert [row[key] for key in ("t_s", "from_s", "to_s", "end_s", "covered_s")] == [5, 15, 55, 65, 40]
    assert row["mad_mg"] == pytest.approx(np.mean([epoch["mad_mg"] for epoch in epochs[3:11]]))
    true_s = np.mean([step.step_s for step in wearer.true_steps() if 15 <= step.t_s < 55])
    assert row["cadence_spm"] == pytest.approx(60 / true_s, rel=0.005)
    assert row["met_acsm"] == pytest.approx((3.5 + 0.2 * 200) / 3.5)
    assert row["kleg_kn_m"] > 0
    assert pipeline.settings.speed_kmh is None


def test_a_pause_is_left_out_and_trimmed_like_an_end_and_a_start():
    stage = {"name": "walk", "trim_start_s": 5, "trim_end_s": 5}
    commands = {0: stage, 20: {"paused": True}, 40: {"paused": False}, 60: {}}
    *_, (row,) = run("walk 18, stand 24, walk 18", commands)
    assert (row["counted"], row["paused_s"], row["intensity"]) == ([[5, 15], [45, 55]], 20, "moderate")


def test_a_repeat_supersedes_the_earlier_attempt_even_after_it_has_ended():
    commands = {0: {"name": "a"}, 5: {"name": "rest"}, 10: {"name": "a", "again": True}}
    _, pipeline, _, given = run("stand 15", commands, speed_kmh=9)
    assert [(row["index"], row["superseded"]) for row in given] == [(0, False), (1, False), (0, True)]
    table = pipeline.summary()["stages"]
    assert [(row["superseded"], row["end_s"]) for row in table] == [(True, 5), (False, 10), (False, None)]
    assert pipeline.settings.speed_kmh == 9  # entered by hand, and no stage gave one


def test_a_stage_without_a_whole_epoch_has_no_figures():
    *_, (row,) = run("walk 10", {2: {"name": "short"}, 8: {}})
    assert (row["covered_s"], row["met"], row["steps"], row["from_s"]) == (0, None, None, None)
