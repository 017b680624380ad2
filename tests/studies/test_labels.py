"""Which seconds get which label, from recordings, label columns and label sheets."""

from collections import Counter

import numpy as np
import pytest

from ingest.errors import InputError
from studies.activity.examples import examples
from studies.activity.label_sheet import LabelRow, read_label_sheet
from studies.activity.labels import labelled_stretches
from tests.studies.lab import FS_HZ, message, record, samples, save

ACC = samples("stand 20, run 20")


def stretches_of(folder, *files, table=None, site=None, notes=None):
    notes, lines = [] if notes is None else notes, [LabelRow(path.name, path) for path in files]
    if table:
        (folder / "labels.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        lines = read_label_sheet(folder / "labels.csv", notes)
    return labelled_stretches(lines, site, {}, folder, notes)[0]


def seconds(stretches, notes=None):
    data = examples(stretches, ["svelte"], [] if notes is None else notes, lambda: None)
    return Counter(
        (data.people[p], data.classes[c]) for p, c in zip(data.person, data.label, strict=True)
    ), data


def test_a_recording_gives_counted_stages_and_what_was_taught(tmp_path):
    trimmed = {"name": "Walk", "activity": "Walking", "trim_start_s": 5}
    items = [
        *(message("stage", **trimmed), "walk 10", {"person": "Ann", "site": "hip"}),
        *(message("stage", **trimmed, again=True), "walk 10", message("stage", paused=True), "stand 5"),
        *(message("stage", paused=False), "walk 10", message("stage", name="Rest"), "stand 2"),
        *(
            message("label", activity="mistake"),
            "stand 3",
            message("label", activity="stalling", forget=True),
        ),
        *("stand 4", {"person": "Bo"}, "sit 2", message("label", activity="slouching"), "sit 4"),
    ]
    assert [each[1:6] for each in stretches_of(tmp_path, record(tmp_path / "a.mcap", s=items))] == [
        (15, 20, "walking", "Ann", "hip"),
        (30, 35, "walking", "Ann", "hip"),
        (40, 44, "stalling", "Ann", "hip"),
        (46, 50, "slouching", "Bo", "hip"),
    ]


def test_sites_are_never_mixed(tmp_path):
    sensors = {
        name: [message("stage", name="Sit", activity="sitting"), "sit 5", {"person": "Ann", "site": site}]
        for name, site in (("a", "hip"), ("b", "wrist"), ("c", None))
    }
    path = record(tmp_path / "a.mcap", **sensors)
    with pytest.raises(InputError, match=r"several sites \(hip, not given, wrist\): choose one with --site"):
        stretches_of(tmp_path, path)
    assert [each.stream.name for each in stretches_of(tmp_path, path, site="wrist")] == ["a.mcap (b)"]
    (chosen,) = stretches_of(tmp_path, table="file,site,label,from,to\na.mcap,hip,reading,1,4")
    assert (chosen.stream.name, *chosen[1:5]) == ("a.mcap (a)", 1, 4, "reading", "Ann")


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_a_label_column_keeps_to_its_samples_across_gaps_and_restarts_of_time(tmp_path, delimiter):
    lines = [
        "Activity study of the pilot group",
        delimiter.join(["Subject", "time", "x", "y", "z", "Activity"]),
    ]
    for person in ("Ann", "Bo"):
        for index, row in enumerate(ACC):
            label = "Standing " if index < 600 else "" if index < 690 else "trote rápido"
            cells = [f"{value:.4f}" for value in (index / FS_HZ + 50 * (index >= 300), *row)]
            lines.append(delimiter.join([person, *cells, label]).replace(".", ".,"[delimiter == ";"]))
    (path := tmp_path / "all.csv").write_text("\n".join(lines), encoding="utf-8")
    counts, data = seconds(stretches_of(tmp_path, path))
    assert set(counts) == {(who, what) for who in ("Ann", "Bo") for what in ("standing", "trote rápido")}
    assert counts["Bo", "trote rápido"] == 17 - 3
    energy = data.values["svelte"][:, 6]
    assert energy[data.label == 0].max() < -6 < -2 < energy[data.label == 1].min()


@pytest.mark.parametrize(
    "table",
    [
        b"file,person,label,from,to\na.csv,Zo\xc3\xab,standing,0,20\na.csv,Zo\xc3\xab,running,20,\n",
        b"Study 3\r\nFile;Participant;Activity;Start (s);End (s)\r\na.csv;Zo\xeb;Standing;0;0:10\r\n"
        b".\\a.csv;Zo\xeb;standing ;10,0;20\r\n;;;;\r\na.csv;;RUNNING;00:00:20;40\r\n",
    ],
)
def test_a_label_sheet_as_people_save_it(tmp_path, table):
    save(tmp_path / "a.csv", ACC)
    assert seconds(stretches_of(tmp_path, table=table))[0] == {
        ("Zoë", "standing"): 17,
        ("Zoë", "running"): 17,
    }


def test_doubtful_seconds_are_left_out_with_a_note(tmp_path):
    save(tmp_path / "a.csv", ACC)
    save(tmp_path / "linear.csv", ACC[:600] - ACC[:600].mean(axis=0))
    rows = ["a.csv,A,standing,0,20", "a.csv,a,running,14,90", "linear.csv,B,standing,,", "a.csv,A,jump,39,40"]
    table, notes = "\n".join(["file,person,label,from,to", *rows]), []
    counts, _ = seconds(stretches_of(tmp_path, table=table, notes=notes), notes)
    assert counts == {("A", "standing"): 11, ("A", "running"): 16}
    for words in ("two labels", "ends sooner, at 40 s", "no gravity", "usable seconds: jump", "second: B"):
        assert words in " ".join(notes)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("file,label\nb.csv,x", r"line 2: there is no file"),
        ("file,label,from,to\na.csv,x,9,3", "line 2: from is 9 s and to is 3 s"),
        ("file,label,from,to\na.csv,x,10:30:00,10:35:00", "line 2: it starts at 37800 s, after the end"),
        ("file,label,start (ms),end (ms)\na.csv,x,0,9000", "cannot use the column start_ms"),
        ("file,label,site\na.csv,x,knee", "line 2: unknown site 'knee'"),
        ("file,label\na.csv," + "x" * 41, "over 40 characters"),
        ("file,person\na.csv,Ann", "there are no labels in a.csv"),
        ("file,label\na.csv,x", "needs 2 to 64 labels"),
        ("file,label\n", "no rows"),
    ],
)
def test_a_bad_label_sheet_is_explained(tmp_path, table, words):
    save(tmp_path / "a.csv", ACC)
    with pytest.raises(InputError, match=words):
        seconds(stretches_of(tmp_path, table=table))


def test_a_label_sheet_given_as_samples_is_explained(tmp_path):
    (path := tmp_path / "labels.csv").write_text("file,label,from,to,fs_hz\na.csv,x,0,9,30\n")
    with pytest.raises(InputError, match="give it with --labels"):
        stretches_of(tmp_path, path)


def test_a_label_sheet_counts_from_the_first_row_even_if_that_is_missing(tmp_path):
    save(tmp_path / "a.csv", np.vstack([np.zeros((300, 3)), ACC]))
    (stretch,) = stretches_of(tmp_path, table="file,person,label,from,to\na.csv,A,standing,10,30")
    assert (stretch.from_s, stretch.to_s) == (0, 20)
