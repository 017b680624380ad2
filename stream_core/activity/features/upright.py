"""The shipped models' features: a window's motion on the wearer's own axes, and what the past adds to it."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ingest.block import Floats
from stream_core.activity.features import motion
from stream_core.activity.features.base import Extractor, Ints

Vector = Sequence[float]

_GAIT = ("log_sd_r", "log_sd_dr", "log_sd_h", "log_peak_hz", "coskew_r_r", "regularity")
_SUBTLE = (
    *("log_band_f_0hz", "log_band_s_0hz", "log_band_v_4.5hz", "log_band_f_4.5hz", "log_band_f_1.2hz"),
    *("log_level_minor", "log_kurtosis_dv", "log_sd_dv", "log_sd_h"),
)
_INPUTS = (*_GAIT, *_SUBTLE, *(f"log_sd_second_{i}" for i in range(motion.WINDOW_S)), "gravity_g")
_HISTORY_NAMES = (
    *("up_known", "up_from_running", "tilt", "tilt_latest", "lean", "lean_latest"),
    *(f"unusual_{name}" for name in _GAIT),
    *("first_known", "tilt_from_first", "farthest_from_first"),
    *(f"held_{name}" for name in (*_SUBTLE, "unrest")),
    *("log_held_s", "rest_log_sd_h", "rest_turning"),
)
FORGET_AFTER_S = 300  # in a gap this long, the sensor may have been put on anew

_STEPPING_G, _STILL_G, _RUNNING_G, _RUNNING_HZ = map(math.log, (0.06, 0.05, 0.55, 2.3))
# Rate of change over size: steps jolt, and pedalling does not. Overruling an earlier walk takes more.
_JOLT, _SURE_JOLT = math.log(0.42), math.log(0.56)
_OTHER_POSTURE = math.radians(25)
_MEMORY_S, _SURE_S, _MOVED_S, _MOVED_RUNNING_S = 60, 3, 6, 120
_STILL_S, _FIRST_S = 2, 6  # a first posture briefer than this was the sensor being put on

_INPUT_COLUMNS = np.array([motion.NAMES.index(name) for name in _INPUTS])
_STEP_BANDS = [motion.NAMES.index(f"log_band_r_{hz}hz") for hz in (1.2, 1.7, 2.3)]
_QUICK_BANDS = [motion.NAMES.index(f"log_band_r_{hz}hz") for hz in (3.2, 4.5)]
_SCRUBBING = math.log(2)  # the strongest quick band over the strongest at a step's rate


class _Mean:
    """The mean of all values at first, and later of about the last minute's worth."""

    def __init__(self) -> None:
        self.count, self._weight = 0, 0.0
        self.value: Vector = ()

    def update(self, value: Vector, weight: float = 1.0) -> None:
        self.count, self._weight = self.count + 1, min(self._weight + weight, _MEMORY_S)
        share = weight / self._weight
        self.value = [a + share * (b - a) for a, b in zip(self.value or value, value, strict=True)]


class _PostureHistory:
    """Tracks which way is up for this wearer, and how the present posture has gone, in plain floats.

    Walking shows which way is up. Until there has been any, postures are compared with the first one held.
    """

    def __init__(self) -> None:
        self._walk, self._new_walk = _Mean(), _Mean()  # of down, forward and _GAIT
        self._from_running = False
        self._held, self._rest = _Mean(), _Mean()  # since the posture changed; since the last step
        self._direction: Vector = ()
        self._first, self._farthest = _Mean(), 0.0
        self._still_s = self._settling_s = self._last_s = 0

    @property
    def up(self) -> Vector | None:
        """On the sensor's axes."""
        return self._walk.value[:3] or None

    def update(
        self, end_s: int, x: Vector, down: Vector, latest: Vector, forward: Vector, scrubbing: bool
    ) -> list[float]:
        """Add one second's _INPUTS and directions, and give the values of _HISTORY_NAMES."""
        if end_s - self._last_s > FORGET_AFTER_S:
            vars(self).update(vars(_PostureHistory()))
        self._last_s = end_s
        gait, subtle, seconds = x[: len(_GAIT)], x[len(_GAIT) : -5], x[-5:-1]
        size, change, _, _, _, regularity = gait
        sound, stepping = 0.7 < x[-1] < 1.7, min(size, *seconds) > _STEPPING_G
        if sound and stepping and change - size > _JOLT and regularity > 0.3 and not scrubbing:
            self._learn_up([*down, *forward, *gait])
        elif self._new_walk.count:
            self._new_walk = _Mean()
        self._still_s = self._still_s + 1 if sound and max(seconds[2:]) < _STILL_G else 0
        held = self._hold(subtle, latest, stepping=stepping)
        return [*self._from_up(gait, down, latest, forward), *self._from_first(latest), *held]

    def _learn_up(self, walk: Vector) -> None:
        """Level walking counts most: runners lean and bend their arms, and stairs are irregular."""
        size, change, _, peak_hz, _, regularity = walk[6:]
        running, weight = size > _RUNNING_G and peak_hz > _RUNNING_HZ, regularity**3
        same_posture = self._walk.count and angle(self._walk.value, walk) < _OTHER_POSTURE
        if same_posture and (running or not self._from_running):
            if running == self._from_running:
                self._walk.update(walk, weight)
            self._new_walk = _Mean()
            return
        if self._new_walk.count and angle(self._new_walk.value, walk) > _OTHER_POSTURE:
            self._new_walk = _Mean()
        if not self._walk.count or self._from_running or change - size > _SURE_JOLT:
            self._new_walk.update(walk, weight)
        needed_s = _SURE_S
        if self._walk.count and not self._from_running:
            needed_s = _MOVED_RUNNING_S if running else _MOVED_S
        if self._new_walk.count >= needed_s:
            self._walk, self._new_walk, self._from_running = self._new_walk, _Mean(), running

    def _from_up(self, gait: Vector, down: Vector, latest: Vector, forward: Vector) -> Vector:
        if not (walk := self._walk.value):
            return (0.0,) * (6 + len(_GAIT))
        leans = math.tanh(4 * _dot(walk, forward)), math.tanh(3 * _dot(walk[3:], latest))
        tilts = math.sqrt(angle(walk, down)), math.sqrt(angle(walk, latest))  # a few degrees matter near 0
        walked = gait[0] > _STEPPING_G and not self._from_running
        unusual = [math.tanh(a - b) * walked for a, b in zip(gait, walk[6:], strict=True)]
        return 1.0, float(self._from_running), *tilts, *leans, *unusual

    def _from_first(self, latest: Vector) -> Vector:
        if self._still_s >= _STILL_S and not self._walk.count:
            tilt = angle(self._first.value or latest, latest)
            if tilt > _OTHER_POSTURE and self._first.count < _FIRST_S:
                self._first, self._farthest, tilt = _Mean(), 0.0, 0.0
            self._farthest = max(self._farthest, tilt)
            if tilt < _OTHER_POSTURE / (1 if self._first.count < _FIRST_S else 4):
                self._first.update(latest)
        if self._walk.count or not (first := self._first.value):
            return 0.0, 0.0, 0.0
        return 1.0, math.sqrt(angle(first, latest)), self._farthest

    def _hold(self, subtle: Vector, latest: Vector, *, stepping: bool) -> Vector:
        self._direction, level = self._direction or latest, subtle[-1]
        turned = not stepping and angle(self._direction, latest) > _OTHER_POSTURE
        if stepping:
            self._rest = _Mean()
        if stepping or turned:
            self._direction, self._settling_s = latest, motion.WINDOW_S + 1
        if self._settling_s:  # the window still holds the change
            self._held, self._settling_s = _Mean(), self._settling_s - 1
        self._held.update([*subtle, abs(level - self._held.value[-2]) if self._held.count else 0.0])
        self._rest.update((level, float(turned)))
        return *self._held.value, math.log(min(self._held.count, 20)), *self._rest.value


def angle(a: Vector, b: Vector) -> float:
    """In radians, between the first three values of each."""
    x, y, z = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return math.atan2(math.hypot(x, y, z), _dot(a, b))


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


class Upright(Extractor):
    """Extracts the features of `motion`, followed by those of the posture's history."""

    NAMES = (*motion.NAMES, *_HISTORY_NAMES)
    WINDOW_S = motion.WINDOW_S
    ON_ARM: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()
        self._history = _PostureHistory()

    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        return self.with_history(motion.motion(windows), end_s, on_arm=self.ON_ARM)[0]

    def with_history(
        self, seen: motion.Motion, end_s: Ints, *, on_arm: bool
    ) -> tuple[Floats, list[Vector | None]]:
        """The whole vectors, and which way was up at each."""
        rows, ups = [], []
        quick, slow = (seen.values.take(bands, 1).max(axis=1) for bands in (_QUICK_BANDS, _STEP_BANDS))
        scrubbing = on_arm & (quick - slow > _SCRUBBING)
        parts = (end_s, seen.values.take(_INPUT_COLUMNS, 1), seen.down, seen.latest, seen.forward, scrubbing)
        for second in zip(*(part.tolist() for part in parts), strict=True):
            rows.append(self._history.update(*second))
            ups.append(self._history.up)
        return np.concatenate((seen.values, rows), axis=1), ups


class Arm(Upright):
    """The same features for an arm, where a rhythm too quick for steps does not show which way is up."""

    ON_ARM = True
