"""Measured energy, against Weir's equation and the simulator's body."""

import numpy as np
import pytest

from ingest.channels import GAS
from ingest.commands import StageCommand
from simulators.instruments import CHANNELS, Instruments
from simulators.wearer import Accelerometer, Wearer
from tests.readings import NAN, analysed, column, flagged, motion, readings

WALK = motion("walk 60 at 5")


def test_weirs_equation_stands_beside_an_estimate_that_never_uses_it():
    pipeline, results = analysed(readings(GAS, range(0, 60, 2), 1000, 850), WALK, mass_kg=80)
    row, totals = results.epochs[3], pipeline.totals()
    assert (row["rer"], row["met_measured"]) == (0.85, pytest.approx(1000 / 80 / 3.5))
    assert row["kcal_measured_min"] == pytest.approx(4.862, rel=0.005)  # Lusk's table, at this RER
    assert totals["kcal_measured"] == pytest.approx(row["kcal_measured_min"])
    assert totals["kcal_error_pct"] == pytest.approx(100 * (totals["kcal"] / totals["kcal_measured"] - 1))
    assert column(results.epochs, "met") == column(analysed(WALK, mass_kg=80)[1].epochs, "met")


def test_a_stages_rer_is_the_ratio_of_its_means():
    breaths = readings(GAS, range(60), np.repeat([500, 3000], 30), np.repeat([350, 3300], 30))
    pipeline, results = analysed((StageCommand(name="Ramp"), 0.0), breaths, WALK)
    assert pipeline.summary()["stages"][0]["rer"] == pytest.approx(3650 / 3500)
    assert flagged(results.epochs, "rer_over_one") == list(range(30, 60, 5))


def test_oxygen_alone_gives_energy_with_a_flag():
    row = analysed(readings(GAS, range(60), 1000), WALK)[1].epochs[0]
    assert (row["rer"], row["kcal_measured_min"]) == (None, pytest.approx(4.88, abs=0.01))
    assert "rer_assumed" in row["flags"]


@pytest.mark.parametrize(("vo2", "vco2"), [(0, 0), (1.0, 0.85), (25_000, NAN), (300, 3000), (3000, 300)])
def test_an_impossible_breath_is_flagged_and_left_out(vo2, vco2):
    odd = np.arange(60) == 7
    _, results = analysed(readings(GAS, range(60), np.where(odd, vo2, 1000), np.where(odd, vco2, 850)), WALK)
    assert {(row["vo2_ml_min"], row["vco2_ml_min"]) for row in results.epochs} == {(1000, 850)}
    assert flagged(results.epochs, "gas_impossible") == [5]


def test_averages_of_30_s_fill_every_epoch_until_they_stop():
    _, results = analysed(readings(GAS, range(0, 91, 30), 1000, 850), motion("sit 150", fs_hz=20))
    assert flagged(results.epochs[6:], "gas_silent") == [125, 130, 135, 140, 145]


def test_the_simulators_known_truth_comes_back():
    wearer, instruments = Wearer("run 120 at 12", mass_kg=60), Instruments(CHANNELS, 60)
    items = instruments.among(wearer.blocks(Accelerometer("lumbar", 50), packet_s=1), wearer.bout_at, 1.0)
    pipeline, results = analysed((StageCommand(name="Run"), 0.0), *items, mass_kg=60)
    (stage,), body = pipeline.summary()["stages"], instruments.body
    assert body.vo2 == pytest.approx(3.5 + 200 * (0.2 + 0.9 * 0.01))
    assert stage["vo2_ml_min"] == pytest.approx(60 * body.vo2, rel=0.02)
    assert (stage["rer"], stage["hr_bpm"]) == pytest.approx((body.rer, body.hr_bpm), rel=0.005)
    assert (stage["speed_kmh"], stage["grade_pct"], stage["rr_artefacts"]) == (12, 1, 0)
    assert 1 < stage["rmssd_ms"] < 4
    assert results.epochs[-1]["distance_m"] == pytest.approx(400)
