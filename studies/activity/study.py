"""Chooses the best candidate, fits it to everyone, and writes its model card."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from ingest.settings import Site
from recordings.report.formatting import short_list
from stream_core.activity.features import musa
from stream_core.activity.features.base import Ints
from stream_core.activity.model import Model
from stream_core.processor import Row
from studies import scores
from studies.activity import learners, search
from studies.activity.examples import Examples
from studies.activity.grid import Candidate
from studies.activity.outside import OutsideTest

SEED = 0
_FEW_PEOPLE = 8


@dataclass(frozen=True, eq=False)
class ActivityStudy:
    """The examples, the tested candidates and the model that is kept."""

    data: Examples
    outcome: search.SearchResult
    model: Model  # the best in validation, fitted to everyone
    draws: int
    folds: list[Ints]  # the rows that each one tested
    outside: OutsideTest | None = None

    def confusion(self, given: Ints, person: int | None = None) -> Ints:
        rows = slice(None) if person is None else self.data.person == person
        return scores.confusion(self.data.label[rows], given[rows], len(self.data.classes))


def study(
    data: Examples,
    site: Site | None,
    candidates: Sequence[Candidate],
    draws: int,
    done: Callable[[float], None],
    folds: int = search.FOLDS,
) -> ActivityStudy:
    """`done` is given the share of the work that each step completes."""
    tests = search.splits(data, SEED, folds)
    steps = len(tests) * len(candidates)
    outcome = search.search(data, candidates, tests, draws, SEED, lambda: done(1 / steps))
    best = outcome.trials[0]
    model = learners.fit(best.candidate, best.draw, data, np.arange(len(data.label)), SEED)
    model = replace(model, sites=(site,) if site else ())
    found = ActivityStudy(data, outcome, model, draws, [test for _, test in tests])
    return replace(found, model=replace(found.model, card=_card(found)))


def _card(found: ActivityStudy) -> Row:
    """It names no person, since a model is passed on."""
    data, best, matrix = found.data, found.outcome.trials[0], found.confusion(found.outcome.given.smoothed)
    recalls = zip(data.classes, scores.recalls(matrix).tolist(), strict=True)
    return {
        "kinelive": version("kinelive"),
        "data": {
            "people": len(data.people),
            "seconds": dict(zip(data.classes, np.bincount(data.label).tolist(), strict=True)),
            "simulated": data.simulated,
        },
        "accuracy": {
            "method": f"nested validation in {len(found.outcome.winners)} folds by person, smoothed as live",
            "mean_recall": round(scores.mean_recall(matrix), 4),
            "recall": {label: None if np.isnan(recall) else round(recall, 4) for label, recall in recalls},
        },
        "hyperparameters": dict(best.draw),
        "holds_feature_rows": "rows" in found.model.classifier.arrays,
        "limits": _cautions(found, matrix),
    }


def _cautions(found: ActivityStudy, matrix: Ints) -> list[str]:
    model, notes = found.model, []
    body = not set(musa.BODY).isdisjoint(model.columns)
    if untested := [label for label, row in zip(model.classes, matrix, strict=True) if not row.any()]:
        notes.append(
            f"Too few people did these to test them, so no score covers them: {short_list(untested)}."
        )
    if (people := len(found.data.people)) < _FEW_PEOPLE:
        notes.append(f"The scores rest on {people} people, and may be far off for others.")
    if (rows := model.classifier.arrays.get("rows")) is not None:
        notes.append(
            f"The model file holds {len(rows)} rows of the wearers' features{', with body data' * body}, as "
            "every k-NN and SVM must. Treat it as their data, or train with --models forest before you "
            "share it."
        )
    if found.outcome.trials[0].candidate.features in ("axes", "all", "svelte"):
        notes.append("It reads the sensor's own axes: wear the sensor the same way round as in training.")
    if body:
        notes.append("It uses age, sex or BMI: enter them for each wearer, or assumed values stand in.")
    return [*notes, "It knows only its own labels, and gives one of them to any other activity."]
