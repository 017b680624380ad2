import json
import pickle
from dataclasses import asdict
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.block import Block
from ingest.errors import InputError
from ingest.settings import SITES, Settings
from stream_core.pipeline import Results, SensorPipeline
from stream_core.processors import FLAGS, FLAGS_BY_TOPIC, PROCESSORS
from stream_core.results import COLUMNS
from tests.signals import bouncing, run, simulated, still

RATES = (20, 25, 51.2, 100, 102.5, 1344, 2000)


@cache
def recording(fs, site):
    """With a long and a short gap, clipped and with a gyroscope, so that every processor has work."""
    acc = simulated("stand 2, walk 6, run 15", site, fs).clip(-2, 2)
    whole = Block(1766200000.12, fs, {"acc": acc, "gyr": np.random.default_rng(0).normal(0, 0.05, acc.shape)})
    edges = [round(t_s * fs) for t_s in (0, 13.3, 14.1, 19.95, 20.04, 23)]
    return [whole.cut(*edges[first : first + 2]) for first in (0, 2, 4)]


def results_of(fs, site, cuts=(), snapshot_at=None, windows=True, epoch_s=5):
    pipeline, collected, pushed = (
        SensorPipeline(Settings(site=site), epoch_s, windows=windows),
        asdict(Results()),
        0,
    )
    pipeline.start_span("across the gap", 7, 18)
    for block in recording(fs, site):
        for start, stop in pairwise(sorted({0, len(block), *(round(cut * len(block)) for cut in cuts)})):
            for kind, rows in asdict(pipeline.push(block.cut(start, stop))).items():
                collected[kind] += rows
            if (pushed := pushed + 1) == snapshot_at:
                pipeline = pickle.loads(pickle.dumps(pipeline))
    return collected | {"summary": pipeline.summary()}


in_one_piece = cache(results_of)


@settings(max_examples=60)
@given(
    st.sampled_from(RATES),
    st.sampled_from(["hip", "wrist", "foot"]),
    st.lists(st.floats(0, 1)),
    st.integers(1, 6),
)
def test_packet_boundaries_and_a_snapshot_change_nothing(fs, site, cuts, snapshot_at):
    assert results_of(fs, site, cuts, snapshot_at) == in_one_piece(fs, site)


@pytest.mark.parametrize("fs", [20, 102.5])
def test_single_samples_change_nothing(fs):
    assert results_of(fs, "hip", np.linspace(0, 1, 3000)) == in_one_piece(fs, "hip")


@pytest.mark.parametrize("epoch_s", [1, 5, 7])
@pytest.mark.parametrize("fs", RATES)
def test_leaving_out_the_windows_changes_nothing_else(fs, epoch_s):
    live = in_one_piece(fs, "hip", epoch_s=epoch_s)
    assert results_of(fs, "hip", windows=False, epoch_s=epoch_s) == live | {"windows": []}
    assert live["steps"]
    assert [row["t_s"] for row in live["epochs"]] == list(range(0, 24 - epoch_s, epoch_s))
    assert all(tuple(row) == COLUMNS["epochs"] and set(row["flags"]) <= set(FLAGS) for row in live["epochs"])
    json.dumps(live, allow_nan=False)


@pytest.mark.parametrize("epoch_s", [1, 5, 7, 60])
def test_epochs_that_wait_for_each_other_in_a_long_block_are_the_same(epoch_s):
    """With frozen values, a span, and gaps of each length that the pipeline treats differently."""
    acc = simulated("stand 10, walk 60, run 150", fs=25)
    acc[1000:1200] = acc[1000]
    whole = Block(0.0, 25, {"acc": np.vstack([acc, acc])})
    runs = [
        whole.cut(25 * start_s, 25 * end_s) for start_s, end_s in ((0, 83), (85, 152), (161, 222), (333, 440))
    ]

    def analysed(size):
        pipeline, rows = SensorPipeline(Settings(site="hip", speed_kmh=11), epoch_s, windows=False), Results()
        pipeline.start_span("early", 3, 22)
        for block in runs:
            for first in range(0, len(block), size):
                rows += pipeline.push(block.cut(first, first + size))
        return rows, pipeline.summary()

    assert analysed(len(whole)) == analysed(25)


def faults_at_the_ends_of_epochs():
    """Some show only just after an epoch has ended, which a pipeline that looks ahead would flag."""
    acc = simulated("walk 60, run 90")
    acc[1930:1995] = [0, 0, 1]  # at 1 g, it is frozen only because a jump ends it
    acc[2440:2503] = [0, 0, 1]
    acc[9000:] = acc[9000:].clip(-2, 2)
    return acc


def turned_on_each_face():
    """It calibrates itself in the middle of a backlog."""
    faces = [*np.eye(3), *-np.eye(3), *np.array([[1, 1, 1], [-1, 1, -1]]) / np.sqrt(3)]
    return np.vstack([still(90, 1.02 * face + 0.02) for face in faces])


@pytest.mark.parametrize(
    ("signal", "flags"),
    [(faults_at_the_ends_of_epochs, {"frozen", "clipping"}), (turned_on_each_face, {"auto_calibrated"})],
)
def test_an_epoch_owes_nothing_to_later_samples_of_its_block(signal, flags):
    whole = Block(0.0, 100, {"acc": signal()})

    def analysed(size):
        pipeline, rows = SensorPipeline(Settings(site="hip"), windows=False), Results()
        for first in range(0, len(whole), size):
            rows += pipeline.push(whole.cut(first, first + size))
        return rows, pipeline.summary()

    rows, summary = analysed(len(whole))
    assert (rows, summary) == analysed(100)
    assert flags <= summary["flagged_min"].keys()
    assert flags.isdisjoint(rows.epochs[0]["flags"])


def test_no_two_processors_share_a_field_or_a_flag():
    fields = [field.key for kind in PROCESSORS.values() for field in kind.FIELDS]
    assert len(fields) == len(set(fields))
    assert len(FLAGS) == sum(map(len, FLAGS_BY_TOPIC.values()))


@pytest.mark.parametrize("fs", RATES)
def test_a_sine_gives_its_textbook_values_at_any_rate(fs):
    epochs, summary = run(bouncing(30, 300, fs), fs=fs)
    assert [row["mad_mg"] for row in epochs] == pytest.approx([300] * 6, rel=0.035)
    assert [row["enmo_mg"] for row in epochs] == pytest.approx([150] * 6, rel=0.035)
    assert (summary["mvpa_min"], summary["duration_s"], summary["samples"]) == (0.5, 30, 30 * fs)


def test_a_window_slides_every_second_and_comes_with_its_last_sample():
    pipeline, acc = SensorPipeline(Settings()), np.vstack([still(5, noise=0), bouncing(5, 500)])
    assert len(pipeline.push(Block(0, 100, {"acc": acc[:999]})).windows) == 9
    last = pipeline.push(Block(9.99, 100, {"acc": acc[999:]}))
    assert [(row["t_s"], row["end_s"]) for row in last.windows] == [(5, 10)]
    assert last.windows[0]["mad_mg"] == last.epochs[0]["mad_mg"]
    windows = SensorPipeline(Settings()).push(Block(0, 100, {"acc": acc})).windows
    assert [row["mad_mg"] for row in windows[4:]] == pytest.approx([0, 100, 200, 300, 400, 500], abs=3)


def test_a_gap_counts_as_nothing_however_long():
    epochs, summary = run(bouncing(13, 200), 7 * 86_400, bouncing(12, 200))
    week = 7 * 86_400
    assert [(row["t_s"], row["covered_s"]) for row in epochs[2:]] == [
        (10, 3),
        (week + 10, 2),
        (week + 15, 5),
        (week + 20, 5),
    ]
    assert (epochs[2]["intensity"], epochs[2]["counts_vm"], "gap" in epochs[2]["flags"]) == (
        "moderate",
        None,
        True,
    )
    assert (epochs[3]["mad_mg"], epochs[3]["flags"]) == (None, ["too_few_samples"])
    assert (summary["samples"], summary["mvpa_min"], summary["unclassified_min"]) == (2500, 23 / 60, 2 / 60)
    assert summary["class_min"]["sedentary"] == 0


@pytest.mark.parametrize(("lost", "every"), [(1, 100), (5, 250), (10, 500)])
def test_a_few_lost_samples_cost_no_steps_and_inflate_no_counts(lost, every):
    acc = simulated("run 60")
    pieces = [
        part
        for piece in np.split(acc, len(acc) // every)
        for part in (piece[:37], lost / 100, piece[37 + lost :])
    ]
    (whole, intact), (epochs, summary) = run(acc), run(*pieces)
    assert summary["samples"] == len(acc) - lost * len(acc) // every
    assert summary["mvpa_min"] == pytest.approx(summary["samples"] / 6000)
    assert summary["steps"] == pytest.approx(intact["steps"], abs=2)
    for key in ("counts_vm", "mims", "cadence_spm"):
        assert np.mean([row[key] for row in epochs]) == pytest.approx(
            np.mean([row[key] for row in whole]), rel=0.03
        )
    real = np.linalg.norm(acc[:500][~np.isin(np.arange(500) % every, range(37, 37 + lost))], axis=1)
    assert epochs[0]["mad_mg"] == pytest.approx(1000 * np.abs(real - real.mean()).mean())
    assert all("gap" in row["flags"] for row in epochs)


def test_rates_per_minute_are_not_raised_by_a_bridge():
    acc = simulated("run 30")
    pieces = [part for piece in np.split(acc, 150) for part in (piece[:9], 0.01, piece[10:])]
    whole, bridged = run(acc)[0][-1], run(*pieces)[0][-1]
    assert bridged["covered_s"] == 4.75
    for key in ("vector_cpm", "mims_per_min"):
        assert bridged[key] == pytest.approx(whole[key], rel=0.01)


def test_counts_are_flagged_after_a_gap_too_long_to_bridge():
    epochs, _ = run(bouncing(6, 500), 0.3, bouncing(8.7, 500))
    assert ["counts_after_gap" in row["flags"] for row in epochs] == [False, True, False]


def test_a_change_of_rate_carries_on():
    pipeline = SensorPipeline(Settings())
    pipeline.push(Block(0, 100, {"acc": bouncing(10, 200)}))
    epochs = pipeline.push(Block(10, 50, {"acc": bouncing(10, 200, 50)})).epochs
    assert [(row["t_s"], round(row["mad_mg"], -1)) for row in epochs] == [(10, 200), (15, 200)]


def test_a_clock_that_contradicts_the_rate_is_flagged():
    pipeline, acc = SensorPipeline(Settings()), bouncing(1, 200)
    epochs = [row for i in range(60) for row in pipeline.push(Block(i * 100 / 97, 100, {"acc": acc})).epochs]
    assert "rate_mismatch" in epochs[-1]["flags"]


def test_memory_does_not_grow():
    pipeline, acc, sizes = (
        SensorPipeline(Settings(), windows=False),
        simulated("run 100, stand 20", fs=25),
        [],
    )
    for lap in range(120):
        pipeline.push(Block(120.0 * lap, 25, {"acc": acc}))
        sizes.append(len(pickle.dumps(pipeline)))
    assert max(sizes[80:]) < 1.03 * max(sizes[30:60])


def test_bad_settings_change_nothing():
    pipeline = SensorPipeline(Settings(mass_kg=60))
    with pytest.raises(InputError, match=r"unknown cut-points 'nobody'.*vaha_ypya"):
        pipeline.configure({"mass_kg": 90, "cut_points": "nobody"})
    assert pipeline.settings == Settings(mass_kg=60)


def test_totals_stay_labelled_once_they_rest_on_an_assumption():
    pipeline = SensorPipeline(Settings(site="hip", height_cm=170, age_y=30, sex="f"))
    first = pipeline.push(Block(0, 100, {"acc": bouncing(5, 200)})).epochs[0]
    pipeline.configure({"mass_kg": 35})
    second = pipeline.push(Block(5, 100, {"acc": bouncing(5, 200)})).epochs[0]
    assert (first["assumed"], second["assumed"], pipeline.summary()["assumed"]) == (
        ["mass_kg"],
        [],
        ["mass_kg"],
    )
    assert second["kcal_min"] / second["met"] == pytest.approx(first["kcal_min"] / first["met"] / 2)


ODD = {
    "zeros": lambda n, rng: np.zeros((n, 3)),
    "frozen": lambda n, rng: np.tile([0.0, 1.0, 0.0], (n, 1)),
    "huge": lambda n, rng: rng.uniform(-1e6, 1e6, (n, 3)),
    "tiny": lambda n, rng: rng.normal(0, 1e-200, (n, 3)),
    "noise": lambda n, rng: rng.normal([0, 1, 0], 1, (n, 3)),
    "rails": lambda n, rng: rng.choice([-2.0, 2.0], (n, 3)),
}
odd_packets = st.tuples(
    st.sampled_from(list(ODD)),
    st.sampled_from([1, 3, 70, 900]),
    st.sampled_from([0, 0, 0, 0.013, -0.4, 3, -50, 1e4]),
    st.sampled_from([20, 100, 100, 100, 333.3]),
    st.booleans(),
    st.sampled_from(SITES),
)


@settings(max_examples=150)
@given(st.lists(odd_packets, min_size=3, max_size=12))
def test_no_valid_stream_breaks_the_pipeline(packets):
    pipeline, t, rng, starts = SensorPipeline(Settings()), 0.0, np.random.default_rng(0), []
    for kind, samples, jump_s, fs, turning, site in packets:
        pipeline.configure({"site": site})
        block = Block(
            t + jump_s, fs, {name: ODD[kind](samples, rng) for name in ("acc", "gyr")[: 1 + turning]}
        )
        results, t = pipeline.push(block), block.end
        json.dumps([asdict(results), pipeline.summary()], allow_nan=False)
        starts += [row["t_s"] for row in results.epochs]
    assert starts == sorted(set(starts))


def test_released_columns_keep_their_places():
    assert COLUMNS["epochs"][84:86] == ("calibration_error_mg", "activity_confidence")
    assert COLUMNS["windows"][84:87] == ("calibration_error_mg", "end_s", "activity_confidence")


def test_no_span_is_put_to_a_channel_that_was_never_heard(monkeypatch):
    for topic in ("heart", "treadmill", "gas"):
        monkeypatch.setattr(PROCESSORS[topic], "get", lambda *_: pytest.fail("it was asked"))
    epochs = SensorPipeline(Settings()).push(Block(0, 100, {"acc": simulated("walk 10")})).epochs
    assert [row["distance_m"] for row in epochs] == [None, None]
