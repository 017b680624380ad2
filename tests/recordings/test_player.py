"""The player against a live session that took the same entries."""

import math

import msgspec
import pytest

from recordings.storage import build
from recordings.storage.format import About
from recordings.storage.player import Player
from recordings.storage.reader import Recording
from stream_core.live_view.display import Cursor
from stream_core.sensor import Sensor
from tests.recordings.made import NOON, record, said, samples

SEEN = Cursor("back", ("enmo_mg", "cadence_spm"), spectrum=True)


def plain(value):
    return msgspec.json.decode(msgspec.json.encode(value))


def picture(status, view):
    status = {key: value for key, value in status.items() if key != "lead"}
    trace = [[round(t_s, 9), *xyz] for t_s, *xyz in view["trace"]]
    return plain({"status": status, "trace": trace, **view["details"]})


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A player, and what a page that opened at each time was shown live."""
    run = samples("stand 4, run 26 at 12", "lumbar", t0=500.0)
    items = [
        {"person": "Ann", "site": "lumbar"},
        run.cut(0, 200),
        said("stage", name="Run", speed_kmh=12, trim_start_s=1),
        said("label", activity="jogging"),
        run.cut(200, 620),
        said("marker", text="cone"),
        ("raw", b"\xff not a packet"),
        {"mass_kg": 58},
        said("span", name="lap"),
        run.cut(620, 800),
        said("label"),
        run.cut(940, 1300),
        said("stage"),
        run.cut(1300),
    ]
    entries = [e._replace(position=i) for i, e in enumerate(build.as_entries("back", items, NOON), 1)]
    sensor, live = Sensor("back", 0), {}
    for entry in entries:
        changed = sensor.display.changed
        sensor.apply(entry)
        if sensor.pipeline.now_s and sensor.display.changed != changed:
            live[sensor.pipeline.now_s] = picture(sensor.status(sensor.arrived_at), sensor.view(SEEN))
    build.write(path := tmp_path_factory.mktemp("player") / "a.mcap", About(name="A"), [entries])
    with Recording(path) as recording:
        yield Player(recording), live


def test_a_seek_in_either_direction_shows_what_was_shown_live(both):
    player, live = both
    assert len(live) > 25
    assert live[max(live)]["stages"][0]["kleg_kn_m"] > 0
    for t_s in (*sorted(live)[::2], *sorted(live)[-2::-2]):
        player.seek(t_s)
        assert picture(player.status()["sensors"][0], player.view(SEEN)) == live[t_s], t_s


def test_play_shows_the_same_and_stops_at_the_end(both):
    player, live = both
    player.seek(0)
    player.playing, player.pace = True, 4.0
    for t_s, expected in live.items():
        player.play_for((t_s - player.t_s) / 4)
        assert picture(player.status()["sensors"][0], player.view(SEEN)) == expected, t_s
    player.playing, player.pace = True, math.inf
    player.play_for(1)
    assert (player.t_s, player.playing) == (30, False)


def test_a_page_gets_each_sample_once_and_starts_afresh_after_a_seek(both):
    player, _ = both
    player.seek(1)
    player.playing, player.pace, seen, times = True, 1.0, SEEN, []
    for _ in range(11):
        view = player.view(seen)
        seen, times = view["cursor"], times + [row[0] for row in view["trace"] if row[1] == row[1]]
        player.play_for(0.3)
    assert times == pytest.approx([i / 50 for i in range(200)])
    player.seek(2)
    assert player.view(seen)["fresh"]
    assert player.view(Cursor("nobody")) is None


def test_landmarks_and_silence(both):
    player, _ = both
    found = [(mark["kind"], mark["text"], mark["t_s"]) for mark in player.landmarks()]
    assert found == [("stage", "Run", 4), ("marker", "cone", 12.4)]
    for t_s, live in ((17, True), (18.7, False), (20, True)):
        player.seek(t_s)
        assert player.status()["sensors"][0]["live"] is live


def test_sensors_that_join_late_or_start_again_keep_their_own_time(tmp_path):
    hip = [{"person": "Ann", "site": "hip"}, samples("walk 6"), said("reset"), samples("run 6", t0=6)]
    wrist = [{"person": "Ann", "site": "wrist"}, samples("walk 4", "wrist")]
    with Recording(record(tmp_path / "a.mcap", ("hip", 0, hip), ("arm", 3, wrist))) as recording:
        assert {track.name: track.offset_s for track in recording.tracks} == {"hip": 0, "hip#2": 6, "arm": 3}
        player, states = Player(recording), {}
        for t_s in (2, 5, 12):
            player.seek(t_s)
            states[t_s] = {s["sensor"]: s["duration_s"] for s in player.status()["sensors"] if s["live"]}
        assert states == {2: {"hip": 2}, 5: {"hip": 5, "arm": 2}, 12: {"hip#2": 6}}
        assert player.view(Cursor("hip#2"))["details"]["methods"]["settings"]["person"] == "Ann"


def test_samples_that_only_a_reset_released_are_shown_too(tmp_path):
    entries = list(build.as_entries("a", [samples("walk 3"), said("reset")], NOON))
    del entries[1]  # so the last packet waits for it
    entries[1] = entries[1]._replace(logged_at=NOON + 1)
    build.write(tmp_path / "a.mcap", About(name="A"), [entries])
    with Recording(tmp_path / "a.mcap") as recording:
        (player := Player(recording)).seek(3)
        assert player.status()["sensors"][0]["samples"] == recording.tracks[0].summary["samples"] == 100
