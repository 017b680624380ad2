"""Makes a recording of a sensor's file, or a new one of a recording, for the commands and the page alike."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain, starmap
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.files.readings.alignment import AddedFile, Alignment
from ingest.files.sample_file import SampleFile
from ingest.files.stages import StagePlan, StageSource
from ingest.files.wall_time import WallTime
from recordings.storage import build, rerun
from recordings.storage.adding import ReadingAdder
from recordings.storage.clock import with_clock
from recordings.storage.compact import PACKET_S
from recordings.storage.format import INPUT, About
from recordings.storage.laying import StageLayer, with_stages
from recordings.storage.reader import Recording, Track

_FOR_EVER_S, _NOTES_CHARS = 1e9, 20_000


def of_file(
    file: SampleFile,
    blocks: Iterable[Block],
    out: Path,
    about: About,
    sensor: str,
    settings: Mapping[str, Any],
    added: Sequence[AddedFile] = (),
    stages: StageSource | None = None,
    zone: ZoneInfo | None = None,
    *,
    compact: bool = True,
) -> list[str]:
    """Gives the notes on the added files and stages. `about.started_at` is for a file that does not say."""
    settings = rerun.checked(settings)
    settings |= {key: settings.get(key) or value for key, value in file.settings.items()}
    typed = WallTime(datetime.fromtimestamp(about.started_at)) if about.started_at else None
    start = file.start if file.started_at or not typed else typed
    start = start and start.in_zone(zone)
    started_at = start.at.timestamp() if start and start.dated else about.started_at or time.time()
    alignment, notes, span_s = Alignment(added, start), list[str](), list[float]()
    plan = stages.plan(start, zone) if stages else StagePlan(())
    about = about.changed(protocol=stages.protocol) if stages else about

    def measured() -> Iterator[Block]:
        for block in blocks:
            span_s[:] = span_s[0] if span_s else block.t, block.end
            yield block

    def finished() -> About:  # some faults show only on reading
        notes.extend([*alignment.finish()[1], *plan.checked(span_s[1] - span_s[0])])
        lines = [f"{file.format}, {file.fs_hz:g} Hz", *file.notes, *notes]
        return about.changed(notes="\n".join(lines)[:_NOTES_CHARS], file_clock=str(start or ""))

    motion = alignment.feed().among(measured(), PACKET_S if compact else 1) if added else measured()
    items: Iterable[build.Item] = chain([settings], motion)
    entries = (build.compact_entries if compact else build.as_entries)(sensor, items, started_at)
    entries = with_stages(with_clock(entries, start, zone, file.shifts), plan.commands())
    build.write(out, about, [build.CompactStream(entries) if compact else entries], finished)
    return notes


def of_recording(
    recording: Recording,
    out: Path,
    name: str,
    changes: Mapping[Track, Mapping[str, Any]],
    added: Sequence[AddedFile] = (),
    added_to: Sequence[Track] = (),
    tell: Callable[[float], None] = lambda _: None,
    layer: StageLayer | None = None,
    zone: ZoneInfo | None = None,
    *,
    compact: bool = True,
) -> list[str]:
    """Of the tracks in `changes`, with those settings. Gives the notes on what is added.

    Tracks that are `compact` stay so, unless that is false.
    """
    checked = {track: rerun.checked(given) for track, given in changes.items()}
    tracks, notes = list(changes), layer.notes() if layer else []
    adder = ReadingAdder(added, recording, added_to) if added else None
    about = recording.about.changed(name=name, origin=recording.about.name)
    if layer and len(layer.tracks) == len(tracks):
        about = about.changed(protocol=next((stage.command.protocol for stage in layer.plan.stages), None))
    whole_s = sum(track.info.duration_s for track in tracks) or 1.0

    def entries(number: int, track: Track) -> Iterator[Entry]:
        """The share that is done goes by when the inputs arrived, which need not be the sensor's pace."""
        before_s = sum(each.info.duration_s for each in tracks[:number])
        last, first_s = track.latest(INPUT, _FOR_EVER_S), None
        own_layer = layer if layer and track in layer.tracks else None
        own_adder = adder if track in added_to else None
        for entry in rerun.inputs(track, checked[track], own_adder, own_layer, zone):
            if last and entry.kind == "raw":
                at_s = entry.logged_at - track.info.started_at
                first_s = at_s if first_s is None else first_s
                share = min((at_s - first_s) / max(last[0] - first_s, 1e-6), 1.0)
                tell((before_s + share * track.info.duration_s) / whole_s)
            yield entry

    def finished() -> About:
        if adder is not None:
            described, lines = adder.alignment.finish()
            if not any(one["channels"] for one in described):
                raise InputError("the recording has those readings already: add the file to one without them")
            notes.extend(lines)
        return about.changed(notes="\n".join(filter(None, [about.notes, *notes]))[:_NOTES_CHARS])

    def stream(number: int, track: Track) -> Iterable[Entry]:
        keeps = compact and track.is_compact
        return (build.CompactStream if keeps else build.in_messages)(entries(number, track))

    build.write(out, about, starmap(stream, enumerate(tracks)), finished)
    return notes
