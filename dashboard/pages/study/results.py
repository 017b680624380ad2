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
    from pandas import DataFrame

SHOWN = TABLES[:3]
FILES = (*(f"{name}.csv" for name in TABLES), *(f"{name}.parquet" for name in SHOWN), METHODS)
_ROWS = 20


def read_table(folder: Path, name: str) -> "DataFrame":
    """Without its empty columns, and in the plain types that a widget takes."""
    import pandas as pd

    with open_shared(folder / f"{name}.parquet") as file:
        frame = pd.read_parquet(file).dropna(axis="columns", how="all")
    for key, column in frame.items():
        if column.dtype.kind in "if":
            frame[key] = column.astype(float)
        else:
            frame[key] = column.astype("string").fillna("").astype(object)
    return frame[sorted(frame.columns, key=lambda key: (key != "person", key == "file"))]


def table_widget(frame: "DataFrame") -> pn.widgets.Tabulator:
    numbers = [key for key, column in frame.items() if column.dtype.kind == "f"]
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
            key: NumberFormatter(format="0.[000]", nan_format=UNKNOWN, text_align="right") for key in numbers
        },
        configuration={"columnDefaults": {"maxInitialWidth": 260}},
        sizing_mode="stretch_width",
        margin=0,
    )


def read_files(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(read_shared(folder / "files.csv").decode(), newline="")))


def zipped(folder: Path) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in FILES:
            archive.writestr(name, read_shared(folder / name))
    return content.getvalue()
