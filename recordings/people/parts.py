"""The files that hold the history. Each is one part: up to about an hour of one sensor on one wearer.

A file is a row of frames, each with the part's header as it then was and what was new. A part that has
ended is written again as one frame.
"""

import os
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
import zstandard

from ingest.settings import ASSUMED, BODY
from ingest.shared_files import read_shared, replace_file

FORMAT = 1
FOLDER, SUFFIX = "people", ".part"
EPOCH_S = 5
BREAK_S = 600.0
"""A longer silence ends a session."""

Row = dict[str, Any]
Columns = dict[str, list[Any]]
Ending = Literal["wearer", "break", "next"]
"""A hand-over, a long silence or stillness, or a part that may go on with the same session."""

_MARK = b"KLH\x01"
_HEAD = struct.Struct("<4sII")  # the mark, and the length and CRC-32 of what follows
_DIGITS = 6
_EXACT = {"t_s", "covered_s", "kcal_min", "kcal_net_min", "distance_m", "speed_kmh", "zero_at", "logged_at"}


class SessionPart(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A part's header. Its names are a stored format."""

    id: str
    stream: str  # names the segment or the recording's track that it is cut from
    sensor: str
    number: int = 0  # counts the stream's parts
    after: int | None = None  # the segment's, if it was seen live
    recording: str | None = None
    person_id: str | None = None
    person: str | None = None  # their name, for a roster that has lost them
    named_id: str | None = None  # whom the stream names. After a move that is somebody else
    given: dict[str, Any] = {}  # the stream's site, body data and `simulated`
    settings: dict[str, Any] = {}  # the same, as they should be
    overrides: dict[str, Any] = {}  # after a move, the new person's name and their other settings
    pending: tuple[str, ...] = ()  # the settings of which some epochs have another value than they should
    asked: int = 0  # how often a correction has become necessary
    notes: tuple[str, ...] = ()
    ended: Ending | None = None
    lying: bool = False  # it ended because the sensor lay still, which it may still do
    deleted: bool = False  # its header stays, so that no repeat and no recording brings it back
    complete: bool = False  # the last of a recording's track, or of what an earlier release logged
    packed: bool = False  # its epochs are in one frame
    epochs: int = 0
    from_s: float = 0.0  # on the stream's axis
    to_s: float = 0.0
    still_from_s: float | None = None  # since when it has not moved
    first_at: float = 0.0  # when its first and last epoch count: never later than they arrived
    last_at: float = 0.0
    zero_at: float = 0.0
    first_stamp: float | None = None  # the sensor's own clock at `from_s`, unless it has kept real time
    first_position: int = 0  # of the stream's first batch and of its latest
    position: int = 0
    first_logged_at: float = 0.0
    logged_at: float = 0.0
    heard_at: float = 0.0  # when its last epoch arrived

    def ask_correction(self, keys: Iterable[str]) -> None:
        if keys := set(keys):
            self.pending, self.asked = tuple(sorted({*self.pending, *keys})), self.asked + 1

    def arrived_between(self, first_at: float, last_at: float) -> bool:
        """Whether any of its stream did, up to its own end. One sensor's streams never arrive together."""
        return bool(self.position) and self.first_logged_at <= last_at and first_at <= self.heard_at

    @property
    def owner(self) -> str:
        """Whose sessions it joins. Without a name, nothing says that another stream is the same wearer's."""
        return self.person_id or f"?{self.stream}"

    @property
    def site(self) -> str:
        return str(self.settings.get("site") or ASSUMED["site"])

    @property
    def body(self) -> dict[str, Any]:
        return {key: self.settings[key] for key in BODY if key in self.settings}


class PartContent(msgspec.Struct, kw_only=True, omit_defaults=True):
    """An epoch has its fields, the `mass_kg` that they rest on, and its batch's `zero_at` and `logged_at`."""

    format: int
    part: SessionPart
    epochs: Columns = {}
    alerts: list[Row] = []
    stages: list[Row] = []

    @property
    def count(self) -> int:
        return len(self.epochs.get("t_s", ()))

    def rows(self) -> list[Row]:
        return [
            dict(zip(self.epochs, values, strict=True)) for values in zip(*self.epochs.values(), strict=True)
        ]


class PartFile(NamedTuple):
    """What could be read of a file."""

    content: PartContent | None
    torn: bool  # its last frame is cut short, as a crash leaves it
    damaged: bool


class NewerFormat(Exception):
    """A later release wrote the file."""


class _Versioned(msgspec.Struct):
    format: int


def folder_of(data_folder: Path) -> Path:
    return data_folder / FOLDER / "parts"


def path_of(data_folder: Path, part_id: str) -> Path:
    return folder_of(data_folder) / f"{part_id}{SUFFIX}"


def stamp(path: Path) -> str:
    """It differs once a file has changed."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def content_of(
    part: SessionPart,
    epochs: Sequence[Mapping[str, Any]] = (),
    alerts: Sequence[Mapping[str, Any]] = (),
    stages: Sequence[Mapping[str, Any]] = (),
) -> PartContent:
    keys = dict.fromkeys(key for row in epochs for key in row)
    return PartContent(
        format=FORMAT,
        part=part,
        epochs={key: [row.get(key) for row in epochs] for key in keys},
        alerts=[dict(row) for row in alerts],
        stages=[{key: value for key, value in row.items() if key != "quantiles"} for row in stages],
    )


def append(path: Path, content: PartContent) -> None:
    """Add a frame, whole or not at all."""
    frame = _frame(content)
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while frame:
                frame = frame[file.write(frame) :]
        except OSError:
            file.truncate(size)
            raise


def write(path: Path, content: PartContent, *, sync: bool = True) -> None:
    """Replace the file with one frame. What does not add up keeps six digits."""
    frame = _frame(msgspec.structs.replace(content, epochs=_rounded(content.epochs)))
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            file.write(frame)
            file.flush()
            if sync:
                os.fsync(file.fileno())
        replace_file(partial, path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def read(path: Path) -> PartFile:
    """Every frame that is whole, joined."""
    data, start = read_shared(path), 0
    frames: list[PartContent] = []
    torn = damaged = False
    while start < len(data):
        body = start + _HEAD.size
        mark, length, crc = _HEAD.unpack(data[start:body].ljust(_HEAD.size, b"\xff"))
        payload = data[body : body + length]
        if mark == _MARK and zlib.crc32(payload) == crc and (frame := _decoded(payload)) is not None:
            frames.append(frame)
            start = body + length
        elif (following := data.find(_MARK, start + 1)) >= 0:
            damaged, start = True, following
        else:
            cut_short = len(payload) < length and data.startswith(_MARK[: len(data) - start], start)
            torn = cut_short or not data[start:].strip(b"\0")  # a power cut can leave zeros
            damaged |= not torn
            break
    return PartFile(joined(frames) if frames else None, torn, damaged)


def joined(frames: Sequence[PartContent]) -> PartContent:
    """With the last one's header. A stage that is given again replaces its earlier row."""
    epochs: Columns = {key: [] for frame in frames for key in frame.epochs}
    for frame in frames:
        unknown = [None] * frame.count
        for key, column in epochs.items():
            column += frame.epochs.get(key, unknown)
    stages = {row.get("index"): row for frame in frames for row in frame.stages}
    alerts = [row for frame in frames for row in frame.alerts]
    return PartContent(
        format=FORMAT, part=frames[-1].part, epochs=epochs, alerts=alerts, stages=list(stages.values())
    )


def _frame(content: PartContent) -> bytes:
    payload = zstandard.compress(msgspec.json.encode(content), 3)
    return _HEAD.pack(_MARK, len(payload), zlib.crc32(payload)) + payload


def _decoded(payload: bytes) -> PartContent | None:
    try:
        text = zstandard.decompress(payload)
        if msgspec.json.decode(text, type=_Versioned).format > FORMAT:
            raise NewerFormat
        return msgspec.json.decode(text, type=PartContent)
    except (zstandard.ZstdError, msgspec.DecodeError):
        return None


def _rounded(epochs: Columns) -> Columns:
    """JSON has no NaN, so the NaN that this makes of `None` is stored as `None` again."""
    keys = [
        key
        for key, column in epochs.items()
        if key not in _EXACT and float in (kinds := set(map(type, column))) and kinds <= {float, type(None)}
    ]
    values = np.array([epochs[key] for key in keys], dtype=float)
    with np.errstate(all="ignore"):
        scale = 10 ** np.clip(_DIGITS - np.ceil(np.log10(np.abs(values))), 0, 15)
        return epochs | dict(zip(keys, (np.round(values * scale) / scale).tolist(), strict=True))
