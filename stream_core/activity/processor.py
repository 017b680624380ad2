"""The processor that recognises activities."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, TypedDict

from ingest.block import Block
from ingest.errors import InputError
from ingest.settings import TRUNK, WRISTS, Settings, Site
from stream_core.activity.given_posture import GEOMETRY
from stream_core.activity.labels import LABELS, OTHER, POSTURES, is_cycling, spelt_as
from stream_core.activity.model import MAX_LABEL_CHARS, Model, shipped
from stream_core.activity.personal import PersonalModel
from stream_core.activity.recogniser import RIDE_RULE, UNKNOWN, Prediction, Recogniser, Teaching
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import (
    EPSILON_S,
    LOW_RATE_HZ,
    MIN_COVERAGE,
    VERY_LOW_RATE_HZ,
    Event,
    Processor,
    Reading,
    Row,
    Span,
)

SHIPPED: dict[Site, str] = {
    **dict.fromkeys(TRUNK, "trunk"),
    **dict.fromkeys(WRISTS, "wrist"),
    **dict.fromkeys(("thigh", "pocket"), "leg"),
}
CARRIED: dict[Site, str] = {"hand": "wrist", "backpack": "trunk"}
"""Sites that borrow a model. What is carried is tilted and put down at will, so it shows no posture."""

BACKLOG_S = 100
"""The most seconds that wait to be predicted together, and so how late `get` may be called."""

_IN_HAND = {"stairs": "walking", "cycling": OTHER}  # a hand that holds a phone up moves as one on a rail does
_SHORT_S = 5  # a span this short is what its last window saw
_LAG_S = 2  # the first predictions of a longer span are still about the one before
_SURELY_OTHER = 0.8  # a walk with gestures is often called other too, but less surely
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
    NEEDS = ("steps", "cadence_spm")
    ASKED_LAST = True
    FLAGS: ClassVar[Mapping[str, str]] = {
        "activity_by_cadence": "Below the knee, only walking and running are recognised, by their cadence. "
        "Teach any other activity.",
        "activity_rate_low": "Recognising the activity takes 12 Hz or more. Set the sensor to 50 Hz.",
        "activity_starting": "Recognising the activity takes 2 s of signal.",
        "activity_wrong_site": "The activity model was made for another site, so it may be far off.",
        "up_unknown": "Lying, sitting and standing are a guess until the wearer has walked for 10 s.",
        "posture_given": "The posture rests on the one that you or the protocol gave, until the next walk.",
        "lying_as_sitting": "A sensor on the leg cannot tell lying from sitting. Both count as sitting.",
        "cycling_unconfirmed": "This looks like cycling. It counts as exercise after 15 s of a steady beat.",
        "activity_no_steps": "This moves like running, but there are no steps, so it counts as other. "
        "If it is a run, check the site.",
        "steps_may_be_strokes": "The arm moves as in hand work, so these steps may be strokes of the hand. "
        "For a sure count, wear the sensor on the body.",
        "activity_carried": "In the hand or a backpack, a sensor shows walking and running, but no posture. "
        "For postures, stairs and cycling, wear it on the body.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._recogniser, self._personal = Recogniser(), PersonalModel()
        self._own: Model | None = None
        self._lesson: Teaching | None = None
        self._predictions: deque[Prediction] = deque(maxlen=math.ceil(keep_s) + 2 * BACKLOG_S)
        self._predicted_s = 0
        self._posture: str | None = None  # the setting, as it was last seen
        self._started = False
        self._settings: Settings | None = None  # those that the recogniser has been set up for
        self._described: tuple[int, int, list[Prediction]] = (0, 0, [])  # the last span's start, end and own

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        now_s = block.t_s.item(0)
        if now_s > self._predicted_s + BACKLOG_S:
            self.predict_until(now_s)
        if settings is not self._settings:
            self._configure(settings, now_s)
        self._recogniser.update(block, settings)
        return ()

    def _configure(self, settings: Settings, now_s: float) -> None:
        # Where a session is taken up from a snapshot, the setting is about a moment long past.
        if settings.posture != self._posture and (self._started or now_s < 1):
            self.predict_until(now_s)
            self._recogniser.postures.give(settings.posture, now_s)
        self._settings, self._posture, self._started = settings, settings.posture, True
        own, site = self._own is not None, settings.known("site")
        geometry = None if own else GEOMETRY.get("wrist" if site in CARRIED else SHIPPED.get(site, ""))
        self._recogniser.configure(site, self._model(settings), geometry, own=own)

    @property
    def can_wait(self) -> bool:
        """Whether a span reads the same after later seconds have been predicted. A lesson would alter it."""
        return self._lesson is None

    def predict_until(self, now_s: float) -> None:
        if (until_s := math.floor(now_s + EPSILON_S)) > self._predicted_s:
            self._predictions += self._recogniser.predict(until_s, self._personal, self._lesson)
            self._predicted_s = until_s

    def get(self, span: Span) -> Reading[ActivityRow]:
        if span.fs_hz < VERY_LOW_RATE_HZ:
            return Reading({}, ["activity_rate_low"])
        self._described = span.start_s, span.end_s, self._within(span)
        return self._reading(span, self._described[2])

    def complete(self, span: Span, row: Row, sums: Mapping[str, float]) -> None:
        """No running without steps, unless a low rate or lost samples may hide them."""
        by_hand = row["activity"] == OTHER and (row["activity_confidence"] or 0) >= _SURELY_OTHER
        if by_hand and row.get("steps") and span.settings.known("site") in (*WRISTS, "hand"):
            row["flags"].append("steps_may_be_strokes")
        if self._drop_stepless(span, row.get("steps")) and row["activity"] == "running":
            reading = self._reading(span, self._of(span))
            if (label := reading.values.get("activity")) != "running":
                row.update(activity=label, activity_confidence=None)
                row["flags"] += [*reading.flags, "activity_no_steps"]

    def _reading(self, span: Span, predictions: list[Prediction]) -> Reading[ActivityRow]:
        model, site = self._model(span.settings), span.settings.known("site")
        if not (agreeing := _majority(predictions)) or (latest := agreeing[0]).label == UNKNOWN:
            return Reading({}, ["activity_starting" if model else "activity_by_cadence"])
        if self._unknowable(latest, site):
            return Reading({}, ["activity_carried"])
        label, taught, flags = latest.label, self._personal.seconds, []
        confidence = math.fsum([prediction.confidence for prediction in agreeing]) / len(predictions)
        if self._own is None and site in CARRIED:
            flags.append("activity_carried")
        elif model and model.sites and site not in model.sites:
            flags.append("activity_wrong_site")
        if label in POSTURES and self._own is None and label not in taught:
            if latest.given:
                flags.append("posture_given")
            elif not predictions[-1].up_known:
                flags.append("up_unknown")
                confidence = min(confidence, _GUESS)
            if label == "sitting" and model and "lying" not in model.classes and "lying" not in taught:
                flags.append("lying_as_sitting")
        elif is_cycling(label) and not any(prediction.riding for prediction in predictions):
            flags.append("cycling_unconfirmed")
        return Reading({"activity": label, "activity_confidence": round(confidence, 3)}, flags)

    def shares(self, span: Span, shown: str | None) -> tuple[dict[str, float], float]:
        """How a span with the label `shown` divides between labels, and its share of confirmed cycling."""
        if shown is None:
            return {}, 0.0
        if not (predictions := self._of(span)):
            return {shown: 1.0}, 0.0
        shares: dict[str, float] = {}
        site, riding = span.settings.known("site"), 0
        for prediction in predictions:
            riding += prediction.riding
            if not self._unknowable(prediction, site):
                label = prediction.label or shown
                shares[label] = shares.get(label, 0) + 1
        for label in shares:
            shares[label] /= len(predictions)
        return shares, riding / len(predictions)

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
        self.predict_until(now_s)
        self._personal.note_up(None, moved=True)
        postures, self._recogniser = self._recogniser.postures, Recogniser()
        postures.forget()
        self._settings = None
        self._recogniser.postures = postures  # one that was just given is still to be seen

    def expect(self, label: str | None, now_s: float) -> None:
        """A stage with this planned activity starts. A posture settles which way is up, if unknown."""
        self.predict_until(now_s)
        self._recogniser.postures.plan(label and spelt_as(label, POSTURES), now_s)

    def use_model(self, model: Model | None, now_s: float) -> None:
        self.predict_until(now_s)
        self._own, self._settings = model, None

    def teach(self, label: str | None, now_s: float) -> None:
        if label is not None and not (label.strip() and len(label) <= MAX_LABEL_CHARS):
            raise InputError(f"an activity's name must have 1 to {MAX_LABEL_CHARS} characters")
        self.predict_until(now_s)
        if label is not None:
            classes = self._own.classes if self._own else (*LABELS, OTHER)
            label = spelt_as(label, (*self._personal.seconds, *classes))
            self._personal.check_room(label)
        if self._lesson is None or label != self._lesson[0]:
            self._lesson = None if label is None else (label, now_s - EPSILON_S)

    def teaching(self, now_s: float) -> Row:
        if self._lesson is not None:
            self.predict_until(now_s)
        return {"label": self._lesson and self._lesson[0], "seconds": dict(self._personal.seconds)}

    def taught(self, now_s: float) -> bytes | None:
        self.predict_until(now_s)
        return self._personal.dump()

    def restore_taught(self, content: bytes | None, now_s: float) -> None:
        personal = PersonalModel(content)
        self.predict_until(now_s)
        self._personal, self._lesson = personal, None

    def _model(self, settings: Settings) -> Model | None:
        name = SHIPPED.get(site := settings.known("site")) or CARRIED.get(site)
        return self._own or (shipped(name) if name else None)

    def _unknowable(self, prediction: Prediction, site: Site) -> bool:
        if site not in CARRIED or prediction.given or prediction.label not in POSTURES:
            return False
        return self._own is None and prediction.label not in self._personal.seconds

    def _drop_stepless(self, span: Span, steps: int | None) -> bool:
        """Whether a span had more seconds of running than steps, now other. A run has 2 to 4 steps each."""
        if steps is None or steps >= len(predictions := self._of(span)):
            return False
        if span.fs_hz < LOW_RATE_HZ or span.coverage < MIN_COVERAGE or self._own is not None:
            return False
        running = [i for i, p in enumerate(predictions) if p.label == "running" and not p.striding]
        for index in running[steps:]:
            predictions[index] = predictions[index]._replace(label=OTHER)
        return len(running) > steps

    def _of(self, span: Span) -> list[Prediction]:
        """A span's predictions, as `get` found them and `complete` left them."""
        if self._described[0] != span.start_s or self._described[1] != span.end_s:
            self._described = span.start_s, span.end_s, self._within(span)
        return self._described[2]

    def _within(self, span: Span) -> list[Prediction]:
        self.predict_until(span.end_s)
        while self._predictions and self._predictions[0].end_s <= span.end_s - self.keep_s:
            self._predictions.popleft()
        predictions: list[Prediction] = []
        for prediction in self._predictions:
            if prediction.end_s > span.end_s:
                break
            if prediction.end_s > span.start_s:
                predictions.append(prediction)
        if span.length_s > _SHORT_S and (
            later := [p for p in predictions if p.end_s > span.start_s + _LAG_S]
        ):
            predictions = later
        else:
            del predictions[:-1]
        if span.settings.site == "hand" and self._own is None:
            renamed = {old: new for old, new in _IN_HAND.items() if old not in self._personal.seconds}
            predictions = [
                p._replace(label=renamed[p.label], riding=False) if p.label in renamed else p
                for p in predictions
            ]
        return predictions


def _majority(predictions: list[Prediction]) -> list[Prediction]:
    """Those with the commonest label, latest first. The latest label wins a tie."""
    if len(predictions) < 2:
        return predictions
    by_label: dict[str, list[Prediction]] = {}
    for prediction in reversed(predictions):
        by_label.setdefault(prediction.label, []).append(prediction)
    return max(by_label.values(), key=len)
