"""`kinelive study` and `kinelive.study`, from a sheet or a folder to the tables."""

import asyncio
import shutil

import numpy as np
import pandas as pd
import psutil
import pytest
from openpyxl import Workbook

import kinelive
from ingest.errors import InputError
from recordings import jobs
from studies.cohort.options import StudyOptions
from studies.cohort.sheet import read_study
from studies.jobs import RunStudy
from tests.studies import lab

SHEET = """File;Person;Site;Group;Weight (kg);Name;Stages
raw\\night.csv; 007 ;Waist;control;71,5;=A;plan.csv
raw/copy.csv;007;hip;control;;;plan.csv

raw/plain.csv;ben;;treated;;B;
raw/broken.csv;Cy;hip;treated;60;;
raw/missing.csv;Di;hip;treated;60;;
raw/plain.csv;Ed;hip;treated;heavy;;
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    (raw := tmp_path_factory.mktemp("study") / "raw").mkdir()
    acc = lab.samples("sit 30, walk 60")
    stamps = pd.Timestamp("2026-03-04 23:59:00") + pd.to_timedelta(np.arange(len(acc)) / lab.FS_HZ, "s")
    pd.DataFrame(acc.round(4), pd.Index(stamps, name="time"), list("xyz")).to_csv(raw / "night.csv")
    shutil.copy(raw / "night.csv", raw / "copy.csv")
    lab.save(raw / "plain.csv", lab.samples("run 30", 1))
    (raw / "broken.csv").write_bytes(b"\x89HDF\r\n")
    (raw.parent / "plan.csv").write_text("name,from_s,to_s,group\nSit,0,30,rest\nWalk,35,90,\n", "utf-8")
    (raw.parent / "sheet.csv").write_text(SHEET, "utf-16")
    return raw.parent


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "study")


def rows_of(sheet, **options):
    return read_study(sheet, sheet.parent / "out", StudyOptions(**options), [])


def test_a_sheet_gives_the_tables_and_a_later_run_does_only_what_changed(folder, capsys):
    out = folder / "out"
    assert lab.run("study", folder / "sheet.csv", "--out", out, "--workers", 1) == 0
    said = capsys.readouterr().err
    for cause in ("HDF5", "line 7: there is no file 'raw/missing.csv'", "'heavy'", "No clock gives a date"):
        assert cause in said
    stages, days, people = (pd.read_parquet(out / f"{name}.parquet") for name in ("stages", "days", "people"))
    alone = kinelive.analyze(folder / "raw/night.csv", site="hip", mass_kg=71.5, stages=folder / "plan.csv")
    assert stages["enmo_mg"].tolist() == [stage["enmo_mg"] for stage in alone.stages]
    first = stages.iloc[0][["person", "site", "group", "stage_group", "sheet_name", "name", "mass_kg"]]
    assert first.tolist() == ["007", "hip", "control", "rest", "=A", "Sit", 71.5]
    assert days[["date", "wear_min", "valid"]].to_numpy().tolist() == [
        ["2026-03-04", 1, False],
        ["2026-03-05", 0.5, False],
    ]
    for key in ("mvpa_min", "steps", "kcal"):
        assert [days[key].sum(), people[key][0]] == pytest.approx([alone.summary[key]] * 2, abs=1e-5)
    assert people[["person", "days", "undated_min"]].to_numpy().tolist() == [["007", 2, 0], ["ben", 0, 0.5]]
    assert "site" in people["assumed"][1]
    assert ",'=A," in (out / "people.csv").read_text("utf-8")
    codebook = pd.read_csv(out / "codebook.csv")
    for name in ("stages", "days", "people", "files"):
        own = codebook[codebook["table"] == name]
        assert own["column"].tolist() == pd.read_csv(out / f"{name}.csv").columns.tolist()
        assert own["meaning"].notna().all()
    assert "Intensity was classed by" in (out / "methods.md").read_text("utf-8")

    lab.save(folder / "raw/plain.csv", lab.samples("run 20", 1))
    (folder / "sheet.csv").write_text(
        SHEET.replace("control", "usual").replace("heavy", "80 kg"), "utf-8-sig"
    )
    seen = []
    with pytest.warns(UserWarning, match="is left out"):
        again = kinelive.study(folder / "sheet.csv", out, workers=1, valid_hours=0.01, progress=seen.append)
    assert [file.state for file in seen[-1].files] == ["reused", "reused", "done", "failed", "failed", "done"]
    assert [one.share for one in seen] == sorted(one.share for one in seen)
    assert seen[-1].share == 1
    assert again.days[["group", "valid"]].to_numpy().tolist() == [["usual", True], ["usual", False]]
    assert again.people["wear_min"].tolist() == pytest.approx([1.5, 1 / 3, 1 / 3], abs=1e-5)
    pd.testing.assert_frame_equal(again.days, pd.read_parquet(out / "days.parquet"))


def test_a_file_without_stages_has_only_what_days_need_and_gives_the_same_days(made):
    options = {"person": "A", "site": "hip", "cut_points": "freedson", "workers": 1}
    (made / "one.csv").write_text("file\nraw/night.csv\n", "utf-8")
    bare, whole = (
        kinelive.study(made / "one.csv", stages=plan, **options) for plan in (None, made / "plan.csv")
    )
    assert len(bare.days) == 2
    pd.testing.assert_frame_equal(bare.days, whole.days, check_exact=True)
    assert ("MIMS" in bare.methods, "MIMS" in whole.methods) == (False, True)
    assert "Activity counts followed" in bare.methods  # since these cut-points need them


def test_a_killed_process_costs_one_file_and_an_interrupted_run_goes_on(folder):
    before, killed, seen = set(psutil.Process().children()), [], []

    def meddle(progress):
        seen.append(progress)
        states = [file.state for file in progress.files]
        if "done" in states:
            raise KeyboardInterrupt
        if not killed and any(file.state == "running" and file.share for file in progress.files):
            killed.extend(set(psutil.Process().children()) - before)
            killed[0].kill()

    lab.save(folder / "raw/long.csv", np.tile(lab.samples("walk 60"), (400, 1)))  # far from done when killed
    (folder / "raw/notes.pdf").touch()
    with pytest.raises(KeyboardInterrupt):
        kinelive.study(folder / "raw", folder / "out", workers=1, progress=meddle)
    assert "ended abruptly" in {file.file: file.error for file in seen[-1].files}["long.csv"]
    assert set(psutil.Process().children()) <= before

    (folder / "raw/long.csv").unlink()
    job = RunStudy(str(folder / "out"), str(folder / "raw"), StudyOptions(workers=1))
    asyncio.run(jobs.run(job))
    assert "reused" in [file.state for file in job.progress().files]
    assert pd.read_csv(folder / "out/people.csv")["person"].tolist() == ["copy", "night", "plain"]
    assert "notes.pdf" in (folder / "out/methods.md").read_text("utf-8")


def test_a_workbook_from_another_computer_is_read(folder):
    book = Workbook()
    for row in (
        ["My study"],
        [],
        ["File name", "Participant ID", "Height (m)", "Gender", "fs", "With", "Protocol", "Time zone"],
        [
            '"C:\\Users\\x\\study\\RAW\\Plain.csv"',
            12,
            1.82,
            "Female",
            30,
            "plan.csv@-1,5; plan.csv",
            "provot@5",
            "utc",
        ],
        [str(folder.parent), 13],
    ):
        book.active.append(row)
    book.save(path := folder / "sheet.xlsx")
    row, outside = rows_of(path, within=str(folder), settings={"site": "wrist", "sex": "m"})
    assert row.task.file == str((folder / "raw/plain.csv").resolve())
    assert row.task.settings == {"person": "12", "height_cm": 182, "sex": "f", "site": "wrist"}
    assert (row.task.overrides, row.task.protocol, row.task.timezone) == ({"fs_hz": 30}, "provot@5", "UTC")
    assert [offset_s for _, offset_s in row.task.added] == [-1.5, None]
    assert "there is no file" in outside.error


@pytest.mark.parametrize(
    ("source", "options", "said"),
    [
        ("plan.csv", {}, "no header row with the columns file"),
        ("nothing.csv", {}, "nothing.csv"),
        ("sheet.csv", {"timezone": "Oslo"}, "unknown time zone"),
        ("sheet.csv", {"valid_hours": "ten"}, "valid_hours must be a number"),
        ("sheet.csv", {"sleep_window": "23"}, "not a sleep window"),
        ("sheet.csv", {"sight": "hip"}, "unknown setting 'sight'"),
        ("people.csv", {}, "would replace"),
    ],
)
def test_a_fault_of_the_whole_is_told_before_any_analysis(folder, source, options, said):
    shutil.copy(folder / "sheet.csv", folder / "people.csv")
    with pytest.raises(InputError, match=said):
        kinelive.study(folder / source, folder, **options)
    assert not (folder / ".study").exists()
