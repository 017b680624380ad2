"""The two guides to a study, run as they are written."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from kinelive.cli import main
from simulators import study_files

GUIDES = Path(__file__).parents[3] / "docs" / "guides"


def follow(guide, folder, shorter=("", "")):
    """Gives the names that its Python leaves behind. Each table that it shows must be in the files."""
    text, names = (GUIDES / guide).read_text("utf-8").replace(*shorter), {}
    written = [path.read_text("utf-8") for path in folder.glob("*.csv")]
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "csv":
            assert any(table.startswith(block) for table in written), block
        elif language == "python":
            exec(block, names)
        else:
            for program, *args in map(shlex.split, block.splitlines()):
                if program == "kinelive":
                    assert main(args) == 0
                else:
                    assert args == ["-m", study_files.__name__, folder.name, folder.name]
    return names


def test_a_lab_study_with_a_cart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study_files.write_lab(tmp_path / "lab")
    table = follow("lab-study.md", tmp_path / "lab")["table"]
    assert table.shape == (8, 8)
    cohort = Path("lab/cohort.html").read_text("utf-8")
    assert "In Walk 4, Walk 6, Run 9, the estimated effort and energy rest on the speed" in cohort
    assert "energy rested on the speed" in Path("lab/fit/report.html").read_text("utf-8")
    assert set(pd.read_csv("lab/cohort_files/tables/recordings.csv")["started"]) == {"No date"}
    notes = pd.read_csv("lab/results/files.csv")["notes"][0]
    assert ("Its zero is at -30 s" in notes, "normal at rest" in notes) == (True, False)
    assert "The ground was assumed to be level." in Path("lab/results/methods.md").read_text("utf-8")
    assert "equation" in Path("lab/fit/settings.json").read_text("utf-8")
    measured = table["met_measured", "mean"].groupby("name").mean()
    # The simulated body follows the ACSM: 0.1 ml/kg for each metre walked and 0.2 for each run, above rest.
    for stage, vo2 in (("Walk 4", 3.5 + 0.1 * 4000 / 60), ("Run 9", 3.5 + 0.2 * 9000 / 60)):
        assert measured[stage] == pytest.approx(vo2 / 3.5, rel=0.08)


def test_a_week_of_free_living(tmp_path, monkeypatch):
    """With ten seconds of each hour, and a rule to match."""
    monkeypatch.chdir(tmp_path)
    study_files.write_week(tmp_path / "week", kept_s=10)
    names = follow("free-living.md", tmp_path / "week", ("--valid-hours 10", f"--valid-hours {10 / 360}"))
    days = names["days"].query("person == 'S1'")
    assert days["day_h"].tolist() == [24, 24, 24, 24, 23, 24, 24, 24]
    assert (days["wear_min"] * 6).round().tolist() == [12, 24, 24, 24, 23, 24, 24, 13]
    assert (days["sleep_min"] * 6).round().tolist() == [1, 8, 8, 8, 7, 8, 8, 7]
    assert days["valid"].tolist() == [True] * 7 + [False]
    assert names["table"]["mvpa_min_per_day", "count"].tolist() == [2, 2]
