"""Declares a result field once. Columns, stage means, pages, reports, schemas and the manual derive from it.

A row is a `TypedDict` whose keys are annotated with a `Field`, so mypy checks the same declaration.

>>> from typing import TypedDict
>>> class SwayRow(TypedDict, total=False):
...     sway_m: Annotated[Number, Field("Sway", "m", "How far the trunk moves sideways.", digits=2)]
>>> [(field.key, field.type, field.aggregate) for field in fields_of(SwayRow)]
[('sway_m', <class 'float'>, 'mean')]
"""

import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

Number = float | None
"""An unknown value is `None`, and never 0 or NaN."""

Aggregate = Literal["mean", "step_mean", "sum", "longest", "union", "samples", "formula", "none"]
AGGREGATES: dict[Aggregate, str] = {
    "mean": "the mean, weighted by time",
    "step_mean": "the mean over the steps of the main gait",
    "sum": "the sum",
    "longest": "the value that held longest",
    "union": "all that occurred",
    "samples": "worked out from all its samples",
    "formula": "worked out from its other figures",
    "none": "",
}
"""How a protocol's stage combines a field's epochs."""
_USUAL: dict[type, Aggregate] = {float: "mean", int: "sum", str: "longest", list: "union"}
_RELEASED = tomllib.loads(Path(__file__).with_name("columns.toml").read_text(encoding="utf-8"))
_SCALES = {("s", "ms"): 1000.0, ("", "%"): 100.0}


@dataclass(frozen=True)
class Field:
    """One key of a result: what it is called, its unit, and how it is worked out, in a coach's words."""

    label: str
    unit: str = ""  # of the stored value
    method: str = ""
    _: KW_ONLY
    aggregate: Aggregate | None = None  # by default, what is usual for its type
    formula: Callable[[Mapping[str, Any]], Any] | None = None  # from a stage's others, where a mean is wrong
    shown_unit: str = ""  # on pages and in reports, if it is another
    digits: int = 0
    finer: bool = False  # tables give it one more digit
    spread: str | None = None  # the field with its SD between steps
    rests_on: tuple[str, ...] = ()  # settings, and "equation" for all that the one in use needs
    uses: tuple[str, ...] = ()  # keys of a summary's `methods`
    group: str = ""  # the heading that it is listed under
    topic: str = ""  # of the flags that bear on it
    key: str = ""  # this and the type come from the row's annotation
    type: type = float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shown_unit", self.shown_unit or self.unit)

    def __repr__(self) -> str:
        return f"<Field {self.key}: {self.label}{f', {self.unit}' if self.unit else ''}>"

    @property
    def scale(self) -> float:
        """From `unit` to `shown_unit`."""
        return _SCALES.get((self.unit, self.shown_unit), 1.0)

    @property
    def is_number(self) -> bool:
        return self.type in (float, int)


def fields_of(row: type, aggregate: Aggregate | None = None, **shared: Any) -> tuple[Field, ...]:
    """The fields that a row's keys are annotated with. What is shared fills what they leave out."""
    found = []
    for key, hint in get_type_hints(row, include_extras=True).items():
        if get_origin(hint) is Annotated:
            kind, field = get_args(hint)
            kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind
            kind = get_origin(kind) or kind
            unstated = {name: given for name, given in shared.items() if not getattr(field, name)}
            how = "formula" if field.formula else field.aggregate or aggregate or _USUAL.get(kind, "none")
            found.append(replace(field, key=key, type=kind, aggregate=how, **unstated))
    return tuple(found)


def by_key(fields: Iterable[Field], table: str | None = None) -> dict[str, Field]:
    """A table's released columns in their order, then the others. Of two with one key, the first counts."""
    found: dict[str, Field] = {}
    for field in fields:
        found.setdefault(field.key, field)
    return {key: found[key] for key in (*_RELEASED.get(table or "", "").split(), *found) if key in found}


def value(row: Mapping[str, object], key: str) -> Any:
    """A field by a key that is only known at run time. One that is newer than a stored row is unknown."""
    return row.get(key)
