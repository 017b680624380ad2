"""The processor of the gas channel: a metabolic cart's oxygen uptake, and the energy that it measures."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypedDict

from ingest.channels import GAS
from ingest.settings import Settings
from stream_core.energy.physiology import ADULT_MET_VO2
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import ChannelMean, Reading, Row, Span

KCAL_PER_L_O2, KCAL_PER_L_CO2 = 3.941, 1.106  # Weir 1949, without the protein term
ASSUMED_RER = 0.85  # between 0.7 and 1, this is at most 3.5 % off in energy
_POSSIBLE_RER = (0.4, 2.5)
_GROUP = "Gas exchange"


def _rer(row: Mapping[str, Any]) -> float | None:
    return (
        row["vco2_ml_min"] / row["vo2_ml_min"] if row.get("vo2_ml_min") and row.get("vco2_ml_min") else None
    )


# fmt: off
class GasRow(TypedDict, total=False):
    vo2_ml_min: Annotated[Number, Field("VO₂", "ml/min", "Oxygen uptake: the mean of the cart's values.")]
    vco2_ml_min: Annotated[Number, Field("VCO₂", "ml/min",
        "Carbon dioxide output: the mean of the cart's values.")]
    rer: Annotated[Number, Field("RER", digits=2, formula=_rer,
        method="The respiratory exchange ratio: mean VCO₂ over mean VO₂.")]
    met_measured: Annotated[Number, Field("Effort, measured", "MET", digits=1, rests_on=("mass_kg",),
        method="VO₂ per kg over 3.5 ml/kg/min. It follows a change of pace only after a minute or two.")]
    kcal_measured_min: Annotated[Number, Field("Energy rate, measured", "kcal/min", digits=1, uses=("gas",),
        method="Weir's equation: 3.941 × VO₂ + 1.106 × VCO₂, in l/min.")]


class GasTotals(TypedDict, total=False):
    kcal_measured: Annotated[Number, Field("Energy, measured", "kcal", digits=1, group=_GROUP, uses=("gas",),
        method="The measured rate, added up over the epochs that have one.")]
    measured_min: Annotated[Number, Field("Time with gas", "min", "The length of those epochs.", digits=1,
        group=_GROUP)]
    kcal_error_pct: Annotated[Number, Field("Estimate against measured", "%", digits=1, group=_GROUP,
        method="How far the estimated energy is above the measured, over the epochs that have both.")]
# fmt: on


class Gas(ChannelMean):
    """Takes breaths or averages. No estimate ever uses them, so that the two can be compared."""

    CHANNEL, HOLD_S = GAS, 10.0
    FIELDS = fields_of(GasRow, group=_GROUP)
    FLAGS: ClassVar[Mapping[str, str]] = {
        "gas_silent": "No gas values are arriving. Check the mask and the cart's link.",
        "gas_impossible": "The cart gave a value that nobody can breathe, which was left out. "
        "Check the mask, and that the unit is ml/min.",
        "rer_assumed": f"There is no VCO₂, so measured energy assumes an RER of {ASSUMED_RER}.",
        "rer_over_one": "The RER is over 1, so oxygen no longer covers all the work, and energy reads low.",
    }

    def are_possible(self, row: list[float]) -> list[bool]:
        """Of two values whose ratio cannot be, there is no telling which is wrong."""
        vo2, vco2 = row
        apart = vo2 < vco2 / _POSSIBLE_RER[1] or vco2 < vo2 * _POSSIBLE_RER[0]
        return [False, False] if all(each := super().are_possible(row)) and apart else each

    def get(self, span: Span) -> Reading[Row]:
        reading = super().get(span)
        if (vo2 := reading.values.get("vo2_ml_min")) is not None:
            rer = reading.values["rer"] = _rer(reading.values)
            reading.values["met_measured"] = vo2 / span.settings.known("mass_kg") / ADULT_MET_VO2
            kcal_per_l = KCAL_PER_L_O2 + KCAL_PER_L_CO2 * (rer or ASSUMED_RER)
            reading.values["kcal_measured_min"] = kcal_per_l * vo2 / 1000
            reading.flags += ["rer_assumed"] if rer is None else ["rer_over_one"] * (rer > 1)
        return reading

    def count(self, span: Span, row: Mapping[str, Any], sums: defaultdict[str, float]) -> None:
        if (measured := row["kcal_measured_min"]) is not None:
            sums["measured_min"] += (minutes := span.length_s / 60)
            sums["kcal_measured"] += measured * minutes
            if row["kcal_min"] is not None:
                sums["paired_measured"] += measured * minutes
                sums["paired_estimated"] += row["kcal_min"] * minutes

    def totals(self, sums: Mapping[str, float]) -> GasTotals:
        paired = sums.get("paired_measured")
        return {
            "kcal_measured": sums.get("kcal_measured"),
            "measured_min": sums.get("measured_min"),
            "kcal_error_pct": 100 * (sums["paired_estimated"] / paired - 1) if paired else None,
        }

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        weir = {"source": "Weir 1949", "kcal_per_l_o2": KCAL_PER_L_O2, "kcal_per_l_co2": KCAL_PER_L_CO2}
        return {"gas": weir | {"rer_without_vco2": ASSUMED_RER}}
