"""The small JSON messages that steer a sensor's stream. `docs/interfaces.md` specifies them."""

from datetime import datetime
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

from ingest.errors import InputError
from ingest.settings import Name, decode_changes
from ingest.topics import CALIBRATE, CLOCK, ERASE, LAB_DEFAULTS, LAID_STAGE, LESSON, PERSON, STILL_POINTS

MAX_TRIM_S = 300
TREADMILL = ("speed_kmh", "grade_pct")  # the settings that belong to a moment, and that a stage can set
Label = Annotated[str, Meta(min_length=1, max_length=40)]
_Trim = Annotated[float, Meta(ge=0, le=MAX_TRIM_S)]


class Command(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True, omit_defaults=True):
    """A decoded message that holds no samples."""


class TimedCommand(Command, frozen=True, kw_only=True):
    """A command that belongs to a moment: `t` on the sensor's own clock, or else when it arrives."""

    t: float | None = None


class ConfigCommand(TimedCommand, frozen=True, kw_only=True):
    changes: dict[str, Any]


class RestoreCommand(Command, frozen=True):
    """Lab defaults, a lesson, a person or a calibration, in a stored format of the stream core's."""

    kind: str
    payload: bytes


class CalibrateCommand(Command, frozen=True):
    """Starts or cancels the guided calibration in six positions."""

    on: bool


class ResetCommand(Command, frozen=True):
    """Starts time and totals from zero."""

    keep_calibration: bool = True


class WearerCommand(Command, frozen=True):
    """Hands the sensor to the `person` among the `changes`, or to nobody, or back to whom it came from."""

    changes: dict[str, Any]
    undo: bool = False


class EraseCommand(Command, frozen=True):
    """Forgets a person, and the segments that began in these stretches of the log."""

    person_id: str
    stints: tuple[tuple[int, int], ...]


class SpanCommand(TimedCommand, frozen=True):
    """Ends the open span, and with a name starts another."""

    name: Name | None = None


class LabelCommand(TimedCommand, frozen=True):
    """What the wearer is doing from now on, for their personal model to learn. `None` stops."""

    activity: Label | None = None
    forget: bool = False  # all that was taught before


class MarkerCommand(TimedCommand, frozen=True):
    """A note. One with the `id` of an earlier one changes nothing, unless it has `removed`."""

    text: Annotated[str, Meta(min_length=1, max_length=1000)] | None = None
    id: Name | None = None
    removed: bool = False

    def __post_init__(self) -> None:
        if (self.id if self.removed else self.text) is None:
            raise ValueError("it needs a text, or the id of the marker to remove")


class StageCommand(TimedCommand, frozen=True):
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
    limit_s: Annotated[float, Meta(ge=1, le=86_400)] | None = None  # time past this is not counted
    protocol: Name | None = None
    protocol_run: Annotated[int, Meta(ge=1, le=1_000_000)] | None = (
        None  # tells a recording's protocols apart
    )


class LaidStage(Command, frozen=True):
    """A stage message that was laid on a recording afterwards, `at_s` seconds after its first sample."""

    at_s: Annotated[float, Meta(ge=0, le=1e9)]
    stage: StageCommand


class ClockCommand(Command, frozen=True):
    """When the first sample was, in ISO 8601, and the wearer's time zone. `WallClock` explains the rest."""

    start: Name | None = None
    zone: Name | None = None
    shifts: tuple[tuple[float, float], ...] = ()
    zeros: tuple[tuple[float, float | None], ...] | None = None

    def __post_init__(self) -> None:
        if self.start is not None and not 1971 < datetime.fromisoformat(self.start).year < 2200:
            raise ValueError("its start is no time at which a sensor was worn")
        if any(abs(by_s) > 7200 for _, by_s in self.shifts) or any(
            zero is not None and not 0 < zero < 5e9 for _, zero in self.zeros or ()
        ):
            raise ValueError("it has a shift or a zero that no clock has")


_BY_KIND: dict[str, type[Command]] = {
    "reset": ResetCommand,
    "span": SpanCommand,
    "label": LabelCommand,
    "stage": StageCommand,
    "marker": MarkerCommand,
    CALIBRATE: CalibrateCommand,
    ERASE: EraseCommand,
    LAID_STAGE: LaidStage,
    CLOCK: ClockCommand,
}
_Command = TypeVar("_Command", bound=Command)


def parse(kind: str, payload: bytes) -> Command | None:
    """The command on a topic ending, or `None` if that is no command's."""
    if kind == "config":  # an empty one only clears a retained message
        changes = decode_changes(payload) if payload else {}
        if type(stamp := changes.pop("t", None)) not in (int, float, type(None)) or abs(stamp or 0) > 1e30:
            raise InputError("bad config message: t must be a time on the sensor's clock")
        return ConfigCommand(changes=changes, t=stamp)
    if kind == "wearer":
        changes = decode_changes(payload)
        changes.pop("t", None)  # it takes effect in the order of arrival, as a reset does
        if changes != {"undo": True} and ("person" not in changes or "undo" in changes):
            raise InputError('bad wearer message: send {"person": NAME}, {"person": null} or {"undo": true}')
        return WearerCommand({}, undo=True) if "undo" in changes else WearerCommand(changes)
    if kind in (LAB_DEFAULTS, LESSON, STILL_POINTS, PERSON):
        return RestoreCommand(kind=kind, payload=payload)
    return decode(kind, payload, _BY_KIND[kind]) if kind in _BY_KIND else None


def encode(command: Command) -> tuple[str, bytes]:
    """The topic ending and the payload that `parse` reads."""
    if isinstance(command, ConfigCommand):
        return "config", msgspec.json.encode(
            command.changes | ({} if command.t is None else {"t": command.t})
        )
    kind = next(kind for kind, known in _BY_KIND.items() if isinstance(command, known))
    return kind, msgspec.json.encode(command)


def decode(kind: str, payload: bytes, command: type[_Command]) -> _Command:
    try:
        return msgspec.convert(decode_changes(payload), command)
    except (InputError, msgspec.ValidationError) as error:
        raise InputError(f"bad {kind} message: {str(error).replace('`', '')}"[:200]) from None
