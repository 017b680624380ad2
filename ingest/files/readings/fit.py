"""Reads a watch's FIT activity: heart rate, speed and grade from its records, and RR from `hrv` messages."""

import io
import math
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import fitdecode
import numpy as np

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource, LimitError
from ingest.files.readings.beats import timed_beats
from ingest.files.readings.content import GRADE, HR, MAX_ROWS, RR, SPEED, TOO_MANY, ReadingFile, TimeSeries
from ingest.files.wall_time import WallTime, local_zone

NOT_ON_FOOT = "its speed is left out, since the activity is not on foot"
_MAX_BYTES = 30 * 10**6  # a day at a record a second takes 5 MB
_ZERO = datetime(1989, 12, 31, tzinfo=UTC)
_LEAST_DATE = 0x10000000  # a smaller timestamp counts from when the device was switched on
_ON_FOOT = {"generic", "running", "walking", "hiking", "training", "fitness_equipment", "mountaineering"}
_ON_FOOT |= {"soccer", "basketball", "american_football", "tennis", "multisport", "transition", "all"}
_MACHINES = {"indoor_cycling", "spin", "indoor_rowing", "elliptical", "indoor_skiing"}


def read(source: ByteSource) -> ReadingFile:
    if source.size > _MAX_BYTES:
        raise LimitError(f"a FIT file can have at most {_MAX_BYTES // 10**6} MB: export a shorter activity")
    records: list[tuple[float, ...]] = []
    rr_ms: list[float] = []
    stamps: dict[int, float] = {}  # by interval: the time of the first record after it
    notes: list[str] = []
    zone, on_foot = None, True
    for name, values in _messages(source, notes):
        at = _number(values, "timestamp")
        if name == "record" and not math.isnan(at):
            speed_ms = _number(values, "enhanced_speed", "speed")
            records.append((at, _number(values, "heart_rate"), 3.6 * speed_ms, _number(values, "grade")))
            stamps.setdefault(len(rr_ms) - 1, at)
        elif name == "hrv":
            listed = one if isinstance(one := values.get("time"), tuple) else (one,)
            rr_ms += [round(1000 * seconds) for seconds in listed if isinstance(seconds, int | float)]
        elif name == "activity" and abs(ahead_s := _number(values, "local_timestamp") - at) <= 14.1 * 3600:
            zone = timedelta(seconds=round(ahead_s / 900) * 900)
        elif name in ("sport", "session"):
            on_foot &= (values.get("sport") or "all") in _ON_FOOT and values.get("sub_sport") not in _MACHINES
        if len(records) + len(rr_ms) > MAX_ROWS:
            raise LimitError(TOO_MANY)
    if not records:
        raise InputError("it holds no records of an activity: give the FIT file of the activity itself")
    zero = records[0][0]
    times, *columns = np.array(records).T
    series = {
        key: TimeSeries.of(times - zero, one) for key, one in zip((HR, SPEED, GRADE), columns, strict=True)
    }
    beats_s = np.array([stamps.get(index, math.nan) for index in range(len(rr_ms))]) - zero
    series[RR] = timed_beats(beats_s, np.array(rr_ms, np.float64))
    if not (on_foot and series[SPEED].values.any()):
        notes += [NOT_ON_FOOT] * bool(series[SPEED].values.any())
        del series[SPEED], series[GRADE]
    return ReadingFile("FIT", series, _start(zero, zone), notes)


def _messages(source: ByteSource, notes: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each message's name and standard fields, with times as the file's own seconds."""
    content = io.BytesIO(source.start(_MAX_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):  # of fields that the library does not know
            for frame in fitdecode.FitReader(content, processor=None, check_crc=fitdecode.CrcCheck.RAISE):
                if isinstance(frame, fitdecode.FitDataMessage):
                    own = (one for one in frame.fields if not (one.field_def and one.field_def.is_dev))
                    yield frame.name, {one.name: one.value for one in own if one.value is not None}
    except fitdecode.FitEOFError:
        notes.append("it is cut short, and was read up to there")
    except Exception:  # damage raises whatever the library trips over
        raise InputError("the FIT file is damaged: copy or export it again") from None


def _number(values: dict[str, Any], *names: str) -> float:
    return next((float(one) for name in names if isinstance(one := values.get(name), int | float)), math.nan)


def _start(timestamp: float, zone: timedelta | None) -> WallTime | None:
    if not _LEAST_DATE <= timestamp < 2**32:
        return None
    at = _ZERO + timedelta(seconds=timestamp)
    return WallTime(at if zone is None else at.astimezone(local_zone(zone)))
