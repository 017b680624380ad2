"""Comparisons of simulated recordings, whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from ingest.block import Block
from recordings.storage.reader import Recording
from simulators.script import Bout
from simulators.wearer import Accelerometer, Wearer
from studies import compare
from tests.recordings.made import Document, record, said, samples

DAY_S = 86_400


def number(text):
    return float(text.replace("−", "-"))


def staged(stages, site="lumbar", person="Ann", seed=0):
    """Each stage is a script of 5 or 10 s, and its message."""
    acc = samples(", ".join(script for script, _ in stages), site, seed=seed)
    items, at = [{"person": person, "site": site}], 0
    for script, stage in stages:
        start, at = at, at + 50 * int(script.split()[1])
        items += [said("stage", **stage), acc.cut(start, at)]
    return [*items, said("stage")]


@pytest.fixture(scope="module")
def repeats(tmp_path_factory):
    run = {"group": "Run", "speed_kmh": 12, "activity": "running"}
    stages = [("run 5", {"name": "Warm-up", "speed_kmh": 11}), ("run 5 at 12", {"name": "Run 1", **run})]
    stages += [("run 5 at 12", {"name": f"Run {i}", "again": i == 1, **run}) for i in range(1, 9)]
    stages += [("stand 10", {"name": "Rest"})]
    streams = [(site, 0, staged(stages, site)) for site in ("lumbar", "foot")]
    with Recording(record(tmp_path_factory.mktemp("compare") / "a.mcap", *streams)) as recording:
        yield recording


@pytest.mark.parametrize(
    ("place", "name", "field", "factor"),
    [(0, "Ground contact, ms", "contact_s", 1000), (1, "RMS, m/s²", "rms_ms2", 1)],
)
def test_repeatability_counts_each_repeat_once_at_each_site(repeats, place, name, field, factor):
    stages = list(repeats.tracks[place].rows("stage"))
    values = [factor * stage[field] for stage in stages[2:10]]  # without the replaced first attempt
    row = Document(compare.render([repeats])).table("Indicator", place)[name]
    assert (row["n"], row["Repeatable CV < 5 %"]) == ("8", "yes")
    assert number(row["Mean"]) == pytest.approx(np.mean(values), abs=0.05)
    assert number(row["CV %"]) == pytest.approx(100 * stats.variation(values, ddof=1), abs=0.005)
    assert number(row["Shapiro–Wilk p"]) == pytest.approx(stats.shapiro(values).pvalue, abs=0.001)
    assert number(row["p"]) == pytest.approx(stats.mannwhitneyu(values[:4], values[4:]).pvalue, abs=0.001)


def test_a_rest_has_no_cadence_and_a_foot_has_one(repeats):
    document = Document(compare.report(repeats))
    tables = [document.table("Stage", place) for place in (0, 1)]
    assert [table["Rest"]["Cadence steps/min"] for table in tables] == ["–", "–"]
    cadences = [number(table["Run 5"]["Cadence steps/min"]) for table in tables]
    assert cadences[1] == pytest.approx(cadences[0], rel=0.02)
    assert "Run 1 (replaced)" in tables[0]


def test_marins_comparison_takes_one_value_from_each_person(tmp_path):
    stages = [("stand 5", {"name": "Stand", "met": 1.3}), ("walk 5", {"name": "Walk", "met": 3.5})]
    stages += [("run 5", {"name": "Run", "met": 9.8})]
    streams = [(name, 0, staged(stages, "wrist", name, seed)) for seed, name in enumerate("ABC")]
    with Recording(record(tmp_path / "a.mcap", *streams)) as recording:
        document, whole = Document(compare.render([recording])), Document(compare.report(recording))
        values = [stage["ad_mean_ms2"] for track in recording.tracks for stage in track.rows("stage")]
    assert "Stages compared: 3 people" in document.text
    assert "Stages compared: 3 people" in whole.text
    assert document.table("Metric")["AD"]["Mean"].endswith("(7.2; 2)")  # the most that 3 × 3 can reach
    assert number(document.table("Stage")["Run"]["AD"]) > 0.95
    slope = stats.theilslopes(values, [1.3, 3.5, 9.8] * 3).slope
    assert number(document.table("Metric", 1)["AD, m/s²"]["Mean slope"]) == pytest.approx(slope, abs=0.001)


def test_a_stage_that_one_person_lacks_leaves_no_blank_rows_and_no_test_missing_in_silence(tmp_path):
    stages = [(f"{verb} 5", {"name": verb}) for verb in ("stand", "walk", "run")]
    streams = [(name, 0, staged(stages[: 3 - at // 2], "wrist", name, at)) for at, name in enumerate("ABC")]
    with Recording(record(tmp_path / "a.mcap", *streams)) as recording:
        found = compare.findings([recording])
    assert "No Friedman test: needs 3 people with every stage" in found.html
    assert set(found.tables["marin_separation"]["second"]) == {"walk"}


def test_a_runner_is_compared_only_with_their_own_runs_at_that_speed(tmp_path):
    def run(day, contact_s, seconds=25, **settings):
        wearer = Wearer([Bout("run", seconds, 12, contact_s, 0.35)], seed=day)
        block = Block(0, 50, {"acc": wearer.record(Accelerometer("lumbar", 50))})
        items = [{"person": "Ann", "site": "lumbar", "speed_kmh": 12} | settings, block]
        return Recording(record(tmp_path / f"{day}.mcap", ("back", day * DAY_S, items), name=f"Day {day}"))

    recordings = [run(9, 0.26), run(1, 0.22), run(2, 0.222), run(3, 0.218)]
    recordings += [run(4, 0.2, speed_kmh=14), run(5, 0.2, person="Bea")]
    (tmp_path / "copy.mcap").write_bytes(recordings[1].path.read_bytes())
    recordings.append(Recording(tmp_path / "copy.mcap"))
    document = Document(compare.render(recordings))
    for recording in recordings:
        recording.close()
    changes = document.table("Measure")
    contact = changes["Ground contact, ms"]
    assert (contact["Earlier n"], contact["Latest is"]) == ("3", "above")
    assert number(contact["Change"]) == pytest.approx(40, abs=10)
    assert changes["Cadence, steps/min"]["Latest is"] == "within"
    for note in ("holds the same samples", "14 km/h in “Day 4”", "Runs without a match: Bea"):
        assert note in document.text
