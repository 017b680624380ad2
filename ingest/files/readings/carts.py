"""What is particular to the tables of metabolic carts: their makers' marks, and zeros that mean no value."""

import re

from ingest.files.readings.content import GRADE, SPEED, WORDS, ReadingFile

# Patterns for the compact cells of a table's head, each between bars. The first that fits is the maker.
_MAKERS = {
    "VO2 Master": r"\|vo2mlkgmin\|.*\|(rfbpm|hum%rh)\|",
    "Cortex": r"metasoft|metalyzer|metamax|\|stammdaten\||\|administrativedata\|"
    r"|\|vo2stpd\||\|t\|phase\|marker\|",
    "COSMED": r"cosmed|\|t\|[ra]f\|vt\||\|eem\||\|eekc\|",
    "Vyntus": r"vyntus|sentrysuite|\|idnummer\||\|vtex\|",
}
_GAS = r"\|vc?o2(kg|stpd|m?lmin|mlkgmin)?\|"
_PERSONAL = (
    r"\|(last|first|sur|nach|vor)name\||birth|geburts|naissance|nascita"
    r"|nacimiento|f[oöø]d(t|sels|else)|geboorte|\|dob\|"
)


def maker(head: str) -> str | None:
    return next((name for name, marks in _MAKERS.items() if re.search(marks, head)), None)


def looks_like_cart(head: str) -> bool:
    return bool(maker(head) or re.search(_GAS, head))


def looks_personal(head: str) -> bool:
    """Whether a table is a cart's, or at any rate says who somebody is."""
    return looks_like_cart(head) or bool(re.search(_PERSONAL, head))


def measured(file: ReadingFile) -> ReadingFile:
    """Without the zeros that a cart writes for a lost breath, and for a strap or treadmill that it lacks."""
    empty = [column for column, series in file.series.items() if not series.values.any()]
    if SPEED in empty and GRADE in file.series:
        del file.series[GRADE]
    for column in empty:
        file.series.pop(column, None)
    if empty:
        file.notes.append(f"left out, as zero or empty throughout: {', '.join(WORDS[one] for one in empty)}")
    for column in file.series.keys() - {SPEED, GRADE}:
        file.series[column] = file.series[column].rows(file.series[column].values != 0)
    return file
