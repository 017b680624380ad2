"""Self-contained HTML documents and their parts: no script, no outside request, and every value escaped."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from ingest.errors import InputError

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("recordings.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Table(NamedTuple):
    """A table of text. A header may come with its unit, and `left` names further columns of words."""

    headers: Sequence[str | tuple[str, str]]
    rows: Sequence[Sequence[object]]
    caption: str | None = None
    left: Sequence[int] = ()


Part = Table | Markup | list[Table | Markup] | str
"""A table, a chart, a row of those side by side, or a note."""


class Section(NamedTuple):
    """Parts under a heading, with sentences for the methods paragraph."""

    title: str
    parts: Sequence[Part]
    methods: Sequence[str] = ()


def methods_of(sections: Iterable[Section]) -> list[str]:
    return list(dict.fromkeys(sentence for section in sections for sentence in section.methods))


def render(template: str, **content: object) -> str:
    return _TEMPLATES.get_template(template).render(content)


def save(document: str, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(document, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another --out") from None
