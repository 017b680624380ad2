"""The options by which a user replaces what is detected of a file. Flags and forms are made from them."""

from dataclasses import dataclass
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files.formats import FORMATS
from ingest.files.scales import PER_G, checked_unit

TICKS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": 86_400.0}


class Override(NamedTuple):
    """The declaration of one option."""

    name: str  # the keyword of `open_file`
    flag: str
    label: str
    help: str
    choices: tuple[str, ...] = ()  # empty where any value will do
    kind: type = str


OVERRIDES = (
    Override("fs_hz", "--fs", "Sample rate (Hz)", "sample rate in Hz", kind=float),
    Override(
        "unit",
        "--unit",
        "Unit, or counts per g",
        f"unit of the acceleration: {', '.join(PER_G)}, or the counts per g",
    ),
    Override("format", "--format", "Format", "how to read the file", tuple(FORMATS)),
    Override("part", "--part", "Part", "which sheet, file in a zip, or sensor: some of its name"),
    Override(
        "columns",
        "--columns",
        "Columns",
        "names or numbers of the x, y and z columns, as in 2,3,4; three more are the gyroscope's",
    ),
    Override("time_column", "--time-column", "Time column", "name or number of the time column, or none"),
    Override("time_unit", "--time-unit", "Time unit", "unit of the time column", tuple(TICKS_S)),
    Override(
        "timing",
        "--timing",
        "Uneven times",
        "take unevenly timed rows as evenly spaced, or believe their times and resample",
        ("even", "resample"),
    ),
    Override("gyro_unit", "--gyro-unit", "Gyroscope unit", "unit of the gyroscope", ("deg/s", "rad/s")),
)


@dataclass(frozen=True)
class Overrides:
    """The overrides of one file, checked. `None` leaves the matter to detection."""

    fs_hz: float | None = None
    unit: str | None = None
    format: str | None = None
    part: str | None = None
    columns: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    timing: str | None = None
    gyro_unit: str | None = None


def checked(values: dict[str, object]) -> Overrides:
    """Check and convert options. An empty text counts as not given, since a form sends it so."""
    if unknown := values.keys() - {override.name for override in OVERRIDES}:
        raise InputError(f"unknown file option {min(unknown)[:40]!r}")
    converted = {}
    for name, _, label, _, choices, kind in OVERRIDES:
        if (value := values.get(name)) is None or not (text := str(value).strip()):
            continue
        if choices and text not in choices:
            options = f"{', '.join(choices[:-1])} or {choices[-1]}"
            raise InputError(f"unknown {label.lower()} {text[:20]!r}: use {options}")
        try:
            converted[name] = kind(text)
        except ValueError:
            raise InputError(f"{label} must be a number, not {text[:20]!r}") from None
    if "unit" in converted:
        converted["unit"] = checked_unit(converted["unit"])
    return Overrides(**converted)
