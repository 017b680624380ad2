"""A new metric and a new channel each take one file and one line, and then reach everywhere.

Both are added to a copy of the source, from which a real server runs.
"""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from mcap.reader import make_reader
from playwright.sync_api import expect

from ingest.transport import log
from recordings.recorder import requests
from stream_core.results import COLUMNS
from tests.servers import Device, Server, answer, kinelive, tell, until
from tests.signals import still
from validation.data import ROOT

PACKAGES = ("ingest", "stream_core", "simulators", "recordings", "studies", "dashboard", "kinelive")
CLOCK_S = 5000.0  # what the sensor's clock reads at its first sample
FACES, SKIN_C = ["front", "front", "front", "back"], [30.5, 32.0, 32.0, 35.0]  # of the four epochs


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__"))
    registry = copy / "stream_core" / "processors.py"
    for toy in ("Tilt", "Skin"):
        shutil.copy(Path(__file__).parent / "toys" / f"{toy.lower()}.py", copy / "stream_core" / "metrics")
        line = f'    "stream_core.metrics.{toy.lower()}:{toy}",\n'
        registry.write_text(registry.read_text().replace("_REGISTERED = (\n", f"_REGISTERED = (\n{line}"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(copy), prepend=os.pathsep)
        with Server(tmp_path_factory.mktemp("server")) as running:
            yield running


@pytest.fixture(scope="module")
def live(server):
    """The epochs, the stage and the recording of 20 s, in which the sensor is turned over."""
    acc = np.tile([0.0, 0.0, 1.0], (2000, 1)) + still(20) - still(20).mean(0)
    acc[1500:] *= -1
    readings = {
        0: {"t": [CLOCK_S + 1, CLOCK_S + 3], "skin_c": [30, 31]},  # ahead of the first sample
        1: {"t": CLOCK_S + 6, "fs": 0.5, "skin_c": [32, 32]},  # and the next epoch has none
        3: {"skin_c": 35},
    }
    with Device(server.mqtt_port) as device:
        device.send("toy", "stage", {"name": "Lie"})
        for epoch in range(4):
            if epoch in readings:
                device.send("toy", "skin", readings[epoch])
            device.stream("toy", acc[500 * epoch :][:500], t0=CLOCK_S + 5 * epoch)
        device.send("toy", "stage", {})
        epochs, (stage,) = device.results("toy", "epoch", 4), device.results("toy", "stage", 1)
    recording = tell(server, requests.Start("Toys", sensors=("toy",)))
    tell(server, requests.Stop(recording))
    until((path := server.folder / "data" / "recordings" / f"{recording}.mcap").exists)
    return epochs, stage, path


def run(*args):
    done = kinelive(*args)
    assert done.returncode == 0, done.stderr


def columns(path):
    with path.open(newline="", encoding="utf-8") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def test_they_reach_the_log_the_epochs_and_the_stage(server, live):
    epochs, stage, _ = live
    assert json.loads(answer(server, log.first, "toy", "skin").payload)["skin_c"] == [30, 31]
    assert [(row["face"], row["skin_c"]) for row in epochs] == list(zip(FACES, SKIN_C, strict=True))
    assert (stage["face"], stage["skin_c"]) == ("front", np.mean(SKIN_C))
    assert server.sensors()["toy"]["rejected"] == 0


def test_they_reach_a_recording_with_their_schema(live):
    with live[2].open("rb") as file:
        messages = list(make_reader(file).iter_messages(["/toy/samples/skin", "/toy/epoch"]))
    samples = [json.loads(message.data) for _, channel, message in messages if "skin" in channel.topic]
    assert [tuple(row.values()) for row in samples] == [(1, 30), (3, 31), (6, 32), (8, 32), (15, 35)]
    schema = next(json.loads(schema.data) for schema, channel, _ in messages if "epoch" in channel.topic)
    described = [
        (schema["properties"][key]["type"], schema["properties"][key]["title"]) for key in ("face", "skin_c")
    ]
    assert described == [("string", "Upper face"), ("number", "Skin temperature, °C")]


def test_they_reach_the_exports_after_the_released_columns(live, tmp_path):
    for format in ("csv", "parquet"):
        run("export", live[2], "--out", tmp_path, "--format", format)
    for table in ("epochs", "stages"):
        assert list(columns(tmp_path / f"{table}.csv"))[6:] == [*COLUMNS[table], "skin_c", "face"]
    epochs = pq.read_table(tmp_path / "epochs.parquet")
    assert (epochs["face"].to_pylist(), epochs["skin_c"].to_pylist()) == (FACES, SKIN_C)
    skin = pq.read_table(tmp_path / "skin.parquet").to_pydict()
    assert (skin["t_s"], skin["skin_c"]) == ([1, 3, 6, 8, 15], [30, 31, 32, 32, 35])


def test_they_reach_a_new_analysis_a_replay_and_the_report(server, live, tmp_path):
    run("analyze", live[2], "--out", tmp_path)
    epochs = columns(tmp_path / "epochs.csv")
    assert (epochs["face"], list(map(float, epochs["skin_c"]))) == (FACES, SKIN_C)
    with Device(server.mqtt_port) as device:
        run("replay", live[2], "--broker", server.broker, "--pace", "max")
        assert [row["skin_c"] for row in device.results("replay-toy", "epoch", 4)] == SKIN_C
    run("report", live[2], "--out", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        text in report for text in ("Skin temperature", ">32.4<", "Upper face", ">front<", "toy thermometer")
    )


@pytest.mark.parametrize("replayed", [False, True])
def test_they_reach_the_page(server, live, page, replayed):
    source = f"&recording={live[2].stem}&t=20" if replayed else ""
    page.goto(f"{server.url}/lab?sensor=toy&tab=movement&metrics=skin_c{source}")
    expect(page.locator("#tabs [data-field=face]")).to_contain_text("back")
    expect(page.locator("#tabs [data-field=skin_c]")).to_contain_text("35.0")
    expect(page.locator("#trends")).to_contain_text("Skin temperature")
    expect(page.locator("#stages")).to_contain_text("32.4")
