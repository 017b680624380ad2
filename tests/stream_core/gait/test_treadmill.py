"""A treadmill's speed and grade: what they outrank, how long they hold, and what follows from them."""

import numpy as np
import pytest

from ingest.channels import TREADMILL
from ingest.commands import StageCommand
from stream_core.energy import by_speed
from tests.readings import NAN, analysed, column, flagged, motion, readings
from validation import energy_speed

RUN = motion("run 60 at 12")


def test_distance_pace_and_step_length_are_those_of_the_belt():
    speeds = readings(TREADMILL, range(60), np.repeat([10, 14], [32, 28]), 1)
    pipeline, results = analysed(
        (StageCommand(name="Both"), 0.0), speeds, motion("run 32 at 10, run 28 at 14")
    )
    assert column(results.epochs, "speed_kmh") == [*[10] * 6, pytest.approx(12.4), *[14] * 5]
    assert results.epochs[0]["distance_m"] == pytest.approx(50 / 3.6)
    assert pipeline.totals()["distance_m"] == pytest.approx(metres := (320 + 28 * 14) / 3.6)
    assert results.epochs[3]["pace_min_km"] == 6
    (stage,) = pipeline.summary()["stages"]
    assert stage["pace_min_km"] == pytest.approx(1000 / metres)  # which the mean of the paces is not
    assert stage["step_length_m"] == pytest.approx(metres / len(results.steps), rel=0.03)


def test_leg_stiffness_and_the_acsm_use_it_as_they_would_a_typed_speed():
    _, typed = analysed(RUN, speed_kmh=12, grade_pct=2)
    _, measured = analysed(readings(TREADMILL, range(60), 12, 2), RUN, speed_kmh=8, grade_pct=0)
    assert measured.steps == typed.steps
    assert typed.steps[-1]["kleg_kn_m"] > 0
    assert column(measured.epochs, "met_acsm") == column(typed.epochs, "met_acsm")


@pytest.mark.parametrize(
    ("typed", "after", "metres"), [(None, None, 29 * 12 / 3.6), (9, 9, (29 * 12 + 31 * 9) / 3.6)]
)
def test_one_that_falls_silent_gives_way_to_the_typed_speed_or_to_none(typed, after, metres):
    pipeline, results = analysed(readings(TREADMILL, range(20), 12), RUN, speed_kmh=typed)
    assert column(results.epochs, "speed_kmh")[6:] == [after] * 6
    assert flagged(results.epochs, "treadmill_silent") == list(range(25, 60, 5))
    assert pipeline.totals()["distance_m"] == pytest.approx(metres)
    assert (results.steps[-1]["kleg_kn_m"] is None) == (typed is None)


def test_one_that_speaks_only_of_changes_holds_until_the_next_while_the_wearer_steps():
    changes = readings(TREADMILL, [0, 25], [12, NAN], [0, 5])
    _, results = analysed(changes, motion("run 50 at 12, stand 20"))
    assert column(results.epochs, "speed_kmh") == [12] * 14
    assert column(results.epochs, "grade_pct") == [0] * 5 + [5] * 9
    assert flagged(results.epochs, "treadmill_held")[:3] == [15, 20, 40]
    assert results.epochs[-1]["distance_m"] == pytest.approx(50 * 12 / 3.6, abs=4)


def test_a_typed_speed_adds_no_distance_while_the_wearer_stands():
    pipeline, _ = analysed(motion("stand 20, run 30 at 12, stand 20"), speed_kmh=12)
    assert pipeline.totals()["distance_m"] == pytest.approx(100, rel=0.05)
    assert analysed(RUN)[0].totals()["distance_m"] is None


@pytest.mark.parametrize(("speed", "grade"), [(-3, 1), (655.35, 1), (12, 3276.7)])
def test_an_impossible_value_is_flagged_and_the_last_one_holds(speed, grade):
    odd = np.arange(60) == 7
    _, results = analysed(
        readings(TREADMILL, range(60), np.where(odd, speed, 12), np.where(odd, grade, 1)), RUN
    )
    assert {(row["speed_kmh"], row["grade_pct"]) for row in results.epochs} == {(12, 1)}
    assert flagged(results.epochs, "treadmill_impossible") == [5]


def test_distance_goes_on_through_a_gap_in_the_motion():
    pipeline, results = analysed(readings(TREADMILL, range(60), 12), RUN.cut(0, 500), RUN.cut(2000))
    assert (len(results.epochs), pipeline.totals()["distance_m"]) == (6, pytest.approx(200))


def test_energy_follows_speed_and_grade_only_while_somebody_steps_on_the_belt():
    belt = readings(TREADMILL, range(60), 5, np.repeat([0, 10], [20, 40]))
    _, results = analysed(belt, motion("walk 40 at 5, stand 20"))
    level, uphill, beside = (results.epochs[at] for at in (2, 6, 10))
    assert column([level, uphill, beside], "energy_from") == ["speed", "speed", "movement"]
    assert level["met"] == pytest.approx(4.0, rel=0.1)  # Slade's people: 3.8 at 4.5 km/h, and 4.1 at 5.4
    assert uphill["met"] == pytest.approx(uphill["met_acsm"], rel=0.1)
    assert (uphill["intensity"], beside["met"]) == ("vigorous", 1)


def test_a_chosen_equation_stays_in_force():
    _, results = analysed(readings(TREADMILL, range(60), 12), RUN, equation="hildebrand_hip")
    assert column(results.epochs, "met") == column(analysed(RUN, equation="hildebrand_hip")[1].epochs, "met")


@pytest.mark.parametrize("grade", [-20, -3, 0, 5, 15, 40])
def test_faster_never_means_less(grade):
    for switch_kmh in (6, 7.5, 9):
        costs = [by_speed.vo2(kmh, grade, running=kmh >= switch_kmh) for kmh in np.arange(1.5, 30, 0.1)]
        assert (np.diff(costs) > 0).all()


def test_the_equations_are_the_fit_and_hold_on_people_left_out(data):
    _, kmh, vo2 = energy_speed.measured()
    assert energy_speed.fit(kmh, vo2) == pytest.approx(by_speed.FITTED, rel=0.005)
    assert np.abs(energy_speed.left_out() / vo2 - 1).mean() < 0.11


def test_the_results_do_not_depend_on_how_the_motion_is_cut():
    rng = np.random.default_rng(3)
    speeds = readings(TREADMILL, np.sort(rng.uniform(0, 40, 50)).round(3), rng.uniform(10, 14, 50))
    edges = [0, *np.sort(rng.choice(np.arange(1, len(RUN)), 300, replace=False)).tolist(), len(RUN)]
    _, whole = analysed(speeds, RUN)
    _, cut = analysed(speeds, *map(RUN.cut, edges, edges[1:]), windows=True)
    assert (cut.epochs, cut.steps) == (whole.epochs, whole.steps)
