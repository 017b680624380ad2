"""Published energy equations. To add one, add a line to `EQUATIONS`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import msgspec

from ingest.settings import OwnEquation, Settings, Site
from stream_core.energy.physiology import ADULT_MET_VO2, CHILD_MET_VO2, vo2_of
from stream_core.energy.publication import CHILDREN, Input, Population, Publication


@dataclass(frozen=True)
class Equation:
    """Energy as intercept + slope·x + quadratic·x² + per_year·age + female·(1 for women) + per_bmi·BMI.

    In the log form ln(1 + x) takes the place of x, and in the exponential form e^(rate·x) does.
    """

    source: Publication
    gives: Literal["vo2", "met", "kcal_min_above_rest"]
    intercept: float
    slope: float
    quadratic: float = 0.0
    per_year: float = 0.0
    female: float = 0.0
    per_bmi: float = 0.0
    fitted_at_rest: bool = False  # if not, its intercept says nothing about sitting still
    form: Literal["log", "exponential"] | None = None
    rate: float | None = None
    held_from: float | None = None

    @classmethod
    def own(cls, given: OwnEquation, population: Population | None = None) -> Self:
        terms = {"gives": "vo2"} | msgspec.to_builtins(given)
        del terms["name"]
        source = Publication("the user's own", terms.pop("site"), terms.pop("metric"), population)
        return cls(source, **terms, fitted_at_rest=True)

    @cached_property
    def rest_vo2(self) -> float:
        return CHILD_MET_VO2 if self.source.population == CHILDREN else ADULT_MET_VO2

    @cached_property
    def peak(self) -> float:
        """The input beyond which the parabola would fall, or the equation is held."""
        top = -self.slope / (2 * self.quadratic) if self.quadratic < 0 else math.inf
        return min(top, self.held_from or math.inf)

    def vo2(self, x: float, settings: Settings) -> float:
        """Gross uptake in ml/kg/min. It never falls as `x` rises, and never goes below rest."""
        x = min(x, self.peak)
        if self.form is not None:
            x = math.log1p(x) if self.rate is None else math.exp(self.rate * x)
        value: float = self.intercept + self.slope * x + self.quadratic * x * x
        if self.per_year or self.female or self.per_bmi:
            value += self.per_year * settings.known("age_y")
            value += self.female * (settings.known("sex") == "f")
            value += self.per_bmi * settings.known("mass_kg") / (settings.known("height_cm") / 100) ** 2
        if self.gives == "met":
            value *= self.rest_vo2
        elif self.gives == "kcal_min_above_rest":
            value = self.rest_vo2 + vo2_of(value, settings.known("mass_kg"))
        return max(value, self.rest_vo2)


def _oliveira(
    site: Site, metric: Input, a: float, b: float, c: float, d: float, e: float, f: float
) -> Equation:
    """The thesis prints a·x − b·x² + c·age − d·sex + e·BMI − f."""
    source = Publication("Oliveira 2023", site, metric)
    return Equation(source, "kcal_min_above_rest", -f, a, -b, c, -d, e, fitted_at_rest=True)


_HILDEBRAND, _GENEACTIV = "Hildebrand 2014", "Hildebrand 2014, for GENEActiv"

# fmt: off
EQUATIONS = {
    "vaha_ypya": Equation(Publication("Vähä-Ypyä 2015", "hip", "mad_mg"), "vo2", 7.920, 0.0331),
    "hildebrand_hip": Equation(Publication(_HILDEBRAND, "hip", "enmo_mg"), "vo2", 6.67, 0.0554),
    "hildebrand_wrist": Equation(Publication(_HILDEBRAND, "wrist", "enmo_mg"), "vo2", 7.28, 0.0320),
    "hildebrand_child_hip": Equation(
        Publication(_HILDEBRAND, "hip", "enmo_mg", CHILDREN), "vo2", 10.03, 0.0559),
    "hildebrand_child_wrist": Equation(
        Publication(_HILDEBRAND, "wrist", "enmo_mg", CHILDREN), "vo2", 10.83, 0.0356),
    "geneactiv_hip": Equation(Publication(_GENEACTIV, "hip", "enmo_mg"), "vo2", 6.86, 0.0530),
    "geneactiv_wrist": Equation(Publication(_GENEACTIV, "wrist", "enmo_mg"), "vo2", 7.49, 0.0323),
    "geneactiv_child_hip": Equation(
        Publication(_GENEACTIV, "hip", "enmo_mg", CHILDREN), "vo2", 10.39, 0.0498),
    "geneactiv_child_wrist": Equation(
        Publication(_GENEACTIV, "wrist", "enmo_mg", CHILDREN), "vo2", 11.16, 0.0357),
    "freedson": Equation(Publication("Freedson 1998", "hip", "vertical_cpm"), "met", 1.439008, 0.000795),
    "sasaki": Equation(Publication("Sasaki 2011", "hip", "vector_cpm"), "met", 0.668876, 0.000863),
    "oliveira_hip_counts": _oliveira(
        "hip", "vector_counts_5s", 0.01348355, 2.097862e-6, 0.0001885934, 0.8150812, 0.090859, 1.472863),
    "oliveira_hip_mad": _oliveira(
        "hip", "mad_mg", 0.01769149, 7.621356e-6, 0.005449842, 0.834207, 0.12028, 1.844528),
    "oliveira_hip_enmo": _oliveira(
        "hip", "enmo_mg", 0.03276712, 2.683138e-5, 0.004803521, 0.967626, 0.1246731, 2.471343),
    "oliveira_dominant_counts": _oliveira(
        "wrist_dominant", "vector_counts_5s",
        0.005442986, 3.927977e-7, -0.005583778, 0.9528074, 0.1168803, 1.414901),
    "oliveira_dominant_mad": _oliveira(
        "wrist_dominant", "mad_mg", 0.02598534, 1.529447e-5, -0.006868966, 0.6853687, 0.1426291, 3.602786),
    "oliveira_dominant_enmo": _oliveira(
        "wrist_dominant", "enmo_mg", 0.02972061, 2.049393e-5, 0.01004525, 0.8735255, 0.1397076, 3.222438),
    "oliveira_wrist_counts": _oliveira(
        "wrist", "vector_counts_5s", 0.009100688, 1.870809e-6, 0.006571667, 0.9831532, 0.1225404, 2.918789),
    "oliveira_wrist_mad": _oliveira(
        "wrist", "mad_mg", 0.02226611, 1.175238e-5, -0.0046701, 0.6884789, 0.1504716, 3.462773),
    "oliveira_wrist_enmo": _oliveira(
        "wrist", "enmo_mg", 0.02785467, 1.867554e-5, 0.01147104, 0.9438452, 0.1312051, 3.135008),
}
# fmt: on
