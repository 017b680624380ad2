"""One activity for a person, from the labels of all their sensors."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ingest.settings import ASSUMED, LOWER_LEG, TRUNK, WRISTS
from stream_core.activity.labels import LABELS, OTHER, POSTURES


class SensorLabel(NamedTuple):
    """What one sensor's latest window says."""

    site: str | None
    label: str | None
    confidence: float | None
    flags: Collection[str] = ()


class FusedLabel(NamedTuple):
    """What the person is doing."""

    label: str
    confidence: float | None


class _BodyPart(NamedTuple):
    """What a sensor on one part of the body can tell apart."""

    trust: float  # the most that its confidence is worth
    alike: Mapping[tuple[str, str], float]  # two activities, from 0 (never confused) to 1 (the same to it)


_GAITS = {("walking", "stairs"): 0.1}
_TRUNK = _BodyPart(0.97, _GAITS | {("sitting", "standing"): 0.5})
_LEG = _BodyPart(0.99, _GAITS | {("lying", "sitting"): 1.0})
_ARM = _BodyPart(
    0.8,
    {("lying", "sitting"): 0.5, ("sitting", "standing"): 0.25, ("lying", "standing"): 0.2}
    | {("walking", "stairs"): 0.3, ("sitting", "cycling"): 0.2, ("standing", "cycling"): 0.2},
)
_SHIN = _BodyPart(0.9, {("walking", "stairs"): 1.0, ("walking", "cycling"): 1.0, ("running", "cycling"): 1.0})
_CARRIED = _BodyPart(0.7, {("walking", "stairs"): 0.5})
_PARTS: dict[str, _BodyPart] = {
    **dict.fromkeys(TRUNK, _TRUNK),
    **dict.fromkeys(WRISTS, _ARM),
    **dict.fromkeys(("thigh", "pocket"), _LEG),
    **dict.fromkeys(LOWER_LEG, _SHIN),
}
_UNSTATED = 0.8  # the confidence of a label that comes without one
_GUESSED = 0.6  # how alike the postures are while it is not known which way is up
_BUSY = 0.9  # how well "other" goes with any named activity: hands work while the body sits or walks
_MISPLACED = 0.5  # of the trust, for a model from another site


def fuse(sensors: Iterable[SensorLabel]) -> FusedLabel | None:
    """The likeliest of the labels that a person's sensors give, or `None` if none gives one.

    Each sensor speaks against the activities that its site can tell from its label. Sensors on one part of
    the body make the same mistakes, so they share one vote. A lone sensor keeps its own confidence.

    >>> thigh = SensorLabel("thigh", "sitting", 0.99, ["lying_as_sitting"])
    >>> fuse([thigh, SensorLabel("hip", "lying", 0.9)]).label
    'lying'
    >>> fuse([thigh, SensorLabel("hip", "standing", 0.9)]).label
    'sitting'
    """
    heard = sorted((s for s in sensors if s.label), key=lambda s: (str(s.site), s.label, s.confidence or 0))
    said = list(dict.fromkeys(sensor.label for sensor in heard if sensor.label))
    if len(heard) < 2:
        return FusedLabel(said[0], heard[0].confidence) if heard else None
    parts = [_PARTS.get(sensor.site or ASSUMED["site"], _CARRIED) for sensor in heard]
    odds = {
        activity: math.prod(
            _likelihood(sensor, part, activity) ** (1 / parts.count(part))
            for sensor, part in zip(heard, parts, strict=True)
        )
        for activity in dict.fromkeys((*said, *LABELS))
    }
    label = max(said, key=odds.__getitem__)
    # Sensors that agree are no less sure than the surest would be alone.
    alone = max(sensor.confidence or 0.0 for sensor in heard) if len(said) == 1 else 0.0
    confidence = max(odds[label] / math.fsum(odds.values()), alone)
    if all("up_unknown" in sensor.flags for sensor in heard):  # they all rest on the same guess
        confidence = min(confidence, max(sensor.confidence or 0.0 for sensor in heard))
    return FusedLabel(label, round(confidence, 3))


def _likelihood(sensor: SensorLabel, part: _BodyPart, activity: str) -> float:
    """Of this sensor's label during an activity, against 1 during the activity that it names."""
    label = sensor.label or ""
    if activity == label or activity not in (*LABELS, OTHER):  # it may never have been taught that one
        return 1.0 if activity == label or label in (*LABELS, OTHER) else _error(sensor, part)
    alike = max(part.alike.get(pair, 0.0) for pair in ((label, activity), (activity, label)))
    if label == OTHER:
        alike = _BUSY
    elif "up_unknown" in sensor.flags and activity in POSTURES:
        alike = max(alike, _GUESSED)
    return alike + (1 - alike) * _error(sensor, part)


def _error(sensor: SensorLabel, part: _BodyPart) -> float:
    """The odds of any one wrong label. A sensor's doubt is spread over about three."""
    confidence = _UNSTATED if sensor.confidence is None else sensor.confidence
    right = confidence * part.trust * (_MISPLACED if "activity_wrong_site" in sensor.flags else 1)
    return min((1 - right) / max(3 * right, 1e-9), 1.0)
