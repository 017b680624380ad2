"""Recordings, files and a manifest's lines, to the labelled stretches of one site."""

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ingest.block import Block
from ingest.errors import InputError
from ingest.files import open_file
from ingest.settings import Settings, Site
from recordings.storage.reader import is_recording
from stream_core.activity.model import MAX_LABEL_CHARS
from studies.activity.label_column import labelled_table
from studies.activity.manifest import Line
from studies.activity.streams import Stream, Stretch, recorded, stretch
from studies.cohort.names import Spellings, key, some
from studies.cohort.tracks import at_one_site

_BUILT_IN = (
    "lying",
    "slouching",
    "sitting",
    "standing",
    "stalling",
    "walking",
    "running",
    "cycling",
    "stairs",
)

Streams = dict[Stream, list[Stretch]]


def gather(
    lines: Sequence[Line], site: Site | None, options: Mapping[str, Any], scratch: Path, notes: list[str]
) -> tuple[list[Stretch], Site | None]:
    """`options` are those of `open_file`. `scratch` must last for as long as the streams are read."""
    by_file: dict[Path, list[Line]] = {}
    for line in lines:
        by_file.setdefault(line.path.resolve(), []).append(line)
    stretches, bare = list[Stretch](), []
    for own in by_file.values():
        found = list(_of_file(own, options, scratch, notes))
        stretches += _named(found, own[0].path, notes)
        bare += [] if found else [own[0].path.name]
    if not stretches:
        raise InputError(
            f"there are no labels in {some(bare) or 'the table'}: record stages that have an activity, "
            "add a column named label, or list the files in a table and give it with --labels"
        )
    if bare:
        notes.append(f"Left out, with no labels: {some(bare)}.")
    if long := [each.label for each in stretches if len(each.label) > MAX_LABEL_CHARS]:
        raise InputError(f"the label {long[0][:60]!r} has over {MAX_LABEL_CHARS} characters: shorten it")
    labels, people = Spellings(_BUILT_IN), Spellings()
    return at_one_site(
        [s._replace(label=labels(s.label), person=people(s.person)) for s in stretches], site, notes
    )


def _of_file(
    lines: list[Line], options: Mapping[str, Any], scratch: Path, notes: list[str]
) -> Iterator[Stretch]:
    path = lines[0].path
    options = {**options, **{name: value for line in lines for name, value in line.options.items()}}
    if is_recording(path):
        streams = recorded(path, notes)
    elif any(line.label for line in lines):
        streams, lines = {_plain(path, options, notes): []}, [line for line in lines if line.label]
    else:
        streams = labelled_table(path, options, scratch, notes) or {}
    # What one line says of the wearer holds for the file's other lines, unless another line differs.
    stated: dict[str, dict[str, Any]] = {}
    for name, value in (item for line in lines for item in line.wearer.items()):
        stated.setdefault(name, {}).setdefault(key(str(value)), value)
    shared = {name: value for name, values in stated.items() if len(values) == 1 for value in values.values()}
    by_stream: dict[Stream, list[Line]] = {}
    for line in sorted(
        (line._replace(wearer=shared | line.wearer) for line in lines), key=lambda one: one.from_s
    ):
        for stream in _meant(streams, line):
            by_stream.setdefault(stream, []).append(line)
    for stream, own in by_stream.items():
        worn, shift_s = _worn(stream, own), stream.offset_s
        for line in own:
            found = streams[stream]
            if line.label is not None:
                given = stretch(stream, line.from_s - shift_s, line.to_s - shift_s, line.label)
                found = [given._replace(where=line.where if len(streams) == 1 else "")]
            named = {name: line.wearer[name] for name in ("person", "site") if name in line.wearer}
            yield from (each._replace(stream=worn, **named) for each in found)


def _worn(stream: Stream, lines: list[Line]) -> Stream:
    """With the settings of whichever line started last."""
    starts_s = [line.from_s - stream.offset_s for line in lines]

    @cache
    def changed(settings: Settings, index: int) -> Settings:
        return settings.changed(lines[max(index, 0)].wearer)

    return replace(
        stream, settings_at=lambda t_s: changed(stream.settings_at(t_s), bisect(starts_s, t_s) - 1)
    )


def _meant(streams: Streams, line: Line) -> list[Stream]:
    """A line's person or site chooses among a file's sensors where those differ in it, and else names it."""
    chosen = list(streams)
    for name in ("person", "site"):
        has = {stream: key(getattr(stream.settings_at(0), name) or "") for stream in chosen}
        if name in line.wearer and len(set(has.values())) > 1:
            chosen = [stream for stream in chosen if has[stream] == key(line.wearer[name])]
            if not chosen:
                known = some(filter(None, has.values()))
                raise InputError(f"{line.where}: {line.path.name} has no such {name}: use one of {known}")
    return chosen


def _plain(path: Path, options: Mapping[str, Any], notes: list[str]) -> Stream:
    def blocks() -> Iterator[Block]:
        source = open_file(path, **options)
        try:
            yield from source.blocks()
        finally:
            notes.extend(f"{path.name}: {note}" for note in source.notes)

    return Stream.of(path.name, blocks, Settings())


def _named(stretches: list[Stretch], path: Path, notes: list[str]) -> list[Stretch]:
    if all(each.person for each in stretches):
        return stretches
    notes.append(
        f"{path.name}: no person is named, so the file is taken as one. If that person is also in another "
        "file, the scores are too high: name the people in a table, and give it with --labels."
    )
    return [
        each._replace(person=each.person or f"{path.parent.name}/{path.name}".lstrip("/"))
        for each in stretches
    ]
