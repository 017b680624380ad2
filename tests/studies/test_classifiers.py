"""The array classifiers against scikit-learn's own predictions."""

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.ensemble import RandomForestClassifier
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from ingest.errors import InputError
from studies.activity import export


def blobs(classes, rows=300, seed=0):
    y = np.arange(rows) % classes
    centres = np.random.default_rng(9).normal(0, 1, (classes, 5))
    return (centres[y] + np.random.default_rng(seed).normal(0, 1, (rows, 5))).astype(np.float32).astype(
        float
    ), y


def mixtures(x, y):
    return [GaussianMixture(2, random_state=0).fit(x[y == label]) for label in np.unique(y)]


EXPORTS = {
    "mixture": lambda x, y: export.mixture(mixtures(x, y)),
    "knn": lambda x, y: export.neighbours(x, y, 7),
    "svm": lambda x, y: export.support_vectors(SVC(gamma=0.2).fit(x, y)),
}


@pytest.mark.parametrize("classes", [2, 5])
def test_probabilities_are_those_of_scikit_learn(classes):
    (x, y), (new, _) = blobs(classes), blobs(classes, seed=1)
    forest = RandomForestClassifier(8, max_leaf_nodes=30, class_weight="balanced", random_state=0).fit(x, y)
    assert export.forest(forest).probabilities(new) == pytest.approx(forest.predict_proba(new), abs=1e-6)
    nearest = KNeighborsClassifier(7).fit(x, y).predict_proba(new)
    assert EXPORTS["knn"](x, y).probabilities(new) == pytest.approx(nearest)
    likely = softmax([each.score_samples(new) for each in mixtures(x, y)], axis=0).T
    assert EXPORTS["mixture"](x, y).probabilities(new) == pytest.approx(likely, abs=1e-9)


@pytest.mark.parametrize("classes", [2, 3, 6])
def test_an_svm_couples_scikit_learn_s_own_margins(classes):
    (x, y), (new, _) = blobs(classes), blobs(classes, seed=1)
    machine = SVC(gamma=0.2, class_weight="balanced", decision_function_shape="ovo").fit(x, y)
    margins = machine.decision_function(new).reshape(len(new), -1) * (-1 if classes == 2 else 1)
    against = np.ones((len(new), classes))
    for margin, first, second in zip(margins.T, *np.triu_indices(classes, 1), strict=True):
        against[:, first] += np.exp(-3 * margin)
        against[:, second] += np.exp(3 * margin)
    shares = export.support_vectors(machine).probabilities(new)
    assert shares == pytest.approx(1 / against / (1 / against).sum(axis=1, keepdims=True))
    assert np.mean(shares.argmax(axis=1) == machine.predict(new)) > 0.96


def test_equally_near_rows_all_vote():
    x, y = np.array([[0.0], [0], [0], [0], [5]]), np.array([0, 1, 1, 1, 0])
    assert export.neighbours(x, y, 1).probabilities(np.array([[0.1], [4]])).tolist() == [[0.25, 0.75], [1, 0]]


@pytest.mark.parametrize("name", EXPORTS)
def test_no_bit_depends_on_the_batch_and_far_rows_stay_finite(name):
    classifier, new = EXPORTS[name](*blobs(4)), np.vstack([blobs(4, 70, seed=1)[0], np.full((1, 5), 1e6)])
    whole = classifier.probabilities(new)
    assert np.array_equal(whole, np.vstack([classifier.probabilities(row[None]) for row in new]))
    assert whole.sum(axis=1) == pytest.approx(1)
    assert classifier.probabilities(new[:0]).shape == (0, 4)


@pytest.mark.parametrize("name", EXPORTS)
def test_each_damaged_array_is_refused(name):
    sound = EXPORTS[name](*blobs(3))
    for key, array in sound.arrays.items():
        for damaged in (array[:-1], array * np.nan):
            with pytest.raises(InputError, match="damaged"):
                type(sound)(sound.arrays | {key: damaged}, 5, 3)
