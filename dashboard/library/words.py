"""How the library's templates write dates, sizes, sites and addresses."""

import time
from collections.abc import Iterable
from urllib.parse import quote, urlencode

from dashboard.render import templates
from dashboard.views.people import site_name


def moment(at: float) -> str:
    """On the server's clock, as the search reads dates."""
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(at))


def size(size_bytes: float) -> str:
    """
    >>> [size(value) for value in (1200, 3.4e6, 2e9)]
    ['1 kB', '3.4 MB', '2 GB']
    """
    unit, name = (1e9, "GB") if size_bytes >= 1e9 else (1e6, "MB") if size_bytes >= 1e6 else (1e3, "kB")
    return f"{round(size_bytes / unit, 1 if unit > 1e3 else 0):g} {name}"


def address(recording_id: str, part: str) -> str:
    return f"/recordings/{quote(recording_id, safe='')}/{part}"


def replay(recording_id: str, view: str = "/lab") -> str:
    return f"{view}?{urlencode({'recording': recording_id})}"


def comparison(recording_ids: Iterable[str], suffix: str = "") -> str:
    return f"/recordings/compare{suffix}?{urlencode([('id', each) for each in recording_ids])}"


def register() -> None:
    filters = (moment, size, address, replay, comparison)
    templates.filters.update({f"as_{each.__name__}": each for each in filters}, as_site=site_name)
