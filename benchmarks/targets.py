"""Judges a measure against its target. `python -m benchmarks` ends with a table of all that were judged."""

from typing import NamedTuple


class Verdict(NamedTuple):
    measure: str
    result: str
    target: str
    holds: bool


VERDICTS: list[Verdict] = []


def at_least(measure: str, value: float, least: float, unit: str = "×") -> None:
    _note(Verdict(measure, _shown(value, unit), f"at least {least:,g} {unit}", value >= least))


def at_most(measure: str, value: float, most: float, unit: str = "×") -> None:
    _note(Verdict(measure, _shown(value, unit), f"at most {most:,g} {unit}", value <= most))


def table() -> str:
    """In Markdown."""
    rows = [("Measure", "Result", "Target", "Holds"), ("---",) * 4]
    rows += [(each.measure, each.result, each.target, "yes" if each.holds else "no") for each in VERDICTS]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _shown(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def _note(verdict: Verdict) -> None:
    VERDICTS.append(verdict)
    said = "holds" if verdict.holds else "MISSED"
    print(f"{verdict.measure}: {verdict.result} ({verdict.target}: {said})", flush=True)
