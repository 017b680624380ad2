"""`train` and `fit`, from simulated people's recordings to `analyze` and a running server."""

import csv
import json
import sys

import numpy as np
import pytest

from ingest.errors import InputError
from kinelive.analysis import read_model
from studies.energy.observations import of_recording, paired
from tests.servers import Device, Server
from tests.studies.lab import FS_HZ, message, record, run, samples, save

STAGES = {"Sit": "sit 15", "Chores": "potter 15", "Walk": "walk 15 at 4", "Run": "run 15 at 9"}
LABELS = {"Sit": "slouching", "Chores": "<b>stalling</b>", "Walk": "walking", "Run": "running"}
PEOPLE = {"Ann": -0.3, "Bo": 0.0, "<i>Cy": 0.3}  # and each one's own intercept
NEW = samples("sit 10, potter 10, walk 10 at 4, run 10 at 9", seed=3)


def vo2_of(mad_mg):
    return 4.0 + 0.06 * mad_mg - 2e-5 * mad_mg**2


def mad_mg(acc, epoch_s=5):
    r = np.linalg.norm(acc, axis=1).reshape(-1, epoch_s * FS_HZ)
    return 1000 * np.abs(r - r.mean(axis=1, keepdims=True)).mean(axis=1)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("lab"), ["person,stage,vo2"]
    for seed, (person, own) in enumerate(PEOPLE.items()):
        items = [{"person": person, "site": "hip", "mass_kg": 80, "simulated": True}]
        for name, script in STAGES.items():
            items += [message("stage", name=name, activity=LABELS[name], trim_start_s=5), script]
            rows.append(
                f"{person.upper()},{name.lower()},{vo2_of(mad_mg(samples(script, seed))[1:].mean()) + own}"
            )
        record(folder / f"{seed}.mcap", seed, hip=items)
    (folder / "vo2.csv").write_text("\n".join(rows))
    save(folder / "new.csv", NEW)
    assert run("fit", folder, "--vo2", folder / "vo2.csv", "--out", folder / "fit") == 0
    grid = ("--features", "svelte,metric", "--metrics", "mims", "--draws", 1)
    assert run("train", folder, *grid, "--out", folder / "train") == 0
    return folder


def analysed(lab, out, *flags):
    assert run("analyze", lab / "new.csv", "--site", "hip", "--out", out, *flags) == 0
    return list(csv.DictReader((out / "epochs.csv").read_text().splitlines()))


def check(epochs, *, labels=True, energy=True):
    if labels:
        assert [epoch["activity"] for epoch in epochs[1::2]] == list(LABELS.values())
    if energy:
        assert [3.5 * float(epoch["met"]) for epoch in epochs] == pytest.approx(vo2_of(mad_mg(NEW)), abs=0.02)
        assert [e["intensity"] for e in epochs[1::2]] == ["sedentary", "light", "moderate", "vigorous"]


def test_fit_finds_the_metric_and_the_coefficients(lab):
    equation = json.loads((lab / "fit" / "settings.json").read_text())["equation"]
    assert (equation["metric"], equation["site"]) == ("mad_mg", "hip")
    assert [equation[t] for t in ("intercept", "slope", "quadratic")] == pytest.approx(
        [4, 0.06, -2e-5], rel=2e-3
    )


def test_analyze_takes_both_results(lab, tmp_path):
    check(
        analysed(lab, tmp_path, "--model", lab / "train/model.npz", "--settings", lab / "fit/settings.json")
    )


def test_serve_takes_both_results(lab, tmp_path):
    flags = ("--model", lab / "train/model.npz", "--settings", lab / "fit/settings.json")
    with Server(tmp_path, flags=flags) as server, Device(server.mqtt_port) as device:
        device.send("new", "config", {"site": "hip"})
        device.stream("new", NEW, FS_HZ, size=5 * FS_HZ)
        check(device.results("new", "epoch", 8))


@pytest.mark.parametrize(("features", "model"), [("all", "knn"), ("axes", "svm"), ("invariant", "forest")])
def test_each_kind_of_model_runs_in_the_pipeline(lab, tmp_path, features, model):
    grid = ("--features", features, "--models", model, "--metrics", "counts", "--draws", 2)
    assert run("train", lab, *grid, "--out", tmp_path) == 0
    check(analysed(lab, tmp_path, "--model", tmp_path / "model.npz"), energy=False)
    card = read_model(tmp_path / "model.npz").card
    assert card["holds_feature_rows"] == ("rows of the wearers' features" in str(card)) == (model != "forest")
    assert "Ann" not in str(card)


@pytest.mark.parametrize(("command", "words"), [("train", "&lt;b&gt;stalling"), ("fit", "Bland–Altman")])
def test_reports_stand_alone_and_keep_text_as_text(lab, command, words):
    page = (lab / command / "report.html").read_text(encoding="utf-8")
    for wanted in (words, "&lt;i&gt;Cy", "Simulated data", "rest on 3 people"):
        assert wanted in page
    for unwanted in ("<i>Cy", "<b>stalling", "<script", "src=", ">nan"):
        assert unwanted not in page


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Ann,Sit,280", "line 2: a VO₂ of 280 ml/kg/min cannot be"),
        ("Ann,Sit,4\nann,sit,5", r"recorded 1 time\(s\), and the table has 2"),
        ("Di,Sit,4", "the people are Ann, Bo, <i>Cy, and the stages are Sit, Chores"),
    ],
)
def test_a_table_that_does_not_match_is_explained(lab, tmp_path, rows, words):
    (table := tmp_path / "vo2.csv").write_text("person,stage,vo2\n" + rows)
    with pytest.raises(InputError, match=words):
        paired(
            [one for path in sorted(lab.glob("*.mcap")) for one in of_recording(path, [])], table, None, []
        )


def test_repeats_match_in_order_and_nothing_counts_twice(tmp_path):
    items = [{"person": "Ann", "site": "hip", "mass_kg": 50}]
    for script, again in (("sit 5", False), ("run 5", False), ("walk 5", True), ("stand 5", False)):
        items += [message("stage", name="Go", again=again), script]
    path, notes = record(tmp_path / "a.mcap", left=items, right=items), []
    (table := tmp_path / "v.csv").write_text(
        "person,stage,vo2 l/min\nAnn,Go,0.2\nAnn,Go,0.7\nAnn,Go,\nAnn,Og,1"
    )
    observed = paired(of_recording(path, notes), table, None, notes)["hip"]
    assert [(each.stage["t_s"], each.vo2) for each in observed] == [(0, 4), (10, 14)]
    assert "one sensor is used: Ann" in notes[0]
    assert "no stage of that name: Ann (Og)" in notes[1]


@pytest.mark.parametrize("command", [("train", "a.mcap"), ("fit", "a.mcap", "--vo2", "v.csv")])
def test_without_the_extra_both_say_how_to_install_it(command, tmp_path, monkeypatch, capsys):
    for name in ("sklearn", "statsmodels"):
        monkeypatch.setitem(sys.modules, name, None)
    assert run(*command, "--out", tmp_path) == 1
    assert 'pip install -e ".[lab]"' in capsys.readouterr().err
