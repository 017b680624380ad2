"""Commands against a sensor's true time, whatever the network does to its samples."""

import json
import pickle

import numpy as np
import pytest

from ingest import packets
from ingest.block import Block
from ingest.entry import Entry
from recordings.storage import build, rerun
from recordings.storage.format import About
from recordings.storage.reader import Recording
from simulators.publish import _messages
from stream_core.results import Results
from stream_core.sensor import Sensor
from tests.signals import simulated
from tests.streams import NOW_S

FS, CLOCK_S = 50, 7000.0  # the sensor's clock has a zero of its own
ACC = simulated("stand 10, walk 45, run 60, stand 10", fs=FS)
WALK = {"name": "Walk", "duration_s": 45, "limit_s": 45, "speed_kmh": 5, "protocol": "P", "protocol_run": 1}
RUN = WALK | {"name": "Run", "duration_s": 60, "limit_s": 60, "speed_kmh": 11}
PROTOCOL = [(10, "stage", WALK), (55, "stage", RUN), (115, "stage", {})]


def motion(arrival=lambda t_s: t_s, size=10, clock=lambda t_s: CLOCK_S + t_s):
    """Each packet, at the time that `arrival` gives for its end. `None` loses it."""
    for start in range(0, len(ACC), size):
        block = Block(clock(start / FS), FS, {"acc": ACC[start : start + size]})
        if (at_s := arrival((start + size) / FS)) is not None:
            yield at_s, "raw", packets.encode_json(block)


def resent_at(back_s, from_s=30):
    return lambda t_s: back_s + t_s / 1000 if from_s < t_s < back_s + 0.1 else t_s


def entries(samples, commands, server=lambda at_s: at_s):
    said = [(at_s, kind, json.dumps(content).encode()) for at_s, kind, content in commands]
    config = (-1, "config", b'{"site": "lumbar", "speed_kmh": 3}')
    in_order = sorted([config, *samples, *said], key=lambda message: message[0])
    return [
        Entry(i, NOW_S + server(at_s), "a", kind, what) for i, (at_s, kind, what) in enumerate(in_order, 1)
    ]


def run(log, sensor=None):
    sensor, results = sensor or Sensor("a", 0, windows=False), Results()
    for entry in log:
        results += sensor.apply(entry)
    return sensor, results


def stages(log):
    sensor, _ = run(log)
    assert sensor.status(0)["reasons"] == []
    return sensor.pipeline.summary()["stages"]


def assert_same(rows, expected):
    assert len(rows) == len(expected)
    for row, other in zip(rows, expected, strict=True):
        times = ("t_s", "end_s", "paused_s", "missing_s", "overrun_s")
        assert [row[key] for key in times] == pytest.approx([other[key] for key in times], abs=1e-4)
        assert row | dict.fromkeys(times) == other | dict.fromkeys(times)


@pytest.fixture(scope="module")
def undisturbed():
    walk, running = rows = stages(entries(motion(), PROTOCOL))
    assert [(row["t_s"], row["end_s"], row["covered_s"]) for row in rows] == [(10, 55, 45), (55, 115, 60)]
    assert (walk["recognised"], running["recognised"], running["speed_kmh"]) == ("walking", "running", 11)
    return rows


@pytest.mark.parametrize("size", [1, 10, 50])
@pytest.mark.parametrize("back_s", [56, 70, 120])
def test_samples_that_are_sent_again_land_in_their_own_stage(undisturbed, back_s, size):
    assert_same(stages(entries(motion(resent_at(back_s), size), PROTOCOL)), undisturbed)


def test_a_snapshot_while_commands_wait_changes_nothing(undisturbed):
    log = entries(motion(resent_at(70)), PROTOCOL)
    waits = next(i for i, entry in enumerate(log) if b"Run" in entry.payload) + 1
    sensor, _ = run(log[waits:], pickle.loads(pickle.dumps(run(log[:waits])[0])))
    assert_same(sensor.pipeline.summary()["stages"], undisturbed)


def test_an_outage_without_samples_shows_in_both_stages():
    walk, running = stages(entries(motion(lambda t_s: None if 42 < t_s <= 70 else t_s), PROTOCOL))
    assert [(row["t_s"], row["end_s"]) for row in (walk, running)] == [(10, 55), (55, 115)]
    assert [(row["missing_s"], row["covered_s"]) for row in (walk, running)] == [(13, 32), (15, 45)]
    assert (walk["speed_kmh"], running["speed_kmh"], running["recognised"]) == (5, 11, "running")


@pytest.mark.parametrize("arrival", [lambda t_s: t_s, resent_at(96)], ids=["samples first", "stage first"])
def test_time_run_over_while_the_server_was_out_is_in_no_stage(undisturbed, arrival):
    walk, running = stages(entries(motion(arrival), [PROTOCOL[0], (95, "stage", RUN), (115, "stage", {})]))
    assert_same([walk], [undisturbed[0] | {"overrun_s": 40}])
    assert (running["t_s"], running["covered_s"], running["overrun_s"]) == (95, 20, 0)


def test_a_pause_is_not_an_outage_and_moves_the_limit():
    pause = [(20, "stage", {"paused": True}), (40, "stage", {"paused": False})]
    lost = motion(lambda t_s: None if 25 < t_s <= 45 else t_s)
    (walk,) = stages(entries(lost, [PROTOCOL[0], *pause, (75, "stage", {})]))
    assert [walk[key] for key in ("paused_s", "missing_s", "overrun_s", "covered_s")] == [20, 5, 0, 40]


@pytest.mark.parametrize("step_s", [-3600, 3600])
@pytest.mark.parametrize("at_s", [20, 54])
def test_setting_the_servers_clock_moves_no_stage(step_s, at_s):
    log = entries(motion(), PROTOCOL, server=lambda t_s: t_s + step_s * (t_s > at_s))
    assert [row[key] for row in stages(log) for key in ("t_s", "end_s")] == pytest.approx(
        [10, 55, 55, 115], abs=0.3
    )


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_nor_does_a_clock_that_is_set_in_a_stall_just_before_an_outage(step_s):
    def arrival(t_s):
        return resent_at(50, from_s=48)(t_s) if t_s < 51 else resent_at(60, from_s=52)(t_s)

    log = entries(motion(arrival), PROTOCOL, server=lambda t_s: t_s + step_s * (t_s > 49))
    assert [row["end_s"] for row in stages(log)] == pytest.approx([55, 115], abs=0.3)


@pytest.mark.parametrize("pace", [0.5, 3, 10, 1000])
def test_a_stream_that_is_not_in_real_time_keeps_its_order(undisturbed, pace):
    assert_same(stages(entries(motion(), PROTOCOL, server=lambda t_s: t_s / pace)), undisturbed)


def test_a_wait_in_a_fast_stream_moves_nothing(undisturbed):
    log = entries(
        motion(), [(55.01, *PROTOCOL[1][1:]), PROTOCOL[0], PROTOCOL[2]], lambda t: t / 50 + 9 * (t > 55)
    )
    assert_same(stages(log), undisturbed)


@pytest.mark.parametrize("sent_s", [lambda t_s: -0.5, lambda t_s: t_s + 9], ids=["early", "late"])
def test_a_stamp_on_the_sensors_clock_places_a_stage(undisturbed, sent_s):
    stamped = [(sent_s(t_s), kind, content | {"t": CLOCK_S + t_s}) for t_s, kind, content in PROTOCOL]
    rows = stages(entries(motion(), stamped))
    keys = ("t_s", "end_s", "covered_s", "counted", "enmo_mg", "va_rms_ms2", "recognised")
    assert [[row[key] for key in keys] for row in rows] == [[row[key] for key in keys] for row in undisturbed]


@pytest.mark.parametrize(("t", "cause"), [(CLOCK_S + 5, "at most 30 s before"), (NOW_S, "over a day away")])
def test_a_stamp_that_cannot_be_honoured_is_refused(t, cause):
    sensor, results = run(entries(motion(), [(60, "stage", WALK | {"t": t})]))
    assert cause in sensor.status(0)["reasons"][0]["reason"]
    assert (sensor.pipeline.summary()["stages"], len(results.epochs)) == ([], 25)


@pytest.mark.parametrize("stamped", [False, True])
def test_markers_spans_labels_and_speed_are_placed_too(stamped):
    said = [
        (40, "marker", {"text": "Stumble"}),
        (45, "span", {"name": "late"}),
        (45, "label", {"activity": "Walking"}),
        (50, "label", {}),
        (55, "config", {"speed_kmh": 11}),
        (65, "span", {}),
    ]
    late = [(2, kind, content | {"t": CLOCK_S + t_s}) for t_s, kind, content in said] if stamped else said
    (on_time, expected), (sensor, results) = (
        run(entries(motion(), said)),
        run(entries(motion(resent_at(70)), late)),
    )
    assert results.markers == expected.markers == [{"t_s": 40, "text": "Stumble", "id": "#1"}]
    assert (results.spans, results.epochs, results.steps) == (expected.spans, expected.epochs, expected.steps)
    assert [(row["t_s"], row["end_s"]) for row in results.spans] == [(45, 65)]
    assert sensor.pipeline.teaching() == on_time.pipeline.teaching()
    assert list(sensor.pipeline.teaching()["seconds"]) == ["walking"]


def test_a_silent_sensors_commands_show_at_once_and_are_given_out_at_a_flush():
    said = [*PROTOCOL[:2], (56, "marker", {"text": "Gone"}), (57, "config", {"grade_pct": 2, "mass_kg": 60})]
    sensor, results = run(entries(motion(lambda t_s: t_s if t_s <= 30 else None), said))
    shown, settings = sensor.shown(), sensor.status(0)["settings"]
    assert (shown["stage"]["name"], shown["markers"][0]["t_s"]) == ("Run", 56)
    assert (settings["grade_pct"], sensor.pipeline.settings.mass_kg) == (2, 60)
    assert (results.stages, results.markers, sensor.intake.flush_after_s) == ([], [], 37)
    flushed = sensor.apply(Entry(10**6, NOW_S + 67, "a", "_flush", b""))
    assert [(row["end_s"], row["missing_s"]) for row in flushed.stages] == [(55, 25)]
    assert ([row["t_s"] for row in flushed.markers], sensor.intake.flush_after_s) == ([56], None)
    _, later = run(entries(motion(lambda t_s: 70 + t_s / 1000 if 30 < t_s < 70 else None), [])[1:], sensor)
    assert [(row["index"], row["covered_s"], row["missing_s"]) for row in later.stages] == [(0, 45, 0)]


def test_a_sensor_that_restarts_in_an_outage_goes_on_in_the_present_stage():
    restarted = motion(
        lambda t_s: None if 30 < t_s <= 60 else t_s, clock=lambda t: t - 60 if t >= 60 else 500 + t
    )
    walk, running = stages(entries(restarted, PROTOCOL))
    assert (walk["covered_s"], walk["recognised"], running["recognised"]) == (20, "walking", "running")
    assert running["covered_s"] == 55


def test_the_wearers_own_speed_returns_after_a_stage():
    sensor, _ = run(entries(motion(), [*PROTOCOL[:2], (70, "stage", {"name": "Rest"})]))
    assert sensor.pipeline.settings.speed_kmh == 3
    assert [row["speed_kmh"] for row in sensor.pipeline.summary()["stages"]] == [5, 11, 3]


def test_a_start_from_zero_carries_a_protocols_stage_over():
    sensor, results = run(entries(motion(), [*PROTOCOL, (30, "reset", {})]))
    assert [(row["name"], row["covered_s"]) for row in results.stages] == [
        ("Walk", 20),
        ("Walk", 25),
        ("Run", 60),
    ]
    assert sensor.pipeline.settings.speed_kmh == 3


def test_a_repeat_replaces_only_an_attempt_of_its_own_run():
    again = WALK | {"protocol_run": 2, "again": True}
    rows = stages(entries(motion(), [PROTOCOL[0], (20, "stage", again), (30, "stage", again)]))
    assert [(row["protocol_run"], row["superseded"]) for row in rows] == [(1, False), (2, True), (2, False)]


def test_a_marker_counts_once_and_can_be_removed():
    one, other = {"text": "A", "id": "x"}, {"text": "B", "id": "y"}
    said = [
        (5, "marker", one),
        (6, "marker", one),
        (7, "marker", other),
        (8, "marker", {"id": "x", "removed": True}),
    ]
    sensor, results = run(entries(motion(), said))
    assert [(row["id"], "removed" in row) for row in results.markers] == [
        ("x", False),
        ("y", False),
        ("x", True),
    ]
    assert sensor.shown()["markers"] == [{"t_s": 7, **other}]


@pytest.mark.parametrize("pace", [1, 10, np.inf])
@pytest.mark.parametrize("arrival", [resent_at(96), lambda t_s: None if 52 < t_s <= 100 else t_s])
def test_a_recording_a_new_analysis_and_a_replay_equal_the_live_table(tmp_path, arrival, pace):
    log = entries(
        motion(arrival), [PROTOCOL[0], (80, "marker", {"text": "M"}), (95, "stage", RUN), PROTOCOL[2]]
    )
    live, expected = run(log)
    build.write(tmp_path / "a.mcap", About(name="A"), [log])
    with Recording(tmp_path / "a.mcap") as recording:
        (track,) = recording.tracks
        assert list(track.rows("stage")) == live.pipeline.summary()["stages"] == stages(track.entries())
        messages = list(_messages(rerun.resent(track, {}, print), pace, packets.encode_json))
    sent = [Entry(i, NOW_S + m.at_s / pace, "a", m.kind, m.payload) for i, m in enumerate(messages, 1)]
    replayed, results = run([*sent, sent[-1]._replace(kind="_flush", payload=b"")])
    assert_same(replayed.pipeline.summary()["stages"], expected.stages)
    assert (results.epochs, results.markers) == (expected.epochs, expected.markers)
