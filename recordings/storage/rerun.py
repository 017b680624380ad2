"""Puts a track's inputs through the pipeline again, as they were or with corrected settings."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import msgspec

from ingest.entry import Entry
from ingest.errors import InputError
from ingest.settings import Settings, decode_changes
from recordings.storage.reader import Track
from recordings.storage.track_writer import resets
from stream_core import persistent_state
from stream_core.activity.model import Model
from stream_core.energy.estimate import Estimator
from stream_core.pipeline import Results
from stream_core.sensor import Sensor


def checked(changes: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON types. A session would only count a bad one as rejected, and go on without it."""
    Estimator(settings := Settings().changed(changes))
    return {key: settings.given().get(key) for key in changes}


def results(
    sensor: Sensor, track: Track, changes: Mapping[str, Any], model: Model | None = None
) -> Iterator[Results]:
    """What a new session gives for each input. A `model` replaces those that the server offered."""
    overrule = True
    for entry in corrected(track.entries(), changes):
        if model is not None and overrule:
            sensor.pipeline.use_model(model)
        yield sensor.apply(entry)
        overrule = entry.kind != "raw"
    if not sensor.pipeline.now_s:
        raise InputError(f"no message of {track.name} gives samples with these settings: check the mapping")
    sensor.pipeline.teaching()  # brings the seconds taught up to date, as a live page's asking does


def corrected(entries: Iterable[Entry], changes: Mapping[str, Any]) -> Iterator[Entry]:
    """A track's inputs, with the given settings in force from its first sample to its last."""
    forced = msgspec.json.encode(changes)
    for index, entry in enumerate(_ended(entries)):
        if changes and index == 0:
            yield entry._replace(kind="config", payload=forced)
        with suppress(InputError, msgspec.DecodeError):  # it was refused live too
            if changes and entry.kind == "config":
                entry = _with(entry, decode_changes(entry.payload) | dict(changes))
            elif (
                "person" in changes and entry.kind == persistent_state.LESSON
            ):  # which is void for anyone else
                lesson = msgspec.json.decode(entry.payload, type=dict[str, Any])
                entry = _with(entry, lesson | {"person": changes["person"]})
        yield entry
        if changes and entry.kind == "stage":  # which sets the speed
            yield entry._replace(kind="config", payload=forced)


def _with(entry: Entry, content: Mapping[str, Any]) -> Entry:
    return entry._replace(payload=msgspec.json.encode(content))


def _ended(entries: Iterable[Entry]) -> Iterator[Entry]:
    """No samples are left waiting. A last reset gives way to how it ends a track, so that none begins."""
    last = None
    for last in entries:
        if resets(last):
            break
        yield last
    if last is not None and last.kind != persistent_state.FLUSH:
        yield last._replace(kind=persistent_state.FLUSH, payload=b"")
        if resets(last):
            yield last._replace(kind="stage", payload=b"{}")
