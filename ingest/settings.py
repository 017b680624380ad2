"""What is known about a sensor and its wearer, and which methods to use for them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

import msgspec
from msgspec import UNSET, Meta, UnsetType

from ingest.errors import InputError
from ingest.handedness import Axes

Site = Literal[
    "lumbar", "hip", "chest", "wrist", "wrist_dominant", "thigh", "pocket", "ankle", "tibia", "foot",
    "hand", "backpack",
]  # fmt: skip
SITES: tuple[Site, ...] = get_args(Site)
TRUNK: tuple[Site, ...] = ("hip", "lumbar", "chest")
WRISTS: tuple[Site, ...] = ("wrist", "wrist_dominant")
LOWER_LEG: tuple[Site, ...] = ("ankle", "tibia", "foot")

Metric = Literal["enmo_mg", "mad_mg", "vertical_cpm", "vector_cpm", "mims_per_min"]
Filter = Literal["normal", "low_frequency"]
MAX_NAME_CHARS = 100
Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_CHARS)]
_Level = Annotated[float, Meta(gt=0, le=1e6)]
_Coefficient = Annotated[float, Meta(ge=-1e3, le=1e3)]
_Offset = Annotated[float, Meta(ge=-0.5, le=0.5)]
_Gain = Annotated[float, Meta(ge=0.8, le=1.25)]
_MAX_EXPONENT = 6  # a rise of 400 times, where rest to a sprint is 25

MAX_SETTINGS_BYTES = 16_384
SITE_NAMES = {"lumbar": "lower back", "wrist": "non-dominant wrist", "wrist_dominant": "dominant wrist"}
ASSUMED: dict[str, Any] = {"site": "hip", "mass_kg": 70.0, "height_cm": 170.0, "age_y": 35.0, "sex": "f"}
BODY = ("mass_kg", "height_cm", "age_y", "sex", "hr_rest_bpm", "hr_max_bpm")
PERSONAL = (*BODY, "contact_ms", "contact_at_kmh", "target_min", "cycling_met")
"""The settings that belong to a person, and so follow them from sensor to sensor."""


_KINDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}
_BOUNDS = {"<=": "at most", ">=": "at least", ">": "above", "<": "below"}


class SettingError(InputError):
    """A bad value. A form puts its own label before the `problem`, in place of the `path`."""

    path = problem = ""


def explain(error: msgspec.ValidationError) -> tuple[str, str]:
    """The path of the value that msgspec refused, and in plain words what is wrong with it.

    >>> explain(msgspec.ValidationError("Expected `float` <= 350.0 - at `$.mass_kg`"))
    ('mass_kg', 'must be at most 350')
    """
    cause, _, path = str(error).replace("`", "").partition(" - at $")
    if found := re.fullmatch(r"Object (missing required|contains unknown) field (.*)", cause, re.S):
        path, cause = f"{path}.{found[2][:40]}", "must be given" if "missing" in found[1] else "is unknown"
    elif found := re.fullmatch(r"Expected (\w+) of length (?:([<>]=) )?(\d+)(?:, got \d+)?", cause):
        amount = f"{_BOUNDS.get(found[2], '')} {found[3]} {'characters' if found[1] == 'str' else 'values'}"
        cause = "must not be empty" if found.group(2, 3) == (">=", "1") else f"must have {amount.strip()}"
    elif found := re.fullmatch(r"Expected \w+ ([<>]=?) (\S+)", cause):
        cause = f"must be {_BOUNDS[found[1]]} {float(found[2]):.10g}"
    elif found := re.fullmatch(r"Expected ([\w |]+), got (\w+)", cause):
        wanted = " or ".join(_KINDS[kind] for kind in found[1].split(" | ") if kind in _KINDS)
        cause = f"must be {wanted}, not {_KINDS.get(found[2], found[2])}"
    elif found := re.fullmatch(r"Invalid (?:enum )?value (.*)", cause, re.S):
        cause = f"cannot be {found[1][:40]}"
    elif cause == "Number out of range":
        cause = "is too large"
    return path.removeprefix("."), cause


class _Strict(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A misspelt key is refused: ignoring it would leave an assumed value in its place."""


class Calibration(_Strict, frozen=True):
    """Corrected acceleration = (raw + offset_g) × gain, per axis."""

    offset_g: tuple[_Offset, _Offset, _Offset]
    gain: tuple[_Gain, _Gain, _Gain]


class OwnCutPoints(_Strict, frozen=True):
    """A lab's own table: the value of `metric` from which each class starts."""

    metric: Metric
    light: _Level
    moderate: _Level
    vigorous: _Level
    name: Name = "own cut-points"
    site: Site | None = None

    def __post_init__(self) -> None:
        if not self.light < self.moderate < self.vigorous:
            raise ValueError("must rise from light to moderate to vigorous")


class OwnEquation(_Strict, frozen=True):
    """A lab's own equation: intercept + slope × u + quadratic × u², and any terms of the body.

    u is the metric x, or by `form` ln(1 + x) or e^(rate × x). It gives VO₂ in ml/kg/min unless `gives`
    says otherwise. What is unset is not stored, so an equation of an earlier release stays as it was.
    """

    metric: Metric
    intercept: _Coefficient
    slope: Annotated[float, Meta(gt=0, le=1e3)]
    quadratic: _Coefficient = 0.0
    name: Name = "own equation"
    site: Site | None = None
    gives: Literal["vo2", "kcal_min_above_rest"] | UnsetType = UNSET
    form: Literal["log", "exponential"] | UnsetType = UNSET
    rate: Annotated[float, Meta(gt=0, le=1e3)] | UnsetType = UNSET
    held_from: _Level | UnsetType = UNSET  # the metric's value past which energy rises no further
    per_year: _Coefficient | UnsetType = UNSET
    female: _Coefficient | UnsetType = UNSET
    per_bmi: _Coefficient | UnsetType = UNSET

    def __post_init__(self) -> None:
        if self.form is not UNSET and self.quadratic:
            raise ValueError(f"cannot have a square in the {self.form} form")
        if self.form != "exponential":
            if self.rate is not UNSET:
                raise ValueError("has a rate, which only the exponential form takes")
        elif self.rate is UNSET or self.held_from is UNSET:
            raise ValueError("needs rate and held_from in the exponential form, which would rise without end")
        elif self.rate * self.held_from > _MAX_EXPONENT:
            raise ValueError(f"must have a rate × held_from of at most {_MAX_EXPONENT}")


class JsonMapping(_Strict, frozen=True, omit_defaults=True):
    """Where a sensor's own JSON holds its values, as paths like `data.x`. What is left out is detected."""

    # A constraint inside a union with a tuple or a literal crashes msgspec 0.23, so these have none.
    acc: str | tuple[str, str, str] | None = None
    gyr: str | tuple[str, str, str] | None = None
    unit: Literal["g", "mg", "m/s2"] | float | None = None  # or counts per g
    gyr_unit: Literal["rad/s", "deg/s"] = "rad/s"
    time: str | None = None  # empty if the message's clock is of no use
    seq: str | None = None
    clock_hz: Annotated[float, Meta(ge=1, le=1e9)] | None = None
    fs_hz: Annotated[float, Meta(ge=10, le=2000)] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.unit, float) and not 0.1 <= self.unit <= 1e6:
            raise ValueError("must have the unit g, mg, m/s2, or the counts per g from 0.1 to 1000000")


class Settings(_Strict, frozen=True):
    """`None` means not given. `known` then supplies the assumed value."""

    person: Name | None = None
    site: Site | None = None
    mass_kg: Annotated[float, Meta(ge=10, le=350)] | None = None
    height_cm: Annotated[float, Meta(ge=70, le=250)] | None = None
    age_y: Annotated[float, Meta(ge=2, le=120)] | None = None
    sex: Literal["f", "m"] | None = None
    speed_kmh: Annotated[float, Meta(ge=0, le=45)] | None = None
    grade_pct: Annotated[float, Meta(ge=-40, le=40)] | None = None
    simulated: bool = False
    brand: Name | None = None
    range_g: Annotated[float, Meta(ge=1.5, le=400)] | None = None
    calibration: Calibration | None = None
    autocalibrate: bool = True
    counts_filter: Filter = "normal"
    cut_points: Name | OwnCutPoints | None = None
    equation: Name | OwnEquation | None = None
    mapping: JsonMapping | None = None
    cycling_met: Annotated[float, Meta(ge=2, le=20)] = 6.8
    target_min: Annotated[float, Meta(gt=0, le=10_000)] = 30.0
    hr_rest_bpm: Annotated[float, Meta(ge=25, le=130)] | None = None
    hr_max_bpm: Annotated[float, Meta(ge=80, le=240)] | None = None
    posture: Literal["lying", "sitting", "standing"] | None = None  # that the wearer is in as it is given
    contact_ms: Annotated[float, Meta(ge=100, le=450)] | None = None  # as another instrument measured it
    contact_at_kmh: Annotated[float, Meta(ge=6, le=45)] | None = None  # the speed of that measurement
    axes: Axes | None = None

    def __post_init__(self) -> None:
        if self.hr_rest_bpm and self.hr_max_bpm and self.hr_rest_bpm >= self.hr_max_bpm:
            raise ValueError("the resting heart rate must be below the maximum")

    def known(self, key: str) -> Any:
        """The value of one of the keys in `ASSUMED`: the given one, or else the assumed one."""
        value = getattr(self, key)
        return ASSUMED[key] if value is None else value

    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as JSON types."""
        values, defaults = msgspec.structs.asdict(self), msgspec.structs.asdict(type(self)())
        differing = {key: value for key, value in values.items() if value != defaults[key]}
        return msgspec.json.decode(msgspec.json.encode(differing), type=dict[str, Any])

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """These settings with the given keys replaced. `None` puts a key back to its default."""
        keys = self.__struct_fields__
        if unknown := [key for key in changes if key not in keys]:
            raise InputError(f"unknown setting {unknown[0][:40]!r}: the settings are {', '.join(keys)}")
        merged = {key: value for key, value in {**self.given(), **changes}.items() if value is not None}
        for key, choices in (("site", SITES), ("sex", ("f", "m")), ("counts_filter", get_args(Filter))):
            if key in merged and merged[key] not in choices:
                raise InputError(f"unknown {key} {str(merged[key])[:40]!r}: use one of {', '.join(choices)}")
        try:
            return msgspec.convert(msgspec.to_builtins(merged, enc_hook=_plain_number), type(self))
        except msgspec.ValidationError as error:
            path, problem = explain(error)
            refusal = SettingError(f"bad setting: {path} {problem}".replace(":  ", ": ")[:300])
            refusal.path, refusal.problem = path, problem
            raise refusal from None


def decode_changes(payload: bytes) -> dict[str, Any]:
    """The JSON object of a config message or settings file."""
    if len(payload) > MAX_SETTINGS_BYTES:
        raise InputError(f"settings are too large: the limit is {MAX_SETTINGS_BYTES} bytes")
    try:
        return msgspec.json.decode(payload.removeprefix(b"\xef\xbb\xbf"), type=dict[str, Any])
    except msgspec.ValidationError as error:
        raise InputError(f"the JSON of the settings {explain(error)[1]}") from None
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"settings must be a JSON object: {error}") from None


def _plain_number(value: Any) -> Any:
    if not hasattr(value, "tolist"):  # NumPy's scalars and arrays
        raise InputError(f"a setting cannot be a {type(value).__name__}")
    return value.tolist()
