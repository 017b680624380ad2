"""Lays stages on a track's inputs, in place of those that it has."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo

import msgspec

from ingest.commands import LaidStage
from ingest.entry import Entry
from ingest.files.stages import StagePlan, StageSource
from ingest.topics import LAID_STAGE
from recordings.storage.adding import start_of
from recordings.storage.reader import Recording, Track


class StageLayer:
    """Lays one plan on several tracks. Its seconds count from `zero_s` after the recording's first sample."""

    def __init__(self, plan: StagePlan, tracks: Sequence[Track], zero_s: float = 0.0) -> None:
        self.plan, self.tracks, self._zero_s = plan, tracks, zero_s

    @classmethod
    def of(
        cls, source: StageSource, recording: Recording, tracks: Sequence[Track], zone: tzinfo | None = None
    ) -> "StageLayer":
        """With seconds that count from the first sample of any of the tracks."""
        first = min(tracks, key=lambda track: track.offset_s)
        return cls(source.plan(start_of(recording, first), zone), tracks, first.offset_s)

    def notes(self, epoch_s: int = 5) -> list[str]:
        """Raises if no stage meets the samples."""
        end_s = max(track.offset_s + track.info.duration_s for track in self.tracks)
        replaced = ["the stages that were recorded are replaced"]
        had = any(track.summary["stages"] for track in self.tracks)
        return replaced * had + self.plan.checked(end_s - self._zero_s, epoch_s)

    def entries(self, track: Track, entries: Iterable[Entry]) -> Iterator[Entry]:
        return with_stages(entries, self.plan.commands(track.offset_s - self._zero_s))


def with_stages(entries: Iterable[Entry], commands: Sequence[LaidStage]) -> Iterator[Entry]:
    """They come after the settings that a track starts with, so that a stage's speed outranks those."""
    for entry in entries:
        if entry.kind == "raw":
            for command in commands:
                yield entry._replace(kind=LAID_STAGE, payload=msgspec.json.encode(command), block=None)
            commands = ()
        if entry.kind not in ("stage", LAID_STAGE):
            yield entry
