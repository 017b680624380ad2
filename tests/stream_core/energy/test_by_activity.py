import numpy as np
import pytest
from scipy import signal

from tests.signals import run, simulated

RIDE = "walk 15, cycle 45, stand 15"


@pytest.mark.parametrize("site", ["hip", "wrist", "thigh"])
def test_cycling_counts_at_the_set_met_once_it_is_confirmed(site):
    epochs, _ = run(simulated(RIDE, site, 25), fs=25, site=site, mass_kg=80, cycling_met=8)
    assert "cycling_unconfirmed" in epochs[4]["flags"]
    assert epochs[4]["met"] < 3
    for row in epochs[7:12]:
        assert (row["met"], row["intensity"], "energy_from_cycling" in row["flags"]) == (8, "vigorous", True)
        assert row["kcal_min"] == pytest.approx(8 * 3.5 * 80 / 200)
    assert epochs[-1]["intensity"] == "sedentary"


def test_outside_a_ride_the_published_results_stand_and_a_chosen_table_always_does():
    acc = simulated(RIDE + ", potter 30, run 15, stairs 15, sit 15", fs=25)
    default, chosen = run(acc, fs=25)[0], run(acc, fs=25, cut_points="vaha_ypya")[0]
    pairs = list(zip(default, chosen, strict=True))
    assert all(
        ours["intensity"] == theirs["intensity"] for ours, theirs in pairs if ours["energy_from"] == "steps"
    )
    differ = [
        ours for ours, theirs in pairs if ours["met"] != theirs["met"] and ours["energy_from"] != "steps"
    ]
    assert differ == [row for row in default if "energy_from_cycling" in row["flags"]]
    assert {row["t_s"] for row in differ} <= set(range(25, 60))
    assert "cycling_not_counted" in chosen[9]["flags"]


def test_a_moment_of_pedalling_is_no_exercise():
    _, summary = run(simulated("sit 10, cycle 9, " * 5, fs=25), fs=25)
    assert summary["activity_min"]["cycling"] > 0
    assert summary["mvpa_min"] == 0


@pytest.mark.parametrize(("site", "band_hz"), [("hip", (1, 6)), ("wrist", (0.2, 30))])
def test_a_passenger_on_a_rough_road_is_given_no_ride(site, band_hz):
    band = signal.butter(2, band_hz, "band", fs=100, output="sos")
    shaking = signal.sosfilt(band, np.random.default_rng(11).normal(size=(30_000, 3)), axis=0)
    epochs, _ = run([0, 0, 1] + shaking / shaking.std(axis=0) * [0.05, 0.05, 0.1], site=site)
    mistaken = [row for row in epochs if row["activity"] == "cycling"]
    assert len(mistaken) > 10
    assert all("cycling_unconfirmed" in row["flags"] and row["met"] < 6 for row in mistaken)


@pytest.mark.parametrize("site", ["thigh", "pocket", "ankle", "foot"])
def test_a_leg_gives_intensity_from_activity_and_cadence(site):
    script = "walk 20 at 2.5, walk 20 at 5.5, run 20, stand 20"
    epochs, _ = run(simulated(script, site, 50), fs=50, site=site)
    assert [row["intensity"] for row in epochs[3::4]] == ["light", "moderate", "vigorous", "sedentary"]
    assert all("energy_from_activity" in row["flags"] for row in epochs[3::4])
