"""Reads a ZAN cart's file: `[parameter]` lists the columns with their divisors, and `[Data]` the breaths."""

import math
import re

import numpy as np

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.readings import sheets
from ingest.files.readings.carts import measured
from ingest.files.readings.content import GRADE, HR, SPEED, VCO2, VO2, CartError, ReadingFile, TimeSeries
from ingest.files.tables import cells
from ingest.files.wall_time import WallTime

# By ZAN's number for a parameter, which no language changes. Divided, gas is in l/min and speed in km/h.
_TIME = "340"
_COLUMNS = {"305": (VO2, 1000), "306": (VCO2, 1000), "310": (HR, 1), "354": (SPEED, 1), "355": (GRADE, 1)}


def read(source: ByteSource) -> ReadingFile:
    try:
        return of_rows(next(sheets.tables(source))())
    except InputError as error:
        raise CartError(str(error)) from None


def of_rows(rows: sheets.Rows) -> ReadingFile:
    """A spreadsheet may have split the lines into cells."""
    places: dict[str, tuple[int, float]] = {}
    breaths: list[list[float | None]] = []
    count, start = 0, None
    for _, row in rows:
        key, _, rest = ",".join(row).partition("=")
        values = rest.split(",")
        if key == "P" and len(values) > 1:
            count += 1  # a breath's first value is no parameter
            if values[0] in (_TIME, *_COLUMNS) and not breaths:
                places.setdefault(values[0], (count, cells.number(values[1]) or math.nan))
        elif (
            re.fullmatch(r"B\d+", key) and len(values) > max((at for at, _ in places.values()), default=0) + 1
        ):
            breaths.append([cells.number(values[at]) for at, _ in places.values()])
        elif key == "BeginRest" and (clock := re.match(r"(\d\d?):(\d\d):(\d\d)", rest)):
            start = WallTime.of_day(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]))
    if _TIME not in places or not breaths:
        raise InputError("it lacks ZAN's list of parameters or its breaths: copy it again")
    divided = np.array(breaths, np.float64) / [divisor for _, divisor in places.values()]
    # ZAN can leave rows of an earlier test after the last breath.
    last = np.nan_to_num(divided[:, list(places).index(_TIME)]).argmax()
    columns = dict(zip(places, divided[: last + 1].T, strict=True))
    series = {
        column: TimeSeries.of(columns[_TIME], factor * columns[number])
        for number, (column, factor) in _COLUMNS.items()
        if number in columns
    }
    return measured(ReadingFile("ZAN", series, start, is_cart=True))
