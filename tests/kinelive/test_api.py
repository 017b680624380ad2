"""The Python API, its manual page and its example."""

import csv
import json
import os
import pickle
import re
import subprocess
import sys
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kinelive
from kinelive.cli import main
from recordings.export.cells import cell
from tests.recordings.made import VERSION_1, record, said, samples
from tests.signals import simulated

ROOT = Path(__file__).parents[2]
ACC = simulated("stand 10, walk 10, run 22")
T_S = np.arange(len(ACC)) / 100
GYR = 0.5 * np.sin(np.outer(T_S, [3, 5, 7]))
KEPT = (T_S < 12) | (T_S >= 21.5)
WRIST_MODEL = str(files("stream_core.activity") / "models" / "wrist.npz")
TABLES = ("epochs", "steps", "windows", "stages", "spans", "alerts", "markers")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """`imu.csv` is in mg, with a gap, and its gyroscope stops early."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("run.csv", ACC, delimiter=",", header="x,y,z", comments="")
    rows = np.column_stack([T_S + 100, 1000 * ACC, np.where(T_S[:, None] > 33, np.nan, GYR)])[KEPT]
    header = "time,acc_x,acc_y,acc_z,gyro_x (rad/s),gyro_y (rad/s),gyro_z (rad/s)"
    np.savetxt("imu.csv", rows, delimiter=",", header=header, comments="")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    run, body = samples("run 28 at 12", "lumbar"), {"site": "lumbar", "mass_kg": 60}
    items = [body, run.cut(0, 250), said("stage", name="Run", speed_kmh=12), run.cut(250, 610)]
    items += [said("marker", text="=cone"), run.cut(650)]
    return record(tmp_path_factory.mktemp("made") / "a.mcap", ("back", 0, items))


def test_a_file_an_array_and_pushes_give_the_same():
    whole = kinelive.analyze("run.csv", fs_hz=100, site="hip")
    assert whole.summary.pop("source") == {"file": "run.csv", "unit": "g", "notes": []}
    assert kinelive.analyze(ACC, fs_hz=100, site="hip") == whole
    assert kinelive.Analysis(whole.epochs, whole.steps, whole.summary) == whole
    live, buffer, epochs = kinelive.Pipeline(fs_hz=100, site="hip"), np.empty((7, 3)), []
    for piece in np.split(ACC, 600):
        buffer[:] = piece  # callers reuse their buffers
        epochs += live.push(buffer).epochs
    assert (epochs, live.summary()) == (whole.epochs, whole.summary)


def test_a_pipeline_refuses_bad_samples_and_carries_on():
    live = kinelive.Pipeline(fs_hz=100)
    for bad in ([[0, 0, np.nan]], [1, 2, 3], "text", [[1, 2, 3], [1]]):
        with pytest.raises(kinelive.InputError, match="acc"):
            live.push(bad)
    assert live.push(ACC).epochs == kinelive.analyze(ACC, fs_hz=100).epochs


@pytest.mark.parametrize("source", ["imu.csv", "recording"])
def test_the_command_and_the_function_give_the_same_rows(source, recording):
    source = str(recording) if source == "recording" else source
    flags = ["--windows", "--model", WRIST_MODEL, "--span", "2-8", "--epoch", "10", "--mass", "55"]
    assert main(["analyze", source, "--out", "out", *flags]) == 0
    analysis = kinelive.analyze(
        source, windows=True, model=WRIST_MODEL, spans=[(2, 8)], epoch_s=10, mass_kg=55
    )
    for table in ("epochs", "steps", "windows"):
        header, *written = csv.reader(Path(f"out/{table}.csv").read_text().splitlines())
        rows = [[cell(row[key]) for key in header] for row in getattr(analysis, table)]
        assert written == [["" if value is None else str(value) for value in row] for row in rows] != []
        frame = analysis.to_pandas(table)
        from_csv = pd.read_csv(f"out/{table}.csv", dtype=dict(frame.dtypes))
        pd.testing.assert_frame_equal(frame.replace("", pd.NA), from_csv)
    summary = {"format": 1, "alerts": analysis.alerts} | analysis.summary
    assert json.loads(Path("out/summary.json").read_text()) == summary
    assert "wrist" in summary["methods"]["activity"]["model"]["sites"]


def test_an_array_takes_a_gyroscope_a_magnetometer_and_a_model_as_a_pipeline_does():
    options, mag = (
        {"fs_hz": 100, "site": "lumbar", "model": WRIST_MODEL},
        np.tile([20, 0, -40], (len(ACC), 1)),
    )
    analysis = kinelive.analyze(ACC, gyr=GYR, mag=mag, windows=True, **options)
    pushed = pickle.loads(pickle.dumps(kinelive.Pipeline(**options))).push(ACC, gyr=GYR, mag=mag)
    assert (analysis.epochs, analysis.windows) == (pushed.epochs, pushed.windows)
    assert analysis.epochs != kinelive.analyze(ACC, **options).epochs
    assert "activity_wrong_site" in analysis.epochs[-1]["flags"]


def test_read_gives_standard_units_and_shows_gaps():
    data = kinelive.read("imu.csv")
    np.testing.assert_allclose(data.acc, ACC[KEPT])
    np.testing.assert_allclose(data.t_s, T_S[KEPT])
    np.testing.assert_allclose(data.gyr, np.where(T_S[:, None] > 33, np.nan, GYR)[KEPT])
    assert (data.fs_hz, data.mag, len(data)) == (100, None, KEPT.sum())
    assert any("unit mg" in note for note in data.notes)
    assert repr(data).startswith("<SensorData of imu.csv: 3,250 samples of acc, gyr at 100 Hz; gaps: 1,")
    assert kinelive.analyze(data, windows=True) == kinelive.analyze("imu.csv", windows=True)
    turned = kinelive.read(Path("run.csv"), fs_hz=50, columns="3,2,1")
    assert (turned.acc.tolist(), turned.t_s[50], turned.gyr) == (ACC[:, ::-1].tolist(), 1, None)


def test_changed_samples_are_analysed_as_they_now_are():
    data = kinelive.read("run.csv", fs_hz=100)
    changed = replace(data, acc=2 * data.acc[1000:], t_s=data.t_s[1000:])
    assert kinelive.analyze(changed).epochs == kinelive.analyze(2 * ACC[1000:], fs_hz=100).epochs
    for bad in (replace(data, acc=data.acc[1:]), replace(data, t_s=data.t_s[::-1])):
        with pytest.raises(kinelive.InputError, match="t_s"):
            kinelive.analyze(bad)


def test_a_track_is_read_with_its_wearer_but_not_its_last_stages_speed(recording):
    data = kinelive.read(recording)
    assert (data.settings, data.fs_hz) == ({"site": "lumbar", "mass_kg": 60}, 50)
    assert data.t_s[609:611] == pytest.approx([12.18, 13])
    again, stored = (kinelive.analyze(source).to_pandas() for source in (data, recording))
    assert again["kcal_min"][0] == stored["kcal_min"][0]  # before the stage
    assert again["kvert_eff_kn_m"].tolist() == stored["kvert_eff_kn_m"].tolist()
    assert (again["speed_kmh"].isna().all(), stored["speed_kmh"].tolist()[1:]) == (True, [12] * 4)
    assert kinelive.analyze(data, mass_kg=90).summary["methods"]["settings"]["mass_kg"] == 90
    assert kinelive.read(VERSION_1, track="wrist#2").source["track"] == "wrist#2"


def test_a_track_with_two_rates_is_read_but_not_analysed_at_one():
    slow = samples("walk 5")
    data = kinelive.read(record(Path("a.mcap"), ("a", 0, [slow, replace(slow, t=slow.end, fs_hz=100.0)])))
    assert np.diff(data.t_s)[[0, -1]] == pytest.approx([0.02, 0.01])
    assert "between 50 and 100 Hz" in data.notes[-1]
    with pytest.raises(kinelive.InputError, match="the file itself"):
        kinelive.analyze(data)


def test_tables_have_the_same_columns_and_types_when_empty(recording):
    full, empty = kinelive.analyze(recording, windows=True), kinelive.Analysis([], [], {})
    for table in TABLES:
        frame, rows = full.to_pandas(table), getattr(full, table)
        assert len(frame) == len(rows) >= (table != "alerts")
        assert all(row.keys() - {"quantiles", "counted"} == set(frame) for row in rows)
        assert list(frame.dtypes.items()) == list(empty.to_pandas(table).dtypes.items())
        assert frame.attrs["units"]["t_s"] == "s"
    assert full.to_pandas("markers")["text"].tolist() == ["=cone"]
    assert full.to_pandas("stages").loc[0, ["name", "speed_kmh", "superseded"]].tolist() == ["Run", 12, False]


def test_an_unknown_value_is_missing_and_never_zero():
    analysis = kinelive.analyze(ACC, fs_hz=100, site="wrist")
    analysis.epochs[0] |= {"steps": None, "activity": None}
    epochs = analysis.to_pandas()
    assert [str(epochs[key].dtype) for key in ("kleg_kn_m", "steps", "activity")] == [
        "float64",
        "Int64",
        "string",
    ]
    assert epochs.loc[0, ["kleg_kn_m", "steps", "activity"]].isna().all()
    assert (epochs.attrs["units"]["contact_s"], epochs.attrs["labels"]["contact_s"]) == (
        "s",
        "Ground contact",
    )
    with pytest.warns(UserWarning, match="windows=True"):
        assert analysis.to_pandas("windows").empty


def test_fields_describe_every_column_and_cannot_be_changed():
    fields, analysis = kinelive.fields(), kinelive.analyze(ACC, fs_hz=100)
    assert all(fields[key].label for key in (*analysis.epochs[0], *analysis.steps[0]))
    assert (fields["enmo_mg"].label, fields["enmo_mg"].unit) == ("ENMO", "mg")
    with pytest.raises(TypeError):
        fields["enmo_mg"] = None


def test_an_analysis_shows_briefly_and_a_files_name_stays_text():
    analysis = kinelive.analyze(Path("run.csv").rename("<b>run.csv"), fs_hz=100)
    assert re.fullmatch(r"<Analysis of <b>run.csv: epochs: 8, steps: \d+, .{20,120}>", repr(analysis))
    assert "&lt;b&gt;run.csv" in analysis._repr_html_()
    assert "<b>" not in analysis._repr_html_()
    assert repr(kinelive.Analysis([], [], {})) == "<Analysis: epochs: 0>"
    assert len(repr(kinelive.Pipeline(fs_hz=100).push(ACC))) < 100


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: kinelive.analyze(ACC), "give fs_hz"),
        (lambda: kinelive.analyze(None, fs_hz=100), "no samples"),
        (lambda: kinelive.analyze(ACC, fs_hz="100"), "fs_hz must be a number"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, unit=-1), "counts per g"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, epoch_s=None), "epoch_s must be a number"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, spans=(5, 10)), "pairs"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, spans=[(5, np.nan)]), "pairs"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, gyr=GYR[1:]), "must match"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, columns="1,2,3"), "columns is not an option for an array"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, weight=60), "weight"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, model=b"PK"), "model must be a file's path"),
        (lambda: kinelive.analyze(ACC, fs_hz=100, model="run.csv"), "run.csv: "),
        (lambda: kinelive.analyze("imu.csv", gyr=GYR), "gyr is not an option for a file"),
        (lambda: kinelive.analyze(kinelive.read("imu.csv"), fs_hz=50), "fs_hz is not an option"),
        (lambda: kinelive.read(ACC), "path must be"),
        (lambda: kinelive.read("absent.csv"), "cannot read"),
        (lambda: kinelive.read("imu.csv", track="a"), "only a recording"),
        (lambda: kinelive.read("imu.csv", site="hip"), "unknown file option 'site'"),
        (lambda: kinelive.read(VERSION_1, site="hip"), "unknown file option 'site'"),
        (lambda: kinelive.read(VERSION_1), "back, wrist, wrist#2"),
        (lambda: kinelive.read(VERSION_1, track="back", fs_hz=50), "its own rate"),
        (lambda: kinelive.Pipeline(fs_hz=5), "10 to 2000"),
        (lambda: kinelive.Pipeline(fs_hz=100, model="absent.npz"), "cannot read absent.npz"),
        (lambda: kinelive.Pipeline(fs_hz=100).push(ACC, t=T_S), "t must be a number"),
        (lambda: kinelive.Analysis([], [], {}).to_pandas("epoch"), "epochs, steps"),
        (lambda: kinelive.Analysis([], [], {}).plot("activity"), "cannot plot 'activity'"),
        (lambda: kinelive.Analysis([], [], {}).plot(["met"]), r"plot\('met'\)"),
        (lambda: kinelive.Analysis([], [], {}).plot(save="."), "cannot write"),
    ],
)
def test_a_bad_argument_is_named(call, expected):
    with pytest.raises(kinelive.InputError, match=expected):
        call()


def test_dir_shows_the_names_of_the_manual():
    table = (ROOT / "docs/python.md").read_text(encoding="utf-8").partition("\n## ")[0]
    assert set(dir(kinelive)) == {*kinelive.__all__, "__version__"}
    assert all(f"`{name}" in table and getattr(kinelive, name) for name in dir(kinelive))


def python(*arguments):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.check_output([sys.executable, *arguments], env=env, text=True)


def test_libraries_load_only_when_they_are_needed():
    loaded = "print(sorted({'numpy', 'pandas', 'bokeh', 'nats'} & set(sys.modules)))"
    code = f"import sys, kinelive; {loaded}; repr(kinelive.analyze([[0, 0, 1]] * 500, fs_hz=50)); {loaded}"
    assert python("-c", code) == "[]\n['numpy']\n"


def test_the_manuals_examples_run():
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        exec(example, {})


def test_the_worked_example_finds_the_run_that_it_made_up_and_takes_a_file():
    example = ROOT / "examples/notebook.py"
    assert "Cadence in running: 168 steps/min" in python(example)
    assert "Ground contact" in Path("analysis.html").read_text(encoding="utf-8")
    Path("mine.py").write_text(example.read_text("utf-8").replace("FILE = None", "FILE = 'imu.csv'"), "utf-8")
    assert "<Analysis of imu.csv" in python("mine.py")
