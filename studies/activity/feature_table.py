"""The features of every labelled second, for work in other programs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stream_core.activity import features
from studies.activity.examples import Examples
from studies.activity.grid import Candidate
from studies.activity.search import Predictions
from studies.activity.study import ActivityStudy

if TYPE_CHECKING:
    from pandas import DataFrame


def feature_table(study: ActivityStudy) -> "DataFrame":
    import pandas as pd

    candidates = [trial.candidate for trial in study.outcome.trials]
    sets = [("training", study.data, study.outcome.given)]
    sets += [("test", study.outside.data, study.outside.given)] if study.outside else []
    return pd.concat([pd.DataFrame(_columns(*each, candidates)) for each in sets], ignore_index=True)


def _columns(
    name: str, data: Examples, given: Predictions, candidates: Sequence[Candidate]
) -> dict[str, object]:
    """Features are unscaled, and go by their extractor's name and their own."""
    files, starts_s = (np.array(column) for column in zip(*data.streams, strict=True))
    stream, labels = starts_s.searchsorted(data.clock_s, "right") - 1, np.array([*data.classes, ""])
    found: dict[str, object] = {
        "set": name,
        "person": np.array(data.people)[data.person],
        "file": files[stream],
        "end_s": data.clock_s - starts_s[stream],
        "label": labels[data.label],
        "given": labels[given.smoothed],
        "outlier": False if data.outlier is None else data.outlier,
    }
    for candidate in sorted(candidates, key=lambda each: (each.extractor, len(each.columns(body=False)))):
        names, values = features.extractor(candidate.extractor).NAMES, data.values[candidate.extractor]
        for column in candidate.columns(body=data.has_body):  # assumed body data is no measurement
            found[f"{candidate.extractor}_{column}"] = values[:, names.index(column)]
    return found
