"""Reports, summaries and FIT files of simulated and real runs."""

import re
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone

import fitdecode
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest import topics
from ingest.errors import InputError
from ingest.files.readings.content import HR, SPEED
from ingest.files.readings.formats import read_readings
from kinelive.cli import main
from recordings.export import fit
from recordings.runs import summary
from recordings.runs.fatigue import fatigue
from recordings.runs.heart_drift import heart_drift
from recordings.runs.recorded import runs_of
from recordings.runs.run import RunStage
from recordings.runs.splits import splits, whole
from recordings.storage.reader import Recording
from simulators.wearer import Wearer
from studies import compare
from tests.recordings.made import NOON, VERSION_1, Document, record, said, samples
from tests.recordings.runs.made import run_of, running, simulated, walking

SCRIPT, FORM = "run 1000 at 12, stand 20", {"fatigue": 0.06, "seed": 3}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Ana tires, with a strap, a treadmill and a second sensor. Ben walks, with a wrist sensor alone."""
    return record(
        tmp_path_factory.mktemp("runs") / "morning.mcap",
        ("back", 0, simulated(SCRIPT, "Ana <b>", channels=("heart", "treadmill"), **FORM)),
        ("arm", 2, simulated("run 120 at 12", "Ana <b>", "wrist", **FORM)),
        ("watch", 60, [{"person": "Ben", "site": "wrist"}, samples("walk 120", "wrist")]),
    )


def runs(path):
    with Recording(path) as recording:
        return runs_of(recording)


def decoded(content):
    """Each kind's messages, through a decoder that forgives nothing."""
    found = defaultdict(list)
    strict = {"check_crc": fitdecode.CrcCheck.RAISE, "error_handling": fitdecode.ErrorHandling.RAISE}
    for frame in fitdecode.FitReader(content, **strict):
        if isinstance(frame, fitdecode.FitDataMessage):
            found[frame.name].append({field.name: field.value for field in frame.fields})
    return found


def command(*words):
    assert not main([*map(str, words)])


def test_a_simulated_runs_figures_are_the_true_ones(path):
    ana, _ = runs(path)
    with Recording(path) as recording:
        totals = next(track for track in recording.tracks if track.name == "back").summary
    total = whole(ana)
    assert (total.metres, total.kcal) == pytest.approx((totals["distance_m"], totals["kcal"]), rel=0.002)
    assert total.steps == pytest.approx(totals["steps"], abs=2)
    assert [part.to_s for part in splits(ana).parts] == pytest.approx([300, 600, 900, 1020], abs=1)
    found, steps = fatigue(ana), Wearer(SCRIPT, **FORM).true_steps()
    early, late = (
        np.mean([step.contact_s for step in steps if part[0].t_s <= step.t_s < part[-1].end_s])
        for part in found.parts
    )
    contact = next(one for one in found.changes if one.key == "contact_s")
    assert (contact.real, contact.pct) == (True, pytest.approx(100 * (late / early - 1), abs=1))
    assert not heart_drift(ana).changes[0].real  # the simulated heart does not drift


def test_a_report_has_them_where_they_apply(path):
    with Recording(path) as recording:
        document = Document(compare.report(recording))
    assert document.table("To km")["2"]["Time"] == "05:00"
    assert document.table("Figure")["Ground contact, ms"]["Changed"] == "yes"
    assert [document.text.count(title) for title in ("Splits\n", "Heart-rate drift\n")] == [1, 1]


def test_a_summary_holds_one_person_in_the_units_asked_for(path):
    ana, ben = (Document(summary.render(run, units="min/mi")) for run in runs(path))
    assert ana.table("To mi")["1"]["Pace min/mi"] == "8:03"
    assert re.search(r"ground contact rose from 2\d\d to 2\d\d ms", ana.text)
    assert ("Ana <b>" in ana.text, "Ben" in ana.text, "not a real person" in ana.text) == (True, False, True)
    assert not ana.tags & {"b", "script", "a", "img"}
    for words in ("Walk ·", "No heart rate was recorded", "The speed was not known", "cadence only"):
        assert words in ben.text
    assert "Ana" not in ben.text
    with pytest.raises(InputError, match="unknown splits 'laps'"):
        summary.render(runs(path)[0], "laps")


@pytest.mark.parametrize(("later_kmh", "charted"), [(12.0, False), (10.0, True)])
def test_a_summary_shows_no_dropout_as_a_change_of_speed(later_kmh, charted):
    cut_short = running(covered_s=2.0, speed_from="setting")
    held = running(later_kmh, distance_m=lambda t_s: (t_s - 20) * 12 / 3.6)  # it counted a part of the gap
    run = run_of((30, running()), (5, cut_short), (30, running()), (30, None), (30, held))
    assert any(not epoch.covered_s for epoch in run.epochs)
    assert (summary.render(run).count("<svg") == 1) == charted


def test_the_fullest_summary_prints_on_one_page_and_a_usual_one_fits_a_phone(page, path):
    def tiring(first, share):
        return lambda t_s: first * (1 + share * t_s / 4000)

    form = {
        "cadence_spm": tiring(168, -0.1),
        "contact_s": tiring(0.24, 0.1),
        "oscillation_cm": tiring(8, 0.2),
    }
    run = running(hr_bpm=tiring(140, 0.2), speed_from="entered", grade_pct=2, kcal_min=12, **form)
    stretches = (4200, run), (60, {}), (60, None), (1400, walking(hr_bpm=120, intensity="moderate"))
    about = {"person": "W" * 100, "sites": ["lumbar", "wrist", "chest"], "simulated": True}
    fullest = run_of(*stretches, notes=["A note. " * 12] * 3, assumed=["mass_kg", "sex", "age_y"], **about)
    assert len(splits(fullest).parts) == summary.MOST_SPLITS
    page.set_content(summary.render(fullest, query={"session": "1"}))
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.set_content(summary.render(runs(path)[0]))
    assert page.evaluate("[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= 390)")


def test_export_writes_a_fit_file_for_each_person_which_gives_the_values_back(path, tmp_path):
    command("export", path, VERSION_1, "--out", tmp_path, "--format", "fit")
    assert {"morning-Ana-b.fit", "morning-Ben.fit"} < {each.name for each in tmp_path.iterdir()}
    files = {each.stem: decoded(each.read_bytes()) for each in tmp_path.iterdir()}
    ana, ben = files["morning-Ana-b"], files["morning-Ben"]
    with Recording(path) as recording:
        epochs = list(next(track for track in recording.tracks if track.name == "back").rows("epoch"))
    [session], one, epoch = ana["session"], ana["record"][100], epochs[100]
    assert one["timestamp"].timestamp() == NOON + epoch["t_s"]
    assert 2 * (one["cadence"] + one["fractional_cadence"]) == pytest.approx(epoch["cadence_spm"], abs=0.01)
    assert one["stance_time"] == pytest.approx(1000 * epoch["contact_s"], abs=0.1)
    assert one["vertical_oscillation"] == pytest.approx(10 * epoch["oscillation_cm"], abs=0.1)
    assert (one["heart_rate"], one["distance"]) == pytest.approx((epoch["hr_bpm"], 500 * 12 / 3.6), abs=0.5)
    assert (session["sport"], session["total_timer_time"], session["num_laps"]) == ("running", 1020, 4)
    assert [lap["total_distance"] for lap in ana["lap"]] == pytest.approx([1000, 1000, 1000, 333.3], abs=4)
    assert not {"cadence", "stance_time"} & ana["record"][-1].keys()  # she stands
    assert (ben["session"][0]["sport"], ben["session"][0]["start_time"].timestamp()) == ("walking", NOON + 60)
    assert set().union(*ben["record"]) == {"timestamp", "cadence", "fractional_cadence"}
    assert not {"total_distance", "avg_speed", "avg_heart_rate"} & ben["session"][0].keys()
    ours = read_readings(tmp_path / "morning-Ana-b.fit")
    assert ours.series[HR].values[:-1] == pytest.approx([each["hr_bpm"] for each in epochs], abs=0.5)
    assert ours.series[SPEED].values[:-1] == pytest.approx([each["speed_kmh"] for each in epochs], abs=0.01)
    assert ours.start.at.timestamp() == NOON


def test_a_gap_stops_the_timer_and_stages_are_laps_in_the_runs_own_zone():
    start = datetime(2026, 3, 4, 9, 30, tzinfo=timezone(timedelta(hours=5.5)))
    stages = [RunStage("A", 0, 130), RunStage("B", 130, 260)]
    found = decoded(
        fit.encode(run_of((100, running()), (60, None), (100, running()), stages=stages, start=start))
    )
    events = [((each["timestamp"] - start).seconds, each["event_type"]) for each in found["event"]]
    assert events == [(0, "start"), (100, "stop_all"), (160, "start"), (260, "stop_all")]
    assert [(lap["total_elapsed_time"], lap["total_timer_time"]) for lap in found["lap"]] == [(130, 100)] * 2
    assert found["activity"][0]["local_timestamp"] == datetime(2026, 3, 4, 9, 34, 20, tzinfo=UTC)
    assert found["file_id"][0]["type"] == "activity"


def test_a_sensor_that_changes_name_without_a_new_start_gives_each_their_own_time(tmp_path):
    first, second = samples("run 30"), samples("walk 20", t0=30)
    items = [first.cut(0, 500), {"person": "Ana"}, first.cut(500, 1500), said("config", person="Ben"), second]
    ana, ben = runs(record(tmp_path / "two.mcap", ("hip", 0, items)))
    assert [(run.person, run.span, whole(run).gait) for run in (ana, ben)] == [
        ("Ana", (0, 30), "running"),
        ("Ben", (0, 20), "walking"),
    ]
    assert (ben.start - ana.start).seconds == 30


def test_somebody_who_is_renamed_on_the_way_keeps_one_run(tmp_path):
    def known(name):
        return said(topics.PERSON, format=1, after=10**6, id="a1", name=name)

    items = [{"person": "Ana"}, known("Ana"), samples("run 20"), known("Anna"), samples("run 20", t0=20)]
    [run] = runs(record(tmp_path / "one.mcap", ("hip", 0, items)))
    assert (run.person, run.span, run.notes) == ("Anna", (0, 40), [])


_STRETCHES = [None, {}, running(), running(None), walking(speed_from="entered"), running(0.0, hr_bpm=90)]


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([5, 10, 65, 300]), st.sampled_from(_STRETCHES)), max_size=6))
def test_any_run_has_outputs_whose_parts_add_up(stretches):
    run = run_of(*stretches, (5, {}))
    for by in ("distance", "time"):
        parts = splits(run, by).parts
        assert sum(part.covered_s for part in parts) == pytest.approx(whole(run).covered_s)
        assert sum(part.metres or 0 for part in parts) == pytest.approx(whole(run).metres or 0)
    assert "nan" not in Document(summary.render(run, "speed", "min/km")).text
    found = decoded(fit.encode(run))
    assert sum(lap["total_timer_time"] for lap in found["lap"]) == found["session"][0]["total_timer_time"]


def test_several_recordings_of_one_name_keep_their_own_tables(tmp_path):
    paths = [tmp_path / each / "run.mcap" for each in "ab"]
    for each in paths:
        each.parent.mkdir()
        record(each, ("hip", 0, [samples("run 10")]))
    command("export", *paths, "--out", tmp_path / "out", "--table", "epochs")
    assert sorted(each.parent.name for each in tmp_path.glob("out/*/epochs.csv")) == ["run", "run-2"]


def test_a_real_outdoor_run_without_a_clock_or_a_speed(data, tmp_path, capsys):
    path = tmp_path / "outdoor.mcap"
    command("import", data / "outdoor_run" / "hip_100hz.csv", "--fs", 100, "--site", "hip", "--out", path)
    [run] = runs(path)
    text = Document(summary.render(run)).text
    assert all(words in text for words in ("date unknown", "Splits by time", "Form changes with speed"))
    assert splits(run).parts[1].stopped_s == pytest.approx(
        115, abs=25
    )  # no steps from about 300 to 320 s, nor from 407 to 497 s
    command("export", path, "--out", tmp_path, "--format", "fit")
    assert "Its date is unknown" in capsys.readouterr().err
    found = decoded(next(tmp_path.glob("*.fit")).read_bytes())
    assert np.diff([each["timestamp"].timestamp() for each in found["record"]]).tolist() == [5] * 300
    assert (len(found["lap"]), found["session"][0]["sport"]) == (5, "running")


def test_splits_of_a_watchs_speed_agree_with_its_own_distance(data, tmp_path):
    watch = data / "heart" / "fitdecode__activity-small-fenix2-run.fit"
    with fitdecode.FitReader(watch) as frames:
        records = [
            one for one in frames if getattr(one, "name", "") == "record" and hasattr(one, "get_value")
        ]
    t_s = np.array(
        [(one.get_value("timestamp") - records[0].get_value("timestamp")).seconds for one in records]
    )
    metres = np.array([one.get_value("distance") for one in records], float)
    readings = read_readings(watch)

    def series(key):
        return lambda at_s: float(np.interp(at_s + np.arange(5), *readings.series[key][:2]).mean())

    run = run_of((int(t_s[-1]) // 5 * 5, running(series(SPEED), hr_bpm=series(HR))))
    parts = splits(run).parts
    own_s = np.diff(np.interp(1000 * np.arange(len(parts)), metres, t_s))
    assert whole(run).metres == pytest.approx(metres[-1], rel=0.01)
    assert "not steady enough" in heart_drift(run)  # its kilometres take from 4:10 to 6:44
    assert [part.to_s - part.from_s for part in parts[:-1]] == pytest.approx(own_s, rel=0.05)
