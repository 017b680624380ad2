"""Format 2, against format 1 of the same samples.

`version_2.mcap` was written by the first release with that format. Never replace it. It is an import of
`WALK_RUN` at 50 Hz from the lower back, with `STAGES`, without the second from 20 s on.
"""

import json
import math
import re
import zlib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from mcap.reader import NonSeekingReader, make_reader

import kinelive
from ingest.block import GRAVITY_MS2, Block
from ingest.files import open_file
from kinelive.cli import parser
from recordings.storage import build, compact, packing, windows
from recordings.storage.player import Player
from recordings.storage.reader import Recording
from stream_core.live_view.display import Cursor
from tests.recordings.made import VERSION_2, samples
from tests.recordings.test_player import picture
from tests.servers import until

WALK_RUN = "stand 5, walk 12, run 58 at 12"
STAGES = "name,from_s,to_s,speed_kmh\nWalk,5,17,5\nRun,22.4,70,12\n"
SEEN = Cursor("back", ("enmo_mg", "cadence_spm", "hr_bpm"), spectrum=True)
MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "recordings.md"


def imported(source, out, *flags):
    args = parser().parse_args(["import", *map(str, (source, "--out", out, *flags))])
    args.run(args)
    return out


def bits(source):
    """Of each channel, however the samples are cut up."""
    blocks = list(source.blocks())
    names = {name for block in blocks for name in block.channels}
    return {
        key: b"".join(each.channels[key].tobytes() for each in blocks if key in each.channels)
        for key in names
    }


def sample_times(track, from_s):
    return [round(it.t + at / it.fs_hz, 9) for it in track.blocks(from_s) for at in range(len(it))]


def stored_format(path):
    with path.open("rb") as file:
        return next(make_reader(file).iter_metadata()).metadata["format"]


def write_files(folder):
    """The sensor's file, and the flags to import it with."""
    acc = samples(WALK_RUN, "lumbar").acc
    rows = np.delete(np.column_stack([np.arange(len(acc)) / 50, acc]), slice(1000, 1050), axis=0)
    np.savetxt(folder / "back.csv", rows, "%.3f", ",", header="t,x,y,z", comments="")
    (folder / "stages.csv").write_text(STAGES)
    (folder / "heart.csv").write_text("t,hr\n" + "".join(f"{t_s},{90 + t_s}\n" for t_s in range(75)))
    flags = "--site", "lumbar", "--person", "A01", "--stages", folder / "stages.csv"
    return folder / "back.csv", (*flags, "--with", f"{folder / 'heart.csv'}@0")


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    source, flags = write_files(folder := tmp_path_factory.mktemp("compact"))
    with (
        Recording(imported(source, folder / "plain.mcap", *flags, "--recording-format", 1)) as plain,
        Recording(imported(source, folder / "small.mcap", *flags)) as small,
    ):
        yield plain, small


def same_results(one, other):
    for kind in ("epoch", "step", "stage", "alert", "samples/heart"):
        assert list(one.rows(kind)) == list(other.rows(kind)), kind
    assert (one.summary, bits(one)) == (other.summary, bits(other))
    assert [row for _, row in one.methods] == [row for _, row in other.methods]
    # Format 1 notes a change at the end of its packet, which an added file moves by a sample.
    assert [t_s for t_s, _ in one.methods] == pytest.approx([t_s for t_s, _ in other.methods], abs=0.021)


def test_it_holds_the_same_samples_and_results_in_less_room(both):
    plain, small = both
    same_results(plain.tracks[0], small.tracks[0])
    assert len(list(small.tracks[0].rows("epoch"))) == 15
    assert [stored_format(each.path) for each in both] == ["1", "2"]
    assert small.path.stat().st_size < plain.path.stat().st_size / 3
    for from_s in (0, 19.5, 20.5, 63.2):
        times = [[t_s for t_s in sample_times(each.tracks[0], from_s) if t_s >= from_s] for each in both]
        assert times[0] == times[1]
        assert times[1][0] == (21 if from_s == 20.5 else from_s)


def test_analysing_again_keeps_the_format_or_writes_the_first(both, tmp_path):
    plain, small = both
    for version in ("1", "2"):
        again = imported(small.path, tmp_path / f"{version}.mcap", "--recording-format", version)
        assert stored_format(again) == version
        with Recording(again) as recording:
            same_results(recording.tracks[0], plain.tracks[0])
            assert len(list(recording.tracks[0].rows("window"))) == (74 if version == "1" else 0)


def test_a_torn_one_is_repaired(both, tmp_path):
    (torn := tmp_path / "torn.mcap").write_bytes(both[1].path.read_bytes()[:-1])
    with build.opened(torn) as repaired:
        assert repaired.tracks[0].is_compact
        same_results(repaired.tracks[0], both[1].tracks[0])


@pytest.mark.parametrize("reader", [make_reader, NonSeekingReader])
def test_the_stock_reader_and_the_manuals_code_give_the_samples(both, reader):
    example = re.search(r"```python\n(import base64.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    exec(example[1], manual := {})
    found, checkers = [], {}
    with both[1].path.open("rb") as file:
        for schema, _, message in reader(file, validate_crcs=True).iter_messages():
            checkers.setdefault(schema.id, jsonschema.Draft7Validator(json.loads(schema.data)))
            checkers[schema.id].validate(content := json.loads(message.data))
            found += [manual["samples"](content["packet"]["channels"]["acc"])] if "packet" in content else []
    assert np.concatenate(found).tobytes() == bits(both[0].tracks[0])["acc"]


def shown(player, t_s):
    player.seek(t_s)
    return picture(player.status()["sensors"][0], player.view(SEEN))


def near(value):
    if isinstance(value, dict):
        return {key: near(item) for key, item in value.items()}
    return pytest.approx(value, rel=1e-4) if isinstance(value, float) else value


def numbers(rows):
    return np.array(rows, float)


def test_a_replay_works_out_the_windows_that_format_1_stores(both):
    players = [Player(recording) for recording in both]
    for t_s in (3.02, 12.02, 58, 65, 72, 33):  # where format 1 has a packet's end
        stored, worked = (shown(player, t_s) for player in players)
        quantiles = [each["window"].pop("quantiles") for each in (stored, worked)]
        assert numbers(quantiles[1]["vm"]) == pytest.approx(numbers(quantiles[0]["vm"]))
        if t_s % 5:  # it counts from the start, which a later stretch does not have
            del stored["window"]["distance_m"], worked["window"]["distance_m"]
        assert worked["window"] == near(stored["window"]), t_s
        for key in ("trend", "trace", "spectrum"):
            np.testing.assert_allclose(numbers(worked[key]), numbers(stored[key]), rtol=1e-4, atol=1e-9)
        if stage := stored["stage"]:
            stage["elapsed_s"] -= t_s % 1
        assert worked["stage"] == near(stage)
        assert worked["notes"] == stored["notes"]
        assert worked["status"]["duration_s"] == pytest.approx(math.floor(t_s))
        assert worked["status"]["samples"] == stored["status"]["samples"] - (t_s < 20)
        for key in ("steps", "kcal", "class_min", "flags", "live", "latest"):
            assert worked["status"][key] == near(stored["status"][key]), (t_s, key)


def test_a_speed_that_changed_within_a_second_leaves_what_rests_on_it_to_the_epochs(both):
    """The run's stage starts at 22.4 s, and the methods hold it from 23 s."""
    stored, worked = (shown(Player(recording), 24)["window"] for recording in both)
    assert (stored["kleg_kn_m"] > 0, worked["kleg_kn_m"]) == (True, None)
    assert worked["contact_s"] == pytest.approx(stored["contact_s"])


def test_play_gives_each_second_its_window(both):
    (player := Player(both[1])).playing = True
    stored = {row["end_s"]: row["enmo_mg"] for row in both[0].tracks[0].rows("window")}
    for _ in range(25):
        player.play_for(3)
        window = player.view(SEEN)["details"]["window"]
        assert window["enmo_mg"] == pytest.approx(stored[window["end_s"]])
        assert window["end_s"] == (20 if player.t_s == 21 else player.t_s)


def test_a_field_that_this_code_works_out_otherwise_keeps_the_stored_epochs_value(both, tmp_path):
    def as_another_release(message):
        row = json.loads(message.data)
        changed = message.kind == "epoch" and row["mad_mg"]
        return (
            message._replace(data=json.dumps(row | {"mad_mg": row["t_s"]}).encode()) if changed else message
        )

    plain, small = both
    messages = map(as_another_release, small.messages())
    packing.pack(messages, [small.tracks[0].info], tmp_path / "a.mcap", small.about)
    with Recording(tmp_path / "a.mcap") as recording:
        window = shown(Player(recording), 43)["window"]
    assert (window["mad_mg"], window["enmo_mg"]) == (35, shown(Player(plain), 43)["window"]["enmo_mg"])


def test_epochs_stand_in_until_the_windows_have_come(both):
    def enmo_mg():
        return player.view(SEEN)["details"]["window"]["enmo_mg"]

    stored = {row["end_s"]: row["enmo_mg"] for row in both[0].tracks[0].rows("window")}
    shown(Player(both[1]), 75)  # so that nothing else waits for the process
    windows._PROCESS._end()
    (player := Player(both[1], patience_s=0)).seek(43)
    assert enmo_mg() == stored[40]
    until(lambda: math.isclose(enmo_mg(), stored[43]), 200)


_STEPS = st.sampled_from([1, 256, 341, 1000, 4096, 10**6])
_VALUES = arrays(float, st.tuples(st.integers(1, 60), st.just(3)), elements=st.floats(-200, 200))


@given(_VALUES, _STEPS, st.sampled_from([1, GRAVITY_MS2]), st.floats(0, 1))
def test_any_values_come_back_to_the_last_bit(values, steps, unit, whole_share):
    rows = slice(round(whole_share * len(values)))
    values[rows] = np.rint(values[rows] * steps) / steps / unit
    block = Block(0.1, 100.0, {"acc": values, "gyr": values[::-1] / 3}, 7)
    back = compact.decode(compact.encode(block))
    assert (back.t, back.fs_hz, back.seq) == (0.1, 100, 7)
    assert [it.tobytes() for it in back.channels.values()] == [it.tobytes() for it in block.channels.values()]


@pytest.mark.parametrize(
    "name",
    [
        "GGIRread__GENEActiv_testfile.bin",
        "GGIRread__ax6_testfile.cwa",
        "MIMSunit__actigraph_timestamped.csv",
        "sensorlogger__TotalAcceleration.csv",
    ],
)
def test_a_real_devices_file_comes_back_to_the_last_bit(data, tmp_path, name):
    with Recording(imported(source := data / "files" / name, tmp_path / "a.mcap")) as recording:
        assert bits(recording.tracks[0]) == bits(open_file(source))
        assert list(recording.tracks[0].rows("epoch")) == kinelive.analyze(source).epochs


def test_version_2_opens_plays_and_can_be_analysed_again():
    with Recording(VERSION_2) as recording:
        (track,) = recording.tracks
        assert (stored_format(VERSION_2), track.info.person, track.summary["samples"]) == ("2", "A01", 3700)
        assert [row["name"] for row in track.rows("stage")] == ["Walk", "Run"]
        assert zlib.crc32(bits(track)["acc"]) == 3_857_968_027
        window = shown(Player(recording), 42)["window"]
        assert (window["end_s"], window["activity"], window["speed_kmh"]) == (42, "running", 12)
        for epoch, stored in zip(kinelive.analyze(VERSION_2).epochs, track.rows("epoch"), strict=True):
            for key in ("t_s", "covered_s", "enmo_mg", "mad_mg", "counts_vm", "hr_bpm"):
                assert epoch[key] == (stored[key] and pytest.approx(stored[key], rel=1e-9))
