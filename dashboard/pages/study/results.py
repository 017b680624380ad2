"""Reads what a study has written, and shows its tables."""

import csv
import html
import io
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

import panel as pn
from bokeh.models.widgets.tables import NumberFormatter

from dashboard.pages.common.render import UNKNOWN
from ingest.shared_files import open_shared, read_shared
from studies.cohort.options import METHODS, TABLES

if TYPE_CHECKING:
    from pandas import DataFrame, Series

SHOWN = TABLES[:3]
FILES = (*(f"{name}.csv" for name in TABLES), *(f"{name}.parquet" for name in SHOWN), METHODS)
_ROWS = 20
# The main columns. The stages have over a hundred, which take a browser seconds to lay out.
_DAILY = ("wear_min", "sedentary_min", "light_min", "mvpa_min", "sleep_min", "steps", "kcal")
_COLUMNS = {
    "stages": (
        *("name", "covered_s", "speed_kmh", "enmo_mg", "mad_mg", "vector_cpm", "cadence_spm", "contact_s"),
        *("met", "hr_bpm", "vo2_ml_min", "met_measured"),
    ),
    "days": ("date", "weekday", "valid", *_DAILY, "non_wear_min"),
    "people": (
        *("days", "valid_days", "valid", *(f"{key}_per_day" for key in _DAILY)),
        *("wear_min", "mvpa_min", "steps"),
    ),
}


def read_table(folder: Path, name: str) -> "DataFrame":
    """Its main columns that are not empty, in the plain types that a widget takes."""
    import pandas as pd

    with open_shared(folder / f"{name}.parquet") as file:
        frame = pd.read_parquet(file).dropna(axis="columns", how="all")
    frame = frame.filter(["person", "site", "group", *_COLUMNS[name], "file"]).copy()
    for key, column in frame.items():
        if column.dtype.kind in "if":
            frame[key] = column.astype(float)
        else:
            frame[key] = column.astype("string").fillna("").astype(object)
    return frame


def table_widget(frame: "DataFrame") -> pn.widgets.Tabulator:
    formats = {key: _format(column) for key, column in frame.items() if column.dtype.kind == "f"}
    return pn.widgets.Tabulator(
        frame,
        disabled=True,
        show_index=False,
        selectable=False,
        pagination="remote" if len(frame) > _ROWS else None,
        page_size=_ROWS,
        layout="fit_data",
        titles={key: html.escape(key) for key in frame.columns},  # Tabulator takes a title for HTML
        formatters={
            key: NumberFormatter(format=digits, nan_format=UNKNOWN, text_align="right")
            for key, digits in formats.items()
        },
        configuration={"columnDefaults": {"maxInitialWidth": 260}},
        sizing_mode="stretch_width",
        margin=0,
    )


def _format(column: "Series[float]") -> str:
    """The same decimals down a column, and fewer for larger numbers."""
    most = column.abs().max()
    if most >= 1000 or not (column.dropna() % 1).any():
        return "0"
    return "0.0" if most >= 10 else "0.00" if most >= 1 else "0.000"


def read_files(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(read_shared(folder / "files.csv").decode(), newline="")))


def zipped(folder: Path) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in FILES:
            archive.writestr(name, read_shared(folder / name))
    return content.getvalue()
