"""A report's parts, with what their files need: a name, and the site or person that they are about."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from markupsafe import Markup

from recordings.report import html
from recordings.report.html import Part, Table

_MAX_NAME_CHARS = 80


class NamedTable(Table):
    """Tables of one name make one file, in which `about` tells them apart."""

    name: str
    about: Mapping[str, object]
    across: str | None  # what its columns are, if each is to become a row


class PartHolder(Markup):
    """HTML that stands for other parts, such as a fold or a shaded table."""

    parts: Sequence[Part]


def named(name: str, table: Table, across: str | None = None, /, **about: object) -> NamedTable:
    """With `across`, the file has a row for each cell right of the columns of words."""
    made = NamedTable(*table)
    made.name, made.about, made.across = name, about, across
    return made


def standing_for(shown: Part, *parts: Part) -> PartHolder:
    made = PartHolder(html.render("folded.html", summary=None, parts=[shown]))
    made.parts = parts
    return made


def folded(summary: str, *parts: Part) -> PartHolder:
    return standing_for(Markup(html.render("folded.html", summary=summary, parts=parts)), *parts)


def only_in_files(*parts: Part) -> PartHolder:
    """For what is too long to read."""
    return standing_for(Markup(), *parts)


def slug(words: str) -> str:
    """A name for a column or a file.

    >>> slug("Left out: R², %"), slug("../Walk 4 km/h"), slug("Bland–Altman")
    ('left_out_r2_pct', 'walk_4_km_h', 'bland_altman')
    """
    plain = unicodedata.normalize("NFKC", words).lower().replace("%", " pct ")
    joined = "_".join(re.findall(r"[^\W_]+", plain))
    return joined.encode()[:_MAX_NAME_CHARS].decode(errors="ignore").strip("_")
