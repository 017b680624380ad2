"""The fields and flags of intensity and energy."""

from typing import Annotated, Literal, TypedDict

from stream_core.fields import Field, Number, fields_of

Evidence = Literal["speed", "heart_rate", "steps", "activity", "movement"]
GROUP = "Intensity and energy"
_BY_MASS = ("site", "mass_kg", "equation")


# fmt: off
class EnergyRow(TypedDict, total=False):
    intensity: Annotated[str | None, Field("Intensity", rests_on=("site",), uses=("cut_points", "equation"),
        method="The class in which the amount of movement falls, by published cut-points, "
        "or that of the effort where speed or heart rate gives it. "
        "In MET, light begins at 1.5, moderate at 3 and vigorous at 6.")]
    met: Annotated[Number, Field("Effort", "MET", uses=("equation", "cut_points"),
        method="Oxygen uptake as a multiple of rest, estimated from the best evidence at hand by equations "
        "for groups. One person can be far off.")]
    met_low: Annotated[Number, Field("Effort, at least", "MET", "The lower end of the likely range.")]
    met_high: Annotated[Number, Field("Effort, at most", "MET",
        "The upper end of the likely range, which holds about four people in five.")]
    energy_from: Annotated[str | None, Field("Effort from", uses=("energy_by_speed", "energy_by_heart",
        "energy_by_steps"),
        method="What the effort rests on. Best first: speed (with grade), heart_rate, steps, activity (with "
        "cadence), movement.")]
    met_net: Annotated[Number, Field("Effort above rest", "MET", "Effort less 1 MET.", uses=("equation",))]
    met_corrected: Annotated[Number, Field("Effort, corrected", "MET", uses=("equation",),
        rests_on=("site", "mass_kg", "height_cm", "age_y", "sex"), method="Oxygen uptake over this wearer's "
        "own resting uptake, by Harris and Benedict (Kozey 2010). For adults only.")]
    met_acsm: Annotated[Number, Field("Effort by ACSM", "MET", rests_on=("grade_pct",), method="The ACSM's "
        "walking or running equation, from speed and grade. It needs the speed.")]
    kcal_min: Annotated[Number, Field("Energy rate", "kcal/min", rests_on=_BY_MASS, uses=("equation",),
        method="Estimated oxygen uptake in ml/kg/min × body mass / 200. It includes what rest costs.")]
    kcal_net_min: Annotated[Number, Field("Energy rate above rest", "kcal/min", rests_on=_BY_MASS,
        uses=("equation",), method="The energy rate, less what rest costs.")]


class MvpaRow(TypedDict, total=False):
    mvpa_min: Annotated[Number, Field("MVPA", "min", digits=1, rests_on=("site",), aggregate="none",
        uses=("cut_points", "bouts", "non_wear"), group=GROUP, topic="energy",
        method="Moderate-to-vigorous physical activity: the time in those two classes, added up every 5 s "
        "since the sensor started from zero. Gaps and time off the body do not count.")]


class EnergyTotals(MvpaRow, total=False):
    kcal: Annotated[Number, Field("Energy", "kcal", digits=1, rests_on=_BY_MASS, group=GROUP, topic="energy",
        uses=("equation", "energy_by_activity"), method="The estimated energy rate, added up every 5 s since "
        "the sensor started from zero. It includes what rest costs, and leaves out time without samples.")]
    kcal_net: Annotated[Number, Field("Energy above rest", "kcal", digits=1, rests_on=_BY_MASS, group=GROUP,
        topic="energy", uses=("equation",), method="The energy so far, less what rest would have cost.")]
    class_min: Annotated[dict[str, Number], Field("Minutes by class", "min", "With non-wear and unclassified "
        "time, they add up to all the time with samples in finished epochs.")]
    activity_min: Annotated[dict[str, float], Field("Minutes by activity", "min", "For each label.")]
    mvpa_bout_min: Annotated[dict[str, Number], Field("MVPA in bouts", "min", "By bout length: 1, 5, 10.")]
    non_wear_min: Annotated[float, Field("Not worn", "min", "Time in which the sensor lay off the body.")]
    unclassified_min: Annotated[float, Field("Unclassified", "min", "Time worn that has no intensity.")]
    target_min: Annotated[float, Field("Target", "min", "The MVPA minutes that are aimed for.")]
    target_pct: Annotated[Number, Field("Target reached", "%", "MVPA as a share of the target.")]
# fmt: on


FIELDS = fields_of(EnergyRow, group=GROUP, topic="energy", digits=1, rests_on=("site", "equation"))
FLAGS = {
    "no_table_for_site": "No method suits this site for this wearer or activity, so effort is left out.",
    "table_wrong_site": "The chosen table or equation was made for another part of the body.",
    "table_nearby_site": "The cut-points were made for a nearby site, so intensity is less certain.",
    "table_wrong_age": "The table or equation was made for another age group.",
    "table_for_teenager": "Ages 12 to 17 use the adults' cut-points and equations, so both are less certain.",
    "faster_than_equation": "This is faster or steeper than the chosen equation was made for.",
    "entered_speed_unlikely": "The steps do not fit the speed that was entered, so effort does not use it.",
    "table_incomplete": "The chosen table lacks one boundary, which comes from the site's default table.",
    "table_input_unknown": "The metric that the table or equation needs is not available just now.",
    "energy_out_of_range": "Movement is past the equation's range: energy is held at its peak and reads low.",
    "raised_by_steps": "The wrist moves little for this many steps, so the effort is taken from the steps.",
    "energy_from_activity": "At this site, effort is a typical value for the activity and the cadence. "
    "It misses speed, slope and load.",
    "energy_from_cycling": "Without a heart rate, nothing tells how hard this ride is, so it has a set MET.",
    "cycling_not_counted": "This is cycling, which the chosen table or equation reads far too low.",
    "class_met_disagree": "The chosen equation's MET lies outside the class that the cut-points give.",
}
