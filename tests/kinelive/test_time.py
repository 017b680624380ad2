"""An epoch's `time`, and non-wear that is found late."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import kinelive
from ingest import packets
from ingest.block import Block
from ingest.entry import Entry
from ingest.timing.wall_clock import WallClock, time_zone
from ingest.topics import FLUSH
from recordings.storage import build, rerun
from recordings.storage.format import About
from recordings.storage.reader import Recording
from simulators.publish import _messages
from stream_core.sensor import Sensor
from tests.studies import lab

ACC = lab.samples("walk 20")
NOON = datetime(2026, 3, 4, 12, tzinfo=UTC).timestamp()


def save(path, stamps, acc=ACC):
    pd.DataFrame(acc.round(4), pd.Index(stamps, name="time"), list("xyz")).to_csv(path)
    return path


def times(epochs):
    return [epoch["time"] for epoch in epochs]


def streamed(sent):
    sensor = Sensor("a", 0, windows=False)
    entries = (Entry(at, 1.8e9 + at, "a", "raw", json.dumps(one).encode()) for at, one in enumerate(sent))
    entries = [*entries, Entry(9999, 1.9e9, "a", FLUSH, b"")]
    return times(epoch for entry in entries for epoch in sensor.apply(entry).epochs)


@pytest.mark.parametrize("ticks", [1, 1000])
@pytest.mark.parametrize("size", [3, 45, 600])
def test_live_time_is_the_sensors_own_however_it_cuts_its_packets(size, ticks):
    cuts = range(0, len(ACC), size)
    found = streamed(
        {"t": (NOON + 0.4 + at / 30) * ticks, "fs": 30, "acc": ACC[at:][:size].tolist()} for at in cuts
    )
    assert found == [f"2026-03-04T12:00:{second:02}.400+00:00" for second in (0, 5, 10, 15)]


def test_time_is_unknown_until_the_sensors_clock_is_set():
    stamps = [zero + second for zero in (7.0, NOON) for second in range(10)]
    found = streamed({"t": t, "fs": 30, "acc": ACC[:30].tolist()} for t in stamps)
    assert found == [None, None, "2026-03-04T12:00:00.000+00:00", "2026-03-04T12:00:05.000+00:00"]
    assert times(kinelive.analyze(ACC, fs_hz=30).epochs) == [None] * 4
    assert times(kinelive.Pipeline(fs_hz=30).push(ACC, t=NOON).epochs)[:2] == found[2:]


@pytest.mark.parametrize(
    ("written", "zone", "expected"),
    [
        ("logger", None, ["01:59:55.000", "02:00:00.000"]),
        ("logger", "Europe/Oslo", ["01:59:55.000+01:00", "03:00:00.000+02:00"]),
        ("wall", None, ["01:59:55.000", "03:00:00.000"]),
        ("offsets", None, ["01:59:55.000+01:00", "03:00:00.000+02:00"]),
        ("unix", None, ["00:59:55.000+00:00", "01:00:00.000+00:00"]),
        ("unix", "Europe/Oslo", ["01:59:55.000+01:00", "03:00:00.000+02:00"]),
    ],
)
def test_a_file_its_import_and_a_second_analysis_have_the_same_time(tmp_path, written, zone, expected):
    since = pd.to_timedelta((np.arange(len(ACC)) * 1000 / 30).round(), "ms")
    true = pd.Timestamp("2026-03-29 01:59:50", tz="Europe/Oslo") + since
    stamps = {
        "logger": pd.Timestamp("2026-03-29 01:59:50") + since,
        "wall": true.tz_localize(None),
        "offsets": [one.isoformat(timespec="milliseconds") for one in true],
        "unix": [one.timestamp() for one in true],
    }
    path, made = save(tmp_path / "a.csv", stamps[written]), tmp_path / "a.mcap"
    found = times(kinelive.analyze(path, timezone=zone).epochs)
    assert found[1:3] == [f"2026-03-29T{one}" for one in expected]
    assert lab.run("import", path, "--out", made, *["--timezone", zone] * bool(zone)) == 0
    with Recording(made) as recording:
        assert times(recording.tracks[0].rows("epoch")) == found == times(kinelive.analyze(made).epochs)


@pytest.mark.parametrize("zero", [7.0, NOON])
def test_a_replay_has_the_times_that_were_live(tmp_path, zero):
    build.build(tmp_path / "a.mcap", About(name="A"), {"a": [Block(zero, 30, {"acc": ACC})]})
    with Recording(tmp_path / "a.mcap") as recording:
        live = times(recording.tracks[0].rows("epoch"))
        sent = list(_messages(rerun.resent(recording.tracks[0], {}, print), 10, packets.encode_json))
    sensor = Sensor("a", 0, windows=False)
    results = [sensor.apply(Entry(at, 1.8e9, "a", one.kind, one.payload)) for at, one in enumerate(sent)]
    assert times(epoch for batch in results for epoch in batch.epochs) == live
    assert live[0] == ("2026-03-04T12:00:00.000+00:00" if zero == NOON else None)


def test_every_table_counts_the_hour_before_non_wear_showed(tmp_path):
    worn = lab.samples("walk 60")[::3]
    acc = np.vstack([worn, np.random.default_rng(0).normal((0, 0, 1), 0.003, (65 * 600, 3)), worn])
    path = save(tmp_path / "a.csv", NOON + np.arange(len(acc)) / 10, acc)
    assert lab.run("analyze", path, "--out", tmp_path / "analysed") == 0
    assert lab.run("import", path, "--out", tmp_path / "a.mcap") == 0
    assert lab.run("export", tmp_path / "a.mcap", "--out", tmp_path / "exported", "--table", "epochs") == 0
    summary = json.loads((tmp_path / "analysed/summary.json").read_text("utf-8"))
    assert summary["non_wear_min"] == summary["flagged_min"]["non_wear"] == 65
    for folder in ("analysed", "exported"):
        epochs = pd.read_csv(tmp_path / folder / "epochs.csv")
        off = epochs[epochs["flags"].str.contains("non_wear")]
        assert off["t_s"].tolist() == list(range(60, 66 * 60, 5))
        assert off[["intensity", "met", "kcal_min", "activity"]].isna().all(axis=None)
        assert epochs["kcal_min"].sum() / 12 == pytest.approx(summary["kcal"])
    with Recording(tmp_path / "a.mcap") as recording:  # it keeps what was shown live
        assert sum(row["intensity"] == "sedentary" for row in recording.tracks[0].rows("epoch")) >= 720
    (tmp_path / "sheet.csv").write_text("file\na.csv\n", "utf-8")
    day = kinelive.study(tmp_path / "sheet.csv", timezone="UTC").days.iloc[0]
    assert (day["non_wear_min"], day["sedentary_min"]) == (65, summary["class_min"]["sedentary"])
    assert day["kcal"] == pytest.approx(summary["kcal"])


def test_the_hour_that_comes_twice_in_autumn_has_each_of_its_offsets():
    clock = WallClock()
    clock.state(datetime(2026, 10, 25, 1, 30), time_zone("Europe/Oslo"))
    assert [clock.text(3600 * hours)[11:] for hours in (1, 2, 3)] == [
        "02:30:00.000+02:00",
        "02:30:00.000+01:00",
        "03:30:00.000+01:00",
    ]
