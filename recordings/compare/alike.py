"""Which tracks may be compared with each other."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from recordings.digest import Digest, Pace
from recordings.words import listed
from stream_core.stage import Row


class Source(NamedTuple):
    """A track, and the name of its recording, which no other recording in the comparison has."""

    recording: str
    digest: Digest


class Kind(NamedTuple):
    """What the repeats of a stage share."""

    group: str
    pace: Pace
    met_nominal: float | None

    @classmethod
    def of(cls, stage: Row) -> "Kind":
        return cls(stage["group"] or stage["name"], Pace.of(stage), stage["met_nominal"])


def names(kinds: Iterable[Kind]) -> dict[Kind, str]:
    """Each kind's group, and more where that is not enough to tell it from another."""
    unique = list(dict.fromkeys(kinds))
    groups = [kind.group for kind in unique]

    def longer(kind: Kind) -> str:
        return f"{kind.group} ({kind.pace}" + (f", {kind.met_nominal:g} MET)" if kind.met_nominal else ")")

    return {kind: longer(kind) if groups.count(kind.group) > 1 else kind.group for kind in unique}


def by_place(sources: Sequence[Source]) -> dict[tuple[str, str], list[Source]]:
    """By wearer and site. Simulated data stays apart, and so do two sensors worn on one site together."""
    sensors = defaultdict(set)
    for recording, digest in sources:
        sensors[recording, digest.who, digest.where].add(digest.info.sensor)
    doubled = {(who, where) for (_, who, where), worn in sensors.items() if len(worn) > 1}
    places = defaultdict(list)
    for source in sources:
        digest = source.digest
        where = digest.where + (f", {digest.info.sensor}" if (digest.who, digest.where) in doubled else "")
        places[digest.who, where + (", simulated" if digest.info.simulated else "")].append(source)
    return places


def cautions(sources: Iterable[Source]) -> list[str]:
    """What differs between one wearer's tracks, or is assumed, and could pass for a change in the wearer."""
    digests, notes = [source.digest for source in sources], []
    if len(rates := {f"{digest.summary['fs_hz']:.0f}": None for digest in digests}) > 1:
        notes.append(
            f"The sample rates differ ({listed(rates)} Hz), which shifts timings and kurtosis a little."
        )
    settings = [period.methods["settings"] for digest in digests for period in digest.periods]
    for key, name, effect in (("mass_kg", "mass", "stiffness"), ("height_cm", "height", "leg stiffness")):
        if len(values := {given.get(key) for given in settings}) > 1:
            notes.append(f"The body {name} is not the same throughout, which changes {effect}.")
        if None in values:
            notes.append(f"The body {name} is assumed, and {effect} rests on it.")
    return notes
