"""What the reports of `train` and `fit` share."""

from collections.abc import Sequence
from typing import Any

from markupsafe import Markup

from recordings.report import html
from recordings.report.formatting import number
from stream_core.activity.features.base import Ints
from studies.scores import recalls


def render(title: str, **content: Any) -> str:
    return html.render("study.html", title=title, **content)


def percent(share: float) -> str:
    return number(100 * share)


def matrix(caption: str, counts: Ints, classes: Sequence[str], *, folded: bool = False) -> Markup:
    """A confusion matrix, shaded by each cell's share of its row."""
    rows = zip(classes, counts.tolist(), counts.sum(axis=1), map(percent, recalls(counts)), strict=True)
    return Markup(html.render("matrix.html", caption=caption, classes=classes, rows=rows, folded=folded))
