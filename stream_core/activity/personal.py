"""A personal model: prototypes of what was taught, which correct the general model near them.

Each clip is a prototype, with river's running mean and variance of each feature. One with a known label may
claim probability only from classes that were taught, or that the general model took it for. So teaching
walking cannot swallow stairs, and a signal unlike any lesson keeps its general label.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta
from river import stats

from ingest.block import Floats
from ingest.compiled import IntVector, Matrix, Vector, Written, compiled
from ingest.errors import InputError
from stream_core.activity.features import motion
from stream_core.activity.features.motion import WINDOW_S
from stream_core.activity.features.upright import Direction, angle
from stream_core.activity.features.windows import FS_HZ
from stream_core.activity.model import MAX_CLASSES, Label

FORMAT = 1
MAX_LABELS, MAX_CLIPS, CLIP_WINDOWS = 16, 6, 13  # clips per label, and windows per clip

_SECOND_BYTES = FS_HZ * 3 * 2
_MAX_BYTES = 2**20
_Share = Annotated[float, Meta(ge=0, le=1)]
_Part = Annotated[float, Meta(ge=-1, le=1)]

# How far each kind of feature wanders while one person keeps to one activity.
_WANDER = {"log_sd_second": 0.0, "log_sd": 0.25, "log_band": 0.35, "correlation": 0.2, "regularity": 0.1}
_SPREADS = [next((sd for kind, sd in _WANDER.items() if name.startswith(kind)), 0) for name in motion.NAMES]
_USED = np.flatnonzero(_SPREADS)
_FLOOR = np.square(_SPREADS)[_USED]
_SHARPNESS = 3.0
_TURN_RAD = 0.2  # how far a posture's direction wanders
_UNPLACED = 4.0  # the most that a posture can differ while it is not known which way is up
# The general model's own vote, against 1 for a perfect match. An untaught class has no prototype to back it.
_GENERAL, _UNTAUGHT = 0.01, 0.06
_NEW = 10.0  # the weight of a label that the general model cannot give


class Clip(msgspec.Struct):
    """Some seconds of a taught activity, stored as the signal itself, which any later features can use."""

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
    """All that a person has taught, as stored."""

    seconds: Annotated[dict[Label, Annotated[int, Meta(ge=0, le=10**9)]], Meta(max_length=MAX_LABELS)]
    clips: Annotated[list[Clip], Meta(max_length=MAX_LABELS * MAX_CLIPS)]

    def __post_init__(self) -> None:
        if any(clip.label not in self.seconds for clip in self.clips):
            raise ValueError("a clip has an unknown label")


def _packed(acc: Floats) -> bytes:
    """A (3, n) signal in g, as a clip stores it."""
    return bytes(np.round(1000 * acc.T.clip(-32, 32)).astype("<i2").tobytes())


def _parse(content: bytes) -> Lessons:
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


class WindowFeatures(NamedTuple):
    """The signal and features of one second."""

    window: Floats
    values: Floats  # motion.NAMES
    down: Direction
    up: Direction | None


class _Prototype:
    def __init__(self, clip: Clip, *, worn: bool) -> None:
        self.clip, self.worn = clip, worn  # worn: the sensor has not been moved since
        self.count, self.down = 0, [0.0, 0.0, 0.0]
        self._moments = [stats.Var(ddof=0) for _ in _USED]

    def update(self, values: Floats, down: Direction) -> None:
        self.count += 1
        self.down = [mean + (new - mean) / self.count for mean, new in zip(self.down, down, strict=True)]
        for moments, value in zip(self._moments, values[_USED].tolist(), strict=True):
            moments.update(value)
        self.mean = np.array([moments.mean.get() for moments in self._moments])
        self.variance = np.array([moments.get() for moments in self._moments]) + _FLOOR

    def posture_distance(self, now: WindowFeatures) -> float:
        """The squared distance of a posture from this one."""
        direct = (angle(self.down, now.down) / _TURN_RAD) ** 2
        if self.worn:
            return direct
        if self.clip.up is None or now.up is None:
            return min(direct, _UNPLACED)  # a match on the sensor's own axes is seldom chance
        then, tilt = angle(self.down, self.clip.up), angle(now.down, now.up)
        return ((tilt - then) / _TURN_RAD) ** 2


class _PrototypeTables(NamedTuple):
    """The prototypes, set against a general model's classes."""

    classes: Sequence[str]
    means: Floats  # (prototypes, _USED)
    variances: Floats
    claims: Floats  # (classes, prototypes): how much of a class each may take
    owners: Floats  # (prototypes, labels): the weight of each for its own label
    own_votes: Floats  # of each class for itself


@compiled
def _deal(
    values: Vector,
    used: IntVector,
    postures: Vector,
    means: Matrix,
    variances: Matrix,
    claims: Matrix,
    owners: Matrix,
    own_votes: Vector,
    general: Vector,
    corrected: Written[Vector],
) -> None:
    """Deals each class's probability out by votes: its own, and those of similar prototypes."""
    votes = np.zeros((len(general), len(corrected)))
    for prototype in range(len(means)):
        distance = 0.0
        for k in range(len(used)):
            apart = values[used[k]] - means[prototype, k]
            distance += math.log1p(apart * apart / variances[prototype, k]) / len(used)
        similarity = math.exp(-_SHARPNESS * (3 * distance + 0.5 * math.log1p(postures[prototype])))
        for name in range(len(general)):
            for label in range(len(corrected)):
                votes[name, label] += claims[name, prototype] * similarity * owners[prototype, label]
    for name in range(len(general)):
        votes[name, name] += own_votes[name]
        total = 0.0
        for vote in votes[name]:
            total += vote
        for label in range(len(corrected)):
            corrected[label] += general[name] * votes[name, label] / total


class PersonalModel:
    """What one person has taught at one site. It starts from a stored lesson's `content`, or empty."""

    def __init__(self, content: bytes | None = None) -> None:
        stored = Lessons(FORMAT, {}, []) if content is None else _parse(content)
        self.seconds = stored.seconds
        self._prototypes = [_Prototype(clip, worn=False) for clip in stored.clips]
        for prototype in self._prototypes:
            described = motion.motion(prototype.clip.windows())
            for values, down in zip(described.values, described.down.tolist(), strict=True):
                prototype.update(values, down)
        self._last_s: int | None = None
        self._tables: _PrototypeTables | None = None

    def labels(self, general: Sequence[str]) -> tuple[str, ...]:
        """The general model's classes, and then the new ones."""
        return tuple(dict.fromkeys((*general, *self.seconds)))

    def check_room(self, label: str) -> None:
        if label not in self.seconds and len(self.seconds) >= MAX_LABELS:
            raise InputError(f"{MAX_LABELS} activities are taught already: use one of them, or forget them")

    def learn(self, label: str, end_s: int, now: WindowFeatures, general: dict[str, float]) -> None:
        last = self._prototypes[-1] if self._last_s == end_s - 1 else None
        if last is None or last.clip.label != label or last.count == CLIP_WINDOWS:
            self._make_room(label)
            last = _Prototype(Clip(label, _packed(now.window), None, {}), worn=True)
            self._prototypes.append(last)
        else:
            last.clip.mg += _packed(now.window[:, -FS_HZ:])
        last.update(now.values, now.down)
        before = {name: last.clip.taken_for.get(name, share) for name, share in general.items()}
        last.clip.taken_for = {c: round(p + (general[c] - p) / last.count, 3) for c, p in before.items()}
        new_s = 1 if self._last_s == end_s - 1 else motion.WINDOW_S
        self.seconds[label] = self.seconds.get(label, 0) + new_s
        self._last_s, self._tables = end_s, None

    def correct(self, classes: Sequence[str], general: Floats, now: WindowFeatures) -> Floats:
        """The general model's probabilities, dealt out over `labels(classes)`."""
        if not self._prototypes:
            return np.pad(general, (0, len(self.labels(classes)) - len(classes))) if self.seconds else general
        if self._tables is None or self._tables.classes != classes:
            self._tables = self._tabulate(classes)
        postures = np.array([prototype.posture_distance(now) for prototype in self._prototypes])
        corrected = np.zeros(self._tables.owners.shape[1])
        _deal(now.values, _USED, postures, *self._tables[1:], general, corrected)
        return corrected

    def note_up(self, up: Direction | None, *, moved: bool = False) -> None:
        """Note which way is up for the clips of this wearing, which `moved` ends."""
        for prototype in self._prototypes:
            if prototype.worn and up is not None and prototype.clip.up is None:
                prototype.clip.up = (round(up[0], 3), round(up[1], 3), round(up[2], 3))
            prototype.worn &= not moved
        self._last_s = None if moved else self._last_s

    def dump(self) -> bytes | None:
        stored = Lessons(FORMAT, self.seconds, [prototype.clip for prototype in self._prototypes])
        return msgspec.json.encode(stored) if self._prototypes else None

    def _tabulate(self, classes: Sequence[str]) -> _PrototypeTables:
        clips, labels = [prototype.clip for prototype in self._prototypes], self.labels(classes)

        def claim(clip: Clip, name: str) -> float:
            free = name in self.seconds or clip.label not in classes
            return 1.0 if free else min(3 * clip.taken_for.get(name, 1.0), 1.0) ** 2

        claims = [[claim(clip, name) for clip in clips] for name in classes]
        weights = [1.0 if label in classes else _NEW for label in labels]
        owners = np.array([[clip.label == label for label in labels] for clip in clips], float) * weights
        moments = np.array([(p.mean, p.variance) for p in self._prototypes])
        own_votes = np.array([_GENERAL if name in self.seconds else _UNTAUGHT for name in classes])
        return _PrototypeTables(classes, moments[:, 0], moments[:, 1], np.array(claims), owners, own_votes)

    def _make_room(self, label: str) -> None:
        """Drop the older of the two most similar, so that each way of doing an activity keeps a clip."""
        own = [prototype for prototype in self._prototypes if prototype.clip.label == label]
        if len(own) >= MAX_CLIPS:
            scale = np.sqrt(_FLOOR * len(_USED))
            points = np.array([[*(p.mean / scale), *np.divide(p.down, _TURN_RAD)] for p in own])
            apart = np.square(points[:, None] - points).sum(axis=2) + np.diag([np.inf] * len(own))
            self._prototypes.remove(own[int(apart.argmin()) // len(own)])
