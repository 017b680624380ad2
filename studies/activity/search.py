"""Nested validation by person: whoever is tested had no part in any fit or choice made for that test."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ingest.errors import InputError
from stream_core.activity import graph
from stream_core.activity.features.base import Ints
from stream_core.activity.model import Model
from studies import scores
from studies.activity import learners
from studies.activity.examples import WINDOW_S, Examples
from studies.activity.grid import Candidate
from studies.activity.learners import Draw

FOLDS = 4
_ONE_IN = 4  # of the training people validates the search


class Predictions(NamedTuple):
    """A class for each row, or −1 where it was not tested."""

    each_second: Ints
    smoothed: Ints  # by the graph, as live


@dataclass(frozen=True, eq=False)
class Trial:
    """One candidate, over all folds."""

    candidate: Candidate
    draw: Draw  # the best in validation
    validation: list[float]  # mean recall in each fold
    given: Predictions
    tuning: list[tuple[Draw, float]]  # each draw's mean recall in validation, before smoothing


@dataclass(frozen=True, eq=False)
class SearchResult:
    """How each candidate did, and how the choice between them did."""

    trials: list[Trial]  # the best in validation comes first
    given: Predictions  # in each fold, by the candidate that was best in that fold's validation
    winners: list[Candidate]


def folds(data: Examples, rows: Ints, count: int, seed: int) -> list[Ints]:
    """The rows of each group of people. Those who did the same activities are dealt to different groups."""
    people = np.random.default_rng(seed).permutation(np.unique(data.person[rows])).tolist()
    people.sort(key=lambda person: np.unique(data.label[data.person == person]).tolist())
    return [rows[np.isin(data.person[rows], people[at::count])] for at in range(min(count, len(people)))]


def splits(data: Examples, seed: int, count: int = FOLDS) -> list[tuple[Ints, Ints]]:
    """Training and test rows. A label is tested only where somebody else has taught it."""
    if len(data.people) < 2:
        raise InputError(
            f"all the data is from one person ({data.people[0]}), and a model is tested on people that it "
            "has not seen: add others, or teach this person's activities live"
        )
    every = np.arange(len(data.label))
    found = [split for test in folds(data, every, count, seed) if (split := _split(data, every, test))]
    if not found:
        raise InputError("no two people share two labels, so nothing can be tested: check their spelling")
    return found


def search(
    data: Examples,
    candidates: Sequence[Candidate],
    tests: Sequence[tuple[Ints, Ints]],
    count: int,
    seed: int,
    done: Callable[[], None] = lambda: None,
) -> SearchResult:
    """Try `count` draws for each candidate. `done` is called after each candidate of each split."""
    parts = [(train, test, *_inner(data, train, seed)) for train, test in tests]
    trials = [_trial(data, candidate, parts, count, seed, done) for candidate in candidates]
    given, winners = untested(data), []
    for fold, (_, test) in enumerate(tests):
        best = trials[int(np.argmax([trial.validation[fold] for trial in trials]))]
        for ours, theirs in zip(given, best.given, strict=True):
            ours[test] = theirs[test]
        winners.append(best.candidate)
    return SearchResult(sorted(trials, key=lambda trial: -sum(trial.validation)), given, winners)


def _trial(
    data: Examples,
    candidate: Candidate,
    parts: Sequence[tuple[Ints, Ints, Ints, Ints]],
    count: int,
    seed: int,
    done: Callable[[], None],
) -> Trial:
    draws, given = learners.draws(candidate.model, count, seed), untested(data)
    totals, validation = np.zeros(count), []
    for train, test, fitting, checking in parts:
        sample = learners.balanced(data.label, checking, learners.SEARCH_ROWS, seed)
        models = [learners.fit(candidate, draw, data, fitting, seed, quick=True) for draw in draws]
        scored = [_recall(data, sample, predict(m, data, sample, smooth=False).each_second) for m in models]
        totals, best = totals + scored, int(np.argmax(scored))
        validation.append(_recall(data, checking, predict(models[best], data, checking).smoothed))
        model = learners.fit(candidate, draws[best], data, train, seed)
        given.each_second[test], given.smoothed[test] = predict(model, data, test)
        done()
    tuning = list(zip(draws, (totals / len(parts)).tolist(), strict=True))
    return Trial(candidate, draws[int(totals.argmax())], validation, given, tuning)


def predict(model: Model, data: Examples, rows: Ints, *, smooth: bool = True) -> Predictions:
    shares = smoothed = model.probabilities(data.values[model.extractor][rows].astype(np.float64))
    if smooth:  # a straddling window is missing at each change of label, and the filter carries on over it
        runs = np.split(shares, np.flatnonzero(np.diff(data.clock_s[rows]) > WINDOW_S + 1) + 1)
        smoothed = np.concatenate([graph.smoothed(run, model.transitions) for run in runs])
    index = np.array([data.classes.index(label) for label in model.classes])
    return Predictions(index[shares.argmax(axis=1)], index[smoothed.argmax(axis=1)])


def _recall(data: Examples, rows: Ints, given: Ints) -> float:
    return scores.mean_recall(scores.confusion(data.label[rows], given, len(data.classes)))


def untested(data: Examples) -> Predictions:
    return Predictions(*np.full((2, len(data.label)), -1))


def _split(data: Examples, rows: Ints, test: Ints) -> tuple[Ints, Ints] | None:
    train = np.setdiff1d(rows, test)
    labels = learners.learnable(data.label, train)
    test = test[np.isin(data.label[test], labels)]
    return (train, test) if len(labels) > 1 and len(test) else None


def _inner(data: Examples, train: Ints, seed: int) -> tuple[Ints, Ints]:
    """Rows to fit and to validate: other people where there are any, or else each label's last part."""
    people = len(np.unique(data.person[train]))
    for checking in folds(data, train, min(_ONE_IN, people), seed):
        if (split := _split(data, train, checking)) and len(np.unique(data.label[split[1]])) > 1:
            return split
    each = [train[data.label[train] == label] for label in np.unique(data.label[train])]
    last = np.sort(np.concatenate([rows[len(rows) - len(rows) // _ONE_IN :] for rows in each]))
    return _split(data, train, last) or (train, train)
