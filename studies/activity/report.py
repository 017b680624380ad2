"""The report of `kinelive train`."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from ingest.settings import SITE_NAMES
from recordings.report import charts, html
from recordings.report.html import Part, Section, Table
from stream_core.activity.features.base import Ints
from studies import scores
from studies.activity import learners
from studies.activity.examples import FENCE, WINDOW_S, Examples
from studies.activity.feature_table import feature_table
from studies.activity.grid import FEATURE_SETS, MODEL_NAMES, Candidate
from studies.activity.outside import OutsideTest
from studies.activity.search import Trial
from studies.activity.study import ActivityStudy
from studies.output.cells import Numeral, mean_sd, number, percent, short
from studies.output.findings import Findings
from studies.output.parts import folded, named, only_in_files

_FOLDS = "the folds"
_SCORES = [(name, "%") for name in ("Accuracy", "Mean recall", "Mean precision", "Mean F1")] + [("Kappa", "")]

Headers = list[str | tuple[str, str]]


def report(study: ActivityStudy, notes: Sequence[str], *, features: bool = False) -> Findings:
    data, model, given = study.data, study.model, study.outcome.given
    live, raw = study.confusion(given.smoothed), study.confusion(given.each_second)
    site = "".join(f" on the {SITE_NAMES.get(site, site)}" for site in model.sites)
    sections = [_summary(study), *([_outside(study.outside)] if study.outside else [])]
    sections += [Section("By label", _labels(data, given.smoothed, _FOLDS))]
    sections += [
        Section("By person", _people(data, given.smoothed, _FOLDS)),
        _candidates(study),
        _tuning(study),
    ]
    notes = [*model.card["limits"], *notes]
    document = html.render(
        "study.html",
        title="Activity model",
        lead=f"{len(data.classes)} labels from {len(data.people)} people with a sensor{site}. Every score "
        "is from people who had no part in the training. The model kept is: "
        f"{study.outcome.trials[0].candidate}.",
        simulated=data.simulated or (study.outside and study.outside.data.simulated),
        notes=notes,
        headline=[
            ("Mean recall, as live", percent(scores.mean_recall(live)), "%"),
            ("Before smoothing", percent(scores.mean_recall(raw)), "%"),
            ("Accuracy", percent(scores.accuracy(live)), "%"),
            ("Kappa", number(scores.kappa(live), 2), ""),
            ("Labelled", number(len(data.label) / 60), "min"),
        ],
        sections=sections,
        methods=_methods(study),
    )
    frames = {"features": feature_table(study)} if features else {}
    return Findings(document, sections, notes, {"model.npz": model.content}, frames)


def _matrix(data: Examples, given: Ints, rows: Ints | slice = slice(None)) -> Ints:
    return scores.confusion(data.label[rows], given[rows], len(data.classes))


def _scores(matrix: Ints) -> list[Numeral]:
    """Means are over the labels that occur. One that is never given has a precision of 0."""
    occurs = matrix.any(axis=1)
    means = (
        np.nan_to_num(each[occurs]).mean() for each in (scores.recalls(matrix.T), scores.f1_scores(matrix))
    )
    shares = scores.accuracy(matrix), scores.mean_recall(matrix), *means
    return [*map(percent, shares), number(scores.kappa(matrix), 2)]


def _summary(study: ActivityStudy) -> Section:
    tests = [(_FOLDS, study.data, study.outcome.given)]
    tests += [(study.outside.name, study.outside.data, study.outside.given)] if study.outside else []
    rows = [
        (name, how, len(set(data.person[own >= 0])), int((own >= 0).sum()), *_scores(_matrix(data, own)))
        for name, data, given in tests
        for how, own in (("as live", given.smoothed), ("none", given.each_second))
    ]
    table = Table(["Tested on", "Smoothing", "People", "Seconds", *_SCORES], rows, left=(1,))
    return Section("Scores", [named("scores", table)])


def _outside(test: OutsideTest) -> Section:
    parts = [
        *_labels(test.data, test.given.smoothed, test.name),
        *_people(test.data, test.given.smoothed, test.name),
    ]
    return Section(f"The saved model on {test.name}", parts)


def _label_table(data: Examples, given: Ints) -> Table:
    matrix = _matrix(data, given)
    rows = [
        (name, len(set(data.person[own])), int(own.sum()), *scores.class_cells(matrix, at))
        for at, name in enumerate(data.classes)
        for own in [data.label == at]
    ]
    return Table(["Label", "People", "Seconds", *scores.CLASS_HEADERS], rows)


def _labels(data: Examples, given: Ints, test: str) -> list[Part]:
    matrix = scores.table(f"Seconds, over all of {test}", _matrix(data, given), data.classes)
    return [matrix, named("labels", _label_table(data, given), tested_on=test)]


def _people(data: Examples, given: Ints, test: str) -> list[Part]:
    matrices = (_matrix(data, given, np.flatnonzero(data.person == at)) for at in range(len(data.people)))
    tested = {name: matrix for name, matrix in zip(data.people, matrices, strict=True) if matrix.any()}
    rows = [
        (name, int(matrix.sum()), percent(scores.mean_recall(matrix)), *map(percent, scores.recalls(matrix)))
        for name, matrix in tested.items()
    ]
    spread = mean_sd([100 * scores.mean_recall(matrix) for matrix in tested.values()], 1)
    return [
        named(
            "people", Table(["Person", "Seconds", "Mean", *data.classes], rows, "Recall, %"), tested_on=test
        ),
        f"Over the people, mean recall is {spread} %. One person far below the rest often wore the sensor "
        "another way, or has a wrong label.",
        folded(
            "Each person's confusion matrix",
            *(scores.table(f"{name}, in {test}", matrix, data.classes) for name, matrix in tested.items()),
        ),
    ]


def _about(candidate: Candidate) -> dict[str, str]:
    return {"features": candidate.features, "metric": candidate.metric or "", "model": candidate.model}


def _candidates(study: ActivityStudy) -> Section:
    data, trials, rows, bars = study.data, study.outcome.trials, [], dict[str, float | None]()
    matrices: list[Part] = []
    filed: list[Part] = []
    for trial in trials:
        (features, metric, model), (raw, live) = trial.candidate, map(study.confusion, trial.given)
        recalls = map(percent, (float(np.mean(trial.validation)), scores.mean_recall(live)))
        draw = ", ".join(f"{name} {value:g}" for name, value in trial.draw.items())
        rows.append((features, metric or "", MODEL_NAMES[model], draw, *recalls, *_scores(raw)))
        matrices.append(scores.table(str(trial.candidate), live, data.classes, folded=True))
        bars[str(trial.candidate)] = 100 * scores.mean_recall(live)
        folds = [
            (
                count,
                len(set(data.person[own])),
                percent(score),
                *_scores(_matrix(data, trial.given.each_second, own)),
            )
            for count, (own, score) in enumerate(zip(study.folds, trial.validation, strict=True), 1)
        ]
        by_fold = Table(["Fold", "People", ("Validation", "%"), *_SCORES], folds, "Each fold, unsmoothed")
        filed.append(named("candidate_folds", by_fold, **_about(trial.candidate)))
        filed.append(
            named("candidate_labels", _label_table(data, trial.given.each_second), **_about(trial.candidate))
        )
    headers: Headers = ["Features", "Metric", "Model", "Hyperparameters"]
    headers += [(name, "mean recall, %") for name in ("Validation", "Test, as live")]
    sets = dict.fromkeys(name for name in FEATURE_SETS if any(t.candidate.features == name for t in trials))
    winners = "; ".join(f"{name} ({count})" for name, count in Counter(study.outcome.winners).most_common())
    caption = "The last five columns are of the test people, without smoothing"
    return Section(
        "Candidates",
        [
            "The first row is the model kept. The best test score in such a table is partly luck, so the "
            f"figures above come from the candidate that led each fold's own validation: {winners}.",
            named("candidates", Table([*headers, *_SCORES], rows, caption, (1, 2, 3))),
            " ".join(f"“{name}”: {FEATURE_SETS[name].about}." for name in sets)
            + " Age, sex and BMI are not known for everyone, and are left out." * (not data.has_body),
            charts.bars("Mean recall on the test people, as live", "%", bars, {}, charts.WIDE),
            folded("Each candidate's confusion matrix", *matrices),
            only_in_files(*filed),
        ],
    )


def _tuning(study: ActivityStudy) -> Section:
    """A chart for each feature set, model and hyperparameter. Those of the model kept come first."""
    alike, filed = defaultdict(list), []
    for trial in study.outcome.trials:
        alike[trial.candidate._replace(metric=None)].append(trial)
        rows = [
            (at, *map(short, draw.values()), percent(score))
            for at, (draw, score) in enumerate(trial.tuning, 1)
        ]
        table = Table(["Draw", *trial.draw, ("Mean recall", "%")], rows, "Each draw, in validation")
        filed.append(named("tuning", table, **_about(trial.candidate)))
    kept, *others = ([_draws(kind, name, own) for name in own[0].draw] for kind, own in alike.items())
    more = [folded("The other candidates", [chart for own in others for chart in own])] if others else []
    note = "Each point is one random draw, so the other hyperparameters change along with the one shown."
    return Section("Tuning", [kept, note, *more, only_in_files(*filed)])


def _draws(kind: Candidate, name: str, trials: Sequence[Trial]) -> Table | Markup:
    series = [
        charts.Line(
            trial.candidate.metric or "",
            [math.log10(draw[name]) for draw, _ in trial.tuning],
            [100 * score for _, score in trial.tuning],
        )
        for trial in trials
    ]
    drawn = sorted(draw[name] for draw, _ in trials[0].tuning)
    marks = {float(f"{drawn[0] * (drawn[-1] / drawn[0]) ** (step / 3):.2g}") for step in range(4)}
    ticks = {math.log10(mark): f"{mark:g}" for mark in sorted(marks)}
    return charts.scatter(f"{kind}: {name}", series, f"{name}, log scale", "Mean recall, %", x_ticks=ticks)


def _methods(study: ActivityStudy) -> str:
    data, outcome = study.data, study.outcome
    return (
        f"Activity was classified once a second with Kinelive {study.model.card['kinelive']}, from "
        f"{len(data.label)} labelled seconds of {len(data.people)} people. Seconds within {WINDOW_S - 1} s "
        f"after a change of label were left out. {len(outcome.trials)} combinations of features and "
        f"classifier were compared by nested validation, in {len(outcome.winners)} folds of people. In each "
        f"fold, {study.draws} random draws of hyperparameters and then the combinations were ranked by mean "
        "recall on held-out training data, which came from other people wherever the fold had enough. "
        "Features were standardised, and in Musa's (2022) sets those correlated above "
        f"{learners.MAX_CORRELATION} were dropped, using training rows alone. Class probabilities were "
        "smoothed by a forward filter over a graph of plausible transitions (Doron et al. 2013). The best "
        f"combination in validation ({outcome.trials[0].candidate}) was then fitted to all people, with "
        f"{len(study.model.columns)} of the features."
        + " Each fold left out one person."
        * (len(study.folds) == len(data.people))
        + f" Seconds whose ENMO lay over {FENCE} interquartile ranges beyond the quartiles of their "
        "person and label were left out of every fit, and kept in every test."
        * (data.outlier is not None)
        + (f" That model was then tested once on {study.outside.name}." if study.outside else "")
    )
