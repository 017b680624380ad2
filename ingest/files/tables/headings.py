"""What a column's heading says: its axis, the kind of sensor, and the unit."""

import re

_LETTER = (
    r"(?:^|[^a-z]|acc(?!urac)[a-z]*?|gyro?(?:scope)?|mag|grav(?:ity)?|axis|raw|^[agmwb]|^g f)"
    r"(?P<axis>[xyz])(?=$|[^a-z]|acc|axis|gyr|mag)"
)
_BRACKETS = r"[\[(][^\[(\])]*[\])]"
_ACC_UNITS = {"m/s2": r"m\W*s\W*[2²\ufffd]|m/s|\bms2", "mg": r"\bmg\b|milli.?g", "g": r"\bg\b"}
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
    "acc": r"acc|accél|acel|beschl|^a ?[xyz]\b|^g f[xyz]|g ?force",
    "gravity": r"grav",
    "mag": r"mag|\b[uµμ] ?t\b|gauss|^[mb] ?[xyz]\b",
}
_TIME = (
    r"time|^t\b|^ts\b|^sec|elapsed|^date|zeit|temps|tiempo|tempo|tijd|^[mun]s$|millis|micros|^epoch?\b|stamp"
    r"|[\[(][muµn]?s(ec)?[\])]"  # in any language
)


def axis(heading: str) -> str | None:
    found = _axis(heading)
    return found["axis"] if found else None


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
    return _first(_ACC_UNITS, heading.lower().replace("_", " "))


def gyro_unit(heading: str) -> str | None:
    return _first(_GYRO_UNITS, _spaced(heading))


def time_unit(heading: str) -> str | None:
    return _first(_TIME_UNITS, _spaced(heading))


def is_time(heading: str) -> bool:
    return bool(re.search(_TIME, _spaced(heading)))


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
