"""A sensor that is made from its snapshot goes on as the original does."""

import json
import pickle
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zstandard

from ingest.entry import Entry
from stream_core.lab_defaults import LabDefaults
from stream_core.live_view.display import Cursor
from stream_core.results import Results
from stream_core.sensor import Sensor
from stream_core.snapshot import first_release
from stream_core.snapshot.capture import attribute, capture
from stream_core.snapshot.format import (
    FORMAT,
    Saved,
    SavedDisplay,
    SavedIntake,
    SavedMonitor,
    Unreadable,
    decode,
    encode,
)
from stream_core.snapshot.restore import SETTLE_S, restoring
from tests.signals import simulated, still

ACC = simulated("stand 10, walk 50, run 90").round(4)
START = 1.8e9
STORED = Path(__file__).with_name("snapshot-format-1.bin")
CALIBRATION = {"offset_g": [0.01, 0, -0.01], "gain": [1, 1.01, 1]}
COMMANDS = [
    (0, "_offer", json.loads(LabDefaults.of([], [{"mass_kg": 70}]).payload)),
    (0, "config", {"person": "Ann", "site": "hip", "calibration": CALIBRATION, "speed_kmh": 3}),
    (10, "stage", {"name": "Walk", "speed_kmh": 5}),
    (12, "span", {"name": "Early"}),
    (15, "label", {"activity": "strolling"}),
    (40, "label", {}),
    (41, "marker", {"text": "Belt at speed"}),
    (42, "marker", {"text": "Ahead of its samples", "t": 130}),
    (43, "nonsense", {}),
    (60, "stage", {"name": "Run", "speed_kmh": 11, "trim_end_s": 10}),
    (70, "span", {"name": "Late"}),
    (140, "stage", {}),
]
FORMS = {
    "seconds": lambda t, acc: {"t": t, "fs": 100, "acc": acc.tolist()},
    "milliseconds": lambda t, acc: {"t": 5_000_000 + round(1000 * t), "fs": 100, "acc": acc.tolist()},
    "stamps": lambda t, acc: [
        {"time": 77 + t + i / 100, "x": x, "y": y, "z": z}
        for i, (x, y, z) in enumerate((9.80665 * acc).tolist())
    ],
    "no clock": lambda _, acc: {"fs": 100, "acc": acc.tolist()},
}


def log(acc=ACC, form="seconds", commands=COMMANDS, size=50, lost=()):
    said = [(at / 100, "raw", FORMS[form](at / 100, acc[at : at + size])) for at in range(0, len(acc), size)]
    said = sorted([*commands, *(each for each in said if each[0] not in lost)], key=lambda each: each[0])
    return [
        Entry(position, START + t, "a", kind, json.dumps(content).encode())
        for position, (t, kind, content) in enumerate(said, 1)
    ]


def fed(sensor, entries):
    results = Results()
    for entry in entries:
        results += sensor.apply(entry)
    return results


def restored(stored, parts, recent=()):
    steps = restoring(decode(stored), parts, recent)
    try:
        while True:
            next(steps)
    except StopIteration as done:
        return done.value


def split(entries, at_s, *, expired=False, windows=True):
    """The sensor at a time, its twin from a snapshot, and the entries that follow."""
    before = [entry for entry in entries if entry.logged_at <= START + at_s]
    fed(sensor := Sensor("a", 0, windows=windows), before)
    snapshot, parts = capture(sensor, before[-1].position, before[-1].logged_at)
    recent = [] if expired else [entry for entry in before if entry.logged_at > START + at_s - SETTLE_S]
    return sensor, restored(encode(snapshot), parts, recent), entries[len(before) :]


def state(sensor):
    """All that anybody is shown, but for a runner's baselines and the last minutes' charts."""
    shown = sensor.view(Cursor("a"))["details"] | {"baselines": None, "trend": None}
    whole = [sensor.status(START), sensor.pipeline.summary(), list(sensor.segments), shown]
    return json.loads(msgspec.json.encode(whole))


def assert_goes_on(sensor, twin, entries, steps_apart=0):
    was, now = fed(sensor, entries), fed(twin, entries)
    for key in ("t_s", "covered_s", "intensity"):
        assert [row[key] for row in now.epochs] == [row[key] for row in was.epochs]
    if len(was.epochs) > 4:  # so a processor that keeps a total of its own fails here
        figures = {key: value for key, value in was.epochs[-1].items() if isinstance(value, int | float)}
        assert {key: now.epochs[-1][key] for key in figures} == pytest.approx(figures, rel=0.02, abs=1e-6)
    assert now.markers == was.markers
    ours, theirs = twin.pipeline.summary(), sensor.pipeline.summary()
    for key in ("samples", "duration_s", "stream", "class_min", "mvpa_bout_min"):
        assert ours[key] == theirs[key]
    assert ours["steps"] == pytest.approx(theirs["steps"], abs=steps_apart)
    assert ours["kcal"] == pytest.approx(theirs["kcal"], rel=0.002)
    for our, their in zip(ours["stages"], theirs["stages"], strict=True):
        assert [our[key] for key in ("t_s", "end_s", "counted")] == [
            their[key] for key in ("t_s", "end_s", "counted")
        ]
        assert our["enmo_mg"] == pytest.approx(their["enmo_mg"])
    assert twin.pipeline.settings == sensor.pipeline.settings


@pytest.mark.parametrize(("at_s", "expired"), [(0, False), (3, True), (32, True), (64.5, False), (102, True)])
def test_it_has_the_same_state_and_loses_no_epoch_at_the_seam(at_s, expired):
    sensor, twin, rest = split(log(), at_s, expired=expired)
    assert state(twin) == state(sensor)
    assert_goes_on(sensor, twin, rest, steps_apart=1)


@pytest.mark.parametrize("form", ["milliseconds", "stamps", "no clock"])
def test_any_kind_of_clock_goes_on(form):
    sensor, twin, rest = split(log(form=form, commands=COMMANDS[:3]), 102)
    assert sensor.pipeline.now_s > 100
    assert_goes_on(sensor, twin, rest, steps_apart=1)


def test_packets_that_wait_behind_a_hole_are_kept_and_repeats_are_known():
    entries = log(lost=(50, 101))
    sensor, twin, rest = split(entries, 102)
    assert sensor.pipeline.now_s == 101
    repeats = [
        entry._replace(logged_at=START + 102) for entry in entries if 80 < entry.logged_at - START < 90
    ]
    assert_goes_on(sensor, twin, repeats + rest, steps_apart=1)
    assert twin.status(0)["stream"] == {"duplicates": len(repeats), "late": 0, "gaps": 2, "clock_resets": 0}


def test_non_wear_takes_back_the_minutes_from_before_the_snapshot():
    packet = {"fs": 20, "acc": still(60, (0, 0, 1), fs=20).round(4).tolist()}
    entries = [
        Entry(i + 1, START + 60 * i, "a", "raw", json.dumps(packet | {"t": 60 * i}).encode())
        for i in range(62)
    ]
    sensor, twin, rest = split(entries, 3480, expired=True, windows=False)
    assert_goes_on(sensor, twin, rest)
    assert twin.status(0)["non_wear_min"] == sensor.status(0)["non_wear_min"] == 62


def test_earlier_segments_and_a_calibration_under_way_are_kept():
    commands = [*COMMANDS[:2], (5, "reset", {}), (6, "_calibrate", {"on": True})]
    sensor, twin, _ = split(log(still(20, (0, 0, 1)), commands=commands), 19)
    assert (len(twin.segments), list(twin.segments)) == (2, list(sensor.segments))
    assert len(twin.shown()["six_positions"]["missing"]) == 5


def test_every_attribute_of_what_holds_totals_is_saved():
    """Add a new one to its `Saved…` class, with a default, or name it here if no total depends on it."""
    rebuilt = {"_epoch_s", "_length_s", "overdue", "_clocks", "_on_axis", "_window_at", "_low", "_last_low"}
    rebuilt |= {"_windows", "_estimator", "_chunker", "_of_channels", "_of_motion", "_marin", "_activity"}
    rebuilt |= {
        "_treadmill",
        "_heard",
        "drift",
        "trace",
        "_rate_error",
        "_results",
        "applied",
        "_slow_details",
        "last_wearer",
    }
    rebuilt |= {"is_whole", "_blank", "_estimates", "_backlog"}
    apart = {"settings", "timeline", "segments", "persistent", "own_energy"}  # in the snapshot's own fields
    apart |= {"contact_correction"}
    filters = (SavedMonitor, SavedIntake, SavedDisplay)

    def unsaved(saved, source):
        if isinstance(saved, Saved) and not isinstance(saved, filters):
            names = {attribute(source, name): getattr(saved, name) for name in saved.__struct_fields__}
            for name in (
                set(getattr(source, "__slots__", None) or vars(source)) - set(names) - rebuilt - apart
            ):
                yield f"{type(source).__name__}.{name}"
            for name, value in names.items():
                yield from unsaved(value, getattr(source, name))
        elif isinstance(saved, dict | list):
            for key in saved if isinstance(saved, dict) else range(len(saved)):
                yield from unsaved(saved[key], source[key])

    fed(sensor := Sensor("a", 0), log(ACC[:4500], commands=COMMANDS[:8]))
    saved = capture(sensor, 1, START)[0].sensor
    assert saved.pipeline.stage_table.running.means.by_gait
    pairs = (
        (saved, sensor),
        (saved.intake.clocks, sensor.intake.clocks),
        (saved.intake.schedule, sensor.intake.schedule),
    )
    assert [name for pair in pairs for name in unsaved(*pair)] == []


def test_a_stored_snapshot_of_format_1_opens_whole():
    """The file holds `log()` after 80 s. It is never written again."""
    payload = json.dumps(COMMANDS[0][2]).encode()
    names = {decode(STORED.read_bytes()).lab_defaults.decode(): payload}
    sensor, _, rest = split(log(), 80)
    twin = restored(STORED.read_bytes(), names)
    assert (twin.status(0)["samples"], twin.shown()["stage"]["name"]) == (8050, "Run")
    assert twin.status(0)["distance_m"] is None  # its release kept none, so it counts from here
    sensor.pipeline._channel_sums.clear()
    kcal = decode(STORED.read_bytes()).sensor.pipeline.totals.sums["kcal"]  # by its release's estimate
    assert twin.status(0)["kcal"] == pytest.approx(kcal)
    sensor.pipeline._totals._sums["kcal"] = kcal
    assert_goes_on(sensor, twin, rest, steps_apart=1)


def test_a_damaged_or_later_snapshot_is_refused():
    stored = STORED.read_bytes()
    random = np.random.default_rng(1)
    for at in random.integers(8, len(stored), 50):
        for damaged in stored[:at], stored[:at] + bytes([stored[at] ^ 0xFF]) + stored[at + 1 :]:
            with pytest.raises(Unreadable, match="damaged"):
                decode(damaged)
    with pytest.raises(Unreadable, match="later release"):
        decode(zstandard.compress(msgspec.msgpack.encode({"format": FORMAT + 1})))


def test_the_first_releases_pickle_runs_nothing_that_it_names(tmp_path):
    class Call:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    checkpoint = bytes(32) + b"\n" + zstandard.compress(pickle.dumps((Call(), Call(), Call())))
    with pytest.raises(AttributeError):
        first_release.convert(checkpoint, {})
    assert not (tmp_path / "ran").exists()


def test_a_learnt_contact_offset_outlasts_an_upgrade():
    commands = [
        (0, "config", {"site": "lumbar", "speed_kmh": 11, "contact_ms": 270, "contact_at_kmh": 11}),
        (25, "config", {"speed_kmh": 12}),  # at which it could not be learnt again
    ]
    sensor, twin, rest = split(log(simulated("run 50", "lumbar"), commands=commands), 40, windows=False)
    was, now = (fed(each, rest).epochs[-1] for each in (sensor, twin))
    offset = twin.pipeline.methods()["contact"]["offset"]
    assert (offset["state"], offset) == ("learnt", sensor.pipeline.methods()["contact"]["offset"])
    assert now["contact_s"] == pytest.approx(was["contact_s"], rel=0.005)
