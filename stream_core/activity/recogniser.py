"""From samples to one verdict per second, for one sensor on one place of one body."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from stream_core.activity import features, graph
from stream_core.activity.features import motion
from stream_core.activity.features.base import Extractor
from stream_core.activity.features.bearings import FORGET_AFTER_S
from stream_core.activity.features.upright import Upright
from stream_core.activity.model import Model
from stream_core.activity.personal import Personal, Seen
from stream_core.stage import Chunk

UNKNOWN = ""
"""The one class of a site without a model, from which taught labels can still claim."""

RIDE_S, RIDE_SURE_S, RIDE_CONFIDENCE = 12, 10, 0.9
"""Cycling counts for energy when 10 of the last 12 s were cycling at this confidence, and not still."""

_RIDE_G = np.log(0.015)
_LEVEL, _GRAVITY = motion.NAMES.index("log_sd_h"), motion.NAMES.index("gravity_g")


class Verdict(NamedTuple):
    end_s: int
    label: str
    belief: dict[str, float]
    up_known: bool
    riding: bool


def is_cycling(label: str) -> bool:
    """A lab may have several kinds."""
    return "cycling" in label.lower().replace("_", " ").replace("-", " ").split()


class Recogniser:
    def __init__(self) -> None:
        self.upright = Upright()  # the shipped models' features, and always the personal model's
        self.model: Model | None = None
        self._other: Extractor | None = None
        self._other_offset: int | None = None  # of the chunk with which it joined this run
        self._labels: tuple[str, ...] = ()
        self._forward = graph.Forward(np.ones((1, 1)))
        self._rides: deque[int] = deque(maxlen=RIDE_SURE_S)
        self._last_s = 0

    def use(self, model: Model | None) -> None:
        if model is not self.model:
            kind = Upright if model is None else features.extractor(model.extractor)
            self.model, self._labels = model, ()
            self._other, self._other_offset = None if kind is Upright else kind(), None

    def update(self, chunk: Chunk) -> None:
        self.upright.update(chunk)
        if self._other is not None:
            if self._other_offset is None or chunk.offset == 0:
                self._other_offset = chunk.offset
            self._other.update(replace(chunk, offset=chunk.offset - self._other_offset))

    def take(self, until_s: int, personal: Personal, lesson: tuple[str, float] | None) -> Iterator[Verdict]:
        """`lesson` is the label being taught, and since when."""
        windows, end_s = self.upright.windows(until_s)
        other = None if self._other is None else self._other.take(until_s)
        if not len(end_s):
            return
        seen = motion.motion(windows)
        values, ups = self.upright.placed(seen, end_s)
        times, values = (end_s, values) if other is None else other
        classes = (UNKNOWN,) if self.model is None else self.model.classes
        shares = self.model.probabilities(values) if self.model and len(times) else np.ones((len(times), 1))
        general = dict(zip(times.tolist(), shares, strict=True))
        for i, second in enumerate(end_s.tolist()):
            if second not in general:
                continue
            now = Seen(windows[i], seen.values[i], seen.down[i], ups[i])
            if second - self._last_s > motion.WINDOW_S:
                self._labels = ()  # what came before a gap says nothing of now
            if self._last_s and second - self._last_s > FORGET_AFTER_S:
                personal.place(None, moved=True)
            if lesson and second - motion.WINDOW_S >= lesson[1] and 0.3 < now.values[_GRAVITY] < 3:
                taken_for = dict(zip(classes, general[second].tolist(), strict=True)) if self.model else {}
                personal.learn(lesson[0], second, now, taken_for)
            personal.place(now.up)
            yield self._judge(
                second, personal.labels(classes), personal.correct(classes, general[second], now), now
            )

    def _judge(self, second: int, labels: tuple[str, ...], shares: Floats, now: Seen) -> Verdict:
        if labels != self._labels:
            known = np.ones((1, 1)) if self.model is None else self.model.transitions
            self._labels, self._forward = labels, graph.Forward(graph.widened(known, len(labels)))
        belief = dict(zip(labels, self._forward.update(shares).tolist(), strict=True))
        label, self._last_s = max(belief, key=belief.__getitem__), second
        riding = is_cycling(label) and now.values[_LEVEL] > _RIDE_G
        if riding and sum(share for name, share in belief.items() if is_cycling(name)) >= RIDE_CONFIDENCE:
            self._rides.append(second)
        riding = riding and len(self._rides) == RIDE_SURE_S and self._rides[0] > second - RIDE_S
        return Verdict(second, label, belief, now.up is not None, bool(riding))
