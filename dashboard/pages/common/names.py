"""How every list of people is ordered and searched."""

import re
import unicodedata
from collections.abc import Iterable

from dashboard.pages.common.render import templates
from dashboard.server_client import RosterEntry


def counting_order(name: str) -> str:
    """A key to sort by.

    >>> sorted(["Zoe", "Pupil 10", "pupil 2", "Émile"], key=counting_order)
    ['Émile', 'pupil 2', 'Pupil 10', 'Zoe']
    """
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), _plain(name))


def by_name(people: Iterable[RosterEntry]) -> list[RosterEntry]:
    return sorted(people, key=lambda each: counting_order(each.name))


def is_found(name: str, search: str) -> bool:
    """Whether it has each word of the search.

    >>> is_found("Zoë Adler", "adl zoe"), is_found("Zoë Adler", "zoe b")
    (True, False)
    """
    return all(word in _plain(name) for word in _plain(search).split())


def _plain(text: str) -> str:
    """Without case or accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


templates.filters["by_name"] = by_name
