"""Stages that are laid on a file or a recording afterwards."""

import asyncio
import csv
from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import kinelive
from ingest.errors import InputError
from ingest.files.stages import read_stages
from ingest.files.wall_time import WallTime
from kinelive.cli import main
from recordings import jobs
from recordings.storage.reader import Recording

FS = 25
TABLE = "name,from_s,to_s,speed_kmh,trim_start_s\nStill,0,20,,\nShaken,22.5,60,5,5\n"


@pytest.fixture(scope="module")
def logger(tmp_path_factory):
    """From 10:00:00: 20 s still, then 40 s of a sine whose ENMO is 0.5 g / π."""
    t = np.arange(60 * FS) / FS
    z = 1 + np.where(t >= 20, 0.5 * np.sin(2 * np.pi * 2 * t), 0)
    acc = np.column_stack([0 * t, 0 * t, z]) + np.random.default_rng(0).normal(0, 0.002, (len(t), 3))
    stamps = pd.Timestamp("2026-03-04 10:00:00") + pd.to_timedelta(t, "s")
    frame = pd.DataFrame(acc, columns=list("xyz"), index=pd.Index(stamps, name="time"))
    frame.to_csv(path := tmp_path_factory.mktemp("logger") / "hip.csv")
    return path


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def written(folder, text, name="plan.csv"):
    (path := folder / name).write_text(text, encoding="utf-8")
    return path


def times(folder, text, start="2026-03-04T10:00:00"):
    plan = read_stages(written(folder, text), None).plan(start and WallTime.parse(start))
    return [(stage.from_s, stage.to_s) for stage in plan.stages]


def test_analyze_import_and_a_second_analysis_give_the_same_stages(logger, tmp_path):
    plan = written(tmp_path, TABLE)
    assert main(["analyze", str(logger), "--out", str(tmp_path / "a"), "--stages", str(plan)]) == 0
    still, shaken = rows(tmp_path / "a" / "stages.csv")
    assert (still["name"], still["covered_s"], shaken["from_s"], shaken["end_s"]) == (
        "Still",
        "20.0",
        "30",
        "60.0",
    )
    assert float(shaken["enmo_mg"]) == pytest.approx(500 / np.pi, rel=0.01)
    assert float(still["enmo_mg"]) < 2
    assert [row["speed_kmh"] for row in rows(tmp_path / "a" / "epochs.csv")][3:7:3] == ["", "5.0"]

    direct, made = kinelive.analyze(logger, stages=plan), tmp_path / "r.mcap"
    assert main(["import", str(logger), "--out", str(made), "--stages", str(plan)]) == 0
    with Recording(made) as recording:
        assert list(recording.tracks[0].rows("stage")) == direct.stages
    assert kinelive.analyze(made).stages == direct.stages
    assert kinelive.analyze(made, speed_kmh=6).stages[1]["speed_kmh"] == 6
    assert kinelive.analyze(logger, stages=pd.read_csv(plan)).stages == direct.stages

    again = kinelive.analyze(made, stages=written(tmp_path, "name,from,to\nAll,10:00:10,10:00:50\n"))
    assert [(row["name"], row["t_s"], row["end_s"]) for row in again.stages] == [("All", 10, 50)]

    out, laid = tmp_path / "laid.mcap", [{"name": "Late", "from_s": 40, "to_s": 55}]
    asyncio.run(jobs.run(jobs.Reanalyse(str(out), str(made), "Laid", {}, stages=laid)))
    with Recording(out) as recording:
        assert [(row["name"], row["covered_s"]) for row in recording.tracks[0].rows("stage")] == [
            ("Late", 15)
        ]

    assert main(["analyze", str(logger), "--out", str(tmp_path / "a")]) == 0
    assert not (tmp_path / "a" / "stages.csv").exists()


def test_a_protocol_is_laid_from_its_offset_and_what_does_not_fit_is_told(logger, tmp_path):
    text = 'name = "P"\nstages = [{ name = "Go", duration_s = 30, trim_start_s = 15, repeat = 4 }]'
    run = kinelive.analyze(logger, protocol=(written(tmp_path, text, "p.toml"), -10))
    assert [(row["name"], row["t_s"], row["from_s"], row["protocol"]) for row in run.stages] == [
        ("Go 1", 0, 5, "P"),
        ("Go 2", 20, 35, "P"),
        ("Go 3", 50, None, "P"),
    ]
    notes = "\n".join(run.summary["source"]["notes"])
    for said in ("10 s before the first", "cut short", "no whole 5 s epoch", "(0 to 60 s): Go 4"):
        assert said in notes
    assert kinelive.analyze(logger, protocol="Oliveira@5").stages[0]["t_s"] == 5
    with pytest.raises(InputError, match="no stage lies within"):
        kinelive.analyze(logger, protocol="oliveira@600")
    with pytest.raises(InputError, match="'Walk 466 m' of the protocol Marin has no duration"):
        kinelive.analyze(logger, protocol="marin")


def test_the_table_is_not_replaced_by_the_results(logger, tmp_path, capsys):
    plan = written(tmp_path, TABLE, "stages.csv")
    assert main(["analyze", str(logger), "--out", str(tmp_path), "--stages", str(plan)]) == 1
    assert "would replace" in capsys.readouterr().err
    assert main(["analyze", str(logger), "--out", str(tmp_path)]) == 0
    assert plan.read_text(encoding="utf-8") == TABLE


@pytest.mark.parametrize(
    ("text", "start", "expected"),
    [
        ("Name;From (s);To (s)\nA;1,5;20\n", None, [(1.5, 20)]),
        ("stage,start_min,end_min\nA,1,2.5\n", None, [(60, 150)]),
        ('name,from_s,to_s\nA,900 s,"1,200"\n', None, [(900, 1200)]),
        ("name,duration_s\nA,30\nB,10\n", None, [(0, 30), (30, 40)]),
        ("name,from_s\nB,30\nA,10\n", None, [(10, 30), (30, np.inf)]),
        ("name,from_s,to_s,repeat\nA,10,20,2\n", None, [(10, 20), (20, 30)]),
        ("name,from,to\nA,0:30,12:00\nB,12:00,26:10\n", None, [(30, 720), (720, 1570)]),
        ("name,from,to\nA,00:01:00,01:02:00\n", "2026-03-04T10:00:00", [(60, 3720)]),
        ("name,from,to\nA,10:05,10:07\n", "2026-03-04T10:00:00", [(300, 420)]),
        ("name,from,to\nA,9:59:00,1:00:00 PM\n", "2026-03-04T10:00:00+01:00", [(-60, 10_800)]),
        ("name,from,to\nA,23:55:00,00:05:00\n", "2026-03-04T23:50:00", [(300, 900)]),
        ("name,from,to\nA,00:05:00,00:10:00\n", "2026-03-04T23:50:00", [(900, 1200)]),
        ("name,from,to\nA,05/03/2026 10:00,05/03/2026 10:01\n", "2026-03-04T10:00:00", [(86_400, 86_460)]),
        ("name,from,to\nA,03/05/2026 10:00,03/05/2026 10:01\n", "2026-03-04T10:00:00", [(86_400, 86_460)]),
        ("name,from,to\nA,2026-03-04T09:01:00Z,\n", "2026-03-04T10:00:00+01:00", [(60, np.inf)]),
    ],
)
def test_times_are_read_as_people_write_them(tmp_path, text, start, expected):
    assert times(tmp_path, text, start) == expected


def test_excel_times(tmp_path):
    book = Workbook()
    for row in (["name", "from_s", "to_s"], [7, time(10, 1), datetime(2026, 3, 4, 10, 2, 30)]):
        book.active.append(row)
    book.save(path := tmp_path / "plan.xlsx")
    ((command, *span),) = read_stages(path, None).plan(WallTime.parse("2026-03-04T10:00:00")).stages
    assert (command.name, span) == ("7", [60, 150])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "name,from_s,to_s\nA,0,30\nB,20,40\n",
            r"'A' \(from 0 to 30 s\) and 'B' \(from 20 to 40 s\) overlap",
        ),
        ("name,from_s,to_s\nA,30,10\n", "line 2: it runs from 30 to 10 s"),
        ("name,from_s,to_s\n,0,10\n", "line 2 has no name"),
        ("name,from_s,to_s\nA,soon,10\n", "line 2: from_s is 'soon'"),
        ("name,from_s,to_s\nA,10:05:00,10:75:00\n", "no clock"),
        ("name,from_s,to_s,speed_kmh\nA,0,10,99\n", "line 2 has a bad speed_kmh"),
        ("name,from_s,to_s,trim_end_s\nA,0,10,10\n", "trims leave nothing"),
        ("name,from_s,to_s\nA,0,10\nHe was tired,,\n", "line 3 has no times"),
        ("name,speed_kmh\nA,5\n", "has no times"),
        ("from_s,to_s\n0,5\n", "no header row with the columns name"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        times(tmp_path, text, None)
