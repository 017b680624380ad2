"""Corrects a runner's contact time by their speed and height, and by a contact time that was measured.

Most of the sensor's error is an offset for each runner. So the correction is a factor that is learnt and then
held: a later change of form at the same speed and cadence keeps its size.
"""

import math
from copy import deepcopy
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from ingest.compiled import Matrix, Vector, inlined
from ingest.settings import Settings
from stream_core.gait import flag
from stream_core.gait.contact import LAWS, MAX_CONTACT_SHARE, SpeedLaw, SpeedLaws, ramp, usual_contact_s
from stream_core.gait.tables import TRIM, copy, push, sort_known, trimmed_mean
from stream_core.processor import Row

RECENT_STEPS, HOLD_STEPS = 60, 90  # the first 30 steps at a speed are left out of what is held
OFFSET_STEPS = 32  # about 11 s; each half has both feet equally often
_REVIEW_STEPS, _MOST_HELD, _BREAK_S = 30, 32, 4.0
SAME_SPEED, SAME_STEP = 0.03, 0.03  # these and all that follow are logs of ratios
STEADY_STEP, STEADY_CONTACT = 0.015, 0.03  # between the halves of a stretch
# Between the law and the sensor. At the right speed its SD is 0.056, and mph taken for km/h adds 0.24.
DOUBTFUL_GAP = 0.15
WRONG_GAP = (0.22, 0.3)  # over this range the speed is given up
MAX_OFFSET = 0.25  # nearly three times the RMSE on unseen runners

_Offset = Literal["pending", "learnt", "refused"] | None  # what has become of a measured contact time
_OFFSETS: tuple[_Offset, ...] = None, "pending", "learnt", "refused"
_NONE, _PENDING, _LEARNT, _REFUSED = range(4)

# The state. What has not been entered is 0.
_COUNT, _LAST_S, _KEPT_KMH = 0, 1, 2  # of the steps at one speed, without a break
_OFFSET, _AT_KMH, _LEARNT_S, _MEASURED_S = 3, 4, 5, 6  # of the measured contact time
_HEIGHT_CM, _LAW = 7, 8  # and the terms of the law for it


class RawContact(NamedTuple):
    """One running step before any correction, or the mean of several."""

    speed_kmh: float  # 0 if unknown
    step_s: float
    sensed_s: float  # contact, as it is given without a speed
    fitted_s: float  # contact by the fitted model alone
    pelvis: float  # 0 for a half sine, whose width needs no correction, up to 1 for a real pelvis


_SPEED_KMH, _STEP_S, _SENSED_S, _FITTED_S, _PELVIS = range(5)  # the same, as columns


class LearntContact(msgspec.Struct):
    """What a snapshot keeps. Its names, and the order of `RawContact`, are a stored format."""

    offset: _Offset
    at_kmh: float | None
    reference: RawContact | None
    learnt_s: float
    held: list[RawContact]


class ContactMemory(NamedTuple):
    """What `correct` keeps. A row has the columns of `RawContact`, which are NaN if there is none."""

    state: Vector
    recent: Matrix  # the latest steps
    held: Matrix  # one mean for each speed and cadence
    in_force: Vector
    reference: Vector  # the running that the measured contact time stands for


class ContactCorrection:
    """The memory of one sensor's running steps, from which `correct` gives the factor for each."""

    def __init__(self, laws: SpeedLaws = LAWS) -> None:
        self._laws, self._settings = laws, Settings()
        shapes = (RECENT_STEPS, 5), (_MOST_HELD, 5), (5,), (5,)
        state = np.zeros(_LAW + len(SpeedLaw._fields))
        self.memory = ContactMemory(state, *(np.full(shape, math.nan) for shape in shapes))
        state[_LAST_S] = -math.inf
        self._use(self._settings)

    def configure(self, settings: Settings) -> None:
        """Forget what was learnt of another person, site or measurement."""
        if settings is (before := self._settings):
            return
        self._use(settings)
        state, _, held, _, reference = self.memory
        other_person = before.person not in (None, settings.person)
        moved = settings.known("site") != before.known("site")
        if other_person or moved:
            held[:] = math.nan
            _begin(self.memory, 0.0)
        if (settings.contact_ms, settings.contact_at_kmh) != (before.contact_ms, before.contact_at_kmh):
            inherited = other_person and settings.contact_ms == before.contact_ms
            state[_OFFSET] = _NONE if settings.contact_ms is None else _REFUSED if inherited else _PENDING
            state[_AT_KMH], reference[:] = settings.contact_at_kmh or 0.0, math.nan
            _begin(self.memory, 0.0)
        elif other_person and state[_OFFSET] != _NONE:
            state[_OFFSET], reference[:] = _REFUSED, math.nan  # the setting is still the last wearer's
        elif moved and _exists(reference):
            state[_AT_KMH] = state[_AT_KMH] or reference[_SPEED_KMH]
            state[_OFFSET], reference[:] = _PENDING, math.nan

    def offset_method(self) -> Row | None:
        """What has become of the measured contact time, if one was entered."""
        if (learnt := self._learnt()).offset is None:
            return None
        method: Row = {
            "method": f"contact is scaled to the measured one over the first {OFFSET_STEPS} steady steps",
            "state": learnt.offset,
            "contact_ms": self._settings.contact_ms,
            "at_kmh": learnt.at_kmh,
        }
        if (reference := learnt.reference) is None:
            return method
        at_kmh, sensed_ms = reference.speed_kmh or None, 1000 * reference.sensed_s
        return method | {"at_kmh": at_kmh, "sensed_ms": sensed_ms, "from_s": learnt.learnt_s}

    def rename(self, old: str, new: str) -> None:
        """The same wearer has another name, and keeps what was learnt."""
        if self._settings.person == old:
            self._settings = msgspec.structs.replace(self._settings, person=new)

    def dump(self, settings: Settings) -> LearntContact:
        """What has been learnt, as it will stand under settings that no sample may have met yet."""
        ahead = self if settings is self._settings else deepcopy(self)
        ahead.configure(settings)
        return ahead._learnt()

    def restore(self, learnt: LearntContact, settings: Settings) -> None:
        self._use(settings)
        state, _, held, _, reference = self.memory
        state[_OFFSET], state[_AT_KMH] = _OFFSETS.index(learnt.offset), learnt.at_kmh or 0.0
        state[_LEARNT_S], reference[:] = learnt.learnt_s, learnt.reference or math.nan
        for stretch in learnt.held:
            push(held, np.array(stretch))

    def _use(self, settings: Settings) -> None:
        self._settings, height_cm = settings, settings.height_cm
        measured_s = (settings.contact_ms or 0.0) / 1000
        self.memory.state[_MEASURED_S:] = measured_s, height_cm or 0.0, *self._laws.of(height_cm)

    def _learnt(self) -> LearntContact:
        state, reference = self.memory.state.tolist(), self.memory.reference.tolist()
        return LearntContact(
            _OFFSETS[int(state[_OFFSET])],
            state[_AT_KMH] or None,
            RawContact(*reference) if _exists(reference) else None,
            state[_LEARNT_S],
            [RawContact(*stretch) for stretch in self.memory.held.tolist() if _exists(stretch)],
        )


@inlined
def correct(memory: ContactMemory, t_s: float, step: RawContact) -> tuple[float, int]:
    """The factor for the next step's contact time, and its flags."""
    state, reference = memory.state, memory.reference
    if t_s - state[_LAST_S] > _BREAK_S or not _near(step.speed_kmh, state[_KEPT_KMH], SAME_SPEED):
        _begin(memory, step.speed_kmh)
    row = np.empty(len(step))
    for at in range(len(step)):
        row[at] = step[at]
    push(memory.recent, row)
    state[_COUNT], state[_LAST_S] = state[_COUNT] + 1, t_s
    if state[_OFFSET] == _PENDING:
        _learn_offset(memory)
    flags = flag.CONTACT_OFFSET_PENDING if state[_OFFSET] == _PENDING else 0
    flags |= flag.CONTACT_OFFSET_REFUSED if state[_OFFSET] == _REFUSED else 0
    factor = state[_MEASURED_S] / reference[_SENSED_S] if _exists(reference) and state[_MEASURED_S] else 1.0
    if not step.speed_kmh or reference[_SPEED_KMH] == 0:
        return factor, flags
    # A measurement shows how far this runner lies from the law, so only a change of that gap counts.
    own_gap = _gap(state, reference) if _exists(reference) else 0.0
    pull, doubtful = _pull(state, _basis(memory), own_gap)
    pull -= _pull(state, reference, own_gap)[0] if _exists(reference) else 0.0
    return factor * math.exp(pull), flags | flag.CONTACT_UNLIKE_SPEED if doubtful else flags


@inlined
def _exists(stretch: Vector) -> bool:
    return not math.isnan(stretch[_SPEED_KMH])


@inlined
def _begin(memory: ContactMemory, speed_kmh: float) -> None:
    memory.state[_COUNT], memory.state[_KEPT_KMH], memory.in_force[_SPEED_KMH] = 0, speed_kmh, math.nan


@inlined
def _learn_offset(memory: ContactMemory) -> None:
    state, steps = memory.state, memory.recent[-OFFSET_STEPS:]
    matches = state[_AT_KMH] == 0 or _near(state[_AT_KMH], steps[-1, _SPEED_KMH], SAME_SPEED)
    if not matches or state[_COUNT] < OFFSET_STEPS or not _steady(steps):
        return
    mean, measured_s = _mean(steps), state[_MEASURED_S]
    ours_s = mean[_SENSED_S] * math.exp(_pull(state, mean, 0.0)[0] if mean[_SPEED_KMH] else 0.0)
    if _near(measured_s, ours_s, MAX_OFFSET) and measured_s < MAX_CONTACT_SHARE * mean[_STEP_S]:
        state[_OFFSET], state[_LEARNT_S] = _LEARNT, state[_LAST_S]
        copy(mean, memory.reference)
    else:
        state[_OFFSET] = _REFUSED


@inlined
def _basis(memory: ContactMemory) -> Vector:
    """The running that the correction rests on: what is held for this pace, or else the latest."""
    count, held, in_force = int(memory.state[_COUNT]), memory.held, memory.in_force
    if _exists(in_force) and count % _REVIEW_STEPS:
        return in_force
    now = _mean(memory.recent[-min(count, RECENT_STEPS) :])
    if _same_pace(in_force, now):
        return in_force
    for at in range(len(held)):
        if _same_pace(held[at], now):
            copy(held[at], in_force)
            return in_force
    in_force[_SPEED_KMH] = math.nan
    if count >= HOLD_STEPS and _steady(memory.recent):
        push(held, now)
        copy(now, in_force)
    return now


@inlined
def _same_pace(one: Vector, other: Vector) -> bool:
    """Cadence must match too, since a warm-up may have been slower than the speed that was entered."""
    same_speed = _near(one[_SPEED_KMH], other[_SPEED_KMH], SAME_SPEED)
    return same_speed and _near(one[_STEP_S], other[_STEP_S], SAME_STEP)


@inlined
def _law(state: Vector) -> SpeedLaw:
    return SpeedLaw(state[_LAW], state[_LAW + 1], state[_LAW + 2], state[_LAW + 3], state[_LAW + 4])


@inlined
def _gap(state: Vector, stretch: Vector) -> float:
    usual_s = usual_contact_s(_law(state), stretch[_SPEED_KMH], stretch[_STEP_S], state[_HEIGHT_CM])
    return math.log(usual_s / stretch[_FITTED_S])


@inlined
def _pull(state: Vector, stretch: Vector, own_gap: float) -> tuple[float, bool]:
    """The log of the factor that the speed asks for, and whether the speed is in doubt."""
    gap = _gap(state, stretch) - own_gap
    pull = math.log(stretch[_FITTED_S] / stretch[_SENSED_S])
    pull += _law(state).weight * min(max(gap, -DOUBTFUL_GAP), DOUBTFUL_GAP)
    trust = stretch[_PELVIS] * (1 - ramp(abs(gap), WRONG_GAP))
    return trust * pull, abs(gap) > DOUBTFUL_GAP and stretch[_PELVIS] > 0.5


@inlined
def _near(one: float, other: float, limit: float) -> bool:
    return one == other or (one > 0 and other > 0 and abs(math.log(one / other)) <= limit)


@inlined
def _mean(steps: Matrix) -> Vector:
    """Trimmed, so that a stumble is not learnt."""
    means, ordered = np.empty(steps.shape[1]), np.empty(len(steps))
    for at in range(len(means)):
        means[at] = trimmed_mean(ordered, sort_known(steps[:, at], ordered), TRIM)
    return means


@inlined
def _steady(steps: Matrix) -> bool:
    early, late = _mean(steps[: len(steps) // 2]), _mean(steps[len(steps) // 2 :])
    same_step = _near(early[_STEP_S], late[_STEP_S], STEADY_STEP)
    return same_step and _near(early[_SENSED_S], late[_SENSED_S], STEADY_CONTACT)
