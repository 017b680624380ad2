"""What the past adds to a window: which way is up for this wearer, and how the present posture has gone.

Plain floats, since this runs second by second.
"""

import math
from collections.abc import Sequence

from stream_core.activity.features import motion

Vector = Sequence[float]

_SUBTLE = (
    *(f"log_band_{axis}_{low}hz" for axis in "vfs" for low in ("0", "0.4", "1.2", "2.3", "4.5", "6.5")),
    *("log_level_minor", "log_kurtosis_dv", "log_kurtosis_df", "regularity", "log_sd_dv", "log_sd_h"),
)
_OF_FIRST = ("log_band_v_0hz", "log_band_f_0hz", "log_band_f_1.2hz", "log_band_v_4.5hz", "log_band_f_4.5hz")
NAMES = (
    *("up_known", "tilt", "tilt_latest", "lean", "lean_latest", "log_sd_over_usual"),
    *("first_known", "tilt_from_first", "farthest_from_first", *(f"first_{name}" for name in _OF_FIRST)),
    *(f"held_{name}" for name in _SUBTLE),
    *("held_unrest", "log_held_s", "rest_log_sd_h", "rest_log_sd_dv", "rest_turning"),
)

_at = motion.NAMES.index
_SUBTLE_AT, _FIRST_AT = [_at(name) for name in _SUBTLE], [_SUBTLE.index(name) for name in _OF_FIRST]
_R, _DR, _DV, _H = (_at(f"log_sd_{name}") for name in ("r", "dr", "dv", "h"))
_SECONDS, _REGULARITY, _GRAVITY = _at("log_sd_second_0"), _at("regularity"), _at("gravity_g")

_STEPPING_G, _STILL_G = math.log(0.07), math.log(0.05)
_JOLT = math.log(0.5)  # rate of change over size: steps jolt, and pedalling does not
_MEMORY_S, _SURE_S, _FIRST_S = 60, 3, 3
_OTHER_POSTURE = math.radians(25)
FORGET_AFTER_S = 300  # in a gap this long, the sensor may have been put on anew


class _Mean:
    """Of all values at first, and later of about the last minute."""

    def __init__(self) -> None:
        self.count = 0
        self.value: Vector = ()

    def update(self, value: Vector) -> None:
        self.count += 1
        share = 1 / min(self.count, _MEMORY_S)
        old = self.value or value
        self.value = [a + share * (b - a) for a, b in zip(old, value, strict=True)]


class Bearings:
    """Walking shows up. Until there has been any, postures are compared with the first one that was held."""

    def __init__(self) -> None:
        self._walk, self._new_walk = _Mean(), _Mean()  # of the direction, forward, and the size of the steps
        self._held, self._rest = _Mean(), _Mean()  # since the posture changed; since the last step
        self._direction: Vector = (0.0, 0.0, 0.0)
        self._first: Vector = ()  # its direction
        self._of_first, self._farthest = _Mean(), 0.0
        self._still_s = self._settling_s = self._last_s = 0

    @property
    def up(self) -> Vector | None:
        """On the sensor's axes."""
        return self._walk.value[:3] or None

    def update(self, end_s: int, x: Vector, down: Vector, latest: Vector, forward: Vector) -> list[float]:
        """Take one second's `motion`, and give the values of NAMES."""
        if end_s - self._last_s > FORGET_AFTER_S:
            vars(self).update(vars(Bearings()))
        self._last_s = end_s
        sound = 0.7 < x[_GRAVITY] < 1.7
        stepping = min(x[_R], *x[_SECONDS : _SECONDS + motion.WINDOW_S]) > _STEPPING_G
        if sound and stepping and x[_DR] - x[_R] > _JOLT and x[_REGULARITY] > 0.3:
            self._learn_up([*down, *forward, x[_R]])
        else:
            self._new_walk = _Mean()
        self._still_s = self._still_s + 1 if sound and max(x[_SECONDS + 2 : _SECONDS + 4]) < _STILL_G else 0
        subtle = [x[i] for i in _SUBTLE_AT]
        held = self._hold(subtle, latest, x, stepping=stepping)
        return [*self._from_up(x, down, latest, forward), *self._from_first(subtle, latest), *held]

    def _learn_up(self, walk: Vector) -> None:
        if self._walk.count and angle(self._walk.value, walk) < _OTHER_POSTURE:
            self._walk.update(walk)
            self._new_walk = _Mean()
            return
        if self._new_walk.count and angle(self._new_walk.value, walk) > _OTHER_POSTURE:
            self._new_walk = _Mean()
        self._new_walk.update(walk)
        if self._new_walk.count >= (2 * _SURE_S if self._walk.count else _SURE_S):
            self._walk, self._new_walk = self._new_walk, _Mean()

    def _from_up(self, x: Vector, down: Vector, latest: Vector, forward: Vector) -> Vector:
        if not (walk := self._walk.value):
            return (0.0,) * 6
        lean, lean_latest = _dot(walk, forward), _dot(walk[3:], latest)
        tilts = math.sqrt(angle(walk, down)), math.sqrt(angle(walk, latest))  # a few degrees matter near 0
        return 1.0, *tilts, math.tanh(4 * lean), math.tanh(2 * lean_latest), max(x[_R] - walk[6], -1.0)

    def _from_first(self, subtle: Vector, latest: Vector) -> Vector:
        if not self._first and self._still_s >= _FIRST_S:
            self._first = latest
        if not self._first or self._walk.count:
            return (0.0,) * (3 + len(_FIRST_AT))
        tilt = angle(self._first, latest)
        if self._still_s >= _FIRST_S:
            self._farthest = max(self._farthest, tilt)
            if tilt < _OTHER_POSTURE:
                self._of_first.update([subtle[i] + 6 for i in _FIRST_AT])  # 0, for unknown, is then typical
        return 1.0, math.sqrt(tilt), self._farthest, *self._of_first.value

    def _hold(self, subtle: Vector, latest: Vector, x: Vector, *, stepping: bool) -> Vector:
        turn = angle(self._direction, latest)
        if stepping:
            self._rest = _Mean()
        if stepping or turn > _OTHER_POSTURE:
            self._direction, self._settling_s = latest, motion.WINDOW_S + 1
        if self._settling_s:  # the window still holds the change
            self._held, self._settling_s = _Mean(), self._settling_s - 1
        unrest = abs(x[_H] - self._held.value[-2]) if self._held.count else 0.0
        self._held.update([*subtle, unrest])
        self._rest.update((x[_H], x[_DV], float(turn > _OTHER_POSTURE)))
        return *self._held.value, math.log(min(self._held.count, 20)), *self._rest.value


def angle(a: Vector, b: Vector) -> float:
    """In radians, between the first three values of each."""
    return math.acos(max(-1.0, min(1.0, _dot(a, b) / (math.sqrt(_dot(a, a) * _dot(b, b)) + 1e-12))))


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
