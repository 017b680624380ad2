"""Names of people, labels and stages, which people spell differently from one day to the next."""

import re
import unicodedata
from collections.abc import Iterable

_SHOWN = 8


def key(name: str) -> str:
    """
    >>> key(" Walk  4 KM/h") == key("walk 4 km/h")
    True
    """
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Spellings:
    """Gives every name as it was first spelt."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self._first = {key(name): name for name in known}

    def __call__(self, name: str) -> str:
        return self._first.setdefault(key(name), " ".join(name.split()))


def some(names: Iterable[str]) -> str:
    """A list short enough for a message."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - _SHOWN} more" if len(unique) > _SHOWN else ""
    return ", ".join(name[:60] for name in unique[:_SHOWN]) + more


def condensed(notes: Iterable[str]) -> list[str]:
    """Notes that differ only in their file become one.

    >>> condensed(["a.csv: 50 Hz", "b.csv: 50 Hz", "Left out: c"])
    ['a.csv, b.csv: 50 Hz', 'Left out: c']
    """
    files: dict[str, list[str]] = {}
    for note in notes:
        about = re.fullmatch(r"([^:]+\.[a-z]\w+)(: .*)", note, re.IGNORECASE)
        files.setdefault(about[2] if about else note, []).extend([about[1]] if about else [])
    return [some(names) + text for text, names in files.items()]
