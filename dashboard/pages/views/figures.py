"""How the page names, writes and explains each result field."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from dashboard.pages.common.render import number, templates
from recordings.report.formatting import METRIC_NAMES, REDUCTION_NAMES, reductions_of
from stream_core.live_view.history import NOT_NUMBERS
from stream_core.processor import Row

_SETTING_WORDS = {"mass_kg": "mass", "height_cm": "height", "age_y": "age", "grade_pct": "grade"}
_PERSONAL = ("mass_kg", "height_cm", "age_y", "sex")
_TOPICS = {  # those of the flags that bear on a group's figures
    "Running": ("gait",),
    "Intensity and energy": ("energy",),
    "Activity": ("activity",),
    "Movement": ("counts", "mims"),
    "Provot's indicators": ("indicators",),
    "Marin's metrics": ("marin",),
}


@dataclass(frozen=True)
class Figure:
    key: str
    label: str
    group: str = "Other"
    method: str = ""
    unit: str = ""
    digits: int = 0
    finer: bool = False  # tables give it one more digit
    scale: float = 1  # from the stored unit
    spread: str | None = None  # the field with its SD between steps
    plotted: bool = True
    rests_on: tuple[str, ...] = ()  # settings, and "equation" for all that the one in use needs
    uses: tuple[str, ...] = ()  # keys of `methods`

    def text(self, value: float | None, in_table: bool = False) -> str:
        return number(value, self.digits + (in_table and self.finer), self.scale)

    def assumed(self, unknown: list[str], methods: Row) -> str:
        """Names the settings that it rests on and that nobody has given."""
        personal = "equation" in self.rests_on and (methods.get("equation") or {}).get("per_bmi")
        keys = dict.fromkeys((*self.rests_on, *(_PERSONAL if personal else ())))
        words = [_SETTING_WORDS.get(key, key) for key in keys if key in unknown]
        return f"{', '.join(words)} assumed" if words else ""

    def remarks(self, notes: Row) -> list[str]:
        """What the present flags say of it."""
        topics = ("signal", "clipping", *_TOPICS.get(self.group, ()))
        return [text for topic in topics for text in notes.get(topic, {}).values()]


def _read() -> dict[str, Figure]:
    groups = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    found = [Figure(key, group=group, **given) for group in groups for key, given in groups[group].items()]
    marin = replace(next(each for each in found if each.key == "marin"), group="Marin's metrics", digits=3)
    found += [
        replace(each, key=each.spread, label=f"{each.label}, SD", group="Spread between steps", spread=None)
        for each in found
        if each.spread
    ]
    for metric, name in METRIC_NAMES.items():
        for key, reduction in zip(reductions_of(metric), REDUCTION_NAMES, strict=True):
            unit, rests_on = (
                "m/s²" if key.endswith("_ms2") else "",
                marin.rests_on if metric == "eeact" else (),
            )
            found.append(
                replace(
                    marin, key=key, label=f"{name}, {reduction}", unit=unit, rests_on=rests_on, plotted=True
                )
            )
    return {each.key: each for each in (*found, marin)}


FIGURES = _read()


def figure(key: str) -> Figure:
    """A field that `figures.toml` does not describe goes by its own name."""
    return FIGURES.get(key) or Figure(key, key, digits=3)


def plottable(window: Row) -> list[Figure]:
    keys = [key for key in dict.fromkeys((*FIGURES, *window)) if key in window and key not in NOT_NUMBERS]
    return [figure(key) for key in keys if figure(key).plotted and key not in ("t_s", "end_s")]


templates.globals["figure"] = figure
