"""What edits lead to: a new recording, and a table of stages for `--stages`."""

import csv
import io
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import msgspec

from ingest.errors import InputError
from ingest.topics import MAX_SENSOR_CHARS
from recordings.explore.edits import STAGE_KEYS, DraftStage
from recordings.explore.exploration import Exploration
from recordings.explore.jobs import MovedTrack, SaveEdits
from recordings.explore.readings import EXTRACT
from recordings.export.cells import cell
from recordings.storage.format import About, sensor_of


def stages_csv(stages: Sequence[DraftStage]) -> str:
    """The times come first, since a row that starts with "#" or "Total" would be taken for no stage."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns := ("from_s", "to_s", *STAGE_KEYS))
    writer.writerows([cell(row.get(key)) for key in columns] for row in _rows(stages, 0.0))
    return text.getvalue()


def saving_job(exploration: Exploration, out: Path, name: str) -> SaveEdits:
    """The new recording counts from the first sample of any track, which may be an added logger's."""
    edits, sources = exploration.edits, exploration.sources()
    if broken := next((source for source in sources if source.problem), None):
        raise InputError(f"“{broken.label}” cannot be saved, as {broken.problem}")
    motion = [(source, source.motion[1]) for source in sources if source.motion]
    zero_s = min(source.offset_s for source, _ in motion)
    moved = any(s.kind == "logger" or abs(s.offset_s - track.offset_s) >= 1e-3 for s, track in motion)
    paths = {added.key: exploration.logger_path(added) for added in edits.added}
    people = {track.info.name: track.info.person for track in exploration.cache.index.tracks}

    tracks: list[MovedTrack] = []
    changes: dict[str, dict[str, Any]] = {}
    for source, track in motion:
        named = track.info.name if source.kind == "track" else _free_name(track.info.sensor, tracks)
        path = paths.get(source.key, exploration.path)
        tracks.append(MovedTrack(str(path), track.info.name, named, round(source.offset_s - zero_s, 6)))
        if track.info.person is None and people.get(source.beside):
            changes[named] = {"person": people[source.beside]}

    files = [source for source in sources if source.kind == "file"]
    wearer = exploration.wearer_tracks(files[0].beside) if files else []
    worn = [one for one, (source, _) in zip(tracks, motion, strict=True) if source.beside in wearer]
    first_s = zero_s + min((one.offset_s for one in worn), default=0.0)
    added: list[tuple[str, float | None]] = [
        (str(file.folder / EXTRACT), round(file.offset_s - first_s, 3)) for file in files
    ]
    kept = edits.stages == exploration.original.stages and not moved
    if kept and not files:
        raise InputError("nothing has been changed yet, so there is nothing to save")
    return SaveEdits(
        out=str(out),
        source=str(exploration.path),
        name=About(name="?").changed(name=name.strip()).name,
        changes=changes,
        added=added,
        added_to=[one.name for one in worn],
        stages=None if kept else _rows(edits.stages, zero_s),
        tracks=tuple(tracks) if moved else (),
    )


def _rows(stages: Sequence[DraftStage], zero_s: float) -> list[dict[str, Any]]:
    return [
        {"from_s": round(stage.from_s - zero_s, 6), "to_s": round(stage.to_s - zero_s, 6)}
        | msgspec.to_builtins(stage.keys)
        for stage in stages
    ]


def _free_name(sensor: str, tracks: Sequence[MovedTrack]) -> str:
    """Two loggers' files are often called the same."""
    taken = {sensor_of(track.name) for track in tracks}
    names = (f"{sensor[: MAX_SENSOR_CHARS - 4]}-{number}" for number in count(2))
    return sensor if sensor not in taken else next(name for name in names if name not in taken)
