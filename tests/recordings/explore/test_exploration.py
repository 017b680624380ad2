"""The cache, the edits, and what saving them gives."""

import csv
import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

import kinelive
from ingest import protocol
from ingest.errors import InputError
from ingest.files.readings import extract
from ingest.files.readings.formats import read_readings
from ingest.files.wall_time import WallTime
from recordings.explore import caching, charts, figure, job_runner, preview, readings
from recordings.explore.axis import TimeScale
from recordings.explore.cache import RecordingCache, StoredSignal
from recordings.explore.edits import Edits
from recordings.explore.exploration import Exploration
from recordings.explore.folders import cache_of, folder_of, remove_stale_caches
from recordings.explore.history import EditHistory
from recordings.explore.pyramid import StoredSeries
from recordings.explore.saving import saving_job, stages_csv
from recordings.explore.sources import PlacedSource
from recordings.storage.reader import Recording
from recordings.storage.store import Store
from stream_core.results import TABLE_FIELDS
from tests.recordings.explore.trials import cart_csv, motion
from tests.recordings.made import NOON, VERSION_1, record, said

HIP = motion()
STAGE = said("stage", name="Walk <&>", trim_start_s=10, speed_kmh=5)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The hip's logger has a stage and a gap. The ankle's was switched on 20 s earlier, by a wrong clock."""
    folder, settings = tmp_path_factory.mktemp("made"), {"site": "hip", "person": "Ann"}
    hip = motion(from_s=20)
    parts = (
        hip.cut(0, 900),
        STAGE,
        hip.cut(900, 3000),
        said("stage"),
        hip.cut(3000, 6000),
        hip.cut(6300, None),
    )
    for name, stream in {
        "hip": (0, [settings, *parts]),
        "ankle": (9000, [said("clock", start="2001-01-01T00:00:00"), motion("ankle")]),
    }.items():
        path = folder / f"{name}.mcap"
        caching.build(record(path, ("logger", *stream), file_clock=f"2026-03-04T1{len(name)}:00:00"))
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "recordings")


def explore(folder, name="hip"):
    return Exploration(path := folder / f"{name}.mcap", RecordingCache.find(path), RecordingCache.find)


def drawn(exploration, key, span_s=(0, 300)):
    sources = exploration.sources()
    (chart,) = charts.charts_of([key], sources)
    return chart, charts.points(chart, sources, charts.TimeView(*span_s, 1000))


def add(exploration, added):
    exploration.suggest(source := exploration.placed(added, 0.0))
    exploration.commit(exploration.edits.with_source(added, exploration.first_offset_s(source)))
    return exploration.sources()[-1]


def add_cart(exploration, from_s):
    (path := exploration.path.with_name("cart.csv")).write_text(cart_csv(from_s))
    added = exploration.new_source("file", "cart", "logger")
    (target := exploration.file_folder(added.key)).mkdir()
    extract.write(read_readings(path), target / readings.EXTRACT)
    readings.index_added(target)
    return add(exploration, added)


def test_every_field_that_is_known_is_drawn_as_it_was_stored(folder):
    exploration = explore(folder)
    with Recording(exploration.path) as recording:
        epochs, steps = (list(recording.tracks[0].rows(kind)) for kind in ("epoch", "step"))
    known = {key for row in epochs for key, value in row.items() if value not in (None, [])} - {"t_s", "time"}
    assert known | {"acc", "step.cadence_spm"} <= exploration.sources()[0].signals.keys()
    for key in (key for key in known if TABLE_FIELDS["epochs"][key].is_number):
        values = drawn(exploration, key)[1][0].trace.values
        stored = [row[key] * TABLE_FIELDS["epochs"][key].scale for row in epochs if row[key] is not None]
        assert values[~np.isnan(values)][::2] == pytest.approx(stored, rel=1e-6), key
    assert "time" not in exploration.sources()[0].signals  # each epoch's would be a word of its own
    assert np.nanmax(drawn(exploration, "step.step_s")[1][0].trace.t_s) == steps[-1]["t_s"]
    words = {line.label for line in drawn(exploration, "activity")[0].lines}
    assert words == {row["activity"] for row in epochs} - {None}
    close = drawn(exploration, "acc", (199.95, 210.05))[1][1]
    known = ~np.isnan(close.trace.values)
    assert (close.dots.any(), drawn(exploration, "acc", (50, 51))[1][1].dots.all()) == (False, True)
    assert close.trace.t_s[known] == pytest.approx(
        [200 - 2 / 30, 200 - 1 / 30, 210, 210 + 1 / 30, 210 + 2 / 30]
    )
    assert close.trace.values[known] == pytest.approx(HIP.channels["acc"][[6598, 6599, 6900, 6901, 6902], 1])


def test_a_recording_of_the_first_release_opens_with_all_its_tracks(tmp_path):
    caching.build(path := shutil.copy(VERSION_1, tmp_path / "old.mcap"))
    with Recording(path) as recording:
        names = {track.name for track in recording.tracks}
    sources = explore(tmp_path, "old").sources()
    assert {source.beside for source in sources if "enmo_mg" in source.signals} == names


def test_the_cache_goes_when_its_recording_changes_or_goes(folder):
    (exploration := explore(folder)).commit(Edits())
    path, first = exploration.path, exploration.cache.folder
    next(first.glob("0-0.0")).write_bytes(b"cut short")
    assert RecordingCache.find(path) is None
    os.utime(path, (NOON, NOON))
    caching.build(path)
    assert (first.exists(), cache_of(path).exists(), explore(folder).edits) == (False, True, Edits())
    (folder / "ankle.mcap").unlink()
    remove_stale_caches(folder)
    Store(folder).delete("hip")
    assert list(folder.iterdir()) == []


def test_edits_and_their_undoing_outlast_the_process_and_leave_the_recording_alone(folder):
    before, exploration = (folder / "hip.mcap").read_bytes(), explore(folder)
    (stage,) = exploration.edits.stages
    assert (stage.name, stage.from_s, stage.to_s, stage.keys.trim_start_s) == ("Walk <&>", 30, 100, 10)
    exploration.commit(slid := exploration.edits.slid(5))
    exploration.commit(renamed := slid.with_key(stage.id, "name", "Easy"))
    exploration.history.undo()
    again = explore(folder)
    assert again.edits == slid
    again.history.redo()
    assert explore(folder).edits == renamed
    for _ in range(3):
        again.history.undo()
    assert (explore(folder).edits, (folder / "hip.mcap").read_bytes()) == (exploration.original, before)


def test_a_damaged_or_newer_file_of_edits_is_not_written_over(folder):
    file = folder_of(path := folder / "hip.mcap") / "edits.json"
    file.write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer Kinelive"):
        EditHistory(path, Edits())
    file.write_text('{"format": 1, "sta')
    assert "damaged" in EditHistory(path, Edits()).problem
    assert file.with_suffix(".damaged").read_text() == '{"format": 1, "sta'


def test_a_stage_shortens_its_neighbour_but_never_swallows_or_splits_it():
    edits = Edits().with_new_stage(0, 60).with_new_stage(100, 160).with_new_stage(50, 110, "Between")
    times = [(stage.name, stage.from_s, stage.to_s) for stage in edits.stages]
    assert times == [("Stage 1", 0, 50), ("Between", 50, 110), ("Stage 2", 110, 160)]
    first = edits.stages[0].id
    for change, reason in [
        (lambda: edits.with_new_stage(10, 20), "lie inside “Stage 1”"),
        (lambda: edits.with_times(first, 0, 120), "cover “Between”"),
        (lambda: edits.with_times(first, 30, 20), "must end"),
        (lambda: edits.with_key(first, "name", "Between "), "another stage"),
        (lambda: edits.with_key(first, "name", " "), "needs a name"),
        (lambda: edits.with_key(first, "trim_end_s", 50), "leave nothing"),
        (lambda: edits.without_stage(first).with_times(first, 0, 9), "deleted meanwhile"),
    ]:
        with pytest.raises(InputError, match=reason):
            change()


def test_the_table_on_the_page_the_saved_recording_and_the_command_agree(folder):
    exploration = explore(folder)
    cart = add_cart(exploration, 50)
    assert cart.offset_s == pytest.approx(30, abs=8)
    laid = 'name = "P"\nstages = [{name = "=Walk", duration_s = 68, trim_start_s = 12}, {name = "Total"}]'
    exploration.commit(edits := exploration.edits.with_protocol(protocol.parse(laid), 0).slid(31.5))
    shown = preview.stage_rows(edits.stages, exploration.sources()[0], [cart])
    job_runner.do(saving_job(exploration, out := folder / "new.mcap", "New"))
    with Recording(out) as recording:
        saved = list(recording.tracks[0].rows("stage"))
    (table := folder / "stages.csv").write_text(stages_csv(edits.stages), encoding="utf-8")
    commanded = kinelive.analyze(exploration.path, stages=table).summary["stages"]
    assert [(row["name"], row["t_s"], row["end_s"]) for row in saved] == [
        ("=Walk", 31.5, 99.5),
        ("Total", 99.5, 279.5),
    ]
    assert all(row["vo2_ml_min"] and row["covered_s"] for row in saved)
    for key in preview.KEYS:
        assert [row[key] for row in shown] == pytest.approx([row[key] for row in saved]), key
    for key in ("enmo_mg", "met", "steps", "contact_s", "from_s", "to_s"):
        assert [row[key] for row in commanded] == [row[key] for row in saved], key
    caching.build(out)
    assert [stage.keys for stage in explore(folder, "new").edits.stages] == [one.keys for one in edits.stages]
    assert next(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))["name"] == "'=Walk"


def test_a_logger_that_began_earlier_moves_the_zero_but_no_stage_or_reading(folder):
    exploration = explore(folder)
    with pytest.raises(InputError, match="nothing to save"):
        saving_job(exploration, folder / "new.mcap", "New")
    ankle = add(exploration, exploration.new_source("logger", "ankle", "logger", "ankle", "logger"))
    assert ankle.offset_s == pytest.approx(-20, abs=1)
    cart = add_cart(exploration, 50)
    exploration.commit(exploration.edits.with_offset(ankle.key, -20.25))
    *motions, cart = exploration.sources()
    shown = [preview.stage_rows(exploration.edits.stages, one, [cart])[0] for one in motions]
    job_runner.do(saving_job(exploration, out := folder / "new.mcap", "New"))
    with Recording(out) as recording:
        tracks = [(track.name, track.info.person, round(track.offset_s, 3)) for track in recording.tracks]
        saved = [next(track.rows("stage")) for track in recording.tracks]
        times = [next(track.rows("epoch"))["time"] for track in recording.tracks]
        assert times == ["2026-03-04T13:00:00.000", "2026-03-04T12:59:39.750"]
        assert recording.about.file_clock == "2026-03-04T12:59:39.750"
    assert tracks == [("logger", "Ann", 20.25), ("logger-2", "Ann", 0)]
    assert [row["t_s"] for row in saved] == pytest.approx([30, 50.25], abs=1e-3)
    for key in ("covered_s", "enmo_mg", "vo2_ml_min"):
        assert [row[key] for row in shown] == pytest.approx([row[key] for row in saved]), key
    Store(folder).delete("ankle")
    with pytest.raises(InputError, match="has been deleted"):
        saving_job(exploration, out, "New")


def test_a_figure_is_well_formed_and_keeps_text_as_text(folder):
    sources = (exploration := explore(folder)).sources()
    wanted, scale = (
        charts.charts_of(["acc", "activity", "met"], sources),
        TimeScale(exploration.cache.start, 280),
    )
    for span_s in ((0, 280), (40, 40.2), (900, 1000)):
        svg = figure.svg(wanted, sources, exploration.edits.stages, scale, span_s)
        texts = {each.text for each in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")}
        assert ("Walk <&>" in texts, "Acceleration (g)" in texts) == (span_s[0] < 900, True)
        assert "nan" not in svg


def test_stage_names_that_are_wider_than_their_stages_take_two_lines():
    edits = Edits()
    for at in range(3):
        edits = edits.with_new_stage(400 + 50 * at, 450 + 50 * at, f"Walk {at} km/h")
    root = ElementTree.fromstring(figure.svg([], [], edits.stages, TimeScale(None, 1000), (0, 1000)))
    names = [(each.text, each.get("y")) for each in root if (each.text or "").startswith("Walk")]
    assert names == [("Walk 0 km/h", "17.0"), ("Walk 1 km/h", "31.0"), ("Walk 2 km/h", "17.0")]


def test_a_word_has_one_colour_for_every_sensor():
    def source(key, *words):
        series = tuple(StoredSeries("", (word,), 5) for word in words)
        return PlacedSource(
            key, "track", key, 0, signals={"gait": StoredSignal("Gait", "", "", series, True)}
        )

    both = charts.charts_of(["gait"], [source("hip", "walking", "running"), source("wrist", "running")])
    colours = [{line.label: line.colour for line in chart.lines} for chart in both]
    assert colours == [{"walking": 0, "running": 1}, {"running": 1}]


@pytest.mark.parametrize("start", [None, "23:59:30.250", "2026-03-04T23:59:30.250+01:00"])
@pytest.mark.parametrize("t_s", [0, -12.5, 29.75, 59.9996, 4000.001, 300_000])
def test_a_time_is_read_as_it_is_shown(start, t_s):
    scale = TimeScale(start and WallTime.parse(start), 400_000)
    assert scale.parse(scale.text(t_s), t_s + 100) == pytest.approx(t_s, abs=5e-4)


@pytest.mark.parametrize("text", ["", "soon", "1:75", "1e99", "2026-13-01 10:00", "25:00", "9" * 400])
def test_what_is_no_time_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="like 10:01:30"):
        TimeScale(WallTime.parse("2026-03-04T10:00:00"), 600).parse(text)
