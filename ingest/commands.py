"""The small JSON messages that steer a sensor's stream. `docs/interfaces.md` specifies them."""

from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

from ingest.errors import InputError
from ingest.settings import Name, decode_changes
from ingest.topics import CALIBRATE, LAB_DEFAULTS, LESSON, STILL_POINTS

MAX_TRIM_S = 300
Label = Annotated[str, Meta(min_length=1, max_length=40)]
_Trim = Annotated[float, Meta(ge=0, le=MAX_TRIM_S)]


class Command(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True, omit_defaults=True):
    """A decoded message that holds no samples."""


class ConfigCommand(Command, frozen=True):
    changes: dict[str, Any]


class RestoreCommand(Command, frozen=True):
    """Lab defaults, a lesson or an automatic calibration, in a stored format of the stream core's."""

    kind: str
    payload: bytes


class CalibrateCommand(Command, frozen=True):
    """Starts or cancels the guided calibration in six positions."""

    on: bool


class ResetCommand(Command, frozen=True):
    """Starts time and totals from zero."""

    keep_calibration: bool = True


class SpanCommand(Command, frozen=True):
    """Ends the open span, and with a name starts another."""

    name: Name | None = None


class LabelCommand(Command, frozen=True):
    """What the wearer is doing from now on, for their personal model to learn. `None` stops."""

    activity: Label | None = None
    forget: bool = False  # all that was taught before


class MarkerCommand(Command, frozen=True):
    text: Annotated[str, Meta(min_length=1, max_length=1000)]


class StageCommand(Command, frozen=True):
    """With a name it ends the running stage and starts this one. Without, it ends or pauses that stage."""

    name: Name | None = None
    duration_s: Annotated[float, Meta(ge=1, le=86_400)] | None = None  # as planned: a message ends the stage
    speed_kmh: Annotated[float, Meta(ge=0, le=45)] | None = None
    grade_pct: Annotated[float, Meta(ge=-40, le=40)] | None = None
    activity: Label | None = None
    trim_start_s: _Trim = 0.0
    trim_end_s: _Trim = 0.0
    met: Annotated[float, Meta(ge=0.5, le=30)] | None = None  # nominal
    group: Name | None = None  # shared by the repeats of one stage
    again: bool = False  # it replaces the last attempt of the same name
    paused: bool | None = None


_BY_KIND: dict[str, type[Command]] = {
    "reset": ResetCommand,
    "span": SpanCommand,
    "label": LabelCommand,
    "stage": StageCommand,
    "marker": MarkerCommand,
    CALIBRATE: CalibrateCommand,
}
_Command = TypeVar("_Command", bound=Command)


def parse(kind: str, payload: bytes) -> Command | None:
    """The command on a topic ending, or `None` if that is no command's."""
    if kind == "config":  # an empty one only clears a retained message
        return ConfigCommand(changes=decode_changes(payload) if payload else {})
    if kind in (LAB_DEFAULTS, LESSON, STILL_POINTS):
        return RestoreCommand(kind=kind, payload=payload)
    return decode(kind, payload, _BY_KIND[kind]) if kind in _BY_KIND else None


def decode(kind: str, payload: bytes, command: type[_Command]) -> _Command:
    try:
        return msgspec.convert(decode_changes(payload), command)
    except (InputError, msgspec.ValidationError) as error:
        raise InputError(f"bad {kind} message: {str(error).replace('`', '')}"[:200]) from None
