"""What the reports of `train` and `fit` share."""

from collections.abc import Sequence
from typing import Any

from markupsafe import Markup

from recordings.report.html import environment, number
from stream_core.activity.features.base import Ints


def render(title: str, **content: Any) -> str:
    return environment("studies").get_template("study.html").render(title=title, **content)


def percent(share: float) -> str:
    return number(100 * share)


def matrix(caption: str, counts: Ints, classes: Sequence[str], *, folded: bool = False) -> Markup:
    """A confusion matrix, shaded by each cell's share of its row."""
    rows = [(name, row, sum(row)) for name, row in zip(classes, counts.tolist(), strict=True)]
    template = environment("studies").get_template("matrix.html")
    return Markup(template.render(caption=caption, classes=classes, rows=rows, folded=folded))
