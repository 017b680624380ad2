"""The commands and the Python API on recordings."""

import csv
import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import pytest

import kinelive
from ingest.entry import Entry
from kinelive.cli import main
from recordings.storage.reader import Recording
from stream_core.sensor import Sensor
from tests.recordings.made import VERSION_1, record, said, samples
from tests.servers import Mosquitto, until

WRIST_MODEL = str(files("stream_core.activity") / "models" / "wrist.npz")
BODY = {"person": "Ann", "site": "lumbar", "mass_kg": 60}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """It has a repeated packet, a gap, a refused reset, a real one, and a stage that runs on at the end."""
    run = samples("run 28 at 12", "lumbar")
    items = [BODY, said("stage", name="Run", speed_kmh=12, trim_end_s=1), run.cut(0, 400), run.cut(350, 400)]
    items += [("reset", b"?"), said("label", activity="jog"), run.cut(400, 610), {"mass_kg": 61}]
    items += [said("marker", text="cone"), run.cut(650, 1080), said("reset"), said("stage", name="More")]
    return str(record(tmp_path_factory.mktemp("made") / "a.mcap", ("back", 0, [*items, run.cut(1080)])))


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_analyze_without_changes_gives_exactly_the_stored_numbers(made):
    assert main(["analyze", made, "--out", "out", "--windows"]) == 0
    with Recording(Path(made)) as recording:
        for track, folder in zip(recording.tracks, ("out/1-back", "out/2-back-2"), strict=True):
            assert track.summary.items() <= summary(folder).items()
            again = kinelive.analyze(made, track=track.name)
            assert (again.epochs, again.steps) == (list(track.rows("epoch")), list(track.rows("step")))
            assert track.summary.items() <= again.summary.items()
            windows = csv.DictReader(Path(folder, "windows.csv").read_text().splitlines())
            assert [float(row["mad_mg"]) for row in windows] == [w["mad_mg"] for w in track.rows("window")]


def test_corrections_hold_from_the_first_sample_to_the_last(made):
    stored, heavier = (kinelive.analyze(made, track="back", mass_kg=np.float64(kg)) for kg in (60, 90))
    assert heavier.summary["kcal"] == pytest.approx(1.5 * stored.summary["kcal"])
    assert heavier.steps[-1]["kleg_kn_m"] == pytest.approx(1.5 * stored.steps[-1]["kleg_kn_m"])
    flags = ["--track", "back", "--speed", "10", "--cut-points", "hildebrand_hip", "--epoch", "10"]
    assert main(["analyze", made, "--out", "out", "--span", "2-6", *flags]) == 0
    result = summary("out")
    assert (result["stages"][0]["speed_kmh"], result["stages"][0]["covered_s"]) == (10, 19.2)
    assert (result["methods"]["cut_points"]["name"], result["spans"][1]["name"]) == ("hildebrand_hip", "2-6")


def test_a_model_replaces_the_shipped_one_for_files_and_recordings(made):
    np.savetxt("a.csv", samples("walk 6").acc, delimiter=",", header="x,y,z", comments="")
    for source in (["a.csv", "--fs", "50"], [made, "--track", "back#2"]):
        assert main(["analyze", *source, "--out", "out", "--model", WRIST_MODEL]) == 0
        assert "wrist" in summary("out")["methods"]["activity"]["model"]["sites"]
        assert summary("out")["flagged_min"]["activity_wrong_site"] > 0


def test_report_export_and_compare_repair_a_torn_file(made, capsys):
    Path("torn.mcap").write_bytes(Path(made).read_bytes()[:-20])
    assert main(["report", "torn.mcap", "--out", "a/r.html"]) == 0
    assert "cut short" in capsys.readouterr().err
    assert "cut short" in Path("a/r.html").read_text(encoding="utf-8")
    assert main(["compare", made, str(VERSION_1), "--out", "a/c.html"]) == 0
    assert main(["export", made, "--out", "a"]) == 0
    assert main(["export", made, "--out", "a", "--table", "steps", "--format", "parquet"]) == 0
    names = "c.html c_files epochs.csv r.html raw.csv stages.csv steps.csv steps.parquet"
    assert sorted(path.name for path in Path("a").iterdir()) == names.split()


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("analyze a.mcap --out o --track knee", "use one of back, wrist, wrist#2"),
        ("analyze a.mcap --out o --fs 50", "leave out --fs"),
        ("analyze a.mcap --out o --site hip", "several sensors"),
        ("analyze a.mcap --out o --model a.csv", "a.csv"),
        ("analyze a.csv --out o --track back", "only a recording"),
        ("analyze none.mcap --out o", "cannot read"),
        ("replay a.mcap --broker mqtt://127.0.0.1:1 --sensor one", "add --track"),
        ("report a.csv --out o", "give the rate with --fs"),
        ("export a.csv --out o", "not a recording"),
        ("report a.mcap --out a.mcap", "would be lost"),
        ("report a.mcap --out .", "cannot write"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(capsys, command, expected):
    Path("a.mcap").write_bytes(VERSION_1.read_bytes())
    Path("a.csv").write_text("x,y,z\n0,0,1\n")
    assert main(command.split()) == 1
    assert expected in capsys.readouterr().err.splitlines()[-1]
    assert Path("a.mcap").read_bytes() == VERSION_1.read_bytes()
    assert not Path("o").exists()


def test_python_asks_for_a_track_where_there_are_several():
    with pytest.raises(kinelive.InputError, match="back, wrist, wrist#2"):
        kinelive.analyze(VERSION_1)


@pytest.mark.parametrize("result", [None, {"offset_g": [0.02, 0, 0], "gain": [1, 1, 1]}])
def test_replay_warns_of_an_earlier_calibration_but_not_of_a_sensor_that_only_lay_still(
    mosquitto_program, tmp_path, capsys, result
):
    earlier = said("_still", points=[[0, 1, 0]], windows=1, result=result)
    path = record(tmp_path / "a.mcap", ("hip", 0, [earlier, samples("walk 2")]))
    with Mosquitto(mosquitto_program, tmp_path) as broker:
        assert main(["replay", str(path), "--broker", broker.url, "--pace", "max"]) == 0
    assert ("results may differ" in capsys.readouterr().err) == (result is not None)


def test_replay_gives_the_stored_results_under_other_names(made, mosquitto_program, tmp_path, capsys):
    heard, subscribed = [], []
    with Mosquitto(mosquitto_program, tmp_path) as broker:
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: heard.append(
            (*message.topic.split("/")[2:], message.payload)
        )
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", broker.port)
        client.subscribe("kinelive/in/#", qos=1)
        client.loop_start()
        until(lambda: subscribed)
        assert main(["replay", made, "--broker", broker.url, "--pace", "max"]) == 0
        client.publish("kinelive/in/the/end", qos=1)
        until(lambda: heard and heard[-1][0] == "the")
        client.disconnect()
        client.loop_stop()
    assert "back#2: models, earlier teaching" in capsys.readouterr().err
    assert {sensor for sensor, *_ in heard[:-1]} == {"replay-back", "replay-back_2"}
    sensor = Sensor("replay-back", 0)
    results = [sensor.apply(Entry(i, 0.0, *m)) for i, m in enumerate(heard, 1) if m[0] == "replay-back"]
    assert sensor.pipeline.settings.person == "Ann (replay)"
    with Recording(Path(made)) as recording:
        for kind in ("epoch", "step", "marker", "stage"):
            rows = [row for batch in results for row in getattr(batch, f"{kind}s")]
            assert rows == list(recording.tracks[0].rows(kind))
