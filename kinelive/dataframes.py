"""Turns result rows into pandas DataFrames, with the columns, types and units that their fields declare."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_type_hints

from stream_core.fields import Field
from stream_core.metrics import reductions
from stream_core.results import TABLE_FIELDS, Alert, Marker, SpanRow

if TYPE_CHECKING:
    from pandas import DataFrame

_DTYPES = {float: "float64", int: "Int64", bool: "boolean", str: "string", list: "string"}
_UNITS = {"s": "s", "pct": "%"}


def _plain_fields(row: type) -> dict[str, Field]:
    """For a row that declares only types. A key ends in its unit."""
    return {
        key: Field(key, _UNITS.get(key.rpartition("_")[2], ""), key=key, type=kind)
        for key, kind in get_type_hints(row).items()
        if kind in _DTYPES
    }


TABLES = {name: TABLE_FIELDS[name] for name in ("epochs", "steps", "windows", "stages")} | {
    "spans": _plain_fields(SpanRow) | {field.key: field for field in reductions.FIELDS},
    "alerts": _plain_fields(Alert),
    "markers": {key: field for key, field in _plain_fields(Marker).items() if key in ("t_s", "text")},
}


def to_dataframe(table: str, rows: Sequence[Mapping[str, Any]], absent: Collection[str] = ()) -> "DataFrame":
    """A list, such as `flags`, becomes one text with spaces, as in the CSV files."""
    import pandas as pd  # a quarter of a second, which `analyze` need not wait for

    columns, fields = {}, {key: field for key, field in TABLES[table].items() if key not in absent}
    for key, field in fields.items():
        values = [row.get(key) for row in rows]
        if field.type is list:
            values = [None if value is None else " ".join(value) for value in values]
        columns[key] = pd.Series(values, dtype=_DTYPES.get(field.type, "object"))
    frame = pd.DataFrame(columns)
    frame.attrs["units"] = {key: field.unit for key, field in fields.items()}
    frame.attrs["labels"] = {key: field.label for key, field in fields.items()}
    return frame
