import numpy as np
import pytest

from ingest.settings import Settings
from stream_core.energy.cut_points import CUT_POINTS
from stream_core.energy.equations import EQUATIONS
from stream_core.energy.estimate import Estimator
from tests.signals import bouncing, run
from validation import energy

METRICS = ("enmo_mg", "mad_mg", "vertical_cpm", "vector_cpm", "mims_per_min")
STANDING = {"activity": None, "gait": None, "steps": 0, "cadence_spm": None, "covered_s": 5.0, "flags": []}
STANDING |= {"step_s": None, "hr_bpm": None}
BANDS = {"sedentary": (1, 1.5), "light": (1.5001, 2.9999), "moderate": (3, 6), "vigorous": (6.0001, 1e9)}


def estimate(x=0.0, row=None, **settings):
    typed = {key: settings.get(key) for key in ("speed_kmh", "grade_pct", "speed_from")}
    row = dict.fromkeys(METRICS, x) | STANDING | typed | (row or {})
    reading = Estimator(Settings().changed(settings)).get(row)
    return reading.values | {"flags": reading.flags}


@pytest.mark.parametrize(
    ("settings", "starts"),
    [
        ({}, (22.5, 91, 414)),
        ({"site": "chest"}, (22.5, 91, 414)),
        ({"site": "wrist"}, (44.8, 100.6, 428.8)),
        ({"site": "hip", "age_y": 9}, (63.3, 142.6, 464.6)),
        ({"site": "wrist", "age_y": 9}, (35.6, 201.4, 707)),
        ({"cut_points": "freedson"}, (100, 1952, 5725)),
        ({"cut_points": "oliveira_hip_counts"}, (12 * 10, 12 * 215, 12 * 373)),
        (
            {"cut_points": {"metric": "mims_per_min", "light": 10, "moderate": 20, "vigorous": 40}},
            (10, 20, 40),
        ),
    ],
)
def test_each_class_starts_at_its_cut_point(settings, starts):
    classes = [estimate(start + nudge, **settings)["intensity"] for start in starts for nudge in (-0.01, 0)]
    assert classes == ["sedentary", "light", "light", "moderate", "moderate", "vigorous"]


def test_worked_examples():
    walk = estimate(
        200, mass_kg=70, height_cm=175, age_y=30, sex="m"
    )  # 7.920 + 0.0331 × 200 = 14.54 ml/kg/min
    assert (walk["met"], walk["kcal_min"], walk["kcal_net_min"]) == pytest.approx(
        (4.1543, 5.089, 3.864), abs=1e-3
    )
    assert walk["met_corrected"] == pytest.approx(14.54 / 3.377, abs=2e-3)  # 1702 kcal a day at rest
    child = estimate(300, site="wrist", age_y=9, mass_kg=30)  # 21.51 ml/kg/min, against 6 at rest
    assert (child["met"], child["kcal_min"], child["met_corrected"]) == (
        pytest.approx(3.585),
        pytest.approx(3.2265),
        None,
    )
    assert estimate(3000, equation="freedson")["met"] == pytest.approx(3.824, abs=1e-3)
    own = {"metric": "enmo_mg", "intercept": 4, "slope": 0.05, "quadratic": -1e-5}
    assert estimate(200, equation=own)["met"] == pytest.approx(13.6 / 3.5)


def test_oliveira_is_above_rest_with_women_as_one():
    body = {"equation": "oliveira_hip_mad", "mass_kg": 72, "height_cm": 180, "age_y": 30}
    man, woman = (estimate(400, sex=sex, **body)["kcal_net_min"] for sex in "mf")
    assert (man, woman) == pytest.approx((6.849, 6.015), abs=1e-3)


@pytest.mark.parametrize("table", CUT_POINTS)
def test_by_default_class_and_met_agree(table):
    for x in np.geomspace(1, 20_000, 300):
        found = estimate(x, cut_points=table, site=CUT_POINTS[table].source.site)
        assert BANDS[found["intensity"]][0] <= found["met"] <= BANDS[found["intensity"]][1]


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("body", [{"mass_kg": 42, "sex": "f", "age_y": 80}, {"mass_kg": 130, "sex": "m"}])
def test_energy_never_falls_and_never_drops_below_rest(equation, body):
    rates = [estimate(x, equation=equation, **body)["kcal_min"] for x in np.geomspace(0.1, 200_000, 300)]
    assert np.diff(rates).min() >= 0
    assert rates[0] >= 3.5 * body["mass_kg"] / 200


def test_a_parabola_is_held_at_its_peak_and_flagged():
    below, peak, beyond = (estimate(x, equation="oliveira_hip_enmo") for x in (600, 611, 900))
    assert below["met"] < peak["met"] == beyond["met"]
    assert ["energy_out_of_range" in found["flags"] for found in (below, beyond)] == [False, True]


@pytest.mark.parametrize(
    ("settings", "flags"),
    [
        ({"site": "hip", "age_y": 30}, set()),
        ({"site": "chest"}, {"table_nearby_site"}),
        ({"site": "wrist", "cut_points": "vaha_ypya"}, {"table_wrong_site"}),
        ({"site": "hip", "equation": "hildebrand_wrist"}, {"table_wrong_site"}),
        ({"age_y": 14}, {"table_for_teenager"}),
        ({"age_y": 14, "cut_points": "vaha_ypya"}, {"table_wrong_age"}),
        ({"equation": "freedson"}, {"class_met_disagree"}),
    ],
)
def test_a_poor_fit_is_flagged(settings, flags):
    assert set(estimate(200, **settings)["flags"]) == flags


def test_a_still_wrist_that_takes_steps_is_not_at_rest():
    def on_handrail(enmo_mg, steps, cadence_spm, **settings):
        found = estimate(enmo_mg, {"steps": steps, "cadence_spm": cadence_spm}, site="wrist", **settings)
        return found["intensity"], round(found["met"], 2), "raised_by_steps" in found["flags"]

    assert on_handrail(30, 7, 85) == ("light", 2.7, True)
    assert on_handrail(120, 13, 160) == (
        "moderate",
        6.0,
        True,
    )  # never past the class: MVPA stays the table's
    assert on_handrail(800, 13, 160) == ("vigorous", 9.39, False)
    assert on_handrail(30, 1, 85) == ("sedentary", 1.0, False)
    assert on_handrail(30, 7, 85, cut_points="hildebrand_wrist") == ("sedentary", 1.0, False)


def test_no_figure_without_a_table_or_its_input():
    assert estimate(200, site="ankle", age_y=9) == {"intensity": None, "flags": ["no_table_for_site"]}
    found = estimate(200, {"vertical_cpm": None}, cut_points="freedson")
    assert (found["intensity"], found.get("met"), set(found["flags"])) == (
        None,
        None,
        {"table_input_unknown"},
    )


def test_a_missing_boundary_comes_from_the_default_table():
    for mad_mg, expected in ((5, "sedentary"), (500, "light")):
        found = estimate(1000, {"mad_mg": mad_mg}, cut_points="sasaki")
        assert (found["intensity"], found["flags"]) == (expected, ["table_incomplete"])
    assert estimate(9000, {"enmo_mg": 600}, cut_points="montoye", site="wrist")["intensity"] == "vigorous"


@pytest.mark.parametrize(
    ("speed", "grade", "gait", "met"),
    [
        (4, 0, None, 2.905),
        (8, 0, None, 8.619),
        (5, 10, "walking", 7.667),
        (7, 0, "running", 7.667),
        (7, 0, None, None),
        (10, -5, "running", None),
    ],
)
def test_acsm(speed, grade, gait, met):
    assert estimate(300, {"gait": gait}, speed_kmh=speed, grade_pct=grade)["met_acsm"] == pytest.approx(
        met, abs=1e-3
    )


def test_oliveiras_equations_match_the_energy_that_was_measured():
    """Over the seven tasks, 4.3 kcal/min above rest."""
    for name in (
        "oliveira_hip_counts",
        "oliveira_hip_mad",
        "oliveira_hip_enmo",
        "oliveira_wrist_mad",
        "oliveira_wrist_enmo",
    ):
        assert (np.mean(energy.task_vo2(name)) - 3.5) * 69.4 / 200 == pytest.approx(4.3, abs=0.35)


@pytest.mark.parametrize("site", energy.DSADS_SITES)
def test_the_default_is_within_a_quarter_on_the_treadmill(data, site):
    assert np.mean(energy.treadmill_mets(site), axis=0) == pytest.approx((3.3, 8.6), rel=0.25)


@pytest.mark.parametrize(
    ("brand", "intensity"), [(None, "light"), ("Axivity", "light"), ("geneActiv", "moderate")]
)
def test_a_geneactiv_at_the_wrist_is_moderate_from_93_mg(brand, intensity):
    epochs, _ = run(bouncing(10, 2 * 97), site="wrist", brand=brand)  # a sine's ENMO is half its MAD
    assert epochs[0]["intensity"] == intensity


@pytest.mark.parametrize("name", [name for name in EQUATIONS if name.startswith(("hildebrand", "geneactiv"))])
def test_hildebrands_cut_points_lie_where_their_equations_give_3_and_6_met(name):
    equation = EQUATIONS[name]
    mets = [equation.vo2(x, Settings()) / equation.rest_vo2 for x in CUT_POINTS[name].starts[1:]]
    assert mets == pytest.approx([3, 6], abs=0.002)
