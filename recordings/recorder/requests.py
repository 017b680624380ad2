"""The requests that a page sends to the recorder. This module is light to import."""

from typing import Any

import msgspec
from nats.aio.client import Client

from ingest.commands import StageCommand
from ingest.errors import InputError
from recordings.recorder.protocol_runner import Action
from stream_core.worker import queries

SUBJECT = "_kinelive.recorder"
_TIMEOUT_S = 20.0  # the recorder may itself wait twice for a worker


class _Request(msgspec.Struct, frozen=True, tag=True):
    pass


class State(_Request, frozen=True):
    """Asks for `open` (a row per recording under way), `keep_days` and `free_bytes`."""


class Start(_Request, frozen=True):
    """Starts a recording, and gives its id. Sensors of those `people`, or of `everyone`, join when heard."""

    name: str
    notes: str = ""
    sensors: tuple[str, ...] = ()
    people: tuple[str, ...] = ()
    everyone: bool = False
    from_zero: bool = False  # start the sensors from zero, or else include all since they last did


class SaveSegments(_Request, frozen=True, tag="Keep"):  # its released tag
    """Saves past data as a recording, and gives its id. A segment is named by its `sensor` and `after`."""

    name: str
    segments: tuple[tuple[str, int], ...]
    notes: str = ""


class Stop(_Request, frozen=True):
    """Stops a recording, and saves it."""

    id: str


class Rename(_Request, frozen=True):
    """Gives a recording under way another name or notes. `None` leaves one as it is."""

    id: str
    name: str | None = None
    notes: str | None = None


class AddMarker(_Request, frozen=True):
    """Marks this moment on each of a recording's sensors, once for a `marker_id`, or removes that marker."""

    id: str
    text: str
    marker_id: str | None = None
    removed: bool = False


class RunProtocol(_Request, frozen=True):
    """Runs a protocol in a recording. It is refused while one of the sensors is silent, unless `anyway`."""

    id: str
    name: str
    stages: tuple[StageCommand, ...]
    countdown_s: float = 5.0
    anyway: bool = False


class ControlProtocol(_Request, frozen=True, tag="Steer"):  # its released tag
    """Acts on a recording's protocol, as `ProtocolRunner.act` does."""

    id: str
    action: Action
    to: int | None = None


class MoveSession(_Request, frozen=True):
    """Moves a session of the history to a person, and gives its id: another if it joins one of theirs."""

    id: str
    person_id: str


class DeleteSession(_Request, frozen=True):
    """Takes a session out of the history. Its samples stay in the log and in any recording."""

    id: str


class ErasePerson(_Request, frozen=True):
    """Erases all of a person's data. It gives whether that is done, so repeat it until it is."""

    person_id: str


Request = (
    State
    | Start
    | SaveSegments
    | Stop
    | Rename
    | AddMarker
    | RunProtocol
    | ControlProtocol
    | MoveSession
    | DeleteSession
    | ErasePerson
)


class Reply(msgspec.Struct):
    """The recorder's result, or its reason for refusing."""

    result: Any = None
    error: str | None = None


async def ask(client: Client, request: Request) -> Any:
    """Raises `InputError` with the recorder's reason, or `queries.Unavailable`."""
    timeout_s = queries.TIMEOUT_S if isinstance(request, State) else _TIMEOUT_S
    answer = await queries.ask(client, SUBJECT, msgspec.json.encode(request), timeout_s)
    if (reply := msgspec.json.decode(answer, type=Reply)).error is not None:
        raise InputError(reply.error)
    return reply.result
