"""What the heading of a column of readings says: its quantity and its unit, in several languages.

Headings are compared whole and `compact`, so that VO2/kg, VO2/HR and "HR max" pass for nothing else.
"""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.files.readings.content import GRADE, HR, RR, SPEED, VCO2, VO2

PACE, RER = "pace", "rer"  # which stand in for a speed and a VCO₂ that are not there
_MILE_KM = 1.609344
Convert = Callable[[Floats], Floats]


def _times(factor: float) -> Convert:
    return lambda values: factor * values


def _per(km: float) -> Convert:
    """From minutes for a distance. A pace of zero is how watches write standing still."""
    return lambda minutes: 60 * km / np.where(minutes == 0, np.inf, minutes)


_GAS_UNITS = {"ml(per)?min1?(stpd)?": _times(1), "(stpd)?l(per)?min1?(stpd)?|lpm": _times(1000)}
# By quantity: its names, and its units with what turns each into the channel's.
_QUANTITIES: dict[str, tuple[str, dict[str, Convert]]] = {
    HR: (
        "hr|hf|fc|bpm|heartrate|heart|puls[eo]?|pulserate|herzfrequenz|hartslag|hjertefrekvens|hjartfrekvens"
        "|frequencecardiaque|frecuenciacardiaca|frequenzacardiaca|frequenciacardiaca|syke|tetno",
        {"bpm|ppm|lpm|[1bs]?min1?|(beats?|schlage|slag|batt?)(per)?min(ute)?": _times(1)},
    ),
    RR: (
        "(rr|ibi|nn|pp)(i|intervall?[se]?)?|interbeatintervals?",
        {"ms(ec)?|milliseconds": _times(1), "s|sec|seconds": _times(1000)},
    ),
    SPEED: (
        "(treadmill|belt|tm|running|enhanced)?speed|v|velocity(smooth)?|geschw(indigkeit)?|vitesse|velocidade?"
        "|velocita|snelheid|hastighe[td]|fart|nopeus|predkosc",
        {
            "km(per)?[htu]r?1?|kph|kmph": _times(1),
            "m(per)?s(ec)?1?|mps|meters?(per)?second": _times(3.6),
            "mph|mih": _times(_MILE_KM),
            "mmin1?": _times(0.06),
        },
    ),
    PACE: ("pace|tempo|allure|ritmo", {"min(per)?km": _per(1), "min(per)?mi(le)?": _per(_MILE_KM)}),
    GRADE: (
        "(treadmill|tm)?(grade(smooth)?|incline|slope)|gradient|inclination|steig(ung)?|neigung|pente|pendenza"
        "|pendiente|inclinacion|helling|stigning|lutning",
        {"%|pct|percent": _times(1), "°|deg(rees?)?": lambda degrees: 100 * np.tan(np.radians(degrees))},
    ),
    VO2: ("(vo2|oxygenuptake)(stpd|abs(olute)?)?", _GAS_UNITS),
    VCO2: ("vco2(stpd|abs(olute)?)?", _GAS_UNITS),
    RER: ("rer|rq|r|qr", {}),
}
# Names that are other things too, and count only with a unit.
_NEEDS_UNIT = re.compile("v|tempo|pp|nn|fart")


class ColumnHeading(NamedTuple):
    """A column that holds one of the quantities."""

    quantity: str
    convert: Convert | None  # `None` if it names no unit
    known_unit: bool = True


def compact(text: str) -> str:
    """Lower case, without accents, spaces and punctuation.

    >>> compact("V̇O₂ (mL·min⁻¹)"), compact("Fréquence cardiaque")
    ('vo2mlmin1', 'frequencecardiaque')
    """
    return re.sub(r"[^a-z0-9%°øæ]", "", unicodedata.normalize("NFKD", text[:80]).lower())


def heading(name: str, unit: str = "") -> ColumnHeading | None:
    """`unit` is the cell under the name, if the table has a row of units.

    >>> heading("Speed", "Kmh*10").convert(np.array([125.0])), heading("VO2/Kg", "ml/min/kg")
    (array([12.5]), None)
    """
    whole, bare = compact(name), compact(re.split(r"[(\[]", name)[0])
    for quantity, (names, units) in _QUANTITIES.items():
        named = re.fullmatch(names, whole) is not None
        for pattern, convert in units.items():
            written = whole + compact(unit) if named else whole
            if found := re.fullmatch(f"(?:{names})(?:in)?(?:{pattern})(?P<tenths>x?10)?", written):
                return ColumnHeading(quantity, _in_tenths(convert) if found["tenths"] else convert)
        if not _NEEDS_UNIT.fullmatch(bare) and (named or re.fullmatch(names, bare)):
            if whole in ("enhancedspeed", "velocitysmooth") and not compact(unit):  # FIT's and Strava's names
                return ColumnHeading(quantity, _times(3.6))
            return ColumnHeading(quantity, None, known_unit=named and not compact(unit))
    return None


def _in_tenths(convert: Convert) -> Convert:
    """COSMED writes 12.5 km/h as 125, in `Kmh*10`."""
    return lambda values: convert(values / 10)
