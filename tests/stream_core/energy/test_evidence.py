"""Which evidence the estimate takes, what it learns of a person, and how far off it is on real data."""

import numpy as np
import pytest

from ingest.channels import HEART, TREADMILL
from stream_core.energy import by_heart, by_steps
from tests.readings import analysed, column, flagged, motion, readings
from validation import energy_heart, energy_steps


def test_met_at_the_hip_from_3_to_20_kmh(data):
    known, unknown = (energy_steps.treadmill("hip", known=given) for given in (True, False))
    assert (energy_steps.errors_pct(known).mean() < 10, energy_steps.errors_pct(known).max() < 25) == (
        True,
        True,
    )
    assert energy_steps.errors_pct(unknown).mean() < 15
    assert (energy_steps.falls(known), energy_steps.falls(unknown)) == (0, 0)


def test_the_constants_are_the_fits(data):
    assert energy_steps.fit(*energy_steps.runners()[1:]) == pytest.approx(by_steps.FITTED, rel=0.01)
    assert energy_heart.fit(energy_heart.rides()) == pytest.approx(by_heart.FITTED, rel=0.005)


def test_heart_rate_gives_a_ride_to_about_one_met_on_people_left_out(data):
    assert np.abs(list(energy_heart.left_out(with_rest=True).values())).mean() < 1.05
    usual, own = energy_heart.learnt("cycle")
    assert np.abs(own).mean() < min(0.9, np.abs(usual).mean())


def test_the_heart_line_holds_for_walkers_whom_it_was_not_fitted_to(data):
    walks = energy_heart.walks()
    assert np.mean([abs(by_heart.met(m.hr_bpm, m.rest_bpm, 190) - m.met) for m in walks.itertuples()]) < 0.7


def test_a_sleepers_resting_rate_does_not_inflate_met():
    assert by_heart.met(135, 30, 190) == by_heart.met(135, 45, 190) == pytest.approx(4.75 * 3 - 2.66)


def test_a_ride_follows_the_heart_from_the_resting_rate_that_was_seen():
    ride = motion("sit 70, cycle 90", "thigh")
    rates = np.repeat([70, 100, 150], [70, 50, 40])
    epochs = analysed(readings(HEART, range(160), rates), ride, site="thigh", hr_max_bpm=190)[1].epochs
    easy, hard = epochs[22], epochs[-1]
    assert column([epochs[5], easy, hard], "energy_from") == ["activity", "heart_rate", "heart_rate"]
    assert column([easy, hard], "met") == pytest.approx([by_heart.met(bpm, 70, 190) for bpm in (100, 150)])
    assert (easy["intensity"], hard["intensity"], flagged([hard], "energy_from_cycling")) == (
        "moderate",
        "vigorous",
        [],
    )
    assert easy["met_low"] < easy["met"] < easy["met_high"]
    without = analysed(ride, site="thigh")[1].epochs[-1]
    assert [without[key] for key in ("met_low", "met", "met_high")] == pytest.approx([6.8 / 3, 6.8, 10.2])


def test_a_racing_heart_at_rest_or_after_a_run_is_no_exercise():
    for script in ("sit 60", "run 30 at 12, potter 60"):
        last = analysed(readings(HEART, range(90), 160), motion(script))[1].epochs[-1]
        assert (last["energy_from"], last["met"]) == (
            "movement",
            analysed(motion(script))[1].epochs[-1]["met"],
        )


@pytest.mark.parametrize("site", ["lumbar", "wrist"])
def test_a_runners_own_speed_is_learnt_and_used_once_the_treadmill_has_gone(site):
    belt = readings(TREADMILL, range(120), np.repeat([8.5, 12], 60))  # slower than these steps suggest
    run = motion("run 60 at 10, run 60 at 14, run 40 at 10", site)
    epochs = analysed(belt, run, site=site)[1].epochs
    assert (epochs[8]["energy_from"], epochs[-1]["energy_from"]) == ("speed", "steps")
    assert epochs[-1]["met"] == pytest.approx(epochs[8]["met"], rel=0.08)


def test_a_runners_own_heart_line_then_sees_a_hill_and_another_person_starts_afresh():
    rates = readings(HEART, range(240), np.repeat([150, 170], [200, 40]))
    run = motion("run 240 at 10")
    pipeline, results = analysed(rates, readings(TREADMILL, range(170), 10), run.cut(0, 11_500), person="A")
    level, hill = results.epochs[38], results.epochs[-1]
    assert column([level, hill], "energy_from") == ["heart_rate"] * 2
    assert (level["met"], hill["met"] > level["met"] + 1) == (
        pytest.approx(results.epochs[20]["met"], rel=0.07),
        True,
    )
    pipeline.configure({"person": "B"})
    assert pipeline.push(run.cut(11_500)).epochs[-1]["energy_from"] == "steps"


@pytest.mark.parametrize(("script", "typed"), [("walk 30 at 4", 12), ("run 30 at 14", 5)])
def test_a_typed_speed_that_was_forgotten_is_not_believed(script, typed):
    last, untyped = (analysed(motion(script), speed_kmh=kmh)[1].epochs[-1] for kmh in (typed, None))
    assert (last["met"], "entered_speed_unlikely" in last["flags"]) == (untyped["met"], True)


def test_a_chosen_equation_is_flagged_past_its_range():
    def outside(script, **settings):
        return bool(
            flagged(
                analysed(motion(script), equation="hildebrand_hip", **settings)[1].epochs[1:],
                "faster_than_equation",
            )
        )

    assert [outside("walk 20 at 5"), outside("run 20 at 8", speed_kmh=8)] == [False, False]
    assert [outside("run 20 at 16"), outside("walk 20 at 5", speed_kmh=5, grade_pct=10)] == [True, True]


def test_a_teenager_has_the_adults_table_and_is_told_so():
    teenager, adult = (analysed(motion("walk 20"), site="hip", age_y=age)[1].epochs[-1] for age in (14, 30))
    assert (teenager["intensity"], teenager["met"]) == (adult["intensity"], adult["met"])
    assert set(teenager["flags"]) - set(adult["flags"]) == {"table_for_teenager"}
