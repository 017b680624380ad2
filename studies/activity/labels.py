"""Finds the labelled stretches of one site in recordings, files and the rows of a label sheet."""

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from ingest import commands
from ingest.block import Block
from ingest.errors import InputError
from ingest.files import open_file
from ingest.settings import Settings, Site
from recordings.report.formatting import short_list
from recordings.storage.build import opened
from recordings.storage.reader import Track, is_recording
from stream_core.activity.model import MAX_LABEL_CHARS
from stream_core.sensor import Sensor
from studies.activity.examples import Labelled, LabelledStretch, Stream
from studies.activity.label_column import labelled_table
from studies.activity.label_sheet import LabelRow
from studies.cohort.tables import Spellings, name_key
from studies.cohort.tracks import SettingsHistory, at_one_site

_BUILT_IN = (
    *("lying", "slouching", "sitting", "standing", "stalling"),
    *("walking", "running", "cycling", "stairs"),
)

Streams = dict[Stream, list[LabelledStretch]]


def labelled_stretches(
    rows: Sequence[LabelRow], site: Site | None, options: Mapping[str, Any], scratch: Path, notes: list[str]
) -> tuple[list[LabelledStretch], Site | None]:
    """`options` are those of `open_file`. `scratch` must last for as long as the streams are read."""
    by_file: dict[Path, list[LabelRow]] = {}
    for row in rows:
        by_file.setdefault(row.path.resolve(), []).append(row)
    stretches, bare = list[LabelledStretch](), []
    for own in by_file.values():
        found = list(_file_stretches(own, options, scratch, notes))
        stretches += _with_person(found, own[0].path, notes)
        bare += [] if found else [own[0].path.name]
    if not stretches:
        raise InputError(
            f"there are no labels in {short_list(bare) or 'the table'}: record stages that have an activity, "
            "add a column named label, or list the files in a table and give it with --labels"
        )
    if bare:
        notes.append(f"Left out, with no labels: {short_list(bare)}.")
    if long := [each.label for each in stretches if len(each.label) > MAX_LABEL_CHARS]:
        raise InputError(f"the label {long[0][:60]!r} has over {MAX_LABEL_CHARS} characters: shorten it")
    labels, people = Spellings(_BUILT_IN), Spellings()
    spelt = [each._replace(label=labels(each.label), person=people(each.person)) for each in stretches]
    return at_one_site(spelt, site, notes)


def _file_stretches(
    rows: list[LabelRow], options: Mapping[str, Any], scratch: Path, notes: list[str]
) -> Iterator[LabelledStretch]:
    path = rows[0].path
    options = {**options, **{name: value for row in rows for name, value in row.options.items()}}
    if is_recording(path):
        streams = _recorded_streams(path, notes)
    elif any(row.label for row in rows):
        streams, rows = {_file_stream(path, options, notes): []}, [row for row in rows if row.label]
    else:
        streams = labelled_table(path, options, scratch, notes) or {}
    # What one row says of the wearer holds for the file's other rows, unless another row differs.
    stated: dict[str, dict[str, Any]] = {}
    for name, value in (item for row in rows for item in row.wearer.items()):
        stated.setdefault(name, {}).setdefault(name_key(str(value)), value)
    shared = {name: value for name, values in stated.items() if len(values) == 1 for value in values.values()}
    by_stream: dict[Stream, list[LabelRow]] = {}
    completed = (row._replace(wearer=shared | row.wearer) for row in rows)
    for row in sorted(completed, key=lambda row: row.from_s):
        for stream in _chosen_streams(streams, row):
            by_stream.setdefault(stream, []).append(row)
    for stream, own in by_stream.items():
        worn, shift_s = _with_wearer(stream, own), stream.offset_s
        for row in own:
            found = streams[stream]
            if row.label is not None:
                given = stream.stretch(row.from_s - shift_s, row.to_s - shift_s, row.label)
                found = [given._replace(where=row.where if len(streams) == 1 else "")]
            named = {name: row.wearer[name] for name in ("person", "site") if name in row.wearer}
            yield from (each._replace(stream=worn, **named) for each in found)


def _with_wearer(stream: Stream, rows: list[LabelRow]) -> Stream:
    """With the settings of whichever row started last."""
    starts_s = [row.from_s - stream.offset_s for row in rows]

    @cache
    def changed(settings: Settings, started: int) -> Settings:
        return settings.changed(rows[max(started - 1, 0)].wearer)

    return replace(stream, settings_at=lambda t_s: changed(stream.settings_at(t_s), bisect(starts_s, t_s)))


def _chosen_streams(streams: Streams, row: LabelRow) -> list[Stream]:
    """A row's person or site chooses among a file's sensors where those differ in it, and else names it."""
    chosen = list(streams)
    for name in ("person", "site"):
        has = {stream: name_key(getattr(stream.settings_at(0), name) or "") for stream in chosen}
        if name in row.wearer and len(set(has.values())) > 1:
            chosen = [stream for stream in chosen if has[stream] == name_key(row.wearer[name])]
            if not chosen:
                known = short_list(filter(None, has.values()))
                raise InputError(f"{row.where}: {row.path.name} has no such {name}: use one of {known}")
    return chosen


def _file_stream(path: Path, options: Mapping[str, Any], notes: list[str]) -> Stream:
    def blocks() -> Iterator[Block]:
        source = open_file(path, **options)
        try:
            yield from source.blocks()
        finally:
            notes.extend(f"{path.name}: {note}" for note in source.notes)

    return replace(Stream.of(path.name, blocks, Settings()), offset_s=open_file(path, **options).late_s)


def _with_person(stretches: list[LabelledStretch], path: Path, notes: list[str]) -> list[LabelledStretch]:
    if all(each.person for each in stretches):
        return stretches
    notes.append(
        f"{path.name}: no person is named, so the file is taken as one. If that person is also in another "
        "file, the scores are too high: name the people in a table, and give it with --labels."
    )
    stand_in = f"{path.parent.name}/{path.name}".lstrip("/")
    return [each._replace(person=each.person or stand_in) for each in stretches]


def _recorded_streams(path: Path, notes: list[str]) -> Streams:
    """Each track, with the counted parts of its labelled stages, and what was taught live."""
    found = {}
    with opened(path) as recording:
        notes += [f"{path.name}: {warning}" for warning in recording.about.warnings]
        for index, track in enumerate(recording.tracks):
            history, name = SettingsHistory(track), f"{path.name} ({track.name})"
            stream = Stream(name, partial(_blocks, path, index), history.at, track.offset_s)
            found[stream] = [stream.stretch(*labelled) for labelled in (*_staged(track), *_taught(track))]
    return found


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
