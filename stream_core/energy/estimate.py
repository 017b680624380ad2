"""Chooses a table and an equation for a wearer, and turns movement metrics into class and energy."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TypeVar

from ingest.errors import InputError
from ingest.settings import TRUNK, WRISTS, OwnCutPoints, OwnEquation, Settings
from stream_core.energy import by_activity, by_steps, evidence, physiology
from stream_core.energy.cut_points import CLASSES, CUT_POINTS, CutPoints
from stream_core.energy.equations import EQUATIONS, Equation
from stream_core.energy.fields import EnergyRow, Evidence
from stream_core.energy.personal import PersonalEnergy
from stream_core.energy.publication import CHILDREN, Publication
from stream_core.gait.treadmill import stepping_share
from stream_core.processor import Reading, Row
from stream_core.results import Epoch

_MET_BANDS = dict(zip(CLASSES, ((1.0, 1.5), (1.51, 2.99), (3.0, 6.0), (6.01, float("inf"))), strict=True))
_CHILD_UNDER_Y, _ADULT_FROM_Y = 12, 18
_PAST_TOP, _LEVEL_PCT = 1.1, 3.0
_NEEDS = ("enmo_mg", "mad_mg", "activity", "steps", "step_s", "gait", "speed_kmh", "hr_bpm")

_Entry = TypeVar("_Entry")


class Estimator:
    """Estimates intensity class and energy under one set of settings. It keeps no state."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        default_table, default_equation = _defaults(settings)
        self._default, table = _table(default_table), settings.cut_points or default_table
        paired = settings.cut_points if isinstance(settings.cut_points, str) and table in EQUATIONS else None
        equation = settings.equation or paired or default_equation
        # A wrist on a handrail or a pram is still in a walk. A chosen method stays as published.
        chosen = settings.cut_points or settings.equation
        self._use_steps = settings.known("site") in WRISTS and not chosen and not _is_child(settings)
        self._table, self._equation = _table(table), _equation(equation, settings)
        self._rest_vo2 = physiology.ADULT_MET_VO2 if self._equation is None else self._equation.rest_vo2
        self._mass_kg, self._own_rest_vo2 = settings.known("mass_kg"), physiology.resting_vo2(settings)
        self._names = [getattr(choice, "name", choice) for choice in (table, equation)]
        sources = [entry.source for entry in (self._table, self._equation) if entry is not None]
        self._flags = [flag for source in sources for flag in source.misfits(settings)]
        if not chosen and _CHILD_UNDER_Y <= settings.known("age_y") < _ADULT_FROM_Y:
            self._flags = [
                "table_for_teenager" if flag == "table_wrong_age" else flag for flag in self._flags
            ]
        self._use_activity = not chosen
        self._use_evidence = not chosen and not _is_child(settings)
        self._on_leg = not sources and not _is_child(settings)
        if len(sources) < 2 and not self._on_leg:
            self._flags.append("no_table_for_site")

    @property
    def needs(self) -> tuple[str, ...]:
        """The fields that `get` reads."""
        entries = (self._table, self._default, self._equation)
        return (*_NEEDS, *(entry.source.key for entry in entries if entry is not None))

    def get(
        self,
        row: Epoch,
        shares: Mapping[str, float] | None = None,
        riding: float = 0.0,
        own: PersonalEnergy | None = None,
    ) -> Reading[EnergyRow]:
        """The class and energy of a span, whose metrics, gait and activity are in `row`.

        `shares` divide it between labels, `riding` is its share of confirmed cycling, and `own` is what has
        been learnt of the wearer.
        """
        reading = self._from_activity(row, shares or {}) if self._on_leg else self._from_movement(row)
        if riding and self._use_activity:
            self._add_cycling(reading, riding)
        elif riding:
            reading.flags.append("cycling_not_counted")
        if self._use_evidence:
            self._improve(reading, row, riding, own or PersonalEnergy())
        elif self._equation is not None and self._is_faster_than(self._equation, row):
            reading.flags.append("faster_than_equation")
        if not riding and (speed_kmh := row["speed_kmh"]) and reading.values.get("intensity") != "sedentary":
            reading.values["met_acsm"] = physiology.acsm_met(speed_kmh, row["grade_pct"] or 0.0, row["gait"])
        return reading

    def _improve(self, reading: Reading[EnergyRow], row: Epoch, riding: float, own: PersonalEnergy) -> None:
        """Put better evidence in the place of movement or activity, if there is any."""
        doubts, found = evidence.best(row, reading.values, riding, own, self._settings)
        if found is not None:
            met, kept = found.met, []
            if (
                found.source == "steps"
                and not self._on_leg
                and (intensity := reading.values.get("intensity"))
            ):
                lowest, highest = _MET_BANDS[intensity]  # steps say too little to overrule the cut-points
                met, kept = min(max(met, lowest), highest), self._flags
            reading.values, reading.flags = self._of_met(met, found.source), list(kept)
        reading.flags += doubts

    def _is_faster_than(self, equation: Equation, row: Epoch) -> bool:
        """Whether the wearer goes faster, or steeper, than anybody whom an equation was fitted to."""
        if (top_kmh := equation.source.top_kmh) is None or stepping_share(row) < 1:
            return False
        speed_kmh = row["speed_kmh"] or by_steps.running_kmh(row, self._settings) or 0.0
        return speed_kmh > _PAST_TOP * top_kmh or abs(row["grade_pct"] or 0.0) > _LEVEL_PCT

    def _from_activity(self, row: Epoch, shares: Mapping[str, float]) -> Reading[EnergyRow]:
        if (met := by_activity.leg_met(row, shares)) is None:
            return Reading({}, ["no_table_for_site"])
        return Reading(self._of_met(met, "activity"), ["energy_from_activity"])

    def _add_cycling(self, reading: Reading[EnergyRow], share: float) -> None:
        cycling_met = self._settings.cycling_met * physiology.ADULT_MET_VO2 / self._rest_vo2
        if (felt_met := reading.values.get("met") or 1.0) >= cycling_met:
            return
        met = share * cycling_met + (1 - share) * felt_met
        reading.values = self._of_met(met, "activity")
        reading.values["met_low"] = max(met / evidence.RIDE_RANGE, 1.0)
        reading.flags = ["energy_from_cycling"]

    def _from_movement(self, row: Epoch) -> Reading[EnergyRow]:
        reading = Reading(EnergyRow(), list(self._flags))
        intensity = None if self._table is None else self._classify(self._table, row, reading.flags)
        least_met = physiology.stepping_met(by_activity.steps_per_min(row)) if self._use_steps else 1.0
        if intensity == "sedentary" and least_met > _MET_BANDS["sedentary"][1]:
            intensity = "light"
            reading.flags.append("raised_by_steps")
        reading.values["intensity"] = intensity
        if self._equation is not None:
            reading.values |= self._energy(self._equation, intensity, least_met, row, reading.flags)
        return reading

    def methods(self) -> Row:
        table, equation, described = self._table, self._equation, Row()
        if table is not None:
            starts = dict(zip(CLASSES[1:], table.starts, strict=True))
            described["cut_points"] = {"name": self._names[0], **table.source.describe(), **starts}
        if equation is not None:
            terms = {k: value for k, value in asdict(equation).items() if k != "source" and value is not None}
            described["equation"] = {"name": self._names[1], **equation.source.describe(), **terms} | {
                "rest_vo2": equation.rest_vo2,
                "met_kept_within_class": self._settings.equation is None,
                "raised_by_steps": self._use_steps,
            }
        if self._use_activity:
            leg = by_activity.METHODS if self._on_leg else {}
            described["energy_by_activity"] = {"cycling_met": self._settings.cycling_met, **leg}
        if self._use_evidence:
            described |= evidence.METHODS
        return {"cut_points": None, "equation": None, **described}

    def _classify(self, table: CutPoints, row: Epoch, flags: list[str]) -> str | None:
        x = table.source.read(row)
        if x is None:
            flags.append("table_input_unknown")
            return None
        light, moderate, vigorous = table.starts
        lower, boundary = (2, vigorous) if x >= moderate else (0, light)
        if boundary is not None:
            return CLASSES[lower + (x >= boundary)]
        flags.append("table_incomplete")
        other = None if self._default is None else self._classify(self._default, row, flags)
        return None if other is None else CLASSES[lower + (CLASSES.index(other) > lower)]

    def _energy(
        self, equation: Equation, intensity: str | None, least_met: float, row: Epoch, flags: list[str]
    ) -> EnergyRow:
        x, rest = equation.source.read(row), equation.rest_vo2
        if x is None:
            flags.append("table_input_unknown")
            return {}
        resting = intensity == "sedentary" and not equation.fitted_at_rest
        met = 1.0 if resting else equation.vo2(x, self._settings) / rest
        if x > equation.peak:
            flags.append("energy_out_of_range")
        if intensity is not None:
            lowest, highest = _MET_BANDS[intensity]
            if self._settings.equation is None:
                met = min(max(met, lowest), highest)
                if not resting and met < min(least_met, highest):
                    met = min(least_met, highest)
                    flags.append("raised_by_steps")
            elif not lowest <= round(met, 2) <= highest:
                flags.append("class_met_disagree")
        return self._rates(met, "movement")

    def _of_met(self, met: float, source: Evidence) -> EnergyRow:
        return {"intensity": _class_of(met), **self._rates(met, source)}

    def _rates(self, met: float, source: Evidence) -> EnergyRow:
        mass_kg, rest, own_rest = self._mass_kg, self._rest_vo2, self._own_rest_vo2
        low, high = evidence.likely_range(met, source)
        return {
            "met": met,
            "met_low": low,
            "met_high": high,
            "energy_from": source,
            "met_net": met - 1,
            "met_corrected": met * rest / own_rest if own_rest else None,
            "kcal_min": physiology.kcal_per_min(met * rest, mass_kg),
            "kcal_net_min": physiology.kcal_per_min((met - 1) * rest, mass_kg),
        }


def _class_of(met: float) -> str:
    return CLASSES[(met > 1.5) + (met >= 3) + (met > 6)]


def _is_child(settings: Settings) -> bool:
    return bool(settings.known("age_y") < _CHILD_UNDER_Y)


def _defaults(settings: Settings) -> tuple[str | None, str | None]:
    """The names of the table and of the equation."""
    site = settings.known("site")
    if site not in (*TRUNK, *WRISTS):
        return None, None
    # Hildebrand fitted two brands. ActiGraph's tables stand in for all others.
    family = "geneactiv" if "geneactiv" in (settings.brand or "").lower() else "hildebrand"
    if _is_child(settings):
        name = f"{family}_child_hip" if site in TRUNK else f"{family}_child_wrist"
    else:
        name = "vaha_ypya" if site in TRUNK else f"{family}_wrist"
    # The chest bounces more than the hip in running, which a straight line turns into too much energy.
    return name, "oliveira_hip_mad" if (site, name) == ("chest", "vaha_ypya") else name


def _table(choice: str | OwnCutPoints | None) -> CutPoints | None:
    if isinstance(choice, OwnCutPoints):
        source = Publication("the user's own", choice.site, choice.metric, None)
        return CutPoints(source, (choice.light, choice.moderate, choice.vigorous))
    return None if choice is None else _look_up("cut-points", CUT_POINTS, choice)


def _equation(choice: str | OwnEquation | None, settings: Settings) -> Equation | None:
    if isinstance(choice, OwnEquation):
        return Equation.own(choice, CHILDREN if _is_child(settings) else None)
    return None if choice is None else _look_up("equation", EQUATIONS, choice)


def _look_up(what: str, entries: Mapping[str, _Entry], name: str) -> _Entry:
    if name not in entries:
        raise InputError(f"unknown {what} {name!r}: use one of {', '.join(entries)}")
    return entries[name]
