"""Places the readings of heart, treadmill and other slow channels on the time axis of a sensor's motion."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ingest.block import MAX_CLOCK_S, Block, Floats
from ingest.channels import Channel
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.packets import Packet, decode_readings
from ingest.timing.clock_map import ClockMap
from ingest.timing.repeats import RepeatFilter
from ingest.timing.schedule import ON_TIME_S
from ingest.timing.timeline import MAX_LATE_S, Timeline
from ingest.topics import split_joined

OnAxis = Callable[[list[float]], list[float] | None]
"""Turns stamps on the motion's clock into seconds since its first sample, if it has a clock."""

_MOST_APART_S = 600  # between a stamp and the motion, or the reading before it
_SAME_CLOCK_S, _UNIX_S = 30, 1e9  # a device's clock this near the motion's is taken to be the same
_EARLY_S = 60
_MOST_WAITING_BYTES, _MESSAGE_BYTES = 8 << 20, 200  # of messages that wait for motion, and what each adds
_KEEPS_S, _OWN_KEEPS_S = 10, 60  # a silent device keeps its channel for this long
_APART_S = 1e-5  # between readings that are placed at one moment, so that a replay sees no repeat


class _Early(NamedTuple):
    """A message that came before the first motion."""

    at: float
    kind: str
    payload: bytes


class _Ahead(NamedTuple):
    """Readings that wait for motion which is late. They are lists, which pickle far faster than arrays."""

    at: float  # the server's time of the last
    channel: str
    before_s: list[float]
    rows: list[list[float]]


_Message = TypeVar("_Message", _Early, _Ahead)


class _WaitingLine(Generic[_Message]):
    """Messages in order of arrival. When it is full, the oldest go."""

    __slots__ = ("_bytes", "_queue")

    def __init__(self) -> None:
        self._queue: deque[tuple[_Message, int]] = deque()
        self._bytes = 0

    @property
    def first(self) -> _Message | None:
        return self._queue[0][0] if self._queue else None

    def add(self, message: _Message, size: int) -> None:
        self._queue.append((message, size := size + _MESSAGE_BYTES))
        self._bytes += size
        while self._bytes > _MOST_WAITING_BYTES and len(self._queue) > 1:
            self.take()

    def take(self) -> _Message:
        message, size = self._queue.popleft()
        self._bytes -= size
        return message


class _Origin:
    """The device that a channel comes from, and its clock. The sensor itself has the name ""."""

    def __init__(self, device: str) -> None:
        self.device, self.heard_at, self.placed_s = device, -math.inf, -math.inf
        self._clocks, self._stamp = ClockMap(), -math.inf
        self.repeats = RepeatFilter()

    def gives_way(self, device: str, at: float) -> bool:
        return not device or abs(at - self.heard_at) > (_KEEPS_S if self.device else _OWN_KEEPS_S)

    def server_time(self, stamp: float, at: float) -> float:
        """When a stamp was, by the device's promptest messages. So what it sends again keeps its time."""
        if stamp < self._stamp - MAX_LATE_S:
            self._clocks = ClockMap()
        self._stamp = stamp
        self._clocks.observe(at, stamp)
        return at if self._clocks.zero_at is None else min(self._clocks.zero_at + stamp, at)


class ReadingPlacer:
    """Gives each reading its time: by its stamp if that is on the motion's clock, and else by its arrival.

    A channel comes from one device at a time: the sensor itself, or else the first joined one that speaks.
    """

    __slots__ = ("_ahead", "_clocks", "_early", "_origins", "_timeline", "channels", "heard")

    def __init__(self, channels: Iterable[Channel], timeline: Timeline, clocks: ClockMap) -> None:
        self.channels = {channel.name: channel for channel in channels}
        self.heard: dict[str, dict[str, float]] = {}  # under the sensor's own name: when, and the last values
        self._timeline, self._clocks = timeline, clocks
        self._origins: dict[str, _Origin] = {}
        self._early, self._ahead = _WaitingLine[_Early](), _WaitingLine[_Ahead]()

    def takes(self, kind: str) -> bool:
        return split_joined(kind)[0] in self.channels

    def read(self, entry: Entry, at: float, on_axis: OnAxis | None) -> list[Block]:
        """The readings of a message that are due. `on_axis` is `None` until there is motion."""
        name, device = split_joined(entry.kind)
        try:
            packet = decode_readings(self.channels[name], entry.payload)
            if not device:
                self._note_heard(name, packet, entry.logged_at)
            if on_axis is not None:
                return self._place(packet, device, at, on_axis)
        except InputError:
            if device:  # whose own status counts it
                return []
            raise
        self._early.add(_Early(at, entry.kind, entry.payload), len(entry.payload))
        while (first := self._early.first) and first.at < at - _EARLY_S:
            self._early.take()
        return []

    def due_before(self, motion: list[Block], on_axis: OnAxis, since_s: float, at: float) -> list[Block]:
        """The readings that waited for some new motion, which goes on from `since_s`."""
        blocks = self._place_early(motion[0].t, at, on_axis) if self._early.first else []
        zero_at = self._clocks.zero_at or math.inf
        while (first := self._ahead.first) and (
            t_s := first.at - zero_at
        ) <= self._timeline.now_s + ON_TIME_S:
            _, name, before_s, rows = self._ahead.take()
            if (
                t_s > since_s - ON_TIME_S
            ):  # or else a pause or a new clock has left no room for it on the axis
                blocks += self._block(name, t_s + np.array(before_s), np.array(rows))
        return blocks

    def _note_heard(self, name: str, packet: Packet, logged_at: float) -> None:
        columns = zip(self.channels[name].columns, packet.channels[name].T.tolist(), strict=True)
        values = {key: value for key, column in columns for value in column if not math.isnan(value)}
        self.heard[name] = {"heard_at": logged_at} | values

    def _place_early(self, first_s: float, at: float, on_axis: OnAxis) -> list[Block]:
        """Of those without a time on the motion's clock, only each channel's latest says how things stand."""
        blocks, latest = [], {}
        while self._early.first:
            name, device = split_joined((early := self._early.take()).kind)
            packet = decode_readings(self.channels[name], early.payload)
            if self._stamped(packet, device, on_axis) is not None:
                with suppress(InputError):  # its next message is refused with the reason
                    blocks += self._place(packet, device, early.at, on_axis)
            elif early.at > at - _EARLY_S:
                latest[name] = packet.channels[name][-1:]
        return [
            one for name, rows in latest.items() for one in self._block(name, np.array([first_s]), rows)
        ] + blocks

    def _stamped(self, packet: Packet, device: str, on_axis: OnAxis) -> Floats | None:
        """The rows' times, if the stamps are on the motion's clock."""
        if not packet.stamps or (device and self._clocks.zero_at is not None):
            return None
        if (starts_s := on_axis(packet.stamps)) is None:
            return None
        near_s = _MOST_APART_S if packet.stamps[-1] > _UNIX_S else _SAME_CLOCK_S
        return None if device and abs(starts_s[-1] - self._timeline.now_s) > near_s else starts_s + packet.t_s

    def _place(self, packet: Packet, device: str, at: float, on_axis: OnAxis) -> list[Block]:
        ((name, rows),), now_s, zero_at = packet.channels.items(), self._timeline.now_s, self._clocks.zero_at
        origin = self._origins.get(name)
        if origin is None or (origin.device != device and origin.gives_way(device, at)):
            origin = self._origins[name] = _Origin(device)
        elif origin.device != device:
            return []
        if (t_s := self._stamped(packet, device, on_axis)) is not None:
            latest_s = max(now_s, origin.placed_s, -math.inf if zero_at is None else at - zero_at)
            if not (now_s - _MOST_APART_S <= t_s.min() <= latest_s + _MOST_APART_S and np.ptp(t_s) < 86_400):
                raise InputError(f"the t of {name} is over {_MOST_APART_S} s off the motion's: use one clock")
        elif max(map(abs, packet.stamps), default=0) > MAX_CLOCK_S:
            packet.stamps = packet.stamps[-1:]  # in a finer unit, it still tells a repeat
        if packet.stamps and origin.repeats.is_repeat(np.array(packet.stamps).tobytes(), rows.tobytes()):
            self._timeline.counts["duplicates"] += not device
            return []
        origin.heard_at = at
        if t_s is None:
            own_s = np.array(packet.stamps or [0.0]) + packet.t_s
            at, before_s = (
                origin.server_time(float(own_s.max()), at) if packet.stamps else at,
                own_s - own_s.max(),
            )
            last_s = now_s if zero_at is None else float(at - zero_at)
            if last_s > now_s + ON_TIME_S:
                self._ahead.add(
                    _Ahead(float(at), name, before_s.tolist(), rows.tolist()), _MESSAGE_BYTES * len(rows)
                )
                return []
            if not packet.stamps or last_s > now_s - ON_TIME_S:  # of this moment, and not of a past epoch
                last_s = max(last_s, now_s, min(origin.placed_s, now_s + ON_TIME_S) + _APART_S)
            t_s = last_s + before_s
        origin.placed_s = float(t_s.max())
        return self._block(name, t_s, rows)

    def _block(self, name: str, t_s: Floats, rows: Floats) -> list[Block]:
        """Nothing comes before the first sample."""
        rows, t_s = rows[t_s > -1e-6], t_s[t_s > -1e-6].round(6)
        block = Block(self._timeline.now_s, 0.0, {name: rows}, own_channel=self.channels[name], t_s=t_s)
        return [block] if len(t_s) else []
