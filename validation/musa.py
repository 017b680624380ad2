"""Musa's comparison, and SVELTE's chain, on the wrists of SelfBACK. It takes about 7 minutes."""

from dataclasses import replace

import numpy as np

from ingest.block import Block
from ingest.settings import Settings
from recordings.report.formatting import percent
from studies import scores
from studies.activity import search
from studies.activity.examples import LabelledStretch, Stream, examples
from studies.activity.grid import MODEL_NAMES, grid
from studies.activity.study import SEED
from validation.data import data_dir
from validation.markdown import table

FS_HZ, DRAWS = 100, 10
_METRICS = {"enmo": "ENMO", "counts": "counts", "mims": "MIMS"}


def stretches(path):
    """One person's activities end to end, as one recording."""
    with np.load(path) as file:
        bouts = {key.partition("/")[0]: file[key] / 1000 for key in file.files if key.endswith("/wrist")}
    block = Block(0.0, FS_HZ, {"acc": np.concatenate(list(bouts.values()))})
    stream = Stream.of(path.name, lambda: iter([block]), Settings(site="wrist"))
    ends_s = np.cumsum([0, *map(len, bouts.values())]) / FS_HZ
    return [
        LabelledStretch(stream, *ends_s[i : i + 2], label, path.stem, "wrist")
        for i, label in enumerate(bouts)
    ]


def load():
    paths = sorted((data_dir() / "activity" / "selfback").glob("*.npz"))
    found = [stretch for path in paths for stretch in stretches(path)]
    return examples(found, ["musa", "svelte", "upright"], [], lambda: None)


def compare(data):
    """By person, and with each second given to a person at random, which is one split of Musa's kind."""
    candidates = grid()
    by_person = search.search(data, candidates, search.splits(data, SEED), DRAWS, SEED)
    mixed = replace(data, person=np.random.default_rng(SEED).permutation(data.person))
    return by_person, search.search(mixed, candidates, search.splits(mixed, SEED)[:1], DRAWS, SEED)


def written(data, by_person, at_random):
    def matrix(given):
        return scores.confusion(data.label, given, len(data.classes))

    def recall(given):
        return percent(scores.mean_recall(matrix(given)))

    own, mixed = ({trial.candidate: trial.given for trial in each.trials} for each in (by_person, at_random))
    musas = grid(["metric", "axes", "all"])
    rows = [
        (
            f"`{features}`",
            _METRICS[metric],
            *(
                f"{recall(mixed[c].each_second)} / {recall(own[c].each_second)}"
                for c in musas
                if c[:2] == (features, metric)
            ),
        )
        for features, metric in dict.fromkeys(candidate[:2] for candidate in musas)
    ]
    best_musa = next(trial.candidate for trial in by_person.trials if trial.candidate in musas)
    chains = [best_musa, *grid(["svelte", "invariant"])]
    summary = [(str(c), recall(mixed[c].each_second), *map(recall, own[c])) for c in chains]
    summary.append(
        ("what `train` chooses", recall(at_random.given.each_second), *map(recall, by_person.given))
    )
    recalls = np.array([scores.recalls(matrix(own[candidate].smoothed)) for candidate in chains]).T
    return {
        "musa_data": f"{len(data.people)} people, {len(data.classes)} labels, {len(data.label)} seconds.",
        "musa_grid": table(["Features", "Metric", *(MODEL_NAMES[c.model] for c in musas[:3])], rows),
        "musa_chains": table(["Candidate", "Random split", "By person", "By person, smoothed"], summary),
        "musa_labels": table(
            ["Label", *map(str, chains)],
            [(f"`{label}`", *map(percent, row)) for label, row in zip(data.classes, recalls, strict=True)],
        ),
    }


def tables():
    data = load()
    return written(data, *compare(data))
