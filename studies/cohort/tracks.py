"""Finds a lab's recordings, and who wore each sensor where."""

import bisect
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from ingest.errors import InputError
from ingest.settings import Settings, Site
from recordings.report.formatting import short_list
from recordings.storage import format as fmt
from recordings.storage.reader import Track
from studies.cohort.tables import name_key

_OF_WEARER = ("person", "site", "mass_kg", "height_cm", "age_y", "sex")


class _AtSite(Protocol):
    @property
    def person(self) -> str: ...
    @property
    def site(self) -> Site | None: ...


_Item = TypeVar("_Item", bound=_AtSite)


def files_in(paths: Iterable[Path], suffixes: Sequence[str] = (fmt.SUFFIX,)) -> list[Path]:
    """Each file once. A folder stands for its files with the first of these endings that it has."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no {path}: check the name")
        inside = sorted(path.glob("[!.]*")) if path.is_dir() else []
        kinds = ([file for file in inside if file.suffix.lower() == suffix] for suffix in suffixes)
        if not (files := next(filter(None, kinds), []) if path.is_dir() else [path]):
            raise InputError(f"{path} holds no {' or '.join(suffixes)} file: name the files themselves")
        found |= {file.resolve(): file for file in files}
    return list(found.values())


class SettingsHistory:
    """A track's settings over time, with the calibration that was applied live.

    What was entered about a wearer only after the start holds from the start.
    """

    def __init__(self, track: Track) -> None:
        self._times_s: list[float] = []
        self._settings: list[Settings] = []
        later: dict[str, object] = {}
        for t_s, methods in reversed(track.methods or [(0.0, track.summary["methods"])]):
            given, applied = methods["settings"], methods["calibration"]
            if given.get("person") in (None, later.get("person")):
                given = {name: later[name] for name in _OF_WEARER if name in later} | given
            calibration = applied and {name: applied[name] for name in ("offset_g", "gain")}
            settings = Settings().changed(given | {"calibration": calibration, "autocalibrate": False})
            self._times_s.insert(0, t_s)
            self._settings.insert(0, settings)
            later = given

    def at(self, t_s: float) -> Settings:
        return self._settings[max(bisect.bisect(self._times_s, t_s) - 1, 0)]


def has_clock(about: fmt.About) -> bool:
    """Whether a recording's start is when it was made. That of a file without a clock is its import's."""
    return bool(about.file_clock or not about.origin)


def at_one_site(
    items: Sequence[_Item], site: Site | None, notes: list[str]
) -> tuple[list[_Item], Site | None]:
    """Those at the site asked for, or else at the only one that there is."""
    Settings().changed({"site": site})  # names a misspelt one
    sites = sorted({item.site or "not given" for item in items})
    if site is None:
        if len(sites) > 1:
            raise InputError(
                f"the sensors are on several sites ({short_list(sites)}): choose one with --site"
            )
        if (site := items[0].site) is None:
            notes.append("No site was given, so the result will apply to sensors on every site. Give --site.")
        return list(items), site
    known = {name_key(item.person) for item in items if item.site == site}
    unplaced = [item for item in items if item.site is None and name_key(item.person) not in known]
    if not known and not unplaced:
        raise InputError(f"no sensor is on the site {site}: use --site with one of {short_list(sites)}")
    if unplaced and len(sites) > 1:
        notes.append(
            f"Taken to be on the {site}, for want of a site: {short_list(i.person for i in unplaced)}."
        )
    return [item for item in items if item.site == site] + unplaced, site
