"""The stages at each site, by name and by person."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from recordings.report.formatting import mean, values
from recordings.report.track_summary import StageKind, TrackSummary, kind_names
from stream_core.results import StageRow
from studies.cohort.tables import Spellings
from studies.compare.groups import ComparedTrack, by_place

MOST_PAIRED = 10  # stages, which give 45 pairs


class DoneStage(NamedTuple):
    """One person's stage."""

    person: str
    group: str | None
    row: StageRow
    track: TrackSummary


class SiteStages(NamedTuple):
    """All that was done with a sensor on one site."""

    where: str
    stages: dict[str, list[DoneStage]]

    @property
    def people(self) -> list[str]:
        return list(dict.fromkeys(each.person for done in self.stages.values() for each in done))

    @property
    def groups(self) -> dict[str, list[str]]:
        """The people in each."""
        found: defaultdict[str, dict[str, None]] = defaultdict(dict)
        for each in (each for done in self.stages.values() for each in done if each.group):
            found[each.group or ""][each.person] = None
        return {group: list(people) for group, people in found.items()}

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Of the stages that several people did. Of many, only those that follow each other."""
        shared = [stage for stage in self.stages if len(self.rows(stage)) > 1]
        return list(combinations(shared, 2) if len(shared) <= MOST_PAIRED else pairwise(shared))

    def rows(self, stage: str, group: str | None = None) -> dict[str, list[StageRow]]:
        """Each person's repeats."""
        found = defaultdict(list)
        for each in self.stages[stage]:
            if group in (None, each.group):
                found[each.person].append(each.row)
        return found

    def means(self, stage: str, key: str, group: str | None = None) -> dict[str, float]:
        """Each person's one value, where it is known."""
        found = {person: mean(rows, key) for person, rows in self.rows(stage, group).items()}
        return {person: value for person, value in found.items() if value is not None}

    def grid(self, key: str, people: Sequence[str]) -> Floats:
        """People by the stages for which over half of them have a value. It is NaN where one has none."""
        columns = (self.means(stage, key) for stage in self.stages)
        rows = [[column.get(person, np.nan) for person in people] for column in columns]
        found = np.array(rows, float).T
        return found[:, 2 * np.isfinite(found).sum(axis=0) > len(people)]

    def cautions(self) -> list[str]:
        """Stages that are taken as one, though people did them at different speeds."""
        speeds = {
            name: values((each.row for each in done), "speed_kmh") for name, done in self.stages.items()
        }
        return [
            f"“{name}” was done at {min(own):.1f} to {max(own):.1f} km/h, and counts as one stage."
            for name, own in speeds.items()
            if own and max(own) - min(own) > 0.15
        ]


def by_site(tracks: Sequence[TrackSummary]) -> list[SiteStages]:
    """People may do a stage at speeds of their own. It is split by pace only if someone did it at several."""
    sites, spelt = defaultdict[str, list[tuple[StageKind, DoneStage]]](list), Spellings()
    for (who, where), own in by_place(tracks).items():
        for track, row in ((one, row) for one in own for row in one.counted_stages):
            kind, group = StageKind.of(row), track.group if isinstance(track, ComparedTrack) else None
            sites[where].append((kind._replace(group=spelt(kind.group)), DoneStage(who, group, row, track)))
    found = []
    for where, done in sites.items():
        kinds, stages = defaultdict(set), defaultdict(list)
        for kind, each in done:
            kinds[kind.group, each.person, each.group].add(kind)
        split = {name for (name, *_), own in kinds.items() if len(own) > 1}
        names = kind_names(kind for kind, _ in done)
        for kind, each in done:
            stages[names[kind] if kind.group in split else kind.group].append(each)
        found.append(SiteStages(where, dict(stages)))
    return found
