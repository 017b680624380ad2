"""Confusion matrices, their scores and their tables. A matrix has the truth in its rows."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from ingest.block import Floats
from recordings.report import html
from recordings.report.html import Table
from stream_core.activity.features.base import Ints
from studies.output.cells import Numeral, number, percent
from studies.output.parts import PartHolder, named, standing_for

CLASS_HEADERS = (("Recall", "%"), ("Specificity", "%"), ("Precision", "%"), ("F1", "%"), "Kappa")


def confusion(truth: Ints, given: Ints, classes: int) -> Ints:
    """Rows that were given no class (−1) are left out."""
    pairs = (truth * classes + given)[given >= 0]
    return np.bincount(pairs, minlength=classes**2).reshape(classes, classes)


def recalls(matrix: Ints) -> Floats:
    """NaN for a class that never occurs. Of the transposed matrix, these are the precisions."""
    totals = matrix.sum(axis=1)
    return np.where(totals > 0, np.diagonal(matrix) / np.maximum(totals, 1), np.nan)


def mean_recall(matrix: Ints) -> float:
    return float(np.nanmean(recalls(matrix))) if matrix.any() else np.nan


def accuracy(matrix: Ints) -> float:
    return float(np.trace(matrix) / matrix.sum()) if matrix.any() else np.nan


def kappa(matrix: Ints, *, weighted: bool = False) -> float:
    """Cohen's. With linear weights, a miss counts by how many classes it is off."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(matrix))] * 2))
    cost = apart if weighted else apart > 0
    by_chance = (cost * np.outer(matrix.sum(axis=1), matrix.sum(axis=0))).sum()
    return float(1 - (cost * matrix).sum() * matrix.sum() / by_chance) if by_chance else np.nan


def against_rest(matrix: Ints, index: int) -> Ints:
    """The matrix of one class, which comes first, and all others as one."""
    hits, true, given = matrix[index, index], matrix[index].sum(), matrix[:, index].sum()
    return np.array([[hits, true - hits], [given - hits, matrix.sum() - true - given + hits]])


def f1_scores(matrix: Ints) -> Floats:
    """NaN for a class that never occurs."""
    true, given = matrix.sum(axis=1), matrix.sum(axis=0)
    return np.where(true > 0, 2 * np.diagonal(matrix) / np.maximum(true + given, 1), np.nan)


def class_cells(matrix: Ints, index: int) -> list[Numeral]:
    """One class's scores, under `CLASS_HEADERS`."""
    pair = against_rest(matrix, index)
    shares = (*recalls(pair), recalls(pair.T)[0], f1_scores(pair)[0])
    return [*map(percent, shares), number(kappa(pair) if pair[0].any() else None, 2)]


def table(caption: str, matrix: Ints, classes: Sequence[str], *, folded: bool = False) -> PartHolder:
    """The matrix as HTML, shaded by each cell's share of its row."""
    rows = zip(classes, matrix.tolist(), matrix.sum(axis=1), map(percent, recalls(matrix)), strict=True)
    shown = html.render("matrix.html", caption=caption, classes=classes, rows=rows, folded=folded)
    counts = [(classes[true], classes[given], int(count)) for (true, given), count in np.ndenumerate(matrix)]
    return standing_for(
        Markup(shown), named("confusion", Table(["True", "Given", "Count"], counts, caption), of=caption)
    )
