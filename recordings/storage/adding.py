"""Adds files of readings to a recording's inputs, as if their devices had been there."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from ingest import packets
from ingest.block import Block, Floats
from ingest.entry import Entry
from ingest.files.readings.alignment import AddedFile, Alignment
from ingest.files.readings.content import CHANNELS
from ingest.files.wall_time import WallTime, local_zone
from recordings.storage.format import READINGS
from recordings.storage.reader import Recording, Track
from stream_core.sensor import Sensor


def start_of(recording: Recording, track: Track) -> WallTime | None:
    """When a track's first sample was: by its file's own clock if it was imported, else by the server's."""
    if (clock := recording.about.file_clock) is not None:
        with suppress(ValueError):
            return WallTime.parse(clock).later(track.offset_s) if clock else None
    if track.info.started_at < 86_400:
        return None
    at = datetime.fromtimestamp(track.info.started_at).astimezone()
    return WallTime(at.astimezone(local_zone(at.utcoffset() or timedelta(0))))


class ReadingAdder:
    """Adds files to the tracks of one wearer. An offset counts from the first sample of any of them."""

    def __init__(self, files: Sequence[AddedFile], recording: Recording, tracks: Sequence[Track]) -> None:
        self._first = min(tracks, key=lambda track: track.offset_s)
        self.alignment = Alignment(files, start_of(recording, self._first))
        for track in tracks if len(tracks) > 1 else ():
            self.alignment.expect(self._after_s(track), self._after_s(track) + track.info.duration_s)

    def entries(self, track: Track, entries: Iterable[Entry]) -> Iterator[Entry]:
        """A track's inputs, with each reading on the sensor's clock and ahead of its motion."""
        feed = self.alignment.feed(self._after_s(track), _own_readings(track))
        sensor = Sensor(track.sensor, 0, windows=False)  # which shows where each input's samples fall
        for entry in entries:
            clock_before = _clock_at_zero_s(sensor)
            sensor.apply(entry)
            motion = [one for one in sensor.applied if isinstance(one, Block) and one.own_channel is None]
            around = [feed.around(block.t, block.end) for block in motion]
            before, after = ([block for one in around for block in one[at]] for at in (0, 1))
            clock_after = _clock_at_zero_s(sensor)
            if motion and motion[0].t == 0:  # readings can wait for the first motion only if it has a clock
                every, clock_before = [block for one in around for side in one for block in side], clock_after
                before, after = ([], every) if clock_after is None else (every, [])
            yield from _messages(before, entry, clock_before)
            yield entry
            yield from _messages(after, entry, clock_after)

    def _after_s(self, track: Track) -> float:
        return track.offset_s - self._first.offset_s


def _clock_at_zero_s(sensor: Sensor) -> float | None:
    """What the sensor's clock, as it runs now, would have read at the first sample."""
    on_axis = sensor.intake.on_axis([0.0])
    return None if on_axis is None else -on_axis[0]


def _messages(blocks: list[Block], beside: Entry, clock_s: float | None) -> Iterator[Entry]:
    """Where the motion has no clock, a reading is placed by when it arrives."""
    for block in blocks:
        assert block.own_channel is not None
        payload = packets.encode_readings(block, clock_s or 0.0)
        yield Entry(beside.position, beside.logged_at, beside.sensor, block.own_channel.name, payload)


def _own_readings(track: Track) -> dict[str, Floats]:
    """When the track has a possible value of each column already."""
    times = {}
    for channel in CHANNELS:
        rows = list(track.rows(READINGS + channel.name))
        for column, (low, high) in zip(channel.columns, channel.possible, strict=True):
            known = (row for row in rows if row.get(column) is not None)
            times[column] = np.unique([row["t_s"] for row in known if low <= row[column] <= high])
    return times
