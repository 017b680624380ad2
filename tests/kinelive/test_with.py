"""Files that are added to motion: where their readings land, by every way in."""

import csv
import json
import time
from datetime import datetime, timedelta

import numpy as np
import pytest

import kinelive
from ingest.entry import Entry
from kinelive.cli import main
from recordings.storage import build
from recordings.storage.format import About
from recordings.storage.reader import Recording
from tests.ingest.files import reading_files as made
from tests.recordings.made import NOON, Document, record, samples

FS_HZ = 25
ACC = samples("run 60", fs_hz=FS_HZ).acc


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def put(folder):
    def put(name, content):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return put


def motion(start=None, gap_s=0):
    """A minute of running, whose second half comes `gap_s` late."""
    t_s = (t_s := np.arange(len(ACC)) / FS_HZ) + gap_s * (t_s >= 30)
    times = (
        [(datetime.fromisoformat(start) + timedelta(seconds=at)).isoformat("T", "milliseconds") for at in t_s]
        if start
        else t_s.round(2)
    )
    return made.text([["time", *"xyz"], *([at, *row] for at, row in zip(times, ACC, strict=True))])


def ramp(seconds=100, bpm=100):
    return "time_s,hr\n" + "".join(f"{at},{bpm + at % 100}\n" for at in range(seconds))


def column(analysis, key):
    return [None if row[key] is None else round(row[key], 1) for row in analysis.epochs]


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def run(*arguments):
    assert main([str(argument) for argument in arguments]) == 0


@pytest.mark.parametrize(
    ("given", "first"), [("", [102, 107]), ("@-10", [112, 117]), ("@5", [None, 102]), ("@-0.5", [103, 108])]
)
def test_an_offset_moves_the_file_s_zero(put, given, first):
    analysis = kinelive.analyze(put("m.csv", motion()), with_files=put("me@lab.csv", ramp()) + given)
    assert column(analysis, "hr_bpm")[:2] == pytest.approx(first, abs=0.5)
    (added,) = analysis.summary["source"]["with"]
    assert (added["file"], added["offset_s"], added["channels"]) == (
        "me@lab.csv",
        float(given[1:] or 0),
        ["heart"],
    )
    assert ("start together" in analysis.summary["source"]["notes"][-1]) == (not given)


@pytest.mark.parametrize(
    ("start", "added"),
    [
        ("2026-03-14T10:00:10+01:00", made.tcx("2026-03-14T09:00:00Z", 90)),
        ("2026-03-14T14:00:10", made.fit("2026-03-14T09:00:00Z", 90, ahead_h=5)),
        ("2026-03-14T09:00:10", made.fit("2026-03-14T09:00:00Z", 90, ahead_h=0)),
        ("2026-03-14T06:00:10", made.fit("2026-03-14T09:00:00Z", 90)),
        (
            "2026-03-14T00:00:05",
            "Time,HR\n"
            + "".join(f"{time.strftime('%X', time.gmtime(86395 + s))},{100 + s}\n" for s in range(90)),
        ),
    ],
    ids=["zones", "the watch's zone", "a watch in London", "this computer's zone", "time of day"],
)
def test_the_clocks_line_a_file_up_with_a_file_and_with_its_import(put, monkeypatch, start, added):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "WEST+3")
        time.tzset()
        put("added", added)
        run("import", put("m.csv", motion(start)), "--out", "m.mcap")
        found = [
            kinelive.analyze(source, with_files="added")
            for source in ("m.csv", "m.mcap", kinelive.read("m.csv"))
        ]
    time.tzset()
    for analysis in found:
        assert column(analysis, "hr_bpm")[:2] == pytest.approx([112, 117], abs=0.5)
        assert analysis.summary["source"]["with"][0]["aligned_by"] == "clocks"


@pytest.mark.parametrize("hour", ["08", "10"])
@pytest.mark.parametrize("command", ["analyze", "import"])
def test_no_overlap_names_both_clocks_and_writes_nothing(put, folder, capsys, command, hour):
    added = put("a.fit", made.fit(f"2026-03-14T{hour}:00:00Z", 30, ahead_h=0))
    assert (
        main([command, put("m.csv", motion("2026-03-14T09:00:00")), "--with", added, "--out", "out/a"]) == 1
    )
    said = capsys.readouterr().err
    assert all(words in said for words in ("a.fit does not overlap", f"{hour}:00:00", "09:00:00", "@S"))
    assert not [path for path in (folder / "out").rglob("*") if path.is_file()]


def test_a_list_of_speeds_holds_and_a_log_does_not(put):
    def speeds(*contents):
        names = [
            put(f"{at}.csv", f"time_s,speed_kmh,grade\n{content}") for at, content in enumerate(contents)
        ]
        return column(kinelive.analyze(ACC, fs_hz=FS_HZ, with_files=names), "speed_kmh")

    assert speeds("0,8,1\n10,,2\n35,12,") == [8] * 7 + [12] * 5
    assert speeds("0,8,1", "30,12,1") == [8] * 6 + [12] * 6
    assert speeds("".join(f"{at / 5},{at / 5},1\n" for at in range(25)) + "50,9,1")[1:] == [4.8] * 9 + [9] * 2
    assert speeds("".join(f"{at},8,1\n" for at in range(25)))[-3:] == [None] * 3


def test_smart_recording_leaves_no_epoch_without_a_heart_rate(put):
    sparse = put("a.csv", "time_s,hr\n" + "".join(f"{at},150\n" for at in np.cumsum([0, *[1, 1, 9] * 6])))
    assert column(kinelive.analyze(ACC, fs_hz=FS_HZ, with_files=sparse), "hr_bpm") == [150] * 12


def test_the_first_file_counts_and_the_second_fills_in(put):
    files = [put("a.csv", ramp(30, 60)), put("cart", made.text(made.cosmed()))]
    analysis = kinelive.analyze(ACC, fs_hz=FS_HZ, with_files=files)
    assert column(analysis, "hr_bpm") == pytest.approx([62, 67, 72, 77, 82, 87, *[150] * 6], abs=0.5)
    assert set(column(analysis, "vo2_ml_min")) == {2000}
    assert "earlier file has the same: heart rate" in analysis.summary["source"]["notes"][-1]


@pytest.mark.parametrize("gap_s", [0, 1000])
def test_every_way_in_gives_the_same_numbers_and_no_name(put, folder, capsys, gap_s):
    cart = put(f"{made.LAST}.xlsx", made.xlsx(made.cortex()))
    added = ["--with", put("w.fit", made.fit("2026-03-14T09:00:00Z", 40)) + "@-3.25"]
    added += ["--with", f"{cart}@{gap_s + 0.5}", "--with", put("hr.csv", ramp(1100))]
    wearer = ["--site", "hip", "--hr-rest", 50, "--hr-max", 190]
    run("analyze", put("m.csv", motion(gap_s=gap_s)), *added, *wearer, "--out", "out/file")
    run("import", "m.csv", *added, *wearer, "--out", "out/whole.mcap")
    run("import", "m.csv", "--out", "bare.mcap")
    run("analyze", "bare.mcap", *added, *wearer, "--out", "out/recording")
    run("import", "bare.mcap", *added, *wearer, "--out", "out/later.mcap")
    for name in ("whole", "later"):
        run("export", f"out/{name}.mcap", "--out", f"out/{name}")
    tables = [f"--with=out/whole/{name}.csv" for name in ("heart", "treadmill", "gas")]
    run("analyze", "m.csv", *tables, *wearer, "--out", "out/exported")
    for kind in ("epochs.csv", "steps.csv"):
        expected = table(folder / "out/file" / kind)
        for way in ("whole", "recording", "later", "exported"):
            assert [
                {key: row[key] for key in expected[0]} for row in table(folder / "out" / way / kind)
            ] == expected, way
    last, second = (table(folder / "out/file/epochs.csv")[at] for at in (-1, 1))
    assert [float(last[key]) for key in ("vo2_ml_min", "hr_bpm", "speed_kmh")] == [2000, 150, 12.5]
    assert float(second["hr_reserve_pct"]) == pytest.approx(100 * (111 - 50) / 140, abs=0.5)
    written = [path.read_text("utf-8") for path in (folder / "out").glob("*/*")]
    for name in ("whole", "later"):
        with Recording(folder / f"out/{name}.mcap") as recording:
            written += [str(recording.about), *(message.data.decode() for message in recording.messages())]
            assert "the Cortex file" in recording.about.notes
            assert json.loads(recording.tracks[0].latest("status", 1e6)[2])["rejected"] == 0
    everything = " ".join([*written, *capsys.readouterr()])
    assert not [secret for secret in made.SECRETS if secret in everything]


@pytest.mark.parametrize(
    "stamp",
    [lambda t_s: {"t": 5000 + 1000 * t_s}, lambda t_s: {"t": NOON + t_s}, lambda _: {}],
    ids=["ms", "Unix", "none"],
)
def test_a_live_recording_takes_a_file_whatever_its_sensor_s_clock(put, folder, stamp):
    messages = (
        json.dumps(stamp(at / FS_HZ) | dict(zip(("ax", "ay", "az"), row, strict=True)))
        for at, row in enumerate(ACC[: 28 * FS_HZ].tolist())
    )
    entries = [Entry(0, NOON + at / FS_HZ, "board", "raw", one.encode()) for at, one in enumerate(messages)]
    build.write(folder / "live.mcap", About(name="Live"), [entries])
    unix = put("a.csv", "timestamp,hr\n" + "".join(f"{NOON - 10 + at},{100 + at}\n" for at in range(90)))
    first = 0 if stamp(0) else 2  # without a clock, it takes some seconds to find the rate
    found = column(kinelive.analyze("live.mcap", with_files=unix), "hr_bpm")
    assert found[first:5] == pytest.approx([112, 117, 122, 127, 132][first:], abs=1.1)
    assert main(["import", put("m.csv", motion()), "--out", "live.mcap"]) == 1


def test_a_file_goes_to_one_wearer_s_tracks_and_yields_to_their_own_readings(put, folder, capsys):
    def stream(sensor, after_s, person):
        return sensor, after_s, [{"person": person}, samples("run 20", fs_hz=FS_HZ)]

    record(folder / "one.mcap", stream("hip", 0, "A"), stream("shin", 30, "A"))
    record(folder / "two.mcap", stream("hip", 0, "A"), stream("shin", 0, "B"))
    run("import", "one.mcap", "--with", put("a.csv", ramp()) + "@0", "--out", "new.mcap")
    with Recording(folder / "new.mcap") as recording:
        assert [next(track.rows("epoch"))["hr_bpm"] for track in recording.tracks] == pytest.approx(
            [102, 132], abs=0.5
        )
    for source, cause in (("two.mcap", "several wearers"), ("new.mcap", "has those readings already")):
        assert main(["import", source, "--with", "a.csv@0", "--out", "other.mcap"]) == 1
        assert cause in capsys.readouterr().err


def test_report_and_compare_take_files(put, folder, capsys):
    first, second = put("mon.csv", motion()), put("fri.csv", made.text([list("xyz"), *ACC[100:]]))
    run("report", first, "--person", "Bo", "--with", put("a.csv", ramp()), "--out", "a.html")
    assert all(
        words in Document((folder / "a.html").read_text("utf-8")).text
        for words in ("Bo", "heart rate from a.csv")
    )
    run(
        "compare",
        first,
        second,
        record(folder / "r.mcap", ("hip", 0, [samples("run 9")])),
        "--fs",
        FS_HZ,
        "--out",
        "b.html",
    )
    assert set(Document((folder / "b.html").read_text("utf-8")).table("Recording")) >= {"mon", "fri", "Trial"}
    for arguments, cause in (
        (["compare", first, second, "--with", "a.csv", "--out", "b.html"], "for each FILE"),
        (["report", first, "--out", first], "would be lost"),
        (["report", "a.csv", "--out", "b.html"], "add this one with --with"),
    ):
        assert main(arguments) == 1
        assert cause in capsys.readouterr().err
