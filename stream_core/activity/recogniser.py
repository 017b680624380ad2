"""Predicts the activity once a second, from a general model and from what the wearer has taught."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ingest.block import Block, Floats
from ingest.settings import LOWER_LEG, Settings
from stream_core.activity import features, graph, tone
from stream_core.activity.features import motion
from stream_core.activity.features.base import Extractor
from stream_core.activity.features.upright import FORGET_AFTER_S, Arm, Upright, Vector
from stream_core.activity.given_posture import Geometry, GivenPostures
from stream_core.activity.labels import LABELS, LOCOMOTION, OTHER, POSTURES, is_cycling
from stream_core.activity.model import Model
from stream_core.activity.personal import PersonalModel, WindowFeatures

Teaching = tuple[str, float]  # the label being taught, and since when

UNKNOWN = ""
"""The one class of a site without a model, from which taught labels can still claim."""

RIDE_S, RIDE_SURE_S, RIDE_CONFIDENCE = 15, 12, 0.7
"""A ride starts when 12 of the last 15 s were cycling at this confidence, and lasts while the label does."""

RIDE_RHYTHM = 0.3
"""The autocorrelation that those seconds must share at one lag. Random shaking seldom reaches it."""

RIDE_RULE = (
    f"once {RIDE_SURE_S} of {RIDE_S} s have confidence {RIDE_CONFIDENCE} "
    f"and a mean autocorrelation of {RIDE_RHYTHM} at one lag"
)

_LEG = ("thigh", "pocket", *LOWER_LEG)
_RIDE_G = math.log(0.008)  # under this, the sensor is still, whatever a model says
_LEVEL, _GRAVITY = motion.NAMES.index("log_sd_h"), motion.NAMES.index("gravity_g")
_REGULARITY, _STRIDING = motion.NAMES.index("regularity"), 0.5
_LAST_SECOND = motion.NAMES.index(f"log_sd_second_{motion.WINDOW_S - 1}")
_RESTING_G = math.log(0.1)  # in a second that moves more, the sensor's direction is no posture's


class Prediction(NamedTuple):
    """The activity in one second."""

    end_s: int
    label: str
    confidence: float  # this second's own: the filter's belief counts overlapping windows many times over
    up_known: bool
    riding: bool
    given: bool = False  # its posture follows from one that the user or a protocol gave
    striding: bool = False  # a leg swings to a steady beat, whether or not its steps are found


class Recogniser:
    """Runs the extractors, the models and the smoothing, for one sensor on one site of one person."""

    def __init__(self) -> None:
        self._upright = Upright()  # the shipped models' features, and always the personal model's
        self._model: Model | None = None
        self._other: Extractor | None = None
        self._other_offset: int | None = None  # of the block with which it joined this run
        self._labels: tuple[str, ...] = ()
        self._cycling: list[int] = []  # which of them
        self._forward = graph.ForwardFilter(np.ones((1, 1)))
        self._sure: deque[tuple[int, Floats]] = deque(maxlen=RIDE_SURE_S)  # second, autocorrelation
        self._riding, self._last_s = False, 0
        self.postures, self._own, self._on_arm, self._on_leg = GivenPostures(), False, False, False
        self._geometry: Geometry | None = None

    def update(
        self,
        block: Block,
        settings: Settings,
        model: Model | None,
        geometry: Geometry | None = None,
        *,
        own: bool = False,
    ) -> None:
        """With a `geometry`, given postures count. The labels of a user's `own` model are never overruled."""
        self._geometry, self._own = geometry, own
        self._on_leg = settings.known("site") in _LEG
        if model is not self._model:
            kind = Upright if model is None else features.extractor(model.extractor)
            self._model, self._labels, self._on_arm = model, (), kind is Arm
            self._other, self._other_offset = None if issubclass(kind, Upright) else kind(), None
        self._upright.update(block, settings)
        if self._other is not None:
            if self._other_offset is None or block.offset == 0:
                self._other_offset = block.offset
            self._other.update(replace(block, offset=block.offset - self._other_offset), settings)

    def predict(self, until_s: int, personal: PersonalModel, lesson: Teaching | None) -> Iterator[Prediction]:
        """Each new second's prediction."""
        model, (windows, end_s) = self._model, self._upright.windows(until_s)
        other = None if self._other is None else self._other.pop_features(until_s)
        if not len(end_s):
            return
        seen = motion.motion(windows)
        values, ups = self._upright.with_history(seen, end_s, on_arm=self._on_arm)
        shaken = tone.is_machine(windows, on_leg=self._on_leg).tolist()
        times, values = (end_s, values) if other is None else other
        classes = (UNKNOWN,) if model is None else model.classes
        rows = model.probabilities(values) if model and len(times) else np.ones((len(times), 1))
        general = dict(zip(times.tolist(), rows, strict=True))
        for i, second in enumerate(end_s.tolist()):
            if (shares := general.get(second)) is None:
                continue
            if second - self._last_s > motion.WINDOW_S:
                self._labels = ()  # what came before a gap says nothing of now
            if self._last_s and second - self._last_s > FORGET_AFTER_S:
                personal.note_up(None, moved=True)
                self.postures.forget()
            labels, given, resting = classes, False, seen.values[i, _LAST_SECOND] < _RESTING_G
            if self.postures:
                shares, given = self._with_given(shares, second, seen.latest[i].tolist(), ups[i], resting)
            if lesson or personal.seconds:
                now = WindowFeatures(windows[i], seen.values[i], seen.down[i], ups[i])
                if lesson and second - motion.WINDOW_S >= lesson[1] and 0.3 < now.values[_GRAVITY] < 3:
                    taken_for = dict(zip(classes, shares.tolist(), strict=True)) if model else {}
                    personal.learn(lesson[0], second, now, taken_for)
                personal.note_up(now.up)
                labels, shares = personal.labels(classes), personal.correct(classes, shares, now)
            best = self._smooth(labels, shares)
            if shaken[i] or best not in self._cycling or seen.values[i, _LEVEL] <= _RIDE_G:
                self._riding = False
            elif shares[self._cycling].sum() >= RIDE_CONFIDENCE:
                self._sure.append((second, seen.autocorrelation[i].copy()))
                self._riding = self._riding or self._starts_ride()
            self._last_s = second
            label, confidence = labels[best], float(shares[best])
            if shaken[i] and not self._own and label in (*LABELS, UNKNOWN, OTHER):
                label, confidence = OTHER, 1.0
            if label in LOCOMOTION and ups[i] is not None and not resting:
                self.postures.forget()
            striding = self._on_leg and bool(seen.values[i, _REGULARITY] >= _STRIDING)
            yield Prediction(second, label, confidence, ups[i] is not None, self._riding, given, striding)

    def _with_given(
        self, shares: Floats, second: int, down: Vector, up: Vector | None, resting: bool
    ) -> tuple[Floats, bool]:
        """Deal the postures' share out between those that are possible. No other label gains or loses."""
        if self._model is None or self._geometry is None:
            return shares, False
        classes, up_known = self._model.classes, up is not None
        self.postures.update(second, down, self._geometry, resting=resting, up_known=up_known)
        possible, sure = self.postures.possible(down, self._geometry, up_known=up_known)
        possible = tuple(name if name in classes else "sitting" for name in possible)
        postures, kept = (np.array([name in names for name in classes]) for names in (POSTURES, possible))
        odds = (shares + 1e-9) * kept
        return np.where(postures, odds * (shares[postures].sum() / odds.sum()), shares), sure

    def _smooth(self, labels: tuple[str, ...], shares: Floats) -> int:
        if labels != self._labels:
            known = np.ones((1, 1)) if self._model is None else self._model.transitions
            self._labels, self._forward = labels, graph.ForwardFilter(graph.widened(known, len(labels)))
            self._cycling, self._riding = [i for i, label in enumerate(labels) if is_cycling(label)], False
        return int(self._forward.update(shares).argmax())

    def _starts_ride(self) -> bool:
        """A rough road under a passenger can look like cycling, but it keeps no beat."""
        seconds, autocorrelation = zip(*self._sure, strict=True)
        lasting = len(seconds) == RIDE_SURE_S and seconds[-1] - seconds[0] < RIDE_S
        return lasting and bool(np.mean(autocorrelation, axis=0).max() >= RIDE_RHYTHM)
