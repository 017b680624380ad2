"""Corrects a runner's contact time by their speed and height, and by a contact time that was measured.

Most of the sensor's error is an offset for each runner. So the correction is a factor that is learnt and then
held: a later change of form at the same speed and cadence keeps its size.
"""

import math
from collections import deque
from collections.abc import Sequence
from copy import copy
from typing import Literal, NamedTuple

import msgspec

from ingest.settings import Settings
from stream_core.gait.contact import LAWS, MAX_CONTACT_SHARE, SpeedLaws, ramp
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


class RawContact(NamedTuple):
    """One running step before any correction, or the mean of several."""

    speed_kmh: float  # 0 if unknown
    step_s: float
    sensed_s: float  # contact, as it is given without a speed
    fitted_s: float  # contact by the fitted model alone
    pelvis: float  # 0 for a half sine, whose width needs no correction, up to 1 for a real pelvis


_NO_BASIS = None, 1.0, False


class LearntContact(msgspec.Struct):
    """What a snapshot keeps. Its names, and the order of `RawContact`, are a stored format."""

    offset: Literal["pending", "learnt", "refused"] | None
    at_kmh: float | None
    reference: RawContact | None
    learnt_s: float
    held: list[RawContact]


class ContactCorrection:
    """Follows one sensor's running steps, and gives the factor for each one's contact time."""

    def __init__(self, laws: SpeedLaws = LAWS) -> None:
        self._laws = laws
        self._settings = Settings()
        self._recent: deque[RawContact] = deque(maxlen=RECENT_STEPS)  # at one speed, without a break
        self._count, self._last_s, self._speed_kmh = 0, -math.inf, 0.0
        self._held: deque[RawContact] = deque(maxlen=_MOST_HELD)  # one for each speed and cadence
        self._in_force: RawContact | None = None
        self._offset: Literal["pending", "learnt", "refused"] | None = None
        self._at_kmh: float | None = None
        self._reference: RawContact | None = None  # the running that the measured contact time stands for
        self._learnt_s = 0.0
        self._for_basis: tuple[RawContact | None, float, bool] = _NO_BASIS  # the last `_speed_factor`

    def configure(self, settings: Settings) -> None:
        """Forget what was learnt of another person, site or measurement."""
        before, self._settings = self._settings, settings
        if settings is before:
            return
        self._for_basis = _NO_BASIS
        other_person = before.person not in (None, settings.person)
        moved = settings.known("site") != before.known("site")
        if other_person or moved:
            self._held.clear()
            self._begin(0.0)
        if (settings.contact_ms, settings.contact_at_kmh) != (before.contact_ms, before.contact_at_kmh):
            inherited = other_person and settings.contact_ms == before.contact_ms
            self._offset = None if settings.contact_ms is None else "refused" if inherited else "pending"
            self._at_kmh, self._reference = settings.contact_at_kmh, None
            self._begin(0.0)
        elif other_person and self._offset:
            self._offset, self._reference = "refused", None  # the setting is still the last wearer's
        elif moved and self._reference:
            self._at_kmh = self._at_kmh or self._reference.speed_kmh or None
            self._offset, self._reference = "pending", None

    def update(self, t_s: float, step: RawContact) -> tuple[float, tuple[str, ...]]:
        """The factor for this step, and its flags."""
        if t_s - self._last_s > _BREAK_S or not _near(step.speed_kmh, self._speed_kmh, SAME_SPEED):
            self._begin(step.speed_kmh)
        self._recent.append(step)
        self._count, self._last_s = self._count + 1, t_s
        if self._offset == "pending":
            self._learn_offset(t_s)
        reference, contact_ms = self._reference, self._settings.contact_ms
        flags = (f"contact_offset_{self._offset}",) if self._offset and not reference else ()
        factor = contact_ms / 1000 / reference.sensed_s if reference and contact_ms else 1.0
        if not step.speed_kmh or (reference and not reference.speed_kmh):
            return factor, flags
        if (basis := self._basis()) is not self._for_basis[0]:
            self._for_basis = basis, *self._speed_factor(basis)
        _, for_speed, doubtful = self._for_basis
        return factor * for_speed, (*flags, "contact_unlike_speed") if doubtful else flags

    def offset_method(self) -> Row | None:
        """What has become of the measured contact time, if one was entered."""
        if self._offset is None:
            return None
        method: Row = {
            "method": f"contact is scaled to the measured one over the first {OFFSET_STEPS} steady steps",
            "state": self._offset,
            "contact_ms": self._settings.contact_ms,
            "at_kmh": self._at_kmh,
        }
        if (reference := self._reference) is None:
            return method
        at_kmh, sensed_ms = reference.speed_kmh or None, 1000 * reference.sensed_s
        return method | {"at_kmh": at_kmh, "sensed_ms": sensed_ms, "from_s": self._learnt_s}

    def rename(self, old: str, new: str) -> None:
        """The same wearer has another name, and keeps what was learnt."""
        if self._settings.person == old:
            self._settings = msgspec.structs.replace(self._settings, person=new)

    def dump(self, settings: Settings) -> LearntContact:
        """What has been learnt, as it will stand under settings that no sample may have met yet."""
        ahead = copy(self)
        ahead._held, ahead._recent = self._held.copy(), self._recent.copy()
        ahead.configure(settings)
        return LearntContact(ahead._offset, ahead._at_kmh, ahead._reference, ahead._learnt_s, [*ahead._held])

    def restore(self, learnt: LearntContact, settings: Settings) -> None:
        self._settings, self._offset, self._at_kmh = settings, learnt.offset, learnt.at_kmh
        self._reference, self._learnt_s = learnt.reference, learnt.learnt_s
        self._held.extend(learnt.held)
        self._for_basis = _NO_BASIS

    def _begin(self, speed_kmh: float) -> None:
        self._recent.clear()
        self._count, self._speed_kmh, self._in_force = 0, speed_kmh, None

    def _learn_offset(self, t_s: float) -> None:
        matches = self._at_kmh is None or _near(self._at_kmh, self._recent[-1].speed_kmh, SAME_SPEED)
        if not matches or self._count < OFFSET_STEPS:
            return
        if not _steady(steps := list(self._recent)[-OFFSET_STEPS:]):
            return
        mean, measured_s = _mean(steps), (self._settings.contact_ms or 0.0) / 1000
        ours_s = mean.sensed_s * math.exp(self._pull(mean, 0.0)[0] if mean.speed_kmh else 0.0)
        if _near(measured_s, ours_s, MAX_OFFSET) and measured_s < MAX_CONTACT_SHARE * mean.step_s:
            self._offset, self._reference, self._learnt_s = "learnt", mean, t_s
            self._for_basis = _NO_BASIS
        else:
            self._offset = "refused"

    def _basis(self) -> RawContact:
        """The running that the correction rests on: what is held for this pace, or else the latest.

        Cadence must match too, since a warm-up may have been slower than the speed that was entered.
        """
        if self._in_force and self._count % _REVIEW_STEPS:
            return self._in_force
        now = _mean(self._recent)
        alike = (
            held
            for held in (self._in_force, *self._held)
            if held
            and _near(held.speed_kmh, now.speed_kmh, SAME_SPEED)
            and _near(held.step_s, now.step_s, SAME_STEP)
        )
        self._in_force = next(alike, None)
        if not self._in_force and self._count >= HOLD_STEPS and _steady(list(self._recent)):
            self._held.append(now)
            self._in_force = now
        return self._in_force or now

    def _speed_factor(self, basis: RawContact) -> tuple[float, bool]:
        """What the speed asks for beyond a measured contact time, and whether the speed is in doubt."""
        # A measurement shows how far this runner lies from the law, so only a change of that gap counts.
        own_gap = self._gap(reference) if (reference := self._reference) else 0.0
        pull, doubtful = self._pull(basis, own_gap)
        pull -= self._pull(reference, own_gap)[0] if reference else 0.0
        return math.exp(pull), doubtful

    def _gap(self, stretch: RawContact) -> float:
        height_cm = self._settings.height_cm
        usual_s = self._laws.of(height_cm).contact_s(stretch.speed_kmh, stretch.step_s, height_cm)
        return math.log(usual_s / stretch.fitted_s)

    def _pull(self, stretch: RawContact, own_gap: float) -> tuple[float, bool]:
        """The log of the factor that the speed asks for, and whether the speed is in doubt."""
        gap, weight = self._gap(stretch) - own_gap, self._laws.of(self._settings.height_cm).weight
        pull = math.log(stretch.fitted_s / stretch.sensed_s)
        pull += weight * min(max(gap, -DOUBTFUL_GAP), DOUBTFUL_GAP)
        trust = stretch.pelvis * (1 - ramp(abs(gap), WRONG_GAP))
        return trust * pull, abs(gap) > DOUBTFUL_GAP and stretch.pelvis > 0.5


def _near(one: float, other: float, limit: float) -> bool:
    return one == other or (one > 0 and other > 0 and abs(math.log(one / other)) <= limit)


def _mean(steps: Sequence[RawContact]) -> RawContact:
    """Trimmed, so that a stumble is not learnt."""
    cut = len(steps) // 5
    kept = len(steps) - 2 * cut
    means = [math.fsum(sorted(column)[cut : cut + kept]) / kept for column in zip(*steps, strict=True)]
    return RawContact(*means)


def _steady(steps: list[RawContact]) -> bool:
    early, late = _mean(steps[: len(steps) // 2]), _mean(steps[len(steps) // 2 :])
    same_step = _near(early.step_s, late.step_s, STEADY_STEP)
    return same_step and _near(early.sensed_s, late.sensed_s, STEADY_CONTACT)
