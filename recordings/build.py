"""Makes recordings without a server: from samples, from another recording, or from a torn one."""

import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from ingest import packets
from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.settings import decode_changes
from recordings import format as fmt
from recordings.container import read_about, read_through
from recordings.format import About
from recordings.journal import Journal
from recordings.reader import Recording, Unfinished
from stream_core import carried
from stream_core.takes import Take

Item = Block | Mapping[str, Any] | tuple[str, bytes]
"""Samples, changes of settings, or the kind and payload of any other message."""

_CUT_SHORT = "The file was cut short. Its results were worked out again from the samples that were left."


def build(path: Path, about: About, streams: Mapping[str, Iterable[Item]]) -> None:
    """A recording of each sensor's items, which all start at `about.started_at`, or else now."""
    started_at = about.started_at or time.time()
    write(path, about, (as_entries(sensor, items, started_at) for sensor, items in streams.items()))


def write(path: Path, about: About, tracks: Iterable[Iterable[Entry]]) -> None:
    try:
        with (
            tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder,
            closing(Journal(Path(folder), about)) as journal,
        ):
            for entries in tracks:
                for position, entry in enumerate(entries, 1):
                    if position == 1:
                        journal.join(Take(entry.sensor, 0))
                    journal.write(entry._replace(position=position))
            if not journal.tracks:
                raise InputError("there are no samples to record")
            journal.finish(path, about)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None


def as_entries(sensor: str, items: Iterable[Item], started_at: float) -> Iterator[Entry]:
    """As a sensor would have sent them, in numbered packets that end on whole seconds."""
    first_t: float | None = None
    at, seq = started_at, 0
    for item in items:
        if not isinstance(item, Block):
            kind, payload = item if isinstance(item, tuple) else ("config", msgspec.json.encode(item))
            yield Entry(0, round(at, 6), sensor, kind, payload)
            continue
        first_t = item.t if first_t is None else first_t
        for start in range(0, len(item), size := max(round(item.fs_hz), 1)):
            part = item.cut(start, start + size)
            at, seq = started_at + part.end - first_t, seq + 1
            packet = Block(part.t, part.fs_hz, part.acc, part.gyr, part.mag, seq)
            yield Entry(0, round(at, 6), sensor, "raw", packets.encode_json(packet))
    yield Entry(0, round(at, 6), sensor, carried.FLUSH, b"")


def corrected(entries: Iterable[Entry], changes: Mapping[str, Any]) -> Iterator[Entry]:
    """A track's inputs, with the given settings in force from its first sample to its last."""
    forced, entry = msgspec.json.encode(changes), None
    for index, entry in enumerate(entries):
        if changes and index == 0:
            yield entry._replace(kind="config", payload=forced)
        if changes and entry.kind == "config":
            with suppress(InputError):  # it was refused live too
                entry = entry._replace(
                    payload=msgspec.json.encode(decode_changes(entry.payload) | dict(changes))
                )
        if "person" in changes and entry.kind == carried.LESSON:  # which is void for anyone else
            with suppress(msgspec.DecodeError):
                lesson = msgspec.json.decode(entry.payload, type=dict[str, Any]) | {
                    "person": changes["person"]
                }
                entry = entry._replace(payload=msgspec.json.encode(lesson))
        if entry.kind != "reset":
            yield entry
        if changes and entry.kind == "stage":  # which sets the speed
            yield entry._replace(kind="config", payload=forced)
    if entry is not None:
        yield entry._replace(kind=carried.FLUSH, payload=b"")
        yield entry._replace(kind="stage", payload=b"{}")


@contextmanager
def opened(path: Path) -> Iterator[Recording]:
    """A recording, repaired in a temporary copy if it was cut short."""
    with tempfile.TemporaryDirectory(prefix="kinelive-") as folder:
        try:
            recording = Recording(path)
        except Unfinished:
            repair(path, whole := Path(folder, path.name))
            recording = Recording(whole)
        with recording:
            yield recording


def repair(torn: Path, path: Path) -> None:
    """Work out the results again from the inputs that are left, so that the two agree."""

    def inputs() -> Iterator[fmt.Message]:
        return (message for message in read_through(torn) if message.kind == fmt.INPUT)

    def entries(track: str) -> Iterator[Entry]:
        return corrected((fmt.to_entry(message) for message in inputs() if message.track == track), {})

    try:
        about, tracks = read_about(torn), dict.fromkeys(message.track for message in inputs())
        write(path, about.changed(warnings=[*about.warnings, _CUT_SHORT]), map(entries, tracks))
    except InputError as error:
        raise InputError(f"{torn.name} was cut short, and {error}") from None
