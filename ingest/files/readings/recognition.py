"""Tells a file of readings that was given in place of a sensor's file."""

from contextlib import suppress

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.readings import NOT_MOTION, formats, sheets
from ingest.files.readings.header import TableHead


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
            found = found or head.is_zan or head.is_of_cart or head.is_rr_list or head.header() is not None
        return found
    return False
