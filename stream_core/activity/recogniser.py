"""Predicts the activity once a second, from a general model and from what the wearer has taught."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ingest.block import Block, Floats
from ingest.settings import LOWER_LEG, Settings, Site
from stream_core.activity import features, graph, tone
from stream_core.activity.features import motion
from stream_core.activity.features.base import Extractor, Ints
from stream_core.activity.features.upright import FORGET_AFTER_S, Arm, Direction, Upright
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
_GRAVITY, _STRIDING = motion.NAMES.index("gravity_g"), 0.5
_CUES = np.array(
    [motion.NAMES.index(name) for name in (f"log_sd_second_{motion.WINDOW_S - 1}", "log_sd_h", "regularity")]
)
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

    def configure(
        self, site: Site, model: Model | None, geometry: Geometry | None = None, *, own: bool = False
    ) -> None:
        """With a `geometry`, given postures count. The labels of a user's `own` model are never overruled."""
        self._geometry, self._own, self._on_leg = geometry, own, site in _LEG
        if model is not self._model:
            kind = Upright if model is None else features.extractor(model.extractor)
            self._model, self._labels, self._on_arm = model, (), kind is Arm
            self._other, self._other_offset = None if issubclass(kind, Upright) else kind(), None

    def update(self, block: Block, settings: Settings) -> None:
        self._upright.update(block, settings)
        if self._other is not None:
            if self._other_offset is None or block.offset == 0:
                self._other_offset = block.offset
            self._other.update(replace(block, offset=block.offset - self._other_offset), settings)

    def predict(self, until_s: int, personal: PersonalModel, lesson: Teaching | None) -> list[Prediction]:
        """Each new second's prediction."""
        windows, end_s = self._upright.windows(until_s)
        other = None if self._other is None else self._other.pop_features(until_s)
        if not len(end_s):
            return []
        seen = motion.motion(windows)
        values, ups = self._upright.with_history(seen, end_s, on_arm=self._on_arm)
        shaken = tone.is_machine(windows, seen.power, on_leg=self._on_leg)
        classes = (UNKNOWN,) if self._model is None else self._model.classes
        general = self._general(*((end_s, values) if other is None else other))
        cues, predictions = seen.values.take(_CUES, 1).tolist(), []
        for i, second in enumerate(end_s.tolist()):
            if (shares := general.get(second)) is None:
                continue
            if second - self._last_s > motion.WINDOW_S:
                self._after_gap(second, personal)
            (latest_size, level_size, regularity), up = cues[i], ups[i]
            labels, given, resting = classes, False, latest_size < _RESTING_G
            if self.postures:
                shares, given = self._with_given(shares, second, seen.latest[i].tolist(), up, resting)
            if lesson or personal.seconds:
                now = WindowFeatures(windows[i], seen.values[i], seen.down[i].tolist(), up)
                labels, shares = self._with_taught(classes, shares, second, now, personal, lesson)
            if labels != self._labels:
                self._start_smoothing(labels)
            best = self._forward.update(shares)
            if shaken[i] or best not in self._cycling or level_size <= _RIDE_G:
                self._riding = False
            elif shares[self._cycling].sum() >= RIDE_CONFIDENCE:
                self._sure.append((second, seen.autocorrelation[i].copy()))
                self._riding = self._riding or self._starts_ride()
            self._last_s, label, confidence = second, labels[best], shares.item(best)
            if shaken[i] and not self._own and label in (*LABELS, UNKNOWN, OTHER):
                label, confidence = OTHER, 1.0
            if not resting and up is not None and label in LOCOMOTION:
                self.postures.forget()
            striding = self._on_leg and regularity >= _STRIDING
            predictions.append(
                Prediction(second, label, confidence, up is not None, self._riding, given, striding)
            )
        return predictions

    def _general(self, end_s: Ints, values: Floats) -> dict[int, Floats]:
        """The general model's probabilities, by second."""
        rows = self._model.probabilities(values) if self._model and len(end_s) else np.ones((len(end_s), 1))
        return dict(zip(end_s.tolist(), rows, strict=True))

    def _after_gap(self, second: int, personal: PersonalModel) -> None:
        self._labels = ()  # what came before says nothing of now
        if self._last_s and second - self._last_s > FORGET_AFTER_S:
            personal.note_up(None, moved=True)
            self.postures.forget()

    def _with_taught(
        self,
        classes: tuple[str, ...],
        shares: Floats,
        second: int,
        now: WindowFeatures,
        personal: PersonalModel,
        lesson: Teaching | None,
    ) -> tuple[tuple[str, ...], Floats]:
        if lesson and second - motion.WINDOW_S >= lesson[1] and 0.3 < now.values[_GRAVITY] < 3:
            taken_for = dict(zip(classes, shares.tolist(), strict=True)) if self._model else {}
            personal.learn(lesson[0], second, now, taken_for)
        personal.note_up(now.up)
        return personal.labels(classes), personal.correct(classes, shares, now)

    def _with_given(
        self, shares: Floats, second: int, down: Direction, up: Direction | None, resting: bool
    ) -> tuple[Floats, bool]:
        """Deal the postures' share out between those that are possible. No other label gains or loses."""
        if self._model is None or self._geometry is None:
            return shares, False
        classes, up_known = self._model.classes, up is not None
        self.postures.update(second, down, self._geometry, resting=resting, up_known=up_known)
        possible, sure = self.postures.possible(down, self._geometry, up_known=up_known)
        possible = tuple(name if name in classes else "sitting" for name in possible)
        listed = shares.tolist()
        odds = {name: share + 1e-9 for name, share in zip(classes, listed, strict=True) if name in possible}
        whole = math.fsum(share for name, share in zip(classes, listed, strict=True) if name in POSTURES)
        scale = whole / math.fsum(odds.values())
        dealt = (
            odds.get(n, 0.0) * scale if n in POSTURES else s for n, s in zip(classes, listed, strict=True)
        )
        return np.array(list(dealt)), sure

    def _start_smoothing(self, labels: tuple[str, ...]) -> None:
        known = np.ones((1, 1)) if self._model is None else self._model.transitions
        self._labels, self._forward = labels, graph.ForwardFilter(graph.widened(known, len(labels)))
        self._cycling, self._riding = [i for i, label in enumerate(labels) if is_cycling(label)], False

    def _starts_ride(self) -> bool:
        """A rough road under a passenger can look like cycling, but it keeps no beat."""
        seconds, autocorrelation = zip(*self._sure, strict=True)
        lasting = len(seconds) == RIDE_SURE_S and seconds[-1] - seconds[0] < RIDE_S
        return lasting and bool(np.mean(autocorrelation, axis=0).max() >= RIDE_RHYTHM)
