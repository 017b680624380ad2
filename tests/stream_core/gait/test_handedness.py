"""One runner, whose right foot stays down longer, through sources whose axes are and are not mirrored."""

import json
import zipfile

import numpy as np
import pytest

import kinelive
from ingest.block import GRAVITY_MS2, Block
from ingest.entry import Entry
from recordings.storage import build, rerun
from recordings.storage.format import About
from simulators.wearer import Accelerometer, Wearer
from stream_core.results import Results
from stream_core.sensor import Sensor

FS, START = 50, 1.8e9
ACC = Wearer("run 15", asymmetry=0.08).record(Accelerometer("lumbar", FS, (20, 40, 0)))
MS2, T_S = GRAVITY_MS2 * ACC, np.arange(len(ACC)) / FS
DOWN = np.tile(MS2.mean(axis=0), (len(ACC), 1))
ANDROID = {"accelerometer": MS2 - DOWN, "gravity": DOWN}
IOS = {name: -rows for name, rows in ANDROID.items()}


def foot(epoch):
    assert epoch["asymmetry_pct"] > 4
    assert ("feet_unknown" in epoch["flags"]) == (epoch["asymmetry_signed_pct"] is None)
    return epoch["asymmetry_signed_pct"] and ("right" if epoch["asymmetry_signed_pct"] > 0 else "left")


def pushed(sensors, more=None, **settings):
    said = [("config", {"site": "lumbar"} | settings)]
    for second in range(len(ACC) // FS):
        payload = [
            {"name": name, "time": round(1e9 * (START + T_S[i])), "values": xyz(rows[i])} | (more or {})
            for i in range(second * FS, (second + 1) * FS)
            for name, rows in sensors.items()
        ]
        said.append(("raw", {"messageId": second, "sessionId": "s", "deviceId": "d", "payload": payload}))
    entries = [Entry(i, START + i, "a", kind, json.dumps(it).encode()) for i, (kind, it) in enumerate(said)]
    return [*entries, Entry(len(said), START + len(said), "a", build.FLUSH, b"")]


def xyz(row):
    return dict(zip("xyz", row.tolist(), strict=True))


def live(entries):
    sensor, results = Sensor("a", 0, windows=False), Results()
    for entry in entries:
        results += sensor.apply(entry)
    return results.epochs[1]


@pytest.mark.parametrize(
    ("sensors", "more", "settings", "expected"),
    [
        ({"totalacceleration": MS2}, {}, {}, "right"),
        (ANDROID, {"accuracy": 3}, {}, "right"),
        ({"accelerometeruncalibrated": MS2}, {}, {}, "right"),
        ({"accelerometeruncalibrated": -ACC}, {}, {}, "right"),
        (IOS | {"accelerometeruncalibrated": -ACC}, {}, {}, "right"),
        (IOS, {}, {}, None),
        (ANDROID, {}, {}, None),  # an iPhone that standardises
        (IOS, {}, {"axes": "mirrored"}, "right"),
        ({"totalacceleration": MS2}, {}, {"axes": "unknown"}, None),
    ],
)
def test_sensor_logger_live(sensors, more, settings, expected):
    assert foot(live(pushed(sensors, more, **settings))) == expected


@pytest.mark.parametrize(
    ("sensors", "expected"), [({"accelerometeruncalibrated": -ACC}, "right"), (IOS, None)]
)
def test_a_recording_keeps_the_axes_in_a_replay_and_in_memory(tmp_path, sensors, expected):
    build.write(path := tmp_path / "run.mcap", About(name="Run"), [pushed(sensors)])
    assert foot(kinelive.analyze(data := kinelive.read(path)).epochs[1]) == expected
    assert data.acc[:100] == pytest.approx(-ACC[:100])
    with build.opened(path) as recording:
        items = list(rerun.resent(recording.tracks[0], {}, pytest.fail))
    assert any(isinstance(item, Block) for item in items)
    assert foot(live(build.as_entries("a", items, START))) == expected


def table(rows):
    lines = (f"{1e9 * (START + t):.0f},{t},{z},{y},{x}" for t, (x, y, z) in zip(T_S, rows, strict=True))
    return "\n".join(("time,seconds_elapsed,z,y,x", *lines))


@pytest.mark.parametrize(
    ("sensors", "metadata", "expected"),
    [
        (IOS, "platform,standardisation\nios,false", "right"),
        (IOS, "version,platform\n2,ios", "right"),
        (ANDROID, "platform,standardisation\nios,true", "right"),
        (ANDROID, "platform,standardisation\nandroid,false", "right"),
        (IOS, "version\n1", None),
        (IOS, "", None),
    ],
)
def test_a_sensor_logger_zip(tmp_path, sensors, metadata, expected):
    with zipfile.ZipFile(path := tmp_path / "run.zip", "w") as archive:
        archive.writestr("Metadata.csv", metadata)
        for name, rows in sensors.items():
            archive.writestr(f"{name.title()}.csv", table(rows))
    assert foot(kinelive.analyze(path, site="lumbar").epochs[1]) == expected


@pytest.mark.parametrize(
    ("name", "rows", "options", "expected"),
    [
        ("TotalAcceleration", MS2, {}, "right"),
        ("TotalAcceleration", MS2, {"columns": "3,4,5"}, "right"),  # z, y, x
        ("AccelerometerUncalibrated", MS2, {}, "right"),
        ("AccelerometerUncalibrated", -ACC, {}, "right"),
        ("renamed", -MS2, {}, None),
        ("renamed", -MS2, {"axes": "mirrored"}, "right"),
    ],
)
def test_one_sensor_logger_file(tmp_path, name, rows, options, expected):
    (path := tmp_path / f"{name}.csv").write_text(table(rows))
    assert foot(kinelive.analyze(path, site="lumbar", **options).epochs[1]) == expected


@pytest.mark.parametrize(
    ("heading", "expected"), [("acc_", "right"), ("accelerometerAcceleration", None), ("gF", None)]
)
def test_headings_that_may_come_from_ios(tmp_path, heading, expected):
    header = ",".join(("time", *(heading + (axis if heading == "gF" else axis.upper()) for axis in "xyz")))
    np.savetxt(path := tmp_path / "run.csv", np.c_[T_S, ACC], delimiter=",", header=header, comments="")
    assert foot(kinelive.analyze(path, site="lumbar").epochs[1]) == expected
