"""How well a sensor's site is recognised, and how often a right site is contradicted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.settings import TRUNK, Site
from stream_core.gait.site import LOOKS, MEMBERS, NAMES, RELAXED, Look, is_settled, judge, verdict
from stream_core.gait.site_model import SiteNetwork, shipped
from validation import steps
from validation.data import data_dir
from validation.markdown import table
from validation.running_sites import outdoor_run
from validation.site_fit import Sampled, SiteExample, examples, fit, strides_of

FOLDS = 3
_HEAD = ("Recordings", "Number", "Named rightly", "Named wrongly", "False alarms", "Wrong site flagged")


class SiteOutcome(NamedTuple):
    """Whether each of these happened at any time in a recording."""

    right: bool
    wrong: bool
    false_alarm: bool  # with the true site set or, for the trunk, none
    caught: bool  # with no site set for a limb, or the thigh set for the trunk


def tables() -> dict[str, str]:
    data = data_dir()
    every = examples(data)
    real = [one for one in every if one.real and len(one.plain) >= 5]
    by_person = [
        fit([one for one in every if one.person < 0 or one.person % FOLDS != k]) for k in range(FOLDS)
    ]
    by_set = {
        name: fit([one for one in every if one.source != name]) for name in {one.source for one in real}
    }
    return {
        "site_people": _table([(one, by_person[one.person % FOLDS]) for one in real]),
        "site_sets": _table([(one, by_set[one.source]) for one in real]),
        "site_checks": _table([(one, shipped()) for one in checks(data)]),
    }


def checks(data: Path) -> Iterator[SiteExample]:
    """Recordings that the network has never been fitted to."""

    def example(source: str, site: Site, label: str, acc: Floats, fs_hz: float) -> SiteExample:
        return SiteExample(source, 0, site, label, True, strides_of(acc, fs_hz), [])

    for _, worn, acc, fs_hz in steps.treadmill(data):
        yield example("treadmill", worn, "trunk" if worn == "hip" else "wrist", acc, fs_hz)
    yield example("outdoor run", "hip", "trunk", outdoor_run(data), 100)
    for place, (site, group) in steps.PHONE.items():
        if group:
            yield example("phone", site, group, steps.phone(data, place)[0], steps.PHONE_HZ)
    for name in (*steps.BANGLE_WALKS, *steps.BANGLE_OTHERS):
        label = "wrist" if name in steps.BANGLE_WALKS else "other"
        yield example("bangle", "wrist", label, steps.bangle(data, name), steps.BANGLE_HZ)
    for path in sorted((data / "heart" / "galaxy").glob("*.npz")):
        with np.load(path) as file:
            yield example("galaxy", "wrist", "wrist", file["acc_mg"] / 1000, float(file["fs"]))


def outcome(example: SiteExample, network: SiteNetwork) -> SiteOutcome:
    mistaken: Site | None = "thigh" if example.site in TRUNK else None
    true, other = (_verdicts(example.plain, site, network) for site in (example.site, mistaken))
    own = next(NAMES[group] for group, sites in MEMBERS.items() if example.site in sites)
    if example.site in TRUNK:
        true += _verdicts(example.plain, None, network)
    seen = {site for site, _ in true + other} - {None}
    return SiteOutcome(own in seen, bool(seen - {own}), any(f for _, f in true), any(f for _, f in other))


def _verdicts(
    sampled: Sampled, site: Site | None, network: SiteNetwork
) -> list[tuple[Site | None, str | None]]:
    """As `SiteCheck` gives them, but from strides that were described once and with any network."""
    looks: list[Look] = []
    verdicts, skip = [], 0
    for t_s, strides in sampled:
        skip -= 1
        if skip < 0 and strides and (look := judge(t_s, strides, network)):
            looks = [*looks[-LOOKS[1] :], look]
            skip = (RELAXED - 1) * is_settled(looks)
        verdicts.append(verdict(looks, site, t_s))
    return verdicts


def _table(cases: Sequence[tuple[SiteExample, SiteNetwork]]) -> str:
    groups = defaultdict(list)
    for one, network in cases:
        name = f"{one.source}, {one.site.removesuffix('_dominant')}" + ", not gait" * (one.label == "other")
        groups[name].append(outcome(one, network))
    return table(_HEAD, ([name, len(found), *np.sum(found, axis=0)] for name, found in groups.items()))
