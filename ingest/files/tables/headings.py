"""What a column's heading says: its axis, the kind of sensor, and the unit."""

import math
import re

from ingest.files.scales import checked_unit

_LETTER = (
    r"(?:^|[^a-z]|acc(?!urac)[a-z]*?|gyro?(?:scope)?|mag|grav(?:ity)?|axis|raw|rate|^[mwb]|\b[ag]|^g ?f)"
    r"(?P<axis>[xyz])(?=$|[^a-z]|acc|axis|gyr|mag)"
)
_BRACKETS = r"[\[(][^\[(\])]*[\])]"
_PER_S2 = r"(\W*s(ec)?\W*[2²\ufffd]|/s| per s)"
_ACC_UNITS = {
    **{f"{length}/s2": rf"(?<![a-z]){length}{_PER_S2}" for length in ("mm", "cm", "ft")},
    "m/s2": r"m\W*s\W*[2²\ufffd]|m/s|\bms2",
    "1000000": r"(?<![a-z])[uµμ]g\b|micro.?g\b",
    "mg": r"\bmg\b|milli.?g",
    "g": r"(?<!/)(?<!per )(?<!high.)(?<!low.)\bg\b",
}
_NUMBER = r"(\d{1,7}(?:[.,]\d{1,12})?)"
_COUNTS = r"(?:lsbs?|counts?|digits?|bits?)"
_COUNTS_PER_G = (
    rf"\b1 ?/ ?{_NUMBER} ?g\b|\bg ?/ ?{_NUMBER}|{_NUMBER} ?{_COUNTS} ?(?:/|per) ?g\b"
    rf"|{_COUNTS} ?(?:/|per) ?g\W{{1,4}}{_NUMBER}|\b1 ?g ?= ?{_NUMBER} ?(?:{_COUNTS}|[\])]|$)"
)
_GYRO_UNITS = {
    "rad/s": r"\brad(ians?)?(\W*| per )s",
    "deg/s": r"(\bdeg(rees?)?|°|º|\bd/)(\W*| per )s|\bdps\b",
}
_TIME_UNITS = {
    "ns": r"\bns(ec)?\b|nano",
    "us": r"\b[uµμ]s(ec)?\b|micro",
    "ms": r"\bms(ec)?\b|milli",
    "s": r"\b(s|secs?|seconds?)\b",
}
# The first that fits is the kind.
_KINDS = {
    "gyr": "|".join([*_GYRO_UNITS.values(), r"gyr|angular ?(vel|rate)|rotation ?rate"]),
    "other": r"angular|bias|covar|\bstd|\bvel",
    "linear": r"(\blin|user|free|dynamic|body).{0,4}acc|acc.*(\blin|without|no grav)",
    "acc": r"acc|accél|acel|beschl|^a [xyz]\b|\ba[xyz]\b|^g ?f[xyz]|g ?force",
    "gravity": r"grav",
    "mag": r"mag|\b[uµμ] ?t\b|gauss|^[mb] ?[xyz]\b",
}
_TIME = (
    r"time|^t\b|^ts\b|^sec|elapsed|^date|zeit|temps|tiempo|tempo|tijd|^[mun]s$|millis|micros|^epoch?\b|stamp"
    r"|[\[(][muµn]?s(ec)?[\])]"  # in any language
)


def axis(heading: str) -> str | None:
    found = _axis(heading)
    times = found and re.search(r"time (series|stamp)|timestamp|\btime\b|\[s\]", _spaced(heading))
    return found["axis"] if found and not (times and not acc_unit(heading)) else None


def stem(heading: str) -> str:
    """What the headings of a sensor's three axes have in common."""
    found = _axis(heading)
    assert found
    return " ".join((found.string[: found.start("axis")] + " " + found.string[found.end() :]).split())


def kind(heading: str) -> str:
    """One of `_KINDS`, or `plain` for a bare axis."""
    spaced = _spaced(heading)
    if named := _first(_KINDS, spaced):
        return named
    if re.match(r"[gw] ?[xyz]\b", spaced):
        return "gyr"
    return "other" if re.search(r"orient|quat|euler|angle|rot|vel|pos", spaced) else "plain"


def acc_unit(heading: str) -> str | None:
    unit = _first(_ACC_UNITS, heading[-200:].lower().replace("_", " "))
    return _counts_per_g(heading[-200:]) or (unit and checked_unit(unit))


def unit_in_title(title: str, *, whole: bool) -> str | None:
    """The scale of whole numbers, or the one unit of length per s² on the lines that speak of units."""
    lines = [line[:200] for line in title.lower().splitlines() if re.search(r"\bunits?\b", line)]
    named = {acc_unit(found[0]) for line in lines for found in re.finditer(r"\b\w+/s(\^?2|²|/s)", line)}
    named.discard(None)
    return (whole and _counts_per_g(title)) or (named.pop() if len(named) == 1 else None)


def _counts_per_g(text: str) -> str | None:
    """The unit of a heading or title that states a scale, as in `1/64 g`, `256 LSB/g` or `4 mg/LSB`."""
    text = text.lower().replace("_", " ")
    if found := re.search(_COUNTS_PER_G, text, re.MULTILINE):
        counts = float(next(filter(None, found.groups())).replace(",", "."))
    elif found := re.search(rf"{_NUMBER} ?(m?)g ?(?:/|per) ?{_COUNTS}", text):
        counts = (1000 if found[2] else 1) / (float(found[1].replace(",", ".")) or math.inf)
    else:
        return None
    return checked_unit(f"{counts:.6f}") if 1 <= counts <= 1e6 else None


def rate_hz(heading: str) -> float | None:
    """The rate in a heading such as `ACC X (148 Hz)`."""
    found = re.search(rf"{_NUMBER} ?hz", heading[-200:].lower())
    return (float(found[1].replace(",", ".")) or None) if found else None


def gyro_unit(heading: str) -> str | None:
    return _first(_GYRO_UNITS, _spaced(heading))


def time_unit(heading: str) -> str | None:
    return _first(_TIME_UNITS, _spaced(heading))


def is_time(heading: str) -> bool:
    return bool(re.search(_TIME, _spaced(heading)))


def words(heading: str) -> set[str]:
    """What can tie a time column to its channel: its name's words, with `acc` however that is spelled."""
    return {
        *re.findall(r"[^\W_]+", re.sub(_BRACKETS + r"(?<!\d\))", " ", _spaced(heading))),
        kind(heading),
    } - {"plain"}


def _axis(heading: str) -> re.Match[str] | None:
    spaced = _spaced(heading)
    for text in (re.sub(_BRACKETS, " ", spaced).strip(), spaced):
        if found := list(re.finditer(_LETTER, text)):
            return found[-1]
    return None


def _spaced(heading: str) -> str:
    """`userAcceleration_X` becomes `user acceleration x`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading[:200]).lower().strip()


def _first(patterns: dict[str, str], text: str) -> str | None:
    return next((name for name, pattern in patterns.items() if re.search(pattern, text)), None)
