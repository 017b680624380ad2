"""What the methods paragraph says of each method. One that gave no value is not mentioned.

A sentence has no capital and no full stop, so that a sensor or a time can be put before it.
"""

from collections.abc import Callable

from recordings.report.formatting import SITE_NAMES, listed
from recordings.report.track_summary import MethodsPeriod
from stream_core.energy.source import INPUT_NAMES
from stream_core.processor import Row

Sentence = Callable[[MethodsPeriod], str | None]

_GIVES = {"vo2": "VO₂ (ml/kg/min)", "met": "MET", "kcal_min_above_rest": "kcal/min above rest"}
_TERMS = {"slope": "x", "quadratic": "x²", "per_year": "age", "female": "female (1 or 0)", "per_bmi": "BMI"}
_VERTICAL = {
    "low_pass": "the low-passed direction of gravity",
    "gyroscope": "gyroscope fusion (VQF)",
    "gyroscope_magnetometer": "gyroscope and magnetometer fusion (VQF)",
}


def _calibration(used: MethodsPeriod) -> str:
    if (applied := used.methods["calibration"]) is None:
        return "no calibration was applied"
    origin = "entered for the sensor" if applied["origin"] == "stored" else "fitted to its still periods"
    return f"each axis was corrected with an offset and a gain {origin}"


def _magnitudes(used: MethodsPeriod) -> str | None:
    if "enmo_mg" not in used.known:
        return None
    return (
        "the Euclidean norm minus one g (ENMO, negative values set to zero) and the mean amplitude deviation "
        "(MAD) were computed from the unfiltered vector magnitude"
    )


def _counts(used: MethodsPeriod) -> str | None:
    if "counts_vm" not in used.known:
        return None
    counts = used.methods["counts"]
    kind = "the normal filter" if counts["filter"] == "normal" else "the low-frequency extension"
    rough = ", and are approximate at this sample rate" * counts["approximate"]
    return f"activity counts followed {counts['source']}, with {kind}{rough}"


def _mims(used: MethodsPeriod) -> str | None:
    return f"MIMS units followed {used.methods['mims']['source']}" if "mims" in used.known else None


def _input(entry: Row) -> str:
    return INPUT_NAMES[entry["metric"]].replace(", ", " in ")


def _source(entry: Row) -> str:
    if entry["source"] == "the user's own":
        return f"“{entry['name']}”, supplied by the user"
    return f"{entry['source']}; {SITE_NAMES.get(entry['site'], entry['site'])}, {entry['population']}"


def _intensity(used: MethodsPeriod) -> str | None:
    if (table := used.methods["cut_points"]) is None or "intensity" not in used.known:
        return None
    starts = (f"{name} from {table[name]:g}" for name in ("light", "moderate", "vigorous") if table[name])
    text = f"intensity was classed by {_input(table)}, as {listed(starts)} ({_source(table)})"
    return text + ", with the missing boundary from the site's default table" * (
        "table_incomplete" in used.flags
    )


def _bouts(used: MethodsPeriod) -> str | None:
    if "intensity" not in used.known:
        return None
    rule = used.methods["bouts"]
    return (
        f"a bout was at least {100 * rule['share']:g} % moderate or vigorous, with no break over "
        f"{rule['longest_break_s']} s"
    )


def _energy(used: MethodsPeriod) -> str | None:
    if (equation := used.methods["equation"]) is None or "met" not in used.known:
        return None
    terms = (
        f" {'+' if v > 0 else '−'} {abs(v):.7g} {name}"
        for key, name in _TERMS.items()
        if (v := equation[key])
    )
    formula = f"{_GIVES[equation['gives']]} = {equation['intercept']:.7g}".replace("= -", "= −") + "".join(
        terms
    )
    rules = [f"1 MET was {equation['rest_vo2']:g} ml/kg/min", "a litre of oxygen gave 5 kcal"]
    rules += ["sedentary epochs counted as 1 MET"] * (not equation["fitted_at_rest"])
    rules += ["the MET was kept within the epoch's intensity class"] * equation["met_kept_within_class"]
    rules += ["values past the equation's peak were held at it"] * ("energy_out_of_range" in used.flags)
    rules += ["effort was raised to what the step rate implies"] * ("raised_by_steps" in used.flags)
    origin = f"with x as {_input(equation)} ({_source(equation)})"
    return f"energy was estimated as {formula}, {origin}; {listed(rules)}"


def _typical_energy(used: MethodsPeriod) -> str | None:
    if "energy_from_activity" not in used.flags:
        return None
    typical = used.methods["energy_by_activity"]
    return (
        f"intensity and energy were typical values for the recognised activity and the cadence (walking: "
        f"{typical['walking']}; running {typical['running_met']:g} MET; stairs {typical['stairs_met']:g} MET)"
    )


def _cycling(used: MethodsPeriod) -> str | None:
    if "energy_from_cycling" not in used.flags:
        return None
    return f"recognised cycling counted as {used.methods['energy_by_activity']['cycling_met']:g} MET"


def _acsm(used: MethodsPeriod) -> str | None:
    return (
        "the ACSM's equations gave a reference MET for the entered speed and grade"
        if "met_acsm" in used.known
        else None
    )


def _activity(used: MethodsPeriod) -> str | None:
    if "activity" not in used.known:
        return None
    if (about := used.methods["activity"]) is None:
        return "walking and running were told apart by their cadence"
    model, means = about["model"], []
    if model:
        means.append(f"the model “{model['name']}” ({model['classifier']}, SHA-256 {model['sha256'][:12]})")
    if about["taught_s"]:
        means.append(f"the wearer's own examples of {listed(about['taught_s'])}")
    return f"activity type was recognised with {listed(means)}, and smoothed by a {about['smoothing']}"


def _non_wear(used: MethodsPeriod) -> str | None:
    if "non_wear" not in used.flags:
        return None
    rule = used.methods["non_wear"]
    return (
        f"non-wear ({rule['window_min']} min with an SD under {rule['sd_mg']} mg and a range under "
        f"{rule['range_mg']} mg on {rule['axes']} axes) was left out of the totals"
    )


def _steps(used: MethodsPeriod) -> str | None:
    if "step_s" not in used.known:
        return None
    estimate = used.methods["step_estimates"].partition(";")[0].replace("a span's", "its")
    return f"steps were counted as {used.methods['steps']}; an epoch's value was the {estimate}"


def _contact(used: MethodsPeriod) -> str | None:
    if "contact_s" not in used.known:
        return None
    methods = used.methods
    return (
        f"ground contact time was estimated as the {methods['contact']['method']}; effective contact was the "
        f"{methods['contact_eff']}; and stiffness came from a {methods['stiffness']}"
    )


def _marin(used: MethodsPeriod) -> str | None:
    if "ad_rms_ms2" not in used.known:
        return None
    text = f"quantile curves and unbiased L-moments followed {used.methods['marin']['source']}"
    found = [words for name, words in _VERTICAL.items() if f"orientation={name}" in used.known]
    return f"{text}, with the vertical from {listed(found)}" if found and "va_rms_ms2" in used.known else text


TOPICS: tuple[tuple[tuple[str, ...], Sentence], ...] = (
    (("calibration",), _calibration),
    ((), _magnitudes),
    (("counts",), _counts),
    ((), _mims),
    (("cut_points",), _intensity),
    ((), _bouts),
    (("equation",), _energy),
    (("energy_by_activity",), _typical_energy),
    (("energy_by_activity",), _cycling),
    ((), _acsm),
    (("activity",), _activity),
    ((), _non_wear),
    (("steps",), _steps),
    (("contact",), _contact),
    ((), _marin),
)
"""Each sentence, after the keys of `methods` whose change may alter it."""
