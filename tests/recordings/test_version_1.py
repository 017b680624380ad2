"""`version_1.mcap` was written by the first release with recordings. Never replace it.

It is simulated. A01 stands for 5 s, walks for 10 s and runs for 25 s at 12 km/h, with a sensor on the
lower back. A wrist sensor joins at 2 s, sends binary packets, loses a second and starts from zero once.
"""

import pytest

import kinelive
from recordings.storage.player import Player
from recordings.storage.reader import Recording
from stream_core.live_view.display import Cursor
from tests.recordings.made import NOON, VERSION_1


@pytest.fixture(scope="module")
def recording():
    with Recording(VERSION_1) as opened:
        yield opened


def test_its_stored_numbers(recording):
    about, back = recording.about, recording.tracks[0]
    assert (about.name, about.protocol, about.started_at) == ("Format 1", "Walk and run", NOON)
    assert [(t.name, t.info.site, t.offset_s, t.summary["samples"]) for t in recording.tracks] == [
        ("back", "lumbar", 0, 2000),
        ("wrist", "wrist", 2, 250),
        ("wrist#2", "wrist", 13, 150),
    ]
    assert [back.summary[key] for key in ("steps", "mvpa_min", "kcal")] == [
        90,
        0.5833333333333334,
        5.965988569,
    ]
    run = list(back.rows("stage"))[1]
    assert [run[key] for key in ("name", "covered_s", "contact_s", "kleg_kn_m")] == [
        "Run",
        20.0,
        0.23289038504356993,
        9.569488559317984,
    ]
    assert list(back.rows("marker")) == [{"t_s": 22, "text": "Belt at speed"}]


def test_it_plays(recording):
    (player := Player(recording)).seek(30)
    details = player.view(Cursor("back"))["details"]
    assert (details["window"]["end_s"], details["window"]["activity"]) == (30, "running")
    assert (details["stage"]["name"], player.status()["sensors"][0]["rejected"]) == ("Run", 1)


def test_its_inputs_can_be_analysed_again(recording):
    """A later release may estimate steps better. ENMO, MAD and counts have fixed definitions."""
    for track in recording.tracks:
        again = kinelive.analyze(VERSION_1, track=track.name)
        for epoch, stored in zip(again.epochs, track.rows("epoch"), strict=True):
            for key in ("t_s", "covered_s", "enmo_mg", "mad_mg", "counts_vm"):
                assert epoch[key] == (stored[key] and pytest.approx(stored[key], rel=1e-9))
        if track.name == "wrist#2":  # the release missed this short run, whose cadence the back shows
            cadences = [step["cadence_spm"] for step in again.steps]
            assert (track.summary["steps"], len(cadences) >= 10) == (0, True)
            assert sum(cadences) / len(cadences) == pytest.approx(172, rel=0.03)
        else:
            assert again.summary["steps"] == pytest.approx(track.summary["steps"], abs=3)
        for stage, stored in zip(again.summary["stages"], track.rows("stage"), strict=True):
            assert all(stage[key] == stored[key] for key in ("name", "t_s", "end_s", "speed_kmh"))
            assert (stage["contact_s"] or 0) == pytest.approx(stored["contact_s"] or 0, abs=0.01)
