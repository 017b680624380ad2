"""The forms that an equation can take, and how each is fitted."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import optimize

from ingest.block import Floats
from ingest.settings import Metric
from stream_core.activity.features.base import Ints
from stream_core.energy.equations import Equation
from stream_core.energy.physiology import kcal_per_min
from stream_core.energy.publication import Publication
from stream_core.fields import value
from studies.energy.observations import Observation
from studies.mixed import ALPHA, Mixed, deviance, mixed_model

Form = Literal["linear", "quadratic", "log", "exponential"]
_MIN_SPARE = 3  # observations beyond one for each person, to try a square as well
_EXPONENTS = (0.2, 5.9)  # at the greatest x: from all but straight, to the most that the settings take


class BodyTerm(NamedTuple):
    """One of Oliveira's terms for the wearer."""

    label: str
    key: str  # in the settings
    needs: tuple[str, ...]


BODY_TERMS = {
    "age": BodyTerm("Age, years", "per_year", ("age_y",)),
    "sex": BodyTerm("Female", "female", ("sex",)),
    "bmi": BodyTerm("BMI", "per_bmi", ("mass_kg", "height_cm")),
}


class FitPlan(NamedTuple):
    """What the user asks of the equation."""

    form: Form | None = None  # without one, a line, or a parabola if its square is significant
    terms: tuple[str, ...] = ()


class Sample(NamedTuple):
    """The observations as arrays, with one metric as x."""

    x: Floats
    y: Floats  # VO₂, or kcal/min above rest
    whole: Floats  # the same, with rest in it
    met: Floats
    person: Ints
    body: Floats  # a column for each of `BODY_TERMS`

    @classmethod
    def of(cls, observed: Sequence[Observation], metric: Metric) -> "Sample":
        x, y, whole, met = np.array(
            [(value(one.stage, metric), one.energy, one.gross, one.vo2 / one.rest_vo2) for one in observed]
        ).T
        _, person = np.unique([each.person for each in observed], return_inverse=True)
        body = [
            (known("age_y"), known("sex") == "f", known("mass_kg") / (known("height_cm") / 100) ** 2)
            for known in (each.settings.known for each in observed)
        ]
        return cls(x, y, whole, met, person, np.array(body, float))

    @property
    def intensity(self) -> Ints:
        """As measured."""
        met = np.round(self.met, 9)
        classes: Ints = np.array([met > 1.5, met >= 3, met > 6]).sum(axis=0)
        return classes


class FittedCurve(NamedTuple):
    """A mixed model, and what its coefficients stand for."""

    model: Mixed
    form: Form
    terms: tuple[str, ...]
    rate: float  # of the exponential form
    top: float  # the greatest x

    @property
    def labels(self) -> list[str]:
        shape = {"linear": ["x"], "quadratic": ["x", "x²"], "log": ["ln(1 + x)"]}
        of_x = shape.get(self.form, [f"e^({self.rate:.4g}·x)"])
        return ["Intercept", *of_x, *(BODY_TERMS[term].label for term in self.terms)]

    @property
    def rises(self) -> bool:
        of_x = self.model.p[1 : len(self.model.p) - len(self.terms)]
        return bool(self.model.coefficients[1] > 0 and of_x.min() < ALPHA)

    def numbers(self) -> dict[str, Any]:
        """As the settings name them."""
        keys = ["intercept", "slope", *["quadratic"] * (self.form == "quadratic")]
        keys += [BODY_TERMS[term].key for term in self.terms]
        found: dict[str, Any] = dict(zip(keys, self.model.coefficients.tolist(), strict=True))
        found |= {"form": self.form} if self.form in ("log", "exponential") else {}
        return found | ({"rate": self.rate, "held_from": self.top} if self.form == "exponential" else {})

    def predict(self, x: Floats, wearers: Sequence[Observation]) -> Floats:
        """By the code that runs live: held past its peak, and never below rest."""
        net = wearers[0].rest is not None
        gives: Literal["vo2", "kcal_min_above_rest"] = "kcal_min_above_rest" if net else "vo2"
        equation, found = Equation(Publication("", None, "mad_mg", None), gives, **self.numbers()), []
        for at, each in zip(x.tolist(), wearers, strict=True):
            vo2, mass_kg = equation.vo2(at, each.settings), each.settings.known("mass_kg")
            found.append(kcal_per_min(vo2 - equation.rest_vo2, mass_kg) if net else max(vo2, each.rest_vo2))
        return np.array(found)


def regression(sample: Sample, plan: FitPlan) -> FittedCurve:
    """A term that does not vary is dropped, as when the only woman is left out."""
    x, top, columns = sample.x, float(sample.x.max()), dict(zip(BODY_TERMS, sample.body.T, strict=True))
    body = {term: column for term, column in columns.items() if term in plan.terms and np.ptp(column)}

    def design(*of_x: Floats) -> Floats:
        return np.column_stack((*of_x, *body.values()))

    def fitted(form: Form, *of_x: Floats, rate: float = 0.0) -> FittedCurve:
        return FittedCurve(mixed_model(sample.y, design(*of_x), sample.person), form, tuple(body), rate, top)

    if plan.form == "log":
        return fitted("log", np.log1p(x))
    if plan.form == "exponential":
        best = optimize.minimize_scalar(
            lambda log: deviance(sample.y, design(np.exp(math.exp(log) * x / top)), sample.person),
            bounds=(math.log(_EXPONENTS[0]), math.log(_EXPONENTS[1])),
            method="bounded",
            options={"xatol": 1e-4},
        )
        rate = math.exp(best.x) / top
        return fitted("exponential", np.exp(rate * x), rate=rate)
    if plan.form == "quadratic":
        return fitted("quadratic", x, x * x)
    if plan.form is None and len(x) - len(np.unique(sample.person)) >= _MIN_SPARE and len(np.unique(x)) > 3:
        bent = fitted("quadratic", x, x * x)
        if bent.model.p[2] < ALPHA and bent.model.coefficients[1] > 0:
            return bent
    return fitted("linear", x)
