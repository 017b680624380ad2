"""Two devices that the same people wore at once, as SVELTE compared them. The unit is a person."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from recordings.report.formatting import mean, title
from recordings.report.html import Section, Table
from stream_core.activity.labels import LABELS, OTHER
from stream_core.energy.cut_points import CLASSES
from studies.cohort.tables import name_key
from studies.compare import contrasts, repeated
from studies.compare.groups import ComparedTrack
from studies.output.cells import between, mean_sd, number
from studies.output.parts import named

_ANYWHERE = ("met", "cadence_spm")
_AT_ONE_SITE = ("enmo_mg", "mad_mg", *_ANYWHERE)
_ALL = "Whole recording"
_METHOD = (
    "Devices that were worn together were compared on one value per person, by Bland–Altman limits (mean "
    "± 1.96 SD) and paired t tests, with Holm's correction over each table."
)

Measure = tuple[str, str, int]  # the stage, the title and the digits


def keep_apart(tracks: Sequence[ComparedTrack]) -> None:
    """Two devices on one site are no repeats of each other, so that site is then named with its device."""
    doubled = {one.site_name for one, other in _pairs(tracks) if one.site_name == other.site_name}
    for track in tracks:
        track.by_device = track.site_name in doubled and track.device is not None


def _pairs(tracks: Sequence[ComparedTrack]) -> Iterator[tuple[ComparedTrack, ComparedTrack]]:
    """Without names for the devices, they are two sensors on one site in one recording."""
    people = defaultdict(list)
    for track in tracks:
        people[track.who].append(track)
    for one, other in (pair for own in people.values() for pair in permutations(own, 2)):
        twins = (one.recording_name, one.site_name) == (other.recording_name, other.site_name)
        differ = one.device and other.device and one.device != other.device
        if (differ or twins) and _name(one, other) < _name(other, one) and one.worn_with(other):
            yield one, other


def _name(track: ComparedTrack, other: ComparedTrack) -> str:
    device = track.device if track.device and track.device != other.device else track.info.sensor
    return f"{device} on the {track.site_name}" + ", simulated" * track.info.simulated


def sections(tracks: Sequence[ComparedTrack]) -> Iterator[Section]:
    found: dict[tuple[str, str], dict[Measure, dict[str, list[tuple[float, float]]]]] = {}
    for one, other in _pairs(tracks):
        measures = found.setdefault((_name(one, other), _name(other, one)), {})
        for measure, values in _measured(one, other):
            measures.setdefault(measure, {}).setdefault(one.who, []).append(values)
    for (first, second), measures in found.items():
        rows, tests = [], list[float | str]()
        for (stage, name, digits), people in measures.items():
            firsts, seconds = np.array([np.mean(own, axis=0) for own in people.values()]).T.tolist()
            if not any(firsts + seconds):
                continue
            changes = np.subtract(seconds, firsts).tolist()
            reach = 1.96 * np.std(changes, ddof=1) if len(changes) >= repeated.MIN_PEOPLE else np.nan
            limits = between(*(number(float(np.mean(changes) + side * reach), digits) for side in (-1, 1)))
            described = (mean_sd(values, digits) for values in (firsts, seconds, changes))
            rows.append([stage, name, len(people), *described, limits])
            tests.append(test if isinstance(test := repeated.paired_t(changes), str) else test.p)
        cells = [[*row, contrasts.p_cell(p)] for row, p in zip(rows, repeated.holm(tests), strict=True)]
        head: list[str | tuple[str, str]] = ["Part", "Measure", "People", "First", "Second", "Difference"]
        table = Table([*head, "95 % limits", ("t test", "Holm p")], cells, "The second less the first", (1,))
        parts = [named("devices", table, first_device=first, second_device=second)] if cells else []
        note = "A whole recording is compared only where both devices cover about the same time."
        yield Section(f"Devices: {first}, and {second}", [*parts, note], [_METHOD])


def _measured(one: ComparedTrack, other: ComparedTrack) -> Iterator[tuple[Measure, tuple[float, float]]]:
    keys = _AT_ONE_SITE if one.site_name == other.site_name else _ANYWHERE

    def both(
        stage: str, key: str, means: list[float | None]
    ) -> Iterator[tuple[Measure, tuple[float, float]]]:
        if len(known := contrasts.scaled(key, [each for each in means if each is not None])) == 2:
            yield (stage, title(key), contrasts.digits(key)), (known[0], known[1])

    if min(one.covered_s, other.covered_s) > 0.9 * max(one.covered_s, other.covered_s):
        for key in keys:
            known = ([v for v in track.timeline[key] if v is not None] for track in (one, other))
            yield from both(_ALL, key, [float(np.mean(each)) if each else None for each in known])
        for key in ("activity", "intensity"):
            first, second = (Counter(filter(None, track.timeline[key])) for track in (one, other))
            for label in _labels(key, first + second) if first and second else ():
                shares = 100 * first[label] / first.total(), 100 * second[label] / second.total()
                yield (_ALL, f"{label.capitalize()}, % of the time", 1), shares
    for stage in dict.fromkeys(row["group"] or row["name"] for row in one.counted_stages):
        rows = [
            [row for row in track.counted_stages if name_key(row["group"] or row["name"]) == name_key(stage)]
            for track in (one, other)
        ]
        for key in keys:
            yield from both(stage, key, [mean(own, key) for own in rows])


def _labels(key: str, seen: Counter[str]) -> list[str]:
    """Those that neither device saw count too, or else a mean would be of the people who did them."""
    return list(dict.fromkeys([*((*LABELS, OTHER) if key == "activity" else CLASSES), *seen]))
