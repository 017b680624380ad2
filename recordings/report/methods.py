"""Writes the methods paragraph from what the recording says was used, and from nothing else."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from ingest.settings import SITE_NAMES
from recordings.report.formatting import listed
from recordings.report.person_summary import PersonSummary
from recordings.report.track_sections import OTHER_KEYS
from recordings.report.track_summary import MethodsPeriod, TrackSummary, end_of
from stream_core.energy.publication import INPUT_NAMES
from stream_core.fields import Field
from stream_core.live_view.clock import clock
from stream_core.processor import Row
from stream_core.results import FIELDS

_GIVES = {"vo2": "VO₂ (ml/kg/min)", "met": "MET", "kcal_min_above_rest": "kcal/min above rest"}
_TERMS = {"slope": "x", "quadratic": "x²", "per_year": "age", "female": "female (1 or 0)", "per_bmi": "BMI"}
_VERTICAL = {
    "low_pass": "the low-passed direction of gravity",
    "gyroscope": "gyroscope fusion (VQF)",
    "gyroscope_magnetometer": "gyroscope and magnetometer fusion (VQF)",
}
_MAGNITUDES = (
    "the Euclidean norm minus one g (ENMO, negative values set to zero) and the mean amplitude deviation "
    "(MAD) were computed from the unfiltered vector magnitude"
)
_TYPICAL_ENERGY = (
    "intensity and energy were typical values for the recognised activity and the cadence (walking: "
    "{energy_by_activity[walking]}; running {energy_by_activity[running_met]:g} MET; stairs "
    "{energy_by_activity[stairs_met]:g} MET)"
)
_BY_SPEED = (
    "while speed was known and the wearer stepped, energy and intensity came from it (walking: "
    "{energy_by_speed[walking]}; running: {energy_by_speed[running]}; fitted to {energy_by_speed[fitted_to]})"
)
_HEART = "heart-rate zones were shares of a maximum of {heart[max_bpm]:.0f} bpm ({heart[max_from]})"
_CYCLING = "recognised cycling counted as {energy_by_activity[cycling_met]:g} MET"
_NON_WEAR = (
    "non-wear ({non_wear[window_min]} min with an SD under {non_wear[sd_mg]} mg and a range under "
    "{non_wear[range_mg]} mg on {non_wear[axes]} axes) was left out of the totals"
)
_CONTACT = (
    "ground contact time was estimated as the {contact[method]}; effective contact was the {contact_eff}; "
    "and stiffness came from a {stiffness}"
)


class _Sentence(NamedTuple):
    """What is said of one method. It has no capital or full stop, so a sensor or a time can come first."""

    needs: str  # the field or flag without which the method is not mentioned
    text: str | Callable[[MethodsPeriod], str | None]  # a string is a format for the period's `methods`
    varies_with: str = ""  # the key of `methods` whose change may alter it

    def of(self, used: MethodsPeriod) -> str | None:
        if self.needs not in used.seen:
            return None
        return self.text.format_map(used.methods) if isinstance(self.text, str) else self.text(used)


def paragraph(person: PersonSummary, statistics: Sequence[str]) -> str:
    tracks = [track for track in person.tracks if track.periods]
    if not tracks:
        return "No epoch was completed, so no method was applied."
    said = [*_setting(person, tracks)]
    for sentence in _SENTENCES:
        said += _scoped(person, tracks, sentence)
    if any(track.counted_stages for track in tracks):
        said.append(_stages(tracks))
    return " ".join(dict.fromkeys((*said, *statistics)))


def sentences(used: MethodsPeriod) -> list[str]:
    """What is to be said of one set of methods."""
    texts = (sentence.of(used) for sentence in _SENTENCES)
    return [f"{text[0].upper()}{text[1:]}." for text in texts if text]


def _setting(person: PersonSummary, tracks: list[TrackSummary]) -> Iterator[str]:
    for simulated, verb in ((True, "simulated, not measured,"), (False, "recorded")):
        chosen = (track for track in tracks if track.info.simulated == simulated)
        if worn := [f"the {track.where} ({track.summary['fs_hz']:.4g} Hz)" for track in chosen]:
            yield f"Triaxial acceleration was {verb} at {listed(worn)}."
    versions = listed(track.summary["methods"]["kinelive"] for track in tracks)
    yield f"It was analysed with Kinelive {versions} in epochs of {tracks[0].epoch_s} s."
    for assumed, verb in ((False, "entered"), (True, "assumed")):
        if values := [f"{name} ({value})" for name, value, guess in person.body() if guess == assumed]:
            yield f"The wearer's {listed(values)} {'were' if len(values) > 1 else 'was'} {verb}."
    if len(person.counted) < len(person.tracks):
        sites = listed(f"the {track.where}" for track in person.counted)
        yield f"Minutes, steps and energy were totalled from one sensor at a time, at {sites}."
    if any(track.summary["stream"]["gaps"] for track in tracks):
        yield "Time without samples was left out of every total."


def _scoped(person: PersonSummary, tracks: list[TrackSummary], sentence: _Sentence) -> Iterator[str]:
    """One sentence if a method held everywhere, or else one for each sensor and time that it differed."""
    scopes: defaultdict[str, list[str]] = defaultdict(list)
    everywhere = True
    for track in tracks:
        said = _said(track, sentence)
        everywhere &= len(said) == 1 and bool(said[0][1])
        place = f"at the {person.place(track)}" if len(tracks) > 1 else ""
        ends_s = [*(from_s for from_s, _ in said[1:]), track.info.duration_s]
        for (from_s, text), end_s in zip(said, ends_s, strict=True):
            when = f"from {clock(track.offset_s + from_s)} to {clock(track.offset_s + end_s)}"
            if text:
                scopes[text].append(f"{place} {when if len(said) > 1 else ''}".strip())
    for text, where in scopes.items():
        whole = text if everywhere and len(scopes) == 1 else f"{listed(where)}, {text}"
        yield f"{whole[0].upper()}{whole[1:]}."


def _said(track: TrackSummary, sentence: _Sentence) -> list[tuple[float, str | None]]:
    """What is to be said from each time on. Periods with the same method pool what it gave."""
    said: list[tuple[float, str | None]] = []
    for _, same in groupby(track.periods, lambda period: period.methods.get(sentence.varies_with)):
        first, *later = same
        pooled = first._replace(seen=first.seen.union(*(period.seen for period in later)))
        if (text := sentence.of(pooled)) != (said[-1][1] if said else ""):
            said.append((pooled.from_s, text))
    return said


def _stages(tracks: list[TrackSummary]) -> str:
    """The trims are given as they came out, in whole epochs."""
    stages = [stage for track in tracks for stage in track.counted_stages]

    def seconds(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (min(values), max(values))))

    protocol = f" of the protocol “{name}”" if (name := tracks[0].about.protocol) else ""
    first = seconds([max(stage["counted"][0][0] - stage["t_s"], 0) for stage in stages])
    last = seconds([max(end_of(stage) - stage["counted"][-1][1], 0) for stage in stages])
    return f"Each stage{protocol} was averaged over whole epochs, less its first {first} s and last {last} s."


def _calibration(used: MethodsPeriod) -> str:
    if (applied := used.methods["calibration"]) is None:
        return "no calibration was applied"
    origin = "entered for the sensor" if applied["origin"] == "stored" else "fitted to its still periods"
    return f"each axis was corrected with an offset and a gain {origin}"


def _counts(used: MethodsPeriod) -> str:
    counts = used.methods["counts"]
    kind = "the normal filter" if counts["filter"] == "normal" else "the low-frequency extension"
    rough = ", and are approximate at this sample rate" * counts["approximate"]
    return f"activity counts followed {counts['source']}, with {kind}{rough}"


def _input(entry: Row) -> str:
    return INPUT_NAMES[entry["metric"]].replace(", ", " in ")


def _source(entry: Row) -> str:
    if entry["source"] == "the user's own":
        return f"“{entry['name']}”, supplied by the user"
    return f"{entry['source']}; {SITE_NAMES.get(entry['site'], entry['site'])}, {entry['population']}"


def _intensity(used: MethodsPeriod) -> str | None:
    if (table := used.methods["cut_points"]) is None:
        return None
    starts = (f"{name} from {table[name]:g}" for name in ("light", "moderate", "vigorous") if table[name])
    text = f"intensity was classed by {_input(table)}, as {listed(starts)} ({_source(table)})"
    incomplete = "table_incomplete" in used.seen
    return text + ", with the missing boundary from the site's default table" * incomplete


def _bouts(used: MethodsPeriod) -> str:
    share, break_s = (used.methods["bouts"][key] for key in ("share", "longest_break_s"))
    return f"a bout was at least {100 * share:g} % moderate or vigorous, with no break over {break_s} s"


def _energy(used: MethodsPeriod) -> str | None:
    if (equation := used.methods["equation"]) is None:
        return None
    formula = f"{_GIVES[equation['gives']]} = {equation['intercept']:.7g}".replace("= -", "= −")
    forms = {"log": "ln(1 + x)", "exponential": f"e^({equation.get('rate', 0):.7g} x)"}
    terms = _TERMS | {"slope": forms.get(equation.get("form", ""), "x")}
    for key in filter(equation.get, terms):
        formula += f" {'+' if equation[key] > 0 else '−'} {abs(equation[key]):.7g} {terms[key]}"
    rules = [f"1 MET was {equation['rest_vo2']:g} ml/kg/min", "a litre of oxygen gave 5 kcal"]
    rules += ["sedentary epochs counted as 1 MET"] * (not equation["fitted_at_rest"])
    rules += ["the MET was kept within the epoch's intensity class"] * equation["met_kept_within_class"]
    rules += ["values past the equation's peak were held at it"] * ("energy_out_of_range" in used.seen)
    rules += ["effort was raised to what the step rate implies"] * ("raised_by_steps" in used.seen)
    origin = f"with x as {_input(equation)} ({_source(equation)})"
    otherwise = "otherwise " * any(
        f"energy_from={better}" in used.seen for better in ("speed", "heart_rate", "steps")
    )
    return f"energy was {otherwise}estimated as {formula}, {origin}; {listed(rules)}"


def _activity(used: MethodsPeriod) -> str:
    if (about := used.methods["activity"]) is None:
        return "walking and running were told apart by their cadence"
    model, means = about["model"], []
    if model:
        means.append(f"the model “{model['name']}” ({model['classifier']}, SHA-256 {model['sha256'][:12]})")
    if about["taught_s"]:
        means.append(f"the wearer's own examples of {listed(about['taught_s'])}")
    return f"activity type was recognised with {listed(means)}, and smoothed by a {about['smoothing']}"


def _steps(used: MethodsPeriod) -> str:
    estimate = used.methods["step_estimates"].partition(";")[0].replace("a span's", "its")
    return f"steps were counted as {used.methods['steps']}; an epoch's value was the {estimate}"


def _marin(used: MethodsPeriod) -> str:
    text = f"quantile curves and unbiased L-moments followed {used.methods['marin']['source']}"
    found = [how for name, how in _VERTICAL.items() if f"orientation={name}" in used.seen]
    return f"{text}, with the vertical from {listed(found)}" if found and "va_rms_ms2" in used.seen else text


def _gas(used: MethodsPeriod) -> str:
    gas = used.methods["gas"]
    assumed = f", with an RER of {gas['rer_without_vco2']:g} where there was no VCO₂" * (
        "rer_assumed" in used.seen
    )
    return f"gas exchange was the mean of each epoch's values, and gave energy by {gas['source']}{assumed}"


def _declared(field: Field) -> _Sentence:
    return _Sentence(field.key, lambda _: f"{field.label}: {field.method.removesuffix('.')}")


_SENTENCES = (
    _Sentence("covered_s", _calibration, "calibration"),
    _Sentence("enmo_mg", _MAGNITUDES),
    _Sentence("counts_vm", _counts, "counts"),
    _Sentence("mims", "MIMS units followed {mims[source]}"),
    _Sentence("intensity", _intensity, "cut_points"),
    _Sentence("intensity", _bouts),
    _Sentence("energy_from=speed", _BY_SPEED),
    _Sentence("energy_from=heart_rate", "where heart rate gave energy and intensity, {energy_by_heart}"),
    _Sentence("energy_from=steps", "steady steps at an unknown speed gave energy by {energy_by_steps}"),
    _Sentence("met", _energy, "equation"),
    _Sentence("energy_from_activity", _TYPICAL_ENERGY, "energy_by_activity"),
    _Sentence("energy_from_cycling", _CYCLING, "energy_by_activity"),
    _Sentence("met_acsm", "the ACSM's equations gave a reference MET for the speed and grade"),
    _Sentence("activity", _activity, "activity"),
    _Sentence("non_wear", _NON_WEAR),
    _Sentence("step_s", _steps, "steps"),
    _Sentence("flight_s", _CONTACT, "contact"),
    _Sentence("ad_rms_ms2", _marin),
    _Sentence("hr_bpm", _HEART, "heart"),
    _Sentence("rr_pairs", "heart-rate variability was the {rmssd}"),
    _Sentence("speed_from=treadmill", "speed and grade were the treadmill's own while its values were fresh"),
    _Sentence("vo2_ml_min", _gas),
    *(_declared(FIELDS[key]) for key in OTHER_KEYS if FIELDS[key].method),
)
