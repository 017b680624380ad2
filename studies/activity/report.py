"""The report of `kinelive train`."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ingest.settings import SITE_NAMES
from recordings.report import charts, html
from recordings.report.formatting import number, percent
from recordings.report.html import Section, Table
from studies import scores
from studies.activity import learners
from studies.activity.examples import WINDOW_S
from studies.activity.grid import FEATURE_SETS, MODEL_NAMES
from studies.activity.study import ActivityStudy


def report(study: ActivityStudy, notes: Sequence[str]) -> str:
    data, model, given = study.data, study.model, study.outcome.given
    live, raw = study.confusion(given.smoothed), study.confusion(given.each_second)
    site = "".join(f" on the {SITE_NAMES.get(site, site)}" for site in model.sites)
    return html.render(
        "study.html",
        title="Activity model",
        lead=f"{len(data.classes)} labels from {len(data.people)} people with a sensor{site}. Every score "
        "is from people who had no part in the training. The model kept is: "
        f"{study.outcome.trials[0].candidate}.",
        simulated=data.simulated,
        notes=[*model.card["limits"], *notes],
        headline=[
            ("Mean recall, as live", percent(scores.mean_recall(live)), "%"),
            ("Before smoothing", percent(scores.mean_recall(raw)), "%"),
            ("Accuracy", percent(scores.accuracy(live)), "%"),
            ("Kappa", number(scores.kappa(live), 2), ""),
            ("Labelled", number(len(data.label) / 60), "min"),
        ],
        sections=[_labels(study), _people(study), _candidates(study)],
        methods=_methods(study),
    )


def _labels(study: ActivityStudy) -> Section:
    data, matrix = study.data, study.confusion(study.outcome.given.smoothed)
    recalls, precisions = scores.recalls(matrix), scores.recalls(matrix.T)
    rows = [
        (name, len(set(data.person[own])), int(own.sum()), percent(recalls[i]), percent(precisions[i]))
        for i, name in enumerate(data.classes)
        for own in [data.label == i]
    ]
    table = Table(["Label", "People", "Seconds", ("Recall", "%"), ("Precision", "%")], rows)
    return Section("By label", [scores.table("Seconds, over all people", matrix, data.classes), table])


def _people(study: ActivityStudy) -> Section:
    data, given = study.data, study.outcome.given.smoothed
    tested = {name: m for i, name in enumerate(data.people) if (m := study.confusion(given, i)).any()}
    rows = [
        (name, int(matrix.sum()), percent(scores.mean_recall(matrix)), *map(percent, scores.recalls(matrix)))
        for name, matrix in tested.items()
    ]
    return Section(
        "By person",
        [
            Table(["Person", "Seconds", "Mean", *data.classes], rows, "Recall, %"),
            "One person far below the rest often wore the sensor another way, or has a wrong label.",
            *(scores.table(name, matrix, data.classes, folded=True) for name, matrix in tested.items()),
        ],
    )


def _candidates(study: ActivityStudy) -> Section:
    trials, rows, matrices, bars = study.outcome.trials, [], [], dict[str, float | None]()
    for trial in trials:
        (features, metric, model), (raw, live) = trial.candidate, map(study.confusion, trial.given)
        recalls = float(np.mean(trial.validation)), scores.mean_recall(live), scores.mean_recall(raw)
        shares = map(percent, (*recalls, scores.accuracy(raw)))
        draw = ", ".join(f"{name} {value:g}" for name, value in trial.draw.items())
        rows.append((features, metric or "", MODEL_NAMES[model], draw, *shares))
        matrices.append(scores.table(str(trial.candidate), live, study.data.classes, folded=True))
        bars[str(trial.candidate)] = 100 * scores.mean_recall(live)
    headers: list[str | tuple[str, str]] = ["Features", "Metric", "Model", "Hyperparameters"]
    headers += [(name, "mean recall, %") for name in ("Validation", "Test, as live", "Test, unsmoothed")]
    sets = dict.fromkeys(name for name in FEATURE_SETS if any(t.candidate.features == name for t in trials))
    winners = "; ".join(f"{name} ({count})" for name, count in Counter(study.outcome.winners).most_common())
    return Section(
        "Candidates",
        [
            "The first row is the model kept. The best test score in such a table is partly luck, so the "
            f"figures above come from the candidate that led each fold's own validation: {winners}.",
            Table([*headers, ("Test, unsmoothed", "accuracy, %")], rows, left=(1, 2, 3)),
            " ".join(f"“{name}”: {FEATURE_SETS[name].about}." for name in sets)
            + " Age, sex and BMI are not known for everyone, and are left out." * (not study.data.has_body),
            charts.bars("Mean recall on the test people, as live", "%", bars, {}, charts.WIDE),
            *matrices,
        ],
    )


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
    )
