"""Where targets are kept: on the roster, or on the board for as long as their wearer has no name."""

import asyncio
import hashlib
import logging
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from dashboard.pages.coach.targets import Bands
from dashboard.pages.common.people import Person
from dashboard.server_client import ServerClient, Unavailable
from ingest.errors import InputError
from ingest.shared_files import delete_file
from ingest.transport import losses
from stream_core.results import Status

_KEY, _FILE = "targets", "targets.json"
_EVERY_S, _RELEASED_EVERY_S = 0.5, 2.0
_JUST_RESET_S = 5.0  # a name that comes with a start from zero is the next wearer's
_DAMAGED = "The coach's targets were damaged and are lost: set them again."

logger = logging.getLogger(__name__)


class _SensorTargets(msgspec.Struct, frozen=True):
    bands: Bands
    after: int  # a hand-over after this position in the log ends them


class _WaitingTargets(msgspec.Struct, frozen=True):
    """Targets that have no person yet. Its names are a stored format."""

    format: int = 1
    sensors: dict[str, _SensorTargets] = {}
    released: dict[str, Bands] = {}  # from `targets.json`, whose names are people's or sensors'
    file_sha256: str = ""


class _TargetsFile(msgspec.Struct):
    """As the first releases wrote it."""

    people: dict[str, Bands] = {}


async def read(server: ServerClient, person: Person) -> Bands:
    if person.named:
        entry = (await server.roster()).get(person.id)
        return entry.targets if entry else {}
    waiting = (await server.board.get(_KEY, _WaitingTargets)).sensors.get(person.lead["sensor"])
    return waiting.bands if waiting else {}


async def write(server: ServerClient, person: Person, bands: Bands) -> None:
    if person.named:
        if person.id is None:
            raise InputError(f"{person.name} is not on the roster yet: try again in a moment")
        await (await server.roster()).change(person.id, lambda entry: replace(entry, targets=bands))
        return
    sensor = person.lead["sensor"]
    own = {sensor: _SensorTargets(bands, await server.last_position(sensor))} if bands else {}

    def changed(note: _WaitingTargets) -> _WaitingTargets:
        return replace(
            note, sensors={name: its for name, its in note.sensors.items() if name != sensor} | own
        )

    await server.board.change(_KEY, _WaitingTargets, changed)


async def keep(server: ServerClient) -> None:
    """Give waiting targets to their people, for ever, whether or not a page is open."""
    migrated = False
    while True:
        pause_s = _EVERY_S
        with suppress(Unavailable, InputError):  # the latter for a person who has just been erased
            if not migrated:
                await _migrate(server)
                migrated = True
            note = await server.board.get(_KEY, _WaitingTargets)
            if (note.sensors or note.released) and (overview := await server.polled_status())["ready"]:
                await _settle(server, note, {status["sensor"]: status for status in overview["sensors"]})
                pause_s = _EVERY_S if note.sensors else _RELEASED_EVERY_S
        await asyncio.sleep(pause_s)


def released_targets(folder: Path) -> dict[str, Bands]:
    """What `targets.json` holds. A damaged one is set aside, with a notice."""
    try:
        return msgspec.json.decode((path := folder / _FILE).read_bytes(), type=_TargetsFile).people
    except FileNotFoundError:
        pass
    except OSError as error:
        logger.warning("The coach's targets in %s cannot be read (%s).", _FILE, error.strerror)
    except ValueError:
        with suppress(OSError):
            losses.announce(
                folder, losses.Loss(_DAMAGED + losses.kept_in(losses.keep_copies(folder, [path])))
            )
            delete_file(path)
    return {}


async def _migrate(server: ServerClient) -> None:
    """The hash keeps a second dashboard, or a file that cannot be deleted, from bringing them back."""
    if not (released := released_targets(server.folder)):
        return
    digest = hashlib.sha256(msgspec.json.encode(released)).hexdigest()

    def changed(note: _WaitingTargets) -> _WaitingTargets:
        known = note.file_sha256 == digest
        return note if known else replace(note, released=note.released | released, file_sha256=digest)

    await server.board.change(_KEY, _WaitingTargets, changed)
    with suppress(OSError):
        delete_file(server.folder / _FILE)


async def _settle(server: ServerClient, note: _WaitingTargets, statuses: dict[str, Status]) -> None:
    """The log is read after the statuses, so a name that came by a hand-over never passes for a naming."""
    roster, gone, claimed, adopted = await server.roster(), set(), set(), {}

    async def give(person_id: str, bands: Bands, *, newer: bool) -> None:
        await roster.change(
            person_id, lambda e: replace(e, targets=e.targets | bands if newer else bands | e.targets)
        )

    for name, bands in note.released.items():
        status = statuses.get(name)
        if entry := roster.named(name):
            await give(entry.id, bands, newer=False)
            claimed.add(name)
        if status and not status["settings"].get("person"):
            adopted[name] = _SensorTargets(bands, 0)
            claimed.add(name)
    for sensor, own in note.sensors.items():
        if await server.has_logged(sensor, "wearer", own.after):
            gone.add((sensor, own.after))
        elif entry := roster.get(statuses.get(sensor, {}).get("person_id")):
            is_new = statuses[sensor]["duration_s"] < _JUST_RESET_S
            if not (is_new and await server.has_logged(sensor, "reset", own.after)):
                await give(entry.id, own.bands, newer=True)
            gone.add((sensor, own.after))

    def changed(now: _WaitingTargets) -> _WaitingTargets:
        sensors = {name: own for name, own in adopted.items() if name in now.released}
        sensors |= {name: own for name, own in now.sensors.items() if (name, own.after) not in gone}
        released = {name: bands for name, bands in now.released.items() if name not in claimed}
        return replace(now, sensors=sensors, released=released)

    if gone or claimed:
        await server.board.change(_KEY, _WaitingTargets, changed)
