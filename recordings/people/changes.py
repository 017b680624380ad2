"""Changes to stored sessions: other body data, another person, deletion, and erasure."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from ingest.errors import InputError
from ingest.settings import ASSUMED, BODY, PERSONAL
from ingest.shared_files import delete_file
from recordings.people import parts
from recordings.people.parts import Row, SessionPart
from recordings.people.reader import NO_SESSION
from recordings.people.store import HistoryStore

_SAME_DAY_S = 86_400.0
_BY_MASS = (
    *("kcal_min", "kcal_net_min", "peak_force_n", "kvert_kn_m", "kvert_eff_kn_m", "kleg_kn_m"),
    *("kvert_sd_kn_m", "kvert_eff_sd_kn_m", "kleg_sd_kn_m"),
)
_PER_MASS, _NOT_IN_PROPORTION = ("met_measured",), {"met_corrected"}


def correct(store: HistoryStore, part: SessionPart, news: Mapping[str, Any]) -> None:
    """Body data hold for a part's whole session, and a first site for its own sensor's time in that."""
    for each in store.session_around(part):
        same_sensor = each.stream == part.stream
        own = {k: v for k, v in news.items() if k in BODY or (same_sensor and k not in each.settings)}
        if _want(each, each.settings | own) or each is part:
            store.save(each)


def fill_in(store: HistoryStore, person_id: str, body: Mapping[str, Any]) -> None:
    """Give the last day's live sessions what they lacked and the roster now has."""
    where = "owner = ? AND last_at > ? AND recording IS NULL AND session NOT NULL"
    for part in store.find(where, person_id, time.time() - _SAME_DAY_S):
        known = {key: body[key] for key in BODY if key in body}
        if part.after is not None and _want(part, known | part.settings):
            store.save(part)


def _want(part: SessionPart, settings: dict[str, Any]) -> bool:
    """Whether that changes anything."""
    keys = {key for key in {*settings, *part.settings} if settings.get(key) != part.settings.get(key)}
    part.settings = settings
    part.ask_correction(keys - {"simulated"} if part.epochs else ())
    return bool(keys)


def give(store: HistoryStore, part: SessionPart, person_id: str | None, settings: Mapping[str, Any]) -> None:
    """To another person, whose name and personal settings these are."""
    part.person_id, part.person = person_id, settings.get("person")
    part.overrides = {key: settings.get(key) for key in ("person", *PERSONAL) if key not in BODY}
    kept = {key: value for key, value in part.settings.items() if key not in BODY}
    _want(part, kept | {key: settings[key] for key in BODY if settings.get(key) is not None})
    part.ask_correction(["person"] if part.epochs else ())
    store.save(part)


def scaled(row: Row, mass_kg: float | None, used_kg: float | None = None) -> Row:
    """An epoch or a stage for another mass, as far as that takes no samples.

    >>> scaled({"mass_kg": 70.0, "kcal_min": 7.0, "met": 6.0, "assumed": ["mass_kg", "sex"]}, 50.0)
    {'mass_kg': 50.0, 'kcal_min': 5.0, 'met': 6.0, 'assumed': ['sex']}
    """
    wanted_kg = mass_kg or ASSUMED["mass_kg"]
    used_kg = used_kg or row.get("mass_kg") or ASSUMED["mass_kg"]
    assumed = [key for key in row.get("assumed") or () if key != "mass_kg"] + ["mass_kg"] * (mass_kg is None)
    new = row | {"mass_kg": wanted_kg, "assumed": assumed}
    if wanted_kg != used_kg:
        new |= {key: row[key] * wanted_kg / used_kg for key in _BY_MASS if row.get(key) is not None}
        new |= {key: row[key] * used_kg / wanted_kg for key in _PER_MASS if row.get(key) is not None}
        new |= dict.fromkeys(_NOT_IN_PROPORTION & row.keys())
    return new


def session_parts(store: HistoryStore, session_id: str) -> list[SessionPart]:
    for part in store.find("id = ? AND session NOT NULL", session_id):
        return store.session_around(part)
    raise InputError(NO_SESSION)


def move(
    store: HistoryStore, session_id: str, person_id: str, settings: Mapping[str, Any]
) -> list[SessionPart]:
    """Give a session to a person. Returns the parts that were not theirs yet."""
    moved = [part for part in session_parts(store, session_id) if part.person_id != person_id]
    for part in moved:
        give(store, part, person_id, settings)
    return moved


def delete(store: HistoryStore, session_id: str) -> None:
    for part in session_parts(store, session_id):
        left = replace(part, deleted=True, ended="break", pending=(), notes=(), given={}, settings={})
        store.rewrite(
            parts.content_of(replace(left, person_id=None, person=None, named_id=None, overrides={}))
        )


def displace_recorded(store: HistoryStore, sensor: str, from_at: float, to_at: float) -> None:
    """Remove what came from a recording of a stream that proves to be in the history as it was live."""
    recorded = store.find("sensor = ? AND recording NOT NULL", sensor)
    streams = {part.stream for part in recorded if part.arrived_between(from_at, to_at)}
    for part in recorded:
        if part.stream in streams:
            store.remove(part.id)


def erase(store: HistoryStore, person_id: str) -> None:
    """Leave nothing of a person, in any file. A damaged one may be anybody's, so all of those go."""
    for part in store.find("instr(header, ?)", f'"{person_id}"'.encode()):
        if part.person_id == person_id:
            store.remove(part.id)
        elif part.named_id == person_id:  # it was moved away from them
            part.named_id, part.given = None, {}
            store.save(part)
    for part in store.find("instr(header, ?)", b'"overrides"'):  # earlier frames name an earlier person
        content = store.read(part)
        rows = [scaled(row, part.settings.get("mass_kg")) for row in content.rows()]
        store.rewrite(parts.content_of(part, rows, content.alerts, content.stages))
    for pattern in ("*.damaged", "*.partial"):
        for path in parts.folder_of(store.folder).glob(pattern):
            with suppress(FileNotFoundError):
                delete_file(path)
    store.commit()
    store.index.execute("VACUUM")
