"""Repairs damaged recordings from the log, keeps the damaged files, and says what happened."""

import asyncio
import math
import shutil
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import msgspec
from nats.aio.client import Client

from ingest.errors import InputError
from ingest.transport import inventory, log, losses
from recordings.recorder import journal
from recordings.recorder.journal import Manifest
from recordings.storage import format as fmt
from recordings.storage.container import read_about
from recordings.storage.reader import Recording
from stream_core.worker import queries

_REFILLED = "The recording “{}” was damaged, and is filled again from the log."
_BEYOND_REPAIR = (
    "The recording “{}” is damaged, and the log no longer has its samples. Use another copy. "
    "If the file was only cut short, uploading it on the Recordings page saves what is left."
)
_MANIFEST_LOST = (
    "The recording “{}” lost its list of sensors and its protocol, but no samples. It goes on with {} "
    "until you stop it. Check its name and notes, and start any protocol again."
)
_NOTHING_LEFT = (
    "A recording under way was damaged, and nothing of it can be read. "
    "Its samples are still in the log: keep them on the Recordings page."
)


class _SavedNote(msgspec.Struct):
    manifest: Manifest
    stamp: tuple[int, ...] = ()  # of the file when it was last read through


def load_manifest(folder: Path) -> Manifest | None:
    """Of a recording under way. One that is damaged is made again from the parts, or else the folder goes."""
    with suppress(FileNotFoundError, ValueError):
        return Manifest.load(folder)
    about, sensors = None, dict[str, int]()
    for part in journal.parts_in(folder):
        with suppress(InputError, KeyError, ValueError):
            about = read_about(part)
        for message in journal.readable(part):
            if message.kind == fmt.INPUT and (sensor := fmt.sensor_of(message.track)) not in sensors:
                sensors[sensor] = fmt.to_entry(message).position - 1
    if about is None or not sensors:
        if (folder / journal.MANIFEST).exists() or journal.parts_in(folder):  # or else it had not yet begun
            _announce(folder, _NOTHING_LEFT, *folder.iterdir())
        shutil.rmtree(folder)
        return None
    _announce(folder, _MANIFEST_LOST.format(about.name, ", ".join(sensors)), folder / journal.MANIFEST)
    (manifest := Manifest(about=about, sensors=sensors, sent=time.time_ns())).save(folder)
    return manifest


def refill(part: Path, name: str) -> None:
    """Make a recording under way go on from where one of its parts is damaged."""
    _announce(part.parent, _REFILLED.format(name), part)
    journal.rewind(part)


def note_saved(path: Path, manifest: Manifest) -> None:
    """Remember which entries of the log a finished recording holds."""
    with suppress(OSError):
        inventory.write_note(_notes(path.parent) / path.stem, _SavedNote(manifest, inventory.stamp(path)))


def forget_saved(path: Path) -> None:
    """It is changed on purpose, and must never be filled again from the log."""
    (_notes(path.parent) / path.stem).unlink(missing_ok=True)


def damaged_recordings(folder: Path) -> list[tuple[Path, Manifest]]:
    """Of those that were recorded here. Only files that have changed are read."""
    found = []
    for note in sorted(_notes(folder).glob("*")):
        path, saved = folder / f"{note.name}{fmt.SUFFIX}", inventory.read_note(note, _SavedNote)
        if saved is None or not path.exists():
            note.unlink()
        elif saved.stamp != inventory.stamp(path):
            try:
                with Recording(path) as recording:
                    deque(recording.messages(), maxlen=0)
                note_saved(path, msgspec.structs.replace(saved.manifest, about=recording.about))
            except InputError:
                with suppress(InputError, KeyError, ValueError):
                    saved.manifest.about = read_about(path)  # it may have been renamed
                found.append((path, saved.manifest))
    return found


async def reopen(client: Client, path: Path, manifest: Manifest, folder: Path) -> bool:
    """Turn a damaged recording into a stopped one in `folder`, if the log still has its start."""
    while not (await queries.status(client))["ready"]:  # noqa: ASYNC110 - another process's state
        await asyncio.sleep(0.5)
    first = {(each.sensor, each.after): each.first_position for each in await queries.segments(client)}
    if not await _log_has(client, manifest, first):
        losses.announce(path.parents[1], losses.Loss(_BEYOND_REPAIR.format(manifest.about.name)))
        note_saved(path, manifest)  # so that it is said once
        return False
    _announce(folder, _REFILLED.format(manifest.about.name), path)
    folder.mkdir(exist_ok=True)  # noqa: ASYNC240
    manifest.save(folder)
    journal.salvage(path, folder)
    return True


async def _log_has(client: Client, manifest: Manifest, first: dict[tuple[str, int], int | None]) -> bool:
    """`first` is each segment's first samples. A worker that came after they had gone knows of none."""
    for start in manifest.sensors.items():
        if start not in first or ((position := first[start]) and not await log.holds(client, position)):
            return False
    starts = manifest.sensors
    return any(
        position and after >= starts.get(sensor, math.inf) for (sensor, after), position in first.items()
    )


def _notes(recordings: Path) -> Path:
    return recordings.parent / inventory.FOLDER / "recordings"


def _announce(recording: Path, text: str, *damaged: Path) -> None:
    data = recording.parents[1]
    losses.announce(data, losses.Loss(text + losses.kept_in(losses.keep_copies(data, damaged))))
