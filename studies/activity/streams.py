"""A sensor's samples with their labelled stretches, and how a recording gives them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ingest import commands
from ingest.block import Block
from ingest.errors import InputError
from ingest.settings import Settings, Site
from recordings.storage.build import opened
from recordings.storage.reader import Track
from stream_core.sensor import Sensor
from studies.cohort.tracks import SettingsHistory

Labelled = tuple[float, float, str]  # from and to, in seconds since the first sample


@dataclass(frozen=True, eq=False)
class Stream:
    name: str
    blocks: Callable[[], Iterator[Block]]
    settings_at: Callable[[float], Settings]
    offset_s: float = 0.0  # of its first sample, from that of its recording

    @classmethod
    def of(cls, name: str, blocks: Callable[[], Iterator[Block]], settings: Settings) -> "Stream":
        return cls(name, blocks, lambda _: settings)


class Stretch(NamedTuple):
    stream: Stream
    from_s: float
    to_s: float
    label: str
    person: str  # empty if not known
    site: Site | None
    where: str = ""  # the row of a manifest that gave its times


def recorded(path: Path, notes: list[str]) -> dict[Stream, list[Stretch]]:
    """Each track, with the counted parts of its labelled stages, and what was taught live."""
    found = {}
    with opened(path) as recording:
        notes += [f"{path.name}: {warning}" for warning in recording.about.warnings]
        for index, track in enumerate(recording.tracks):
            history, name = SettingsHistory(track), f"{path.name} ({track.name})"
            stream = Stream(name, partial(_blocks, path, index), history.at, track.offset_s)
            found[stream] = [stretch(stream, *labelled) for labelled in (*_staged(track), *_taught(track))]
    return found


def stretch(stream: Stream, from_s: float, to_s: float, label: str) -> Stretch:
    settings = stream.settings_at((from_s + to_s) / 2)
    return Stretch(stream, from_s, to_s, label, settings.person or "", settings.site)


def _blocks(path: Path, index: int) -> Iterator[Block]:
    with opened(path) as recording:
        yield from recording.tracks[index].blocks()


def _staged(track: Track) -> Iterator[Labelled]:
    for row in track.rows("stage"):
        if row["activity"] and not row["superseded"]:
            yield from ((from_s, to_s, row["activity"]) for from_s, to_s in row["counted"])


def _taught(track: Track) -> list[Labelled]:
    """Only a `Sensor` knows the time at each message, and when a change of wearer ends a label."""
    if not any(entry.kind == "label" for entry in track.entries()):
        return []
    sensor, since_s = Sensor(track.sensor, 0, windows=False), 0.0
    taught: list[tuple[Labelled, object]] = []
    for entry in track.entries():
        pipeline, label = sensor.pipeline, sensor.persistent.label
        wearer = pipeline.settings.person, pipeline.settings.site
        sensor.apply(entry)
        forget = entry.kind == "label" and _forgets(entry.payload)
        if sensor.persistent.label != label or forget:
            taught += [((since_s, pipeline.now_s, label), wearer)] if label else []
            since_s = pipeline.now_s
        if forget:
            taught = [lesson for lesson in taught if lesson[1] != wearer]
    running = [(since_s, sensor.pipeline.now_s, label)] if (label := sensor.persistent.label) else []
    return [labelled for labelled, _ in taught] + running


def _forgets(payload: bytes) -> bool:
    try:
        return commands.decode("label", payload, commands.LabelCommand).forget
    except InputError:  # it was refused live too
        return False
