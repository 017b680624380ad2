"""Oliveira's method against known coefficients, and against other implementations."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score, r2_score, roc_auc_score, roc_curve
from statsmodels.regression.mixed_linear_model import MixedLM

import kinelive
from dashboard.pages.common import forms
from dashboard.pages.views.figures import figure
from ingest.errors import InputError
from ingest.settings import Settings
from stream_core.energy.estimate import Estimator
from studies.energy import statistics
from studies.energy.curves import FitPlan
from studies.energy.observations import Observation, Uptake, read_measurements
from studies.energy.report import report
from studies.energy.study import study
from studies.mixed import mixed_model
from tests.studies.lab import FS_HZ, samples

LEVELS_MG = (5, 20, 60, 150, 300, 450, 750)


def cohort(people=10, square=-2e-5, between=1.0, within=0.3, levels=LEVELS_MG):
    rng, observed = np.random.default_rng(1), []
    for index, own in enumerate(between * np.linspace(-1, 1, people)):
        body = Settings(
            age_y=20 + 3 * index, sex="fm"[index % 2], mass_kg=60 + 7 * (index % 3), height_cm=170
        )
        for level in levels:
            x = level * rng.uniform(0.7, 1.3)
            stage = {"name": f"At {level}", "mad_mg": x, "flags": [], "met": None, "covered_s": 180}
            observed.append(
                Observation(
                    f"P{index}", stage, body, 4.2 + own + 0.05 * x + square * x * x + rng.normal(0, within)
                )
            )
    return observed


def fitted(observed, site="hip", **plan):
    found = study(observed, site, "mad_mg", notes := [], lambda _: None, FitPlan(**plan))
    return found, found.settings(), " ".join(notes)


def test_known_coefficients_and_crossings_are_recovered():
    found, settings, _ = fitted(cohort())
    model, table = found.fits[0].curve.model, settings["cut_points"]
    assert model.coefficients == pytest.approx([4.2, 0.05, -2e-5], rel=0.06)
    assert (model.between_sd, model.within_sd) == pytest.approx((0.67, 0.3), rel=0.2)
    crossings = [min(np.roots([-2e-5, 0.05, 4.2 - 3.5 * met])) for met in (1.5, 3, 6)]
    assert [table["light"], table["moderate"], table["vigorous"]] == pytest.approx(crossings, rel=0.1, abs=12)
    assert "Female" in report([found], []).html


def test_the_intervals_hold_the_truth_about_19_times_in_20():
    rng, person, held = np.random.default_rng(0), np.repeat(np.arange(6), 5), []
    for x in rng.uniform(0, 800, (30, len(person))):
        y = 4.2 + 0.05 * x - 2e-5 * x * x + rng.normal(0, 1, 6)[person] + rng.normal(0, 1, len(x))
        model = mixed_model(y, np.c_[x, x * x], person)
        held.append(abs(model.coefficients - [4.2, 0.05, -2e-5]) / model.margins)
    assert np.mean(np.less(held, 1)) > 0.85
    assert np.median(held) > 0.2


@pytest.mark.parametrize("between", [0, 1])
def test_an_exact_line_is_recovered_exactly(between):
    equation = fitted(cohort(3, square=0, between=between, within=0))[1]["equation"]
    assert (equation["intercept"], equation["slope"]) == pytest.approx((4.2, 0.05), rel=1e-5)
    assert "quadratic" not in equation


def test_a_person_has_no_part_in_their_own_prediction():
    observed = cohort(4)
    shifted = [each._replace(vo2=each.vo2 + 3) if each.person == "P0" else each for each in observed]
    before, after = (fitted(each)[0].fits[0] for each in (observed, shifted))
    own = before.sample.person == 0
    assert np.array_equal(before.predicted[own], after.predicted[own])
    assert np.array_equal(before.classed[own], after.classed[own])
    assert (after.predicted[~own] > before.predicted[~own] + 0.5).all()


def test_the_mixed_model_is_not_misled_by_who_moves_more():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(12), 6)
    x = 40 * person + rng.uniform(0, 100, len(person))
    y = 20 + 0.05 * x - 1.5 * person + rng.normal(0, 0.2, len(x))
    model, theirs = mixed_model(y, x, person), MixedLM(y, np.c_[x * 0 + 1, x], person).fit()
    assert stats.linregress(x, y).slope < 0.02
    assert model.coefficients[1] == pytest.approx(0.05, abs=0.002)
    assert model.coefficients == pytest.approx(theirs.fe_params, rel=1e-3)
    assert model.margins / stats.t.isf(0.025, [11, 59]) == pytest.approx(theirs.bse_fe, rel=0.02)


def test_the_variances_and_r_squared_are_statsmodels_with_stages_missing():
    rng, person = np.random.default_rng(1), np.repeat(np.arange(9), [7, 3, 5, 7, 2, 6, 7, 4, 7])
    terms = np.c_[rng.uniform(0, 8, len(person)), rng.uniform(20, 60, 9)[person]]
    y = terms @ [1, 0.1] + rng.normal(0, 2, 9)[person] + rng.normal(0, 1, len(person))
    ours, theirs = mixed_model(y, terms, person), MixedLM(y, np.c_[y * 0 + 1, terms], person).fit()
    parts = np.array([np.var(terms @ theirs.fe_params[1:], ddof=1), theirs.cov_re[0, 0], theirs.scale])
    assert ours.coefficients == pytest.approx(theirs.fe_params, rel=1e-3)
    assert (ours.between_sd**2, ours.within_sd**2) == pytest.approx(parts[1:], rel=1e-3)
    assert ours.r_squared == pytest.approx(parts.cumsum()[:2] / parts.sum(), rel=1e-3)


def test_r_squared_bias_and_each_class_s_kappa_are_the_libraries():
    found = fitted(cohort(within=2))[0]
    best, tables = found.fits[0], report([found], []).tables
    off = (best.predicted - best.sample.y).reshape(10, -1)
    assert tables["site_by_metric"]["r2_left_out"][0] == pytest.approx(
        r2_score(best.sample.y, best.predicted)
    )
    assert tables["bias"]["p"][0] == pytest.approx(stats.ttest_1samp(off.mean(axis=1), 0).pvalue)
    kappas = [cohen_kappa_score(best.sample.intensity == at, best.classed == at) for at in range(4)]
    assert tables["classes"]["kappa"].tolist() == pytest.approx(kappas)


SHAPES = {
    "quadratic": (lambda x: 0.02 * x - 8e-6 * x * x, {"slope": 0.02, "quadratic": -8e-6}),
    "log": (lambda x: 1.5 * np.log(1 + x), {"slope": 1.5}),
    "exponential": (lambda x: 2 * np.exp(0.0017 * x), {"slope": 2, "rate": 0.0017}),
}


@pytest.mark.parametrize("form", SHAPES)
def test_each_form_with_body_terms_is_recovered_above_rest_and_runs_live(form):
    shape, numbers = SHAPES[form]

    def above_rest(x, age_y, sex, mass_kg, height_cm):
        return -1 + shape(x) + 0.01 * age_y - 0.7 * (sex == "f") + 0.12 * mass_kg / (height_cm / 100) ** 2

    observed = []
    for each in cohort(8):
        rest, body = 3 + int(each.person[1:]) / 7, each.settings
        vo2 = rest + 200 * above_rest(each.stage["mad_mg"], **body.given()) / body.mass_kg
        observed.append(each._replace(vo2=vo2, rest=Uptake(rest)))
    found, settings, _ = fitted(observed, form=form, terms=("age", "sex", "bmi"))
    truth = numbers | {"intercept": -1, "per_year": 0.01, "female": -0.7, "per_bmi": 0.12}
    assert {key: settings["equation"][key] for key in truth} == pytest.approx(truth, rel=2e-3)
    assert min(found.forms, key=lambda name: found.forms[name].agreement.mae) == form
    body = {"age_y": 50, "sex": "m", "mass_kg": 90, "height_cm": 180}
    run = kinelive.analyze(
        samples("walk 10 at 5"), fs_hz=FS_HZ, site="hip", equation=settings["equation"], **body
    )
    assert run.epochs[1]["kcal_net_min"] == pytest.approx(
        above_rest(run.epochs[1]["mad_mg"], **body), rel=2e-3
    )


def test_a_body_term_is_never_fitted_to_an_assumed_or_constant_value():
    observed = cohort(6)
    with pytest.raises(InputError, match="needs age_y, which is not known for P0"):
        fitted([observed[0]._replace(settings=Settings(sex="f")), *observed[1:]], terms=("age",))
    with pytest.raises(InputError, match="the same for everyone"):
        fitted([each._replace(settings=Settings(sex="f")) for each in observed], terms=("sex",))


def test_an_exponential_is_held_and_an_earlier_equation_is_stored_as_it_was():
    plain = {
        "metric": "mad_mg",
        "intercept": 4.0,
        "slope": 1.0,
        "quadratic": 0.0,
        "name": "ours",
        "site": None,
    }
    assert Settings().changed({"equation": plain}).given() == {"equation": plain}
    assert "form" not in Estimator(Settings().changed({"equation": plain})).methods()["equation"]
    with pytest.raises(InputError, match="needs rate and held_from"):
        Settings().changed({"equation": plain | {"form": "exponential", "rate": 0.01}})
    held = plain | {"form": "exponential", "rate": 0.01, "held_from": 300, "per_year": 0.1}
    epoch = kinelive.analyze(samples("run 10 at 12"), fs_hz=FS_HZ, site="hip", equation=held).epochs[1]
    assert 3.5 * epoch["met"] == pytest.approx(4 + np.exp(3) + 0.1 * 35)
    assert "energy_out_of_range" in epoch["flags"]
    assert "age_y" in epoch["assumed"]


def test_the_lab_form_keeps_and_shows_the_fitted_terms():
    own = {"metric": "mad_mg", "intercept": -1, "slope": 1.5, "gives": "kcal_min_above_rest", "form": "log"}
    own |= {"per_year": 0.01}
    labels = forms.own_labels("equation", own)
    assert list(labels.values()) == ["kcal/min above rest =", "+ ln(1 + metric) ×", "+ age ×"]
    form = {f"equation.{key}": str(own[key]) for key in ("metric", *labels)} | {"equation.slope": "2"}
    form |= {"equation": forms.OWN, "edited": ["equation.slope"]}
    assert forms.changes(form, {"equation": own}) == {"equation": own | {"slope": 2}}
    assert figure("met").assumed(["age_y", "sex"], {"equation": own}) == "age assumed"


def test_the_roc_is_scikit_learn_s():
    positive = np.arange(90) % 3 == 0
    x = np.random.default_rng(0).normal(positive, 0.8).round(1)
    ours, (alarms, hits, _) = statistics.roc(x, positive), roc_curve(positive, x, drop_intermediate=False)
    assert ours.auc == pytest.approx(roc_auc_score(positive, x))
    assert ours.sensitivity + ours.specificity - 1 == pytest.approx(max(hits - alarms))
    assert ours.sensitivity == pytest.approx(np.mean(x[positive] >= ours.cut))
    assert ours.specificity == pytest.approx(np.mean(x[~positive] < ours.cut))
    assert statistics.roc(-x, positive) is None


def test_agreement_by_hand():
    measured, predicted = np.array([10.0, 20, 10, 20, 40, 40]), np.array([9.0, 21, 8, 20, 44, 44])
    found = statistics.agreement(predicted, measured, np.array([0, 0, 1, 1, 2, 2]))
    assert found[:4] == pytest.approx((2, 55 / 6, (38 / 6) ** 0.5, 1))
    assert found.limits == pytest.approx(1 + np.array([-1.96, 1.96]) * 6.4**0.5)
    assert found.slope == pytest.approx(
        stats.linregress((measured + predicted) / 2, predicted - measured).slope
    )
    assert found.slope_p < 0.05


def test_a_boundary_without_data_is_borrowed_or_else_no_table_is_written():
    observed = cohort(3, levels=LEVELS_MG[2:], between=0.2)
    _, settings, notes = fitted(observed)
    assert settings["cut_points"]["light"] == 22.5
    assert "start of light to fit it. It comes from the table vaha_ypya" in notes
    found, settings, notes = fitted(observed, "ankle")
    assert list(settings) == ["equation"]
    assert "No cut-points are written" in notes
    assert "Kappa is" not in report([found], []).html


def test_data_that_cannot_carry_a_fit_is_refused():
    with pytest.raises(InputError, match="needs 3 people"):
        fitted(cohort(2))
    with pytest.raises(InputError, match="does not rise"):
        fitted([each._replace(vo2=50 - each.vo2) for each in cohort(3, square=0)])


@pytest.mark.parametrize(
    ("text", "value", "ml"),
    [
        ("person,stage,vo2\nA,Walk 4,12.5", 12.5, None),
        ("Lab 2\nSubject;Task;V'O2 (L/min);VO₂ (mL·kg⁻¹·min⁻¹);VO2max\nA;Walk 4;0,9;12,5;50", 12.5, None),
        ("ID\tStage\tVO2 [ml/min]\tVCO2\nA\tWalk 4\t900\t800", 900, 1),
        ("participant,activity,VO2 l/min\nA,Walk 4,0.9", 0.9, 1000),
        ("Person,Age,walk 4\nA,30,12.5", 12.5, None),
    ],
)
def test_vo2_tables_as_people_make_them(tmp_path, text, value, ml):
    (path := tmp_path / "vo2.csv").write_text(text, encoding="utf-8")
    assert [row[1:] for row in read_measurements(path, ["Walk 4"])] == [("A", "Walk 4", "", value, ml)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("person,stage,vo2 net\nA,Sit,3", "no VO₂ column"),
        ("person,stage,vo2\nA,Sit,high", "line 2: vo2 is 'high'"),
        ("person,stage,vo2\nA,Sit,4\n,Walk,9", "line 3: the person is empty"),
        ("person,vo2\nA,4", "needs the columns person, stage and vo2"),
    ],
)
def test_a_bad_vo2_table_is_explained(tmp_path, text, words):
    (path := tmp_path / "vo2.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_measurements(path, ["Sit"])
