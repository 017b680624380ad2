"""Puts a track's inputs through the pipeline again, as they were or with corrected settings."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace

from ingest import commands, topics
from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.files.wall_time import WallTime
from ingest.settings import Settings, decode_changes
from ingest.timing.schedule import Timed
from recordings.storage.adding import ReadingAdder
from recordings.storage.clock import with_clock
from recordings.storage.laying import StageLayer
from recordings.storage.reader import Track
from recordings.storage.track_writer import resets
from stream_core.activity.model import Model
from stream_core.energy.estimate import Estimator
from stream_core.results import Results
from stream_core.sensor import Sensor
from stream_core.wearer import KnownPerson


def checked(changes: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON types. A `Sensor` would only count a bad one as rejected, and go on without it."""
    Estimator(settings := Settings().changed(changes))
    return {key: settings.given().get(key) for key in changes}


def results(
    sensor: Sensor, track: Track, entries: Iterable[Entry], model: Model | None = None
) -> Iterator[Results]:
    """What a new `Sensor` gives for each of a track's `inputs`. A `model` replaces the lab's defaults."""
    overrule = True
    for entry in entries:
        if model is not None and overrule:
            sensor.pipeline.use_model(model)
        yield sensor.apply(entry)
        overrule = entry.kind != "raw"
    if not sensor.pipeline.now_s:
        raise InputError(f"no message of {track.name} gives samples with these settings: check the mapping")
    sensor.pipeline.teaching()  # brings the seconds taught up to date, as a live page's asking does


def resent(
    track: Track, changes: Mapping[str, Any], warn: Callable[[], None], adder: ReadingAdder | None = None
) -> Iterator[Block | dict[str, Any] | Timed | tuple[str, bytes]]:
    """What to publish for a track: its samples as they were put in order live, and each command in its place.

    `warn` is called once if the results rest on something that cannot go over MQTT.
    """
    sensor, warned, had_still_points = Sensor(track.sensor, 0, windows=False), False, False
    ran_over = iter([bool(row.get("overrun_s")) for row in track.rows("stage")])
    blank = dict.fromkeys(Settings.__struct_fields__)  # nothing of an earlier replay stays
    shown: dict[str, Any] = {}  # by the sender's messages
    clock = None
    for entry in inputs(track, changes, adder):
        sensor.apply(entry)
        if clock != (clock := sensor.pipeline.timeline.wall_clock.as_command()):
            yield commands.encode(clock)
        for item in sensor.applied:
            if isinstance(item, Block):
                if item.own_channel is None and item.axes != (shown.get("axes") or "right_handed"):
                    shown = {"axes": item.axes}  # which our own packets cannot say
                    yield blank | shown | sensor.pipeline.settings.given()
                yield item
            elif entry.kind in ("config", topics.LAB_DEFAULTS, topics.PERSON):
                yield blank | shown | sensor.pipeline.settings.given()
            elif isinstance(stage := item.command, commands.StageCommand) and stage.name is not None:
                limit_s = stage.limit_s if next(ran_over, False) else None  # a stamp would enforce any limit
                yield item._replace(command=replace(stage, limit_s=limit_s))
            elif isinstance(item.command, commands.TimedCommand):
                yield item
        had_still_points |= entry.kind == topics.STILL_POINTS  # which change nothing until they give a fit
        calibrated = had_still_points and sensor.pipeline.monitor.auto.result is not None
        taught = entry.kind == topics.LESSON or sensor.pipeline.own_energy.is_restored
        if not warned and (taught or calibrated or sensor.persistent.lab_defaults.models):
            warned = True
            warn()


def inputs(
    track: Track,
    changes: Mapping[str, Any],
    adder: ReadingAdder | None = None,
    layer: StageLayer | None = None,
    zone: ZoneInfo | None = None,
) -> Iterator[Entry]:
    """A track's inputs, with corrected settings, any stages that are laid, and any added files' readings."""
    start = None
    with suppress(ValueError):  # an import from before epochs had a time does not state it
        start = WallTime.parse(track.file_clock).later(track.offset_s) if track.file_clock else None
    entries = with_clock(corrected(track.entries(), changes), start, zone)
    entries = layer.entries(track, entries) if layer else entries
    return adder.entries(track, entries) if adder else entries


def corrected(entries: Iterable[Entry], changes: Mapping[str, Any]) -> Iterator[Entry]:
    """A track's inputs, with the given settings in force from its first sample to its last."""
    forced = msgspec.json.encode(changes)
    for index, entry in enumerate(_ended(entries)):
        if changes and index == 0:
            yield entry._replace(kind="config", payload=forced)
        with suppress(InputError, msgspec.DecodeError):  # it was refused live too
            if changes and entry.answer is not None:
                entry = entry._replace(answer=_overruled(entry.answer, changes))
            if changes and entry.kind == topics.PERSON:
                entry = entry._replace(payload=_overruled(entry.payload, changes))
            elif changes and entry.kind == "config":
                entry = _with(entry, decode_changes(entry.payload) | dict(changes))
            elif entry.kind == "stage" and (given := changes.keys() & commands.TREADMILL):
                stage = decode_changes(entry.payload)
                entry = _with(entry, stage | {key: changes[key] for key in given if key in stage})
            elif entry.kind == topics.LAID_STAGE and (given := changes.keys() & commands.TREADMILL):
                laid = commands.decode(entry.kind, entry.payload, commands.LaidStage)
                own = {key: changes[key] for key in given if getattr(laid.stage, key) is not None}
                entry = _with(entry, {"at_s": laid.at_s, "stage": msgspec.structs.replace(laid.stage, **own)})
            elif "person" in changes and entry.kind == topics.LESSON:  # which is void for anyone else
                lesson = msgspec.json.decode(entry.payload, type=dict[str, Any])
                entry = _with(entry, lesson | {"person": changes["person"]})
        yield entry


def _overruled(payload: bytes, changes: Mapping[str, Any]) -> bytes:
    """The roster's word, without what is corrected. Nothing of it holds for another person."""
    known = KnownPerson.parse(payload)
    known = replace(
        known, settings={key: value for key, value in known.settings.items() if key not in changes}
    )
    if changes.get("person", known.name) != known.name:
        known = replace(known, id=None, name=changes["person"], energy=None)
    return msgspec.json.encode(known)


def _with(entry: Entry, content: Mapping[str, Any]) -> Entry:
    return entry._replace(payload=msgspec.json.encode(content))


def _ended(entries: Iterable[Entry]) -> Iterator[Entry]:
    """No samples are left waiting. A last reset gives way to how it ends a track, so that none begins."""
    last = None
    for last in entries:
        if resets(last):
            break
        yield last
    if last is not None and last.kind != topics.FLUSH:
        yield last._replace(kind=topics.FLUSH, payload=b"")
        if resets(last):
            yield last._replace(kind="stage", payload=b"{}")
