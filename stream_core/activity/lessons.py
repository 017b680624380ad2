"""What a person has taught, as it is stored: clips of the signal itself, which any later features can use."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from ingest.block import Floats
from ingest.errors import InputError
from stream_core.activity.features.motion import WINDOW_S
from stream_core.activity.features.windowed import FS_HZ
from stream_core.activity.model import MAX_CLASSES, Label

FORMAT = 1
MAX_LABELS, MAX_CLIPS, CLIP_WINDOWS = 16, 6, 13  # clips per label, and windows per clip

_SECOND_BYTES = FS_HZ * 3 * 2
_MAX_BYTES = 2**20
_Share = Annotated[float, Meta(ge=0, le=1)]
_Part = Annotated[float, Meta(ge=-1, le=1)]


class Clip(msgspec.Struct):
    label: Label
    mg: bytes  # whole seconds at 25 Hz, low-passed at 8 Hz: x, y, z as little-endian int16
    up: tuple[_Part, _Part, _Part] | None  # on the same axes, if the wearer had walked
    taken_for: Annotated[dict[Label, _Share], Meta(max_length=MAX_CLASSES)]  # by the model of the day

    def __post_init__(self) -> None:
        seconds, rest = divmod(len(self.mg), _SECOND_BYTES)
        if rest or not WINDOW_S <= seconds < WINDOW_S + CLIP_WINDOWS:
            raise ValueError("a clip has the wrong length")

    def windows(self) -> Floats:
        acc = np.frombuffer(self.mg, "<i2").reshape(-1, 3) / 1000
        return np.lib.stride_tricks.sliding_window_view(acc, WINDOW_S * FS_HZ, axis=0)[::FS_HZ].copy()


class _LessonsVersion(msgspec.Struct):
    format: int


class Lessons(_LessonsVersion):
    seconds: Annotated[dict[Label, Annotated[int, Meta(ge=0, le=10**9)]], Meta(max_length=MAX_LABELS)]
    clips: Annotated[list[Clip], Meta(max_length=MAX_LABELS * MAX_CLIPS)]

    def __post_init__(self) -> None:
        if any(clip.label not in self.seconds for clip in self.clips):
            raise ValueError("a clip has an unknown label")


def packed(acc: Floats) -> bytes:
    """(3, n) in g."""
    return bytes(np.round(1000 * acc.T.clip(-32, 32)).astype("<i2").tobytes())


def parse(content: bytes) -> Lessons:
    try:
        if len(content) > _MAX_BYTES:
            raise msgspec.DecodeError("it is too large")
        if (version := msgspec.json.decode(content, type=_LessonsVersion).format) != FORMAT:
            raise InputError(f"the taught activities have format {version}, not {FORMAT}: update Kinelive")
        return msgspec.json.decode(content, type=Lessons)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        cause = str(error).replace("`", "")[:150]
        raise InputError(
            f"the taught activities are damaged ({cause}): forget them and teach again"
        ) from None
