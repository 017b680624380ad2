"""Suggested offsets, against those that the files were made with."""

from itertools import pairwise

import numpy as np
import pytest

from ingest.files.readings.formats import read_readings
from recordings.explore import offsets
from tests.recordings.explore.trials import SCRIPT, breaths, motion

GRADED = "stand 180, walk 180 at 4, walk 180 at 6, run 180 at 8, run 180 at 10, run 180 at 12, walk 180 at 4"


def movement(script=SCRIPT, site="hip", from_s=0.0, seed=0):
    magnitude = np.linalg.norm(motion(site, from_s, script, seed=seed).channels["acc"], axis=1)
    seconds = magnitude[: len(magnitude) // 30 * 30].reshape(-1, 30)
    return 0, 1000 * np.abs(seconds - seconds.mean(1, keepdims=True)).mean(1)


def of_cart(script, from_s, moved=None):
    cart = offsets.each_second(*breaths(from_s, script), 15)
    return offsets.suggest(moved or movement(script), cart, offsets.BODY)


@pytest.mark.parametrize(("script", "from_s"), [(SCRIPT, 0), (SCRIPT, 33), (GRADED, 100), (GRADED, -240)])
def test_a_cart_is_placed_in_spite_of_the_lag_of_oxygen_uptake(script, from_s):
    found = of_cart(script, from_s)
    assert (found.offset_s, found.doubt) == (pytest.approx(from_s, abs=8), None)


def test_a_test_is_found_within_a_longer_wear_that_has_a_gap():
    moved = np.concatenate([movement("sit 300, walk 200, sit 400")[1], movement()[1], np.full(500, 8.0)])
    moved[100:400] = np.nan
    found = of_cart(SCRIPT, 0, (0, moved))
    assert (found.offset_s, found.doubt) == (pytest.approx(900, abs=8), None)


@pytest.mark.parametrize(("site", "from_s"), [("ankle", 12.4), ("wrist", 31.7), ("lumbar", 0.0)])
def test_a_second_logger_is_placed_within_a_second(site, from_s):
    found = offsets.suggest(movement(), movement(site=site, from_s=from_s), offsets.MOTION)
    assert (found.offset_s, found.doubt) == (pytest.approx(from_s, abs=found.margin_s), None)


@pytest.mark.parametrize(
    ("script", "moved", "doubt"),
    [
        (SCRIPT, "lie 300", "hardly changes"),
        ("run 400", SCRIPT, "match poorly"),
        ("stand 90, run 90, stand 90", "stand 300, run 90, " * 3 + "stand 90", "nearly as well"),
        ("stand 10, run 10", SCRIPT, "too short"),
    ],
)
def test_it_says_why_it_is_unsure(script, moved, doubt):
    assert doubt in of_cart(script, 0, movement(moved)).doubt


def test_each_shift_has_the_correlation_of_what_overlaps_there():
    one, other = (np.random.default_rng(size).normal(5, 2, size) for size in (200, 80))
    one[50:60] = np.nan
    known = ~np.isnan(one[30:110])
    expected = np.corrcoef(one[30:110][known], other[known])[0, 1]
    assert offsets._correlations(one, other)[30 + 79] == pytest.approx(expected)


def test_a_stranger_s_ramp_is_no_clear_match_for_a_graded_test(data):
    """Both only rise, so their values correlate at 0.99. The runner and the cart are real."""
    trials = np.load(data / "treadmill" / "p1.npz")
    speeds = sorted((key for key in trials if key.endswith("waist")), key=lambda key: float(key[:-6]))
    seconds = np.linalg.norm(np.vstack([trials[key][:3200] for key in speeds]), axis=1).reshape(-1, 80)
    moved = 0, np.abs(seconds - seconds.mean(1, keepdims=True)).mean(1)
    cart = read_readings(data / "carts" / "whippr__ramp_cosmed.xlsx")
    found = offsets.suggest(moved, offsets.each_second(*cart.series["hr_bpm"], 15), offsets.BODY)
    assert (found.correlation > 0.95, "rule out chance" in found.doubt) == (True, True)


def test_real_oxygen_uptake_is_placed_within_the_margin_and_a_stranger_s_is_doubted(data):
    """Beltrame's hours of daily life. Each person's VO₂ is cut 300 s into their own movement."""
    people = [
        np.genfromtxt(path, delimiter=",", names=True) for path in sorted(data.glob("energy/beltrame/*"))
    ]

    def suggested(moving, breathing):
        uptake = breathing["vo2_ml_min"][300:]
        return offsets.suggest((0, 1000 * moving["activity_g"]), (0, uptake), offsets.BODY)

    own = [suggested(person, person) for person in people]
    assert [found.offset_s for found in own] == pytest.approx([300] * 11, abs=offsets.BODY.margin_s)
    assert not any(found.doubt for found in own)
    assert all(suggested(one, other).doubt for one, other in pairwise(people))
