"""The processor that recognises activities."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, TypedDict

from ingest.block import Block
from ingest.errors import InputError
from ingest.settings import TRUNK, WRISTS, Settings, Site
from stream_core.activity.labels import LABELS, POSTURES, is_cycling, spelt_as
from stream_core.activity.model import MAX_LABEL_CHARS, Model, shipped
from stream_core.activity.personal import PersonalModel
from stream_core.activity.recogniser import RIDE_RULE, UNKNOWN, Prediction, Recogniser, Teaching
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import EPSILON_S, VERY_LOW_RATE_HZ, Event, Processor, Reading, Row, Span

SHIPPED: dict[Site, str] = {
    **dict.fromkeys(TRUNK, "trunk"),
    **dict.fromkeys(WRISTS, "wrist"),
    **dict.fromkeys(("thigh", "pocket"), "leg"),
}

_SHORT_S = 5  # a span this short is what its last window saw
_LAG_S = 2  # the first predictions of a longer span are still about the one before
_BACKLOG_S = 30
_GUESS = 0.5  # the model is sure only because it takes the first posture for upright


class ActivityRow(TypedDict, total=False):
    activity: Annotated[str | None, Field("Activity", method="What a model takes the wearer to be doing, "
        "from the last seconds of signal and from what it was taught.")]  # fmt: skip
    activity_confidence: Annotated[Number, Field("Confidence in the activity", shown_unit="%",
        aggregate="none", method="The model's own probability for the activity. A movement that it has never "
        "seen can still score high.")]  # fmt: skip


class Activity(Processor):
    """Recognises activities, but only when asked: several seconds at once cost little more than one.

    Whatever changes how seconds are predicted is given the time, and first predicts those before it.
    """

    FIELDS = fields_of(ActivityRow, group="Activity", rests_on=("site",), uses=("activity",))
    FLAGS: ClassVar[Mapping[str, str]] = {
        "activity_by_cadence": "Below the knee, only walking and running are recognised, by their cadence. "
        "Teach any other activity.",
        "activity_rate_low": "Recognising the activity takes 12 Hz or more. Set the sensor to 50 Hz.",
        "activity_starting": "Recognising the activity takes 2 s of signal.",
        "activity_wrong_site": "The activity model was made for another site, so it may be far off.",
        "up_unknown": "Lying, sitting and standing are a guess until the wearer has walked for 10 s.",
        "lying_as_sitting": "A sensor on the leg cannot tell lying from sitting. Both count as sitting.",
        "cycling_unconfirmed": "This looks like cycling. It counts as exercise after 15 s of a steady beat.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._recogniser, self._personal = Recogniser(), PersonalModel()
        self._own: Model | None = None
        self._lesson: Teaching | None = None
        self._predictions: deque[Prediction] = deque(maxlen=math.ceil(keep_s))
        self._predicted_s = 0

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        if block.t_s[0] > self._predicted_s + _BACKLOG_S:
            self._predict_until(float(block.t_s[0]))
        self._recogniser.update(block, settings, self._model(settings))
        return ()

    def get(self, span: Span) -> Reading[ActivityRow]:
        if span.fs_hz < VERY_LOW_RATE_HZ:
            return Reading({}, ["activity_rate_low"])
        model, predictions = self._model(span.settings), self._within(span)
        latest_first = [prediction.label for prediction in reversed(predictions)]  # so that it wins a tie
        label = max(dict.fromkeys(latest_first), key=latest_first.count, default=UNKNOWN)
        if label == UNKNOWN:
            return Reading({}, ["activity_starting" if model else "activity_by_cadence"])
        taught, site = self._personal.seconds, span.settings.known("site")
        general = self._own is None and label not in taught
        merged = model is not None and "lying" not in model.classes and "lying" not in taught
        raised = {
            "activity_wrong_site": model and model.sites and site not in model.sites,
            "up_unknown": general and label in POSTURES and not predictions[-1].up_known,
            "lying_as_sitting": general and label == "sitting" and merged,
            "cycling_unconfirmed": is_cycling(label) and not any(p.riding for p in predictions),
        }
        confidence = math.fsum(p.confidence for p in predictions if p.label == label) / len(predictions)
        confidence = min(confidence, _GUESS) if raised["up_unknown"] else confidence
        values = ActivityRow(activity=label, activity_confidence=round(confidence, 3))
        return Reading(values, [flag for flag, holds in raised.items() if holds])

    def shares(self, span: Span, shown: str | None) -> tuple[dict[str, float], float]:
        """How a span with the label `shown` divides between labels, and its share of confirmed cycling."""
        if shown is None:
            return {}, 0.0
        predictions = self._within(span)
        labels = [prediction.label or shown for prediction in predictions] or [shown]
        riding = sum(prediction.riding for prediction in predictions) / len(labels)
        return {label: labels.count(label) / len(labels) for label in dict.fromkeys(labels)}, riding

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        if (model := self._model(settings)) is None and not self._personal.seconds:
            return {"activity": None}
        about = model and {
            "name": model.name,
            "sha256": model.sha256,
            "classes": list(model.classes),
            "sites": list(model.sites),
            "features": model.extractor,
            "classifier": model.classifier.NAME,
        }
        return {
            "activity": {
                "model": about,
                "smoothing": "forward filter over a graph of transitions (Doron et al. 2013)",
                "taught_s": dict(self._personal.seconds),
                "cycling_counts": RIDE_RULE,
            }
        }

    def restart(self, now_s: float) -> None:
        """The sensor is now on another site or person."""
        self._predict_until(now_s)
        self._personal.note_up(None, moved=True)
        self._recogniser = Recogniser()

    def use_model(self, model: Model | None, now_s: float) -> None:
        self._predict_until(now_s)
        self._own = model

    def teach(self, label: str | None, now_s: float) -> None:
        if label is not None and not (label.strip() and len(label) <= MAX_LABEL_CHARS):
            raise InputError(f"an activity's name must have 1 to {MAX_LABEL_CHARS} characters")
        self._predict_until(now_s)
        if label is not None:
            label = spelt_as(label, (*self._personal.seconds, *(self._own.classes if self._own else LABELS)))
            self._personal.check_room(label)
        if self._lesson is None or label != self._lesson[0]:
            self._lesson = None if label is None else (label, now_s - EPSILON_S)

    def teaching(self, now_s: float) -> Row:
        if self._lesson is not None:
            self._predict_until(now_s)
        return {"label": self._lesson and self._lesson[0], "seconds": dict(self._personal.seconds)}

    def taught(self, now_s: float) -> bytes | None:
        self._predict_until(now_s)
        return self._personal.dump()

    def restore_taught(self, content: bytes | None, now_s: float) -> None:
        personal = PersonalModel(content)
        self._predict_until(now_s)
        self._personal, self._lesson = personal, None

    def _model(self, settings: Settings) -> Model | None:
        name = SHIPPED.get(settings.known("site"))
        return self._own or (shipped(name) if name else None)

    def _predict_until(self, now_s: float) -> None:
        if (until_s := math.floor(now_s + EPSILON_S)) > self._predicted_s:
            self._predictions += self._recogniser.predict(until_s, self._personal, self._lesson)
            self._predicted_s = until_s

    def _within(self, span: Span) -> list[Prediction]:
        self._predict_until(span.end_s)
        predictions: list[Prediction] = []
        for prediction in reversed(self._predictions):
            if prediction.end_s <= span.start_s:
                break
            if span.length_s <= _SHORT_S:
                return [prediction]
            if prediction.end_s > span.start_s + _LAG_S or not predictions:
                predictions.append(prediction)
        return predictions[::-1]
