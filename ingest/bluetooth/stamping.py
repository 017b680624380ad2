"""Turns what one device sends into messages that share one clock."""

import time
from collections.abc import Callable
from itertools import pairwise

import msgspec

from ingest.block import Block
from ingest.bluetooth.profiles.base import MotionFrame, Values
from ingest.packets import encode_json
from ingest.timing import stamped
from ingest.timing.follower import MOST_CORRECTION

Message = tuple[str, bytes]
"""A topic's ending, and the payload."""

_MEASURE_S, _MEASURE_FRAMES = 2.0, 3
_SAME_CLOCK_S = 3.0  # a stamp further than this from where it is expected is on a clock that has been set
_MOST_DRIFT = 0.001  # of one crystal against another, with a wide margin
_MOST_HELD = 10  # messages, of about a second each


class Stamper:
    """Gives `t` in seconds since 1970, by the device's own clock if it has one, and else on arrival.

    A device's clock is anchored to the computer's, and again when it restarts, so a dropout keeps its length.
    The rate is measured before the first packet, since a nominal 50 Hz can be 50.9.
    """

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self._clock, self._zero_s = clock, time.time() - clock()
        self._offset_s: float | None = None  # from the device's clock to `t`
        self._lag_s = self._lag_at = 0.0  # from `t` to the computer's clock, by the promptest frames
        self._last_t = self._last_stamp_s = 0.0
        self._due_t: float | None = None  # of the next sample, within one connection
        self._frames: list[MotionFrame] = []  # that wait for the rate, with stamps on the clock of `t`
        self._held: list[Message] | None = None  # other channels, until this connection's motion has begun
        self._seq, self._new_connection = 0, True
        self.fs_hz = 0.0

    def connected(self, *, motion: bool) -> None:
        # The steady clock may have stood still while the computer slept, which ends every connection.
        self._zero_s = max(self._zero_s, time.time() - self._clock())
        self._held, self._due_t, self._new_connection = [] if motion else None, None, True

    def flush(self) -> list[Message]:
        """All that waits, as when the connection has ended."""
        frames, self._frames, held, self._held = self._frames, [], self._held or [], None
        fs_hz = self.fs_hz or (_measured_hz(frames) if frames else 0.0)
        return [self._packet(frame, fs_hz) for frame in frames] + held

    def values(self, channel: str, values: Values) -> list[Message]:
        self._last_t = max(self._now() - self._lag_s, self._last_t + 0.001)  # an equal stamp marks a repeat
        message = channel, msgspec.json.encode({"t": round(self._last_t, 4)} | values)
        if self._held is None:
            return [message]
        self._held.append(message)
        return self.flush() if len(self._held) > _MOST_HELD else []

    def motion(self, frame: MotionFrame) -> list[Message]:
        self._frames.append(frame._replace(stamp_s=frame.stamp_s + self._anchor(frame)))
        if not self.fs_hz:
            seconds = sum(len(each.acc_g) for each in self._frames[1:]) / frame.nominal_hz
            if seconds < _MEASURE_S or len(self._frames) < _MEASURE_FRAMES:
                return []
            self.fs_hz = _measured_hz(self._frames)
        return self.flush()

    def _now(self) -> float:
        return self._zero_s + self._clock()

    def _anchor(self, frame: MotionFrame) -> float:
        """What to add to its stamp. Within a connection a late frame is only late, as when we were busy."""
        now = self._now()
        end_s = frame.stamp_s + (0 if frame.stamps_last else (len(frame.acc_g) - 1) / frame.nominal_hz)
        late_s = 0.0 if self._offset_s is None else now - self._lag_s - (end_s + self._offset_s)
        if (
            self._offset_s is None
            or frame.stamp_s < self._last_stamp_s
            or (abs(late_s) if self._new_connection else -late_s) > _SAME_CLOCK_S
        ):
            self._offset_s = now - self._lag_s - end_s
        else:
            self._lag_s += min(late_s, _MOST_DRIFT * (now - self._lag_at))
        self._lag_at, self._last_stamp_s, self._new_connection = now, frame.stamp_s, False
        return self._offset_s

    def _packet(self, frame: MotionFrame, fs_hz: float) -> Message:
        """`seq` skips one where a frame is lost. It goes on after a dropout, so that nothing is awaited."""
        length_s = len(frame.acc_g) / fs_hz
        t = frame.stamp_s - (length_s - 1 / fs_hz if frame.stamps_last else 0)
        self._seq += self._due_t is not None and t - self._due_t > max(length_s / 4, 2 / fs_hz)
        packet = encode_json(Block(round(t, 6), fs_hz, {"acc": frame.acc_g.round(6)}, self._seq))
        self._seq, self._due_t = self._seq + 1, t + length_s
        return "raw", packet


def _measured_hz(frames: list[MotionFrame]) -> float:
    """The rate that the stamps show, or the nominal one if they show none that is near it."""
    marks = [
        (frame.stamp_s, len((following if frame.stamps_last else frame).acc_g))
        for frame, following in pairwise([*frames, frames[-1]])
    ]
    found, nominal_hz = stamped.fit(marks), frames[0].nominal_hz
    return found.fs_hz if found and abs(found.fs_hz / nominal_hz - 1) <= MOST_CORRECTION else nominal_hz
