"""Reads heart rate and speed from the trackpoints of a Training Center (TCX) file."""

import math
from datetime import datetime

import numpy as np

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource, LimitError
from ingest.files.readings.content import HR, MAX_ROWS, SPEED, TOO_MANY, ReadingFile, TimeSeries
from ingest.files.readings.fit import NOT_ON_FOOT
from ingest.files.tables import cells
from ingest.files.tables.workbook import Attributes, XmlParser
from ingest.files.wall_time import WallTime

_MOST_ELEMENTS = 5_000_000  # a day at a point a second has 1.3 million
_VALUES = ("Time", "Value", "Speed", "DistanceMeters")
_LONGEST_STEP_S = 15  # over a longer one the watch was paused, and distance gives no speed


def read(source: ByteSource) -> ReadingFile:
    parser = _TrackParser()
    for _ in parser.parse(source):
        if len(parser.points) > MAX_ROWS:
            raise LimitError(TOO_MANY)
    if parser.start is None:
        raise InputError("it holds no trackpoints with a time: export the activity itself")
    t_s, hr_bpm, speed_ms, distance_m = np.array(parser.points).T
    series, notes = {HR: TimeSeries.of(t_s, hr_bpm), SPEED: TimeSeries.of(t_s, 3.6 * speed_ms)}, []
    if not series[SPEED].values.any() and len((covered := TimeSeries.of(t_s, distance_m)).t_s) > 1:
        steps_s, steps_m = np.diff(covered.t_s), np.diff(covered.values)
        usable = (steps_s > 0) & (steps_s <= _LONGEST_STEP_S) & (steps_m >= 0)
        series[SPEED] = TimeSeries.of(covered.t_s[:-1][usable], 3.6 * steps_m[usable] / steps_s[usable])
        notes.append("its speed is worked out from its distances")
    if parser.cycling or not series[SPEED].values.any():
        notes = [NOT_ON_FOOT] * bool(series.pop(SPEED).values.any())
    return ReadingFile("TCX", series, WallTime(parser.start), notes)


class _TrackParser(XmlParser):
    """Lists each trackpoint's seconds since the first, heart rate, speed and distance."""

    WHAT = "the TCX file"

    def __init__(self) -> None:
        super().__init__(_MOST_ELEMENTS)
        self.points: list[tuple[float, ...]] = []
        self.start: datetime | None = None
        self.cycling = False
        self._point: dict[str, str] = {}

    def _in_value(self) -> bool:
        return self._open[-1] in _VALUES

    def _start(self, tag: str, attributes: Attributes) -> None:
        self._text = ""
        if tag == "Trackpoint":
            self._point = {}
        self.cycling |= tag == "Activity" and attributes.get("Sport") == "Biking"

    def _end(self, tag: str) -> None:
        if tag in _VALUES and (tag != "Value" or self._open[-1] == "HeartRateBpm"):
            self._point[tag] = self._text.strip()
        elif tag == "Trackpoint" and "Time" in self._point:
            at = datetime.fromisoformat(self._point["Time"])
            if not 1971 < at.year < 2200:
                raise ValueError("a date is out of range")
            self.start = self.start or at
            after = (
                at if at.tzinfo and self.start.tzinfo else at.replace(tzinfo=self.start.tzinfo)
            ) - self.start
            numbers = (cells.number(self._point.get(key, "")) for key in _VALUES[1:])
            self.points.append((after.total_seconds(), *(math.nan if n is None else n for n in numbers)))
