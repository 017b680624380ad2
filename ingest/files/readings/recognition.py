"""Tells a file of readings that was given in place of a sensor's file."""

from contextlib import suppress

import numpy as np

from ingest.block import MIN_FS_HZ
from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.readings import NOT_MOTION, formats, sheets
from ingest.files.readings.header import TableHead
from ingest.files.readings.times import read_times
from ingest.files.tables import cells


class NotMotionError(InputError):
    """The file holds readings. The message has neither its name nor its text, which can be a person's."""


def refuse_readings(source: ByteSource) -> None:
    if _holds_readings(source):
        raise NotMotionError(NOT_MOTION) from None


def _holds_readings(source: ByteSource) -> bool:
    with suppress(InputError):
        if formats.reader_of(source := formats.unpacked(source)) != "table":
            return True
        found = False
        for rows in sheets.tables(source):
            if (head := TableHead(rows())).has_axes:
                return False
            found = found or head.is_zan or head.is_of_cart or head.is_rr_list or _is_table_of_readings(head)
        return found
    return False


def _is_table_of_readings(head: TableHead) -> bool:
    """A sensor's table can have a heart rate too. It has three more columns, and many rows a second."""
    if (
        header := head.header()
    ) is None or "|axis1|" in head.words:  # ActiLife's counts have their own refusal
        return False
    if cells.width(header.names) - len(header.readings) - len(header.times) < 3:
        return True
    rows = [row for line, row in head.rows if line > header.line]
    for at, heading in header.times.items():
        times = read_times([row[at] for row in rows if at < len(row)], heading, is_cart=False)
        if times and (known := times.t_s[~np.isnan(times.t_s)]).size > 1 and np.ptp(known):
            step_s = float(np.ptp(known)) / (len(known) - 1)
            may_be_ms = times.note is not None and 4 <= step_s <= 1000 / MIN_FS_HZ
            return step_s > 1.2 / MIN_FS_HZ and not may_be_ms
    return False
