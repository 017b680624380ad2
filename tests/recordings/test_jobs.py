"""What the page has done to recordings."""

import asyncio

import numpy as np
import pytest

import kinelive
from ingest.errors import InputError
from recordings import jobs
from recordings.jobs import runner
from recordings.storage.reader import Recording
from tests.recordings.made import VERSION_1, samples
from tests.signals import simulated


def test_an_imported_file_gives_the_numbers_of_analyze(tmp_path):
    block = samples("walk 8, run 14", fs_hz=102.5)
    rows = np.column_stack([np.arange(len(block)) / 102.5, block.acc])
    kept = np.delete(rows, np.r_[700:715, 1300:1500], axis=0)
    np.savetxt(source := tmp_path / "my run.csv", kept, delimiter=",", header="time,x,y,z", comments="")
    runner.do(jobs.Import(str(tmp_path / "a.mcap"), str(source), " Run ", settings={"mass_kg": 55}))
    expected = kinelive.analyze(source, mass_kg=55)
    with Recording(tmp_path / "a.mcap") as recording:
        (track,) = recording.tracks
        assert (recording.about.name, recording.about.origin, track.name) == ("Run", "my run.csv", "my_run")
        assert (list(track.rows("epoch")), list(track.rows("step"))) == (expected.epochs, expected.steps)
        assert track.summary["stream"]["gaps"] == 2


def test_reanalysis_makes_a_new_recording_and_changes_only_its_track(tmp_path):
    out, changes = tmp_path / "b.mcap", {"wrist#2": {"mass_kg": 35}}
    runner.do(jobs.Reanalyse(str(out), str(VERSION_1), "Lighter", changes))
    runner.do(jobs.Describe(str(out), "Renamed", "A note"))
    with Recording(VERSION_1) as old, Recording(out) as new:
        assert (new.about.name, new.about.notes, new.about.origin) == ("Renamed", "A note", "Format 1")
        assert [track.info for track in new.tracks] == [track.info for track in old.tracks]
        masses = [track.summary["methods"]["settings"].get("mass_kg") for track in new.tracks]
        assert masses == [62, None, 35]
    for bad, words in (({"back": {"mass_kg": -1}}, "mass_kg"), ({"knee": {}}, "no track")):
        with pytest.raises(InputError, match=words):
            runner.do(jobs.Reanalyse(str(tmp_path / "c.mcap"), str(VERSION_1), "C", bad))
    assert [path.name for path in tmp_path.iterdir()] == ["b.mcap"]


def test_a_job_runs_in_a_process_and_its_refusal_comes_back(tmp_path):
    with pytest.raises(InputError, match="unknown table 'secrets'"):
        asyncio.run(jobs.run(jobs.Export(str(tmp_path / "out"), str(VERSION_1), "secrets", "csv")))


def test_an_import_decodes_nothing_and_equals_a_new_analysis_of_its_inputs(tmp_path, monkeypatch):
    np.savetxt(
        source := tmp_path / "run.csv", simulated("run 12"), delimiter=",", header="x,y,z", comments=""
    )
    with monkeypatch.context() as patch:
        patch.delattr("ingest.adapters.read")
        runner.do(jobs.Import(str(out := tmp_path / "run.mcap"), str(source), "Run", {"fs_hz": 100}))
    with Recording(out) as recording:
        stored = list(recording.tracks[0].rows("epoch"))
    assert len(stored) == 2
    assert stored == kinelive.analyze(out).epochs == kinelive.analyze(source, fs_hz=100).epochs
