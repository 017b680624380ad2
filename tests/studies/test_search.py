"""The search must never see the people on whom it is tested."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score, cohen_kappa_score

from ingest.errors import InputError
from kinelive.cli.train import GRID
from stream_core.activity.features.svelte import Svelte
from studies import scores
from studies.activity import grid, learners, search, study
from studies.activity.examples import Examples

KNN = grid.grid(["svelte"], models=["knn"])


def made_up(people=8, classes=3, shared=0.0):
    """Each person does each label in a way of their own, but for what is `shared`."""
    rng, width = np.random.default_rng(0), len(Svelte.NAMES)
    person, label = np.divmod(np.arange(people * classes * 12) // 12, classes)
    centres = rng.normal(0, 1, (people, classes, width)) + shared * rng.normal(0, 1, (classes, width))
    values = (centres[person, label] + rng.normal(0, 0.1, (len(label), width))).astype(np.float32)
    names = tuple("abcdef"[:classes]), tuple(f"P{i}" for i in range(people))
    return Examples({"svelte": values}, label, person, 9 * np.arange(len(label)), *names, False, True)


def recall(data):
    return study.study(data, None, KNN, 3, lambda _: None).model.card["accuracy"]["mean_recall"]


def test_what_only_identifies_a_person_scores_by_chance():
    data = made_up(people=16)
    assert recall(data) < 0.5
    assert recall(replace(data, person=np.random.default_rng(0).permutation(data.person))) > 0.95
    assert recall(made_up(shared=3)) > 0.95


def test_the_test_people_s_data_changes_no_choice_and_no_other_prediction():
    data, candidates = made_up(shared=0.7), grid.grid(["svelte"], models=["knn", "svm"])
    (train, test), *_ = search.splits(data, 0)
    assert not set(data.person[train]) & set(data.person[test])
    values, label, changed = data.values["svelte"].copy(), data.label.copy(), test[12:]
    values[changed] *= 50
    label[test] = label[test][::-1]
    before, after = (
        search.search(each, candidates, [(train, test)], 4, 0)
        for each in (data, replace(data, values={"svelte": values}, label=label))
    )
    assert [(t.candidate, t.draw, t.validation) for t in before.trials] == [
        (t.candidate, t.draw, t.validation) for t in after.trials
    ]
    assert np.array_equal(before.given.smoothed[test[:12]], after.given.smoothed[test[:12]])


@pytest.mark.parametrize("people", [2, 3, 9])
def test_everyone_is_tested_once(people):
    data = made_up(people, shared=3)
    assert sorted(np.concatenate([test for _, test in search.splits(data, 0)])) == list(
        range(len(data.label))
    )
    assert recall(data) > 0.9


def test_a_label_of_one_person_is_learnt_but_gets_no_score():
    data = made_up(4, shared=3)
    data = replace(
        data, label=np.where(np.arange(len(data.label)) < 12, 3, data.label), classes=tuple("abcd")
    )
    model = study.study(data, "hip", KNN, 1, lambda _: None).model
    assert model.classes == tuple("abcd")
    assert model.card["accuracy"]["recall"]["d"] is None
    assert "no score covers them: d" in model.card["limits"][0]


def test_too_few_people_are_refused():
    with pytest.raises(InputError, match="from one person"):
        search.splits(made_up(1), 0)
    data = made_up(2)
    with pytest.raises(InputError, match="no two people share"):
        search.splits(replace(data, label=data.person), 0)


def test_of_correlated_features_the_first_stays():
    a, b, c = np.random.default_rng(0).normal(size=(3, 2000))
    z = np.column_stack((a, -0.8 * a + 0.6 * b, 0.6 * a + 0.8 * c, 0 * a, b))
    assert learners.uncorrelated(z) == [0, 2, 4]


def test_thinning_spares_the_rare_labels():
    label = np.repeat([0, 1, 2], [100, 5, 40])
    assert np.bincount(label[learners.balanced(label, np.arange(145), 45, 0)]).tolist() == [20, 5, 20]


def test_scores_are_scikit_learn_s():
    truth, noise = np.random.default_rng(0).integers(0, 4, (2, 200))
    given = np.where(noise, truth, np.roll(truth, 1))
    matrix = scores.confusion(truth, given, 4)
    assert scores.mean_recall(matrix) == pytest.approx(balanced_accuracy_score(truth, given))
    assert scores.kappa(matrix) == pytest.approx(cohen_kappa_score(truth, given))
    assert scores.kappa(matrix, weighted=True) == pytest.approx(
        cohen_kappa_score(truth, given, weights="linear")
    )


def test_the_flags_offer_the_whole_grid():
    ours = {"metrics": grid.METRICS, "features": grid.FEATURE_SETS, "models": learners.LEARNERS}
    assert {name: set(choices) for name, choices in GRID.items()} == {k: set(v) for k, v in ours.items()}
    assert len(grid.grid(["metric", "axes", "all"])) == 27
