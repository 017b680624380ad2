"""`--fields` and `fields=`: what is left out is plainly absent."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import kinelive
from kinelive.cli import main
from tests.recordings.made import VERSION_1
from tests.signals import simulated, still

ACC = simulated("stand 5, walk 10, run 15", fs=50)
CONTEXT = {"t_s", "time", "covered_s", "flags", "assumed"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("run.csv", ACC, delimiter=",", header="x,y,z", comments="")


def written(*flags):
    assert main(["analyze", "run.csv", "--fs", "50", "--out", "out", *flags]) == 0
    tables = {
        path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in Path("out").glob("*.csv")
    }
    return tables, json.loads(Path("out/summary.json").read_text())


def same(rows, whole):
    pairs = zip(rows, whole, strict=True)
    return bool(rows) and all(row[key] == full[key] for row, full in pairs for key in row.keys() - {"flags"})


def test_the_command_writes_only_the_chosen_columns_and_says_what_is_left_out(capsys):
    whole, whole_summary = written("--windows")
    tables, summary = written("--fields", "steps, mims", "--fields", "mad_mg", "--windows")
    assert tables["epochs"][0].keys() == CONTEXT | {"steps", "mims", "mad_mg"}
    assert tables["steps"][0].keys() == {"t_s"}
    assert all(same(tables[name], whole[name]) for name in whole)
    assert set(summary["left_out"]["summary"]) == whole_summary.keys() - summary.keys() > {"kcal", "alerts"}
    assert set(summary["left_out"]["epochs"]) == whole["epochs"][0].keys() - tables["epochs"][0].keys()
    assert f"Hz. steps: {len(whole['steps'])}\n" in capsys.readouterr().out
    assert "left_out" not in whole_summary
    assert "steps" not in written("--fields", "enmo_mg")[0]  # the earlier one would pass for this run's


def test_an_unknown_name_is_refused_before_anything_is_written(capsys):
    assert main(["analyze", "run.csv", "--fs", "50", "--out", "out", "--fields", "enmo"]) == 1
    assert "did you mean enmo_mg?" in capsys.readouterr().err
    assert not Path("out").exists()
    with pytest.raises(kinelive.InputError, match="fields must be names"):
        kinelive.analyze(ACC, fs_hz=50, fields=[1])


def test_rows_frames_and_plots_have_only_the_chosen_fields():
    whole, some = (kinelive.analyze(ACC, fs_hz=50, fields=fields) for fields in (None, "enmo_mg"))
    assert set(some.to_pandas()) == some.epochs[0].keys() == CONTEXT | {"enmo_mg"}
    assert same(some.epochs, whole.epochs)
    assert len(some.plot().children) == 1
    for refused in (
        lambda: some.to_pandas("steps"),
        lambda: some.to_pandas("alerts"),
        lambda: some.plot("met"),
    ):
        with pytest.raises(kinelive.InputError, match="left out"):
            refused()


@pytest.mark.parametrize(
    "options",
    [
        {"source": ACC, "fs_hz": 50, "stages": [{"name": "Run", "from_s": 15, "to_s": 30}]},
        {"source": ACC, "fs_hz": 50, "spans": [(15, 30)]},
        {"source": VERSION_1, "track": "back"},
    ],
)
def test_stages_spans_and_a_recording_stay_whole(options):
    whole, some = (kinelive.analyze(**options, fields=fields) for fields in (None, ["enmo_mg"]))
    assert some.summary.pop("left_out")["summary"] == []
    assert some.summary == whole.summary
    assert same(some.epochs, whole.epochs)
    assert some.epochs[0].keys() == CONTEXT | {"enmo_mg"}


def test_non_wear_is_corrected_afterwards_whatever_is_chosen():
    some = kinelive.analyze(still(3720, fs=10), fs_hz=10, epoch_s=60, fields=["enmo_mg"])
    assert all("non_wear" in row["flags"] for row in some.epochs)
    assert some.summary["non_wear_min"] == 62
