"""Renders templates, and formats values for them. Every value is escaped, so users' text stays text."""

import time
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import jinja2

from dashboard.pages.common import units
from ingest.settings import SITE_NAMES
from recordings.report.formatting import date
from stream_core.live_view.clock import clock

PAGES_FOLDER = Path(__file__).parents[1]
UNKNOWN = "–"


def number(value: float | None, digits: int = 0, scale: float = 1) -> str:
    return UNKNOWN if value is None else f"{value * scale:z.{digits}f}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def site_name(site: str | None) -> str:
    return SITE_NAMES.get(site, site) if site else "site not given"


def date_time(at: float) -> str:
    """As in reports: in the server's time zone, which it names."""
    return date(at)


def elapsed_s(at: float) -> float:
    """The time since a moment on the server's clock. Once asked, it ignores any setting of that clock."""
    return time.monotonic() - _on_monotonic_clock(at)


@lru_cache(maxsize=1000)
def _on_monotonic_clock(at: float) -> float:
    return time.monotonic() - max(time.time() - at, 0.0)


def file_size(size_bytes: float) -> str:
    """Bytes as a person reads them.

    >>> [file_size(value) for value in (1200, 3.4e6, 2e9)]
    ['1 kB', '3.4 MB', '2 GB']
    """
    unit, name = (1e9, "GB") if size_bytes >= 1e9 else (1e6, "MB") if size_bytes >= 1e6 else (1e3, "kB")
    return f"{round(size_bytes / unit, 1 if unit > 1e3 else 0):g} {name}"


def recording_url(recording_id: str, part: str) -> str:
    return f"/recordings/{quote(recording_id, safe='')}/{part}"


def replay_url(recording_id: str, view: str = "/lab") -> str:
    return f"{view}?{urlencode({'recording': recording_id})}"


def comparison_url(recording_ids: Iterable[str], suffix: str = "") -> str:
    return f"/recordings/compare{suffix}?{urlencode([('id', each) for each in recording_ids])}"


templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(PAGES_FOLDER),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_FORMATS = (number, sentence, clock, units.speed, site_name, date_time, elapsed_s, file_size)
templates.filters |= {each.__name__: each for each in (*_FORMATS, recording_url, replay_url, comparison_url)}
templates.globals["now"] = time.time
templates.globals["speed_unit"] = units.chosen
templates.tests["same_label"] = lambda one, other: one.casefold() == other.casefold()


def html(template: str, /, **values: Any) -> str:
    return templates.get_template(f"{template}.html").render(values)
