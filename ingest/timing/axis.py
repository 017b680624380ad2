"""Gives out a sensor's blocks at the rate that its clock shows."""

import math
from dataclasses import replace

from ingest.block import MAX_FS_HZ, MIN_FS_HZ, Block, Floats
from ingest.timing.timeline import MAX_GAP_S, SAME_RATE, Timeline

_WINDOW_S, _LEAST_S, _LEAST_POINTS = 60.0, 3.0, 4
_WHOLE = 0.0005  # a rate this near a whole number is taken as that, for which counts are exact


def rounded_rate(fs_hz: float, error: float = 0.0) -> float:
    """The roundest rate within a relative error."""
    for step_hz in (10, 1):
        if abs((near_hz := round(fs_hz / step_hz) * step_hz) - fs_hz) <= max(error, _WHOLE) * fs_hz:
            return float(near_hz)
    return MIN_FS_HZ if 0.98 < fs_hz / MIN_FS_HZ < 1 else round(fs_hz, 2)


class RateEstimate:
    """A running line of seconds against samples."""

    __slots__ = ("_mean_x", "_mean_y", "_points", "_samples", "_xx", "_xy", "_yy", "seconds")

    def __init__(self) -> None:
        self.seconds = self._samples = self._mean_x = self._mean_y = self._xx = self._xy = self._yy = 0.0
        self._points = 1

    def add(self, samples: int, seconds: float) -> None:
        self._points, self._samples, self.seconds = (
            self._points + 1,
            self._samples + samples,
            self.seconds + seconds,
        )
        dx, dy = self._samples - self._mean_x, self.seconds - self._mean_y
        self._mean_x += dx / self._points
        self._mean_y += dy / self._points
        self._xx += dx * (self._samples - self._mean_x)
        self._xy += dx * (self.seconds - self._mean_y)
        self._yy += dy * (self.seconds - self._mean_y)

    def other_than(self, fs_hz: float) -> float | None:
        """The measured rate, if neither jitter nor one step of the clock can explain its difference."""
        if self._points < _LEAST_POINTS or self.seconds < _LEAST_S or self._xy <= 0:
            return None
        measured_hz, freedom = self._xx / self._xy, self._points - 2
        if abs(measured_hz / fs_hz - 1) <= SAME_RATE + 2 * _WHOLE:
            return None
        scatter_s = math.sqrt(max(self._yy - self._xy**2 / self._xx, 0.0) / freedom)
        # A step tilts the line by up to 6 times its scatter over its length. Few points hide their scatter.
        error = (8 + 200 / freedom**2) * scatter_s / self.seconds
        return rounded_rate(measured_hz) if abs(measured_hz / fs_hz - 1) > SAME_RATE + error else None


class Axis:
    """Puts blocks on a timeline at their measured rate. Samples are relabelled, never resampled.

    A corrected rate begins exactly where an epoch does: anywhere else, the timeline would skip to the next.
    """

    __slots__ = ("_believed_hz", "_corrected_hz", "_measured", "_wanted_hz", "timeline")

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._measured: RateEstimate
        self._believe(0.0)

    @property
    def is_settled(self) -> bool:
        """Whether the stated rate is in use, and nothing speaks against it."""
        return not (self._corrected_hz or self._wanted_hz or self._measured.seconds)

    def rate(self, believed_hz: float) -> float:
        """The rate in use for samples that are stated, or were first measured, to have another."""
        corrected = self._corrected_hz and abs(believed_hz - self._believed_hz) <= SAME_RATE * believed_hz
        return self._corrected_hz if corrected else believed_hz

    def observe(self, samples: int, seconds: float, most: float = math.inf) -> None:
        """Note how long some samples took without a gap. `most` limits the correction, as a share."""
        self._measured.add(samples, seconds)
        found_hz = self._measured.other_than(self._corrected_hz or self._believed_hz)
        if found_hz and MIN_FS_HZ <= found_hz <= MAX_FS_HZ and abs(found_hz / self._believed_hz - 1) <= most:
            self._wanted_hz = found_hz
        if self._measured.seconds > _WINDOW_S:
            self._measured = RateEstimate()

    def confirm(self) -> None:
        """The clock has just agreed with the rate to the sample."""
        if self._measured.seconds:
            self._measured, self._wanted_hz = RateEstimate(), 0.0

    def put(self, block: Block) -> list[Block]:
        """The block, placed at the rate in use. It is cut in two where a new rate begins."""
        if abs(block.fs_hz - self._believed_hz) > SAME_RATE * block.fs_hz:
            self._believe(block.fs_hz)
        blocks = [replace(block, fs_hz=self._corrected_hz) if self._corrected_hz else block]
        if self._wanted_hz and self.timeline.last is not None:
            blocks = self._switch(blocks[0])
        return [placed for placed in map(self.timeline.locate, blocks) if placed is not None]

    def append(self, believed_hz: float, gap_s: float, channels: dict[str, Floats]) -> list[Block]:
        """Samples that follow the last ones after a gap, on a clock that is exact."""
        if gap_s > MAX_GAP_S - 1:
            self.restart()
        last, fs_hz = self.timeline.last, self.rate(believed_hz)
        t = 0.0 if last is None else last.end + round(gap_s * fs_hz) / fs_hz
        return self.put(Block(t, believed_hz, channels))

    def restart(self) -> None:
        """What follows is on another clock."""
        self._believe(0.0)
        self.timeline.restart_clock()

    def _believe(self, fs_hz: float) -> None:
        self._believed_hz, self._corrected_hz, self._wanted_hz, self._measured = (
            fs_hz,
            0.0,
            0.0,
            RateEstimate(),
        )

    def _switch(self, block: Block) -> list[Block]:
        grid, missing = self.timeline.grid, self.timeline.missing(block)
        assert grid is not None
        start_s = self.timeline.now_s + missing / grid.fs_hz
        edge_s = (
            math.ceil(round(max(start_s, self.timeline.now_s) / self.timeline.align_s, 6))
            * self.timeline.align_s
        )
        room = math.floor((edge_s - start_s) * grid.fs_hz + 1e-6)
        if room >= len(block):
            return [block]
        self._corrected_hz, self._wanted_hz, self._measured = self._wanted_hz, 0.0, RateEstimate()
        head, rest = block.cut(0, room), replace(block.cut(room), fs_hz=self._corrected_hz)
        if room > max(-missing, 0):
            return [head, rest]
        # The timeline must not find the old rate's jitter or overlap again at the new one.
        last = self.timeline.last
        return [replace(rest, t=last.end) if last is not None and missing <= 0 else rest]
