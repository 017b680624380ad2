"""The shipped models' features: a window's motion on the wearer's own axes, and what the past adds to it."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ingest.block import Floats
from ingest.compiled import IntVector, Matrix, Vector, Written, compiled, inlined
from stream_core.activity.features import motion
from stream_core.activity.features.base import Extractor, Ints

Direction = Sequence[float]

_GAIT = ("log_sd_r", "log_sd_dr", "log_sd_h", "log_peak_hz", "coskew_r_r", "regularity")
_SUBTLE = (
    *("log_band_f_0hz", "log_band_s_0hz", "log_band_v_4.5hz", "log_band_f_4.5hz", "log_band_f_1.2hz"),
    *("log_level_minor", "log_kurtosis_dv", "log_sd_dv", "log_sd_h"),
)
_SECONDS = tuple(f"log_sd_second_{i}" for i in range(motion.WINDOW_S))
_STEP_BANDS = tuple(f"log_band_r_{hz}hz" for hz in (1.2, 1.7, 2.3))
_QUICK_BANDS = tuple(f"log_band_r_{hz}hz" for hz in (3.2, 4.5))
_INPUTS = (*_GAIT, *_SUBTLE, "unrest", *_SECONDS, *_STEP_BANDS, *_QUICK_BANDS, "gravity_g")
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

_SETTLING_S = len(_SECONDS) + 1  # for this long, a window still holds a change
_SCRUBBING = math.log(2)  # the strongest quick band over the strongest at a step's rate

# A second is one vector: `down`, `forward`, and then the _INPUTS. So a walk and a posture are slices of it.
_DOWN, _FORWARD, _SIZE = 0, 3, 6
_CHANGE, _PEAK_HZ, _REGULARITY, _FIRST_SUBTLE, _UNREST, _SECOND, _STEP_BAND, _QUICK_BAND, _GRAVITY = (
    _SIZE + _INPUTS.index(name)
    for name in (
        *("log_sd_dr", "log_peak_hz", "regularity", _SUBTLE[0], "unrest"),
        *(_SECONDS[0], _STEP_BANDS[0], _QUICK_BANDS[0], "gravity_g"),
    )
)
_LEVEL, _GAITS, _HELDS = _UNREST - 1, len(_GAIT), len(_SUBTLE) + 1
_INPUT_COLUMNS = np.array([motion.NAMES.index(name) if name != "unrest" else 0 for name in _INPUTS])
_FROM_FIRST, _FROM_HELD = _HISTORY_NAMES.index("first_known"), _HISTORY_NAMES.index(f"held_{_SUBTLE[0]}")

# The history is one matrix. Most rows are a mean: its values, and at the end their count and weight.
_WALK, _NEW_WALK = 0, 1  # of down, forward and _GAIT
_HELD, _REST, _FIRST = 2, 3, 4  # since the posture changed; since the last step; of the first posture
_DIRECTION, _NOTES = 5, 6  # where the posture began; and these single numbers:
_FROM_RUNNING, _FARTHEST, _STILL_FOR_S, _SETTLING_FOR_S, _LAST_S = range(5)
_COUNT, _WEIGHT = _FIRST_SUBTLE, _FIRST_SUBTLE + 1
_HISTORY_SHAPE = _NOTES + 1, _WEIGHT + 1


@compiled
def _add_history(
    history: Written[Matrix],
    end_s: IntVector,
    seen: Matrix,
    columns: IntVector,
    down: Matrix,
    latest: Matrix,
    forward: Matrix,
    on_arm: bool,
    values: Written[Matrix],
    ups: Written[Matrix],
) -> None:
    """Tracks which way is up for this wearer, and how the present posture has gone.

    Walking shows which way is up. Until there has been any, postures are compared with the first one held.
    Over zeros, it writes the features `seen` and those of _HISTORY_NAMES, and any up that is known.
    """
    width, now = seen.shape[1], np.empty(_GRAVITY + 1)
    for i in range(len(seen)):
        for column in range(width):
            values[i, column] = seen[i, column]
        for axis in range(3):
            now[_DOWN + axis], now[_FORWARD + axis] = down[i, axis], forward[i, axis]
        for k in range(len(columns)):
            now[_SIZE + k] = seen[i, columns[k]]
        if end_s[i] - history[_NOTES, _LAST_S] > FORGET_AFTER_S:
            for row in range(len(history)):
                _clear(history[row])
        history[_NOTES, _LAST_S] = end_s[i]
        _add_second(history, now, latest[i], on_arm, values[i, width:])
        for axis in range(3):
            ups[i, axis] = history[_WALK, axis]


@inlined
def _add_second(history: Matrix, now: Vector, latest: Vector, on_arm: bool, features: Vector) -> None:
    least = min(now[_SIZE], now[_SECOND], now[_SECOND + 1], now[_SECOND + 2], now[_SECOND + 3])
    sound, stepping = 0.7 < now[_GRAVITY] < 1.7, least > _STEPPING_G
    slow = max(now[_STEP_BAND], now[_STEP_BAND + 1], now[_STEP_BAND + 2])
    scrubbing = on_arm and max(now[_QUICK_BAND], now[_QUICK_BAND + 1]) - slow > _SCRUBBING
    if sound and stepping and now[_CHANGE] - now[_SIZE] > _JOLT and now[_REGULARITY] > 0.3 and not scrubbing:
        _learn_up(history[_WALK], history[_NEW_WALK], history[_NOTES], now)
    else:
        _clear(history[_NEW_WALK])
    still = sound and max(now[_SECOND + 2], now[_SECOND + 3]) < _STILL_G
    history[_NOTES, _STILL_FOR_S] = history[_NOTES, _STILL_FOR_S] + 1 if still else 0.0
    _hold(history, now, latest, stepping, features[_FROM_HELD:])
    if history[_WALK, _COUNT]:
        _from_up(history[_WALK], history[_NOTES, _FROM_RUNNING], now, latest, features)
    else:
        _from_first(history[_FIRST], history[_NOTES], latest, features[_FROM_FIRST:])


@inlined
def _learn_up(walk: Vector, new_walk: Vector, notes: Vector, now: Vector) -> None:
    """Level walking counts most: runners lean and bend their arms, and stairs are irregular."""
    running, from_running = now[_SIZE] > _RUNNING_G and now[_PEAK_HZ] > _RUNNING_HZ, notes[_FROM_RUNNING] > 0
    known, weight = walk[_COUNT] > 0, now[_REGULARITY] * now[_REGULARITY] * now[_REGULARITY]
    if known and angle(walk, now) < _OTHER_POSTURE and (running or not from_running):
        if running == from_running:
            _average(walk, now, _FIRST_SUBTLE, weight)
        _clear(new_walk)
        return
    if new_walk[_COUNT] and angle(new_walk, now) > _OTHER_POSTURE:
        _clear(new_walk)
    if not known or from_running or now[_CHANGE] - now[_SIZE] > _SURE_JOLT:
        _average(new_walk, now, _FIRST_SUBTLE, weight)
    needed_s = _SURE_S
    if known and not from_running:
        needed_s = _MOVED_RUNNING_S if running else _MOVED_S
    if new_walk[_COUNT] >= needed_s:
        for k in range(len(walk)):
            walk[k], new_walk[k] = new_walk[k], 0.0
        notes[_FROM_RUNNING] = 1.0 if running else 0.0


@inlined
def _from_up(walk: Vector, from_running: float, now: Vector, latest: Vector, features: Vector) -> None:
    features[0], features[1] = 1.0, from_running
    features[2] = math.sqrt(angle(walk, now))  # a few degrees matter near 0
    features[3] = math.sqrt(angle(walk, latest))
    features[4] = math.tanh(4 * _dot(walk, now[_FORWARD:]))
    features[5] = math.tanh(3 * _dot(walk[_FORWARD:], latest))
    if now[_SIZE] > _STEPPING_G and not from_running:
        for k in range(_GAITS):
            features[6 + k] = math.tanh(now[_SIZE + k] - walk[_SIZE + k])


@inlined
def _from_first(first: Vector, notes: Vector, latest: Vector, features: Vector) -> None:
    if notes[_STILL_FOR_S] >= _STILL_S:
        tilt = angle(first, latest) if first[_COUNT] else 0.0
        if tilt > _OTHER_POSTURE and first[_COUNT] < _FIRST_S:
            _clear(first)
            notes[_FARTHEST] = tilt = 0.0
        notes[_FARTHEST] = max(notes[_FARTHEST], tilt)
        if tilt < _OTHER_POSTURE / (1 if first[_COUNT] < _FIRST_S else 4):
            _average(first, latest, 3, 1.0)
    if first[_COUNT]:
        features[0], features[1], features[2] = 1.0, math.sqrt(angle(first, latest)), notes[_FARTHEST]


@inlined
def _hold(history: Matrix, now: Vector, latest: Vector, stepping: bool, features: Vector) -> None:
    held, rest, direction, notes = history[_HELD], history[_REST], history[_DIRECTION], history[_NOTES]
    turned = not stepping and direction[_COUNT] > 0 and angle(direction, latest) > _OTHER_POSTURE
    if stepping:
        _clear(rest)
    if stepping or turned or not direction[_COUNT]:
        _clear(direction)
        _average(direction, latest, 3, 1.0)
    if stepping or turned:
        notes[_SETTLING_FOR_S] = _SETTLING_S
    if notes[_SETTLING_FOR_S]:
        _clear(held)
        notes[_SETTLING_FOR_S] -= 1
    now[_UNREST] = abs(now[_LEVEL] - held[_LEVEL - _FIRST_SUBTLE]) if held[_COUNT] else 0.0
    _average(held, now[_FIRST_SUBTLE:], _HELDS, 1.0)
    for k in range(_HELDS):
        features[k] = held[k]
    features[_HELDS] = math.log(min(held[_COUNT], 20.0))
    resting = features[_HELDS + 1 :]
    resting[0], resting[1] = now[_LEVEL], 1.0 if turned else 0.0
    _average(rest, resting, 2, 1.0)
    resting[0], resting[1] = rest[0], rest[1]


@inlined
def _average(mean: Vector, values: Vector, size: int, weight: float) -> None:
    """Adds `size` values to a mean, which is of all at first, and later of about the last minute's worth."""
    mean[_COUNT] += 1
    mean[_WEIGHT] = min(mean[_WEIGHT] + weight, _MEMORY_S)
    share = weight / mean[_WEIGHT]
    for k in range(size):
        mean[k] += share * (values[k] - mean[k])


@inlined
def _clear(row: Vector) -> None:
    for k in range(len(row)):
        row[k] = 0.0


@inlined
def angle(a: Direction | Vector, b: Direction | Vector) -> float:
    """In radians, between the first three values of each."""
    x, y, z = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return math.atan2(math.sqrt(x * x + y * y + z * z), _dot(a, b))


@inlined
def _dot(a: Direction | Vector, b: Direction | Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


class Upright(Extractor):
    """Extracts the features of `motion`, followed by those of the posture's history."""

    NAMES = (*motion.NAMES, *_HISTORY_NAMES)
    WINDOW_S = motion.WINDOW_S
    ON_ARM: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()
        self._history = np.zeros(_HISTORY_SHAPE)

    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        return self.with_history(motion.motion(windows), end_s, on_arm=self.ON_ARM)[0]

    def with_history(
        self, seen: motion.Motion, end_s: Ints, *, on_arm: bool
    ) -> tuple[Floats, list[Direction | None]]:
        """The whole vectors, and which way was up at each, on the sensor's axes."""
        directions = seen.down, seen.latest, seen.forward
        values, ups = np.zeros((len(end_s), len(self.NAMES))), np.zeros((len(end_s), 3))
        _add_history(self._history, end_s, seen.values, _INPUT_COLUMNS, *directions, on_arm, values, ups)
        return values, [up if any(up) else None for up in ups.tolist()]


class Arm(Upright):
    """The same features for an arm, where a rhythm too quick for steps does not show which way is up."""

    ON_ARM = True
