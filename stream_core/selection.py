"""Which fields a caller wants, and so which processors have to run."""

from collections.abc import Iterable
from difflib import get_close_matches

from ingest.errors import InputError
from stream_core.energy import fields as energy
from stream_core.processors import PROCESSORS
from stream_core.results import COLUMNS

SETS = {
    "days": (
        *("enmo_mg", "mad_mg", "steps", "cadence_spm", "activity"),
        *("intensity", "met", "energy_from", "kcal_min", "kcal_net_min", "mvpa_min"),
    )
}
"""Names for several fields. `days` is what a study's tables of days and people are made of."""

ALWAYS = ("t_s", "time", "end_s", "covered_s", "flags", "assumed")
"""The columns that say when a row was, and how far it can be trusted."""

ENERGY = frozenset((*(field.key for field in energy.FIELDS), "mvpa_min"))
_CHECKS = ("clipped_pct",)  # its flag bears on every figure


def chosen(names: Iterable[str]) -> frozenset[str]:
    """The keys that some names of epoch fields, or of `SETS`, stand for.

    >>> chosen(["enmo"])
    Traceback (most recent call last):
    ingest.errors.InputError: there is no epoch field 'enmo': did you mean enmo_mg?
    """
    keys = [key for name in names for key in SETS.get(name, (name,))]
    if not keys:
        raise InputError(f"no field is named: give columns of epochs.csv, or {', '.join(SETS)}")
    for key in keys:
        if key not in COLUMNS["epochs"]:
            close = get_close_matches(key[:40].lower(), (*COLUMNS["epochs"], *SETS), 1)
            hint = (
                f"did you mean {close[0]}?" if close else f"use columns of epochs.csv, or {', '.join(SETS)}"
            )
            raise InputError(f"there is no epoch field {key[:40]!r}: {hint}")
    return frozenset(keys)


def needed(keys: Iterable[str], energy_needs: Iterable[str]) -> frozenset[str]:
    """Some fields, with all that they are worked out from."""
    found, energy_needs = {*keys, *_CHECKS}, tuple(energy_needs)
    while True:
        more = {key for kind in PROCESSORS.values() if kind.gives_any(found) for key in kind.NEEDS}
        more.update(() if ENERGY.isdisjoint(found) else energy_needs)
        if more <= found:
            return frozenset(found)
        found |= more


def columns(table: str, keys: frozenset[str] | None) -> tuple[str, ...]:
    """Of epochs, windows or steps, for some chosen fields or for all. Steps may have none."""
    if keys is None:
        return COLUMNS[table]
    if table == "steps" and keys.isdisjoint({"steps", *COLUMNS[table]} - {*ALWAYS}):
        return ()
    return tuple(key for key in COLUMNS[table] if key in keys or key in ALWAYS)
