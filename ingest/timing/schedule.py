"""Holds each command back until the sensor's samples have reached the moment that it belongs to."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ingest.block import Block
from ingest.commands import Command, MarkerCommand
from ingest.errors import InputError
from ingest.timing.clock_map import ClockMap

ON_TIME_S = 2.0  # samples that are less behind are just on their way, and the order of arrival holds
_MOST_AHEAD_S, _MOST_WAITING = 86_400.0, 1000
_SAME_S = 1e-5


class Timed(NamedTuple):
    """A command and its time on the sensor's axis. `None` is the end of the samples so far."""

    command: Command
    t_s: float | None = None


@dataclass
class _Waiting:
    command: Command
    t_s: float  # infinite while the sensor's clock is unknown
    stamp: float | None  # on that clock, if the command gave one
    least_s: float
    laid: bool = False  # its time is on the axis itself, whatever becomes of the clocks


class Schedule:
    """Commands that wait for their samples. `on_axis` converts stamps, if the sensor has a clock."""

    __slots__ = ("_clocks", "_held_up_s", "_now_s", "_on_axis", "_waiting")

    def __init__(self, clocks: ClockMap, on_axis: Callable[[list[float]], list[float] | None]) -> None:
        self._clocks, self._on_axis = clocks, on_axis
        self._waiting: list[_Waiting] = []
        self._now_s = self._held_up_s = 0.0

    @property
    def overdue(self) -> list[Timed]:
        """The commands that have happened, though the samples up to them have not come."""
        return [Timed(each.command, each.t_s) for each in self._waiting if each.stamp is None]

    def add(self, command: Command, stamp: float | None, arrived_at: float) -> list[Timed]:
        """The command if it is due, or else nothing for now."""
        t_s, zero_at = self._now_s, self._clocks.zero_at
        if stamp is not None:
            t_s = self._placed(stamp) if self._now_s else math.inf
            if self._now_s and abs(t_s - self._now_s) > _MOST_AHEAD_S:
                raise InputError("t is over a day away from the sensor's samples: give it on their clock")
        elif (overdue := self.overdue) or (zero_at is not None and arrived_at - zero_at > t_s + ON_TIME_S):
            t_s = max(
                t_s if zero_at is None else arrived_at - zero_at, *(each.t_s or 0.0 for each in overdue), t_s
            )
        if t_s < self._now_s + _SAME_S:
            return [Timed(command, None if t_s > self._now_s - _SAME_S else max(t_s, 0.0))]
        return self._hold(_Waiting(command, round(t_s, 6), stamp, self._now_s))

    def lay(self, command: Command, t_s: float) -> list[Timed]:
        """`add`, for a time that is given in seconds since the first sample."""
        if t_s < self._now_s + _SAME_S:
            return [Timed(command, t_s)]
        return self._hold(_Waiting(command, t_s, t_s, self._now_s, laid=True))

    def _hold(self, waiting: _Waiting) -> list[Timed]:
        if len(self._waiting) >= _MOST_WAITING:
            raise InputError(f"{_MOST_WAITING} messages already wait for this sensor's samples")
        self._waiting.append(waiting)
        self._waiting.sort(key=lambda each: each.t_s)
        return []

    def among(self, blocks: Sequence[Block]) -> list[Block | Timed]:
        """The blocks, cut where a command falls, with each command in its place."""
        if not blocks:
            return []
        self._correct()
        if self._waiting or blocks[-1].own_channel:
            return list(self._cut(blocks))
        self._now_s = blocks[-1].end
        return list(blocks)

    def _cut(self, blocks: Iterable[Block]) -> Iterator[Block | Timed]:
        for block in blocks:
            while block.own_channel is None and self._waiting and self._waiting[0].t_s < block.end + _SAME_S:
                due = self._waiting.pop(0)
                # After a gap one sample goes first, which ends the epochs before the gap.
                count = max(
                    int(block.t_s.searchsorted(due.t_s - _SAME_S)), int(block.t > self._now_s + _SAME_S)
                )
                if count and len(block):
                    yield (head := block.cut(0, count))
                    self._now_s, block = head.end, block.cut(len(head))
                yield Timed(due.command, max(due.t_s, 0.0))
            if len(block):
                self._now_s = self._now_s if block.own_channel else block.end
                yield block

    def release(self, *, markers_only: bool = False) -> list[Timed]:
        """Wait no longer. What has a stamp ahead of the samples has not happened, and is left out."""
        due = [each for each in self.overdue if isinstance(each.command, MarkerCommand) or not markers_only]
        self._waiting = [each for each in self._waiting if all(each.command is not one for one, _ in due)]
        return due

    def restart(self) -> None:
        """The sensor is on another clock, so everything that waits is due before its next sample."""
        for each in self._waiting:
            each.t_s = each.t_s if each.laid else self._now_s

    def _placed(self, stamp: float) -> float:
        return self._now_s if (found := self._on_axis([stamp])) is None else round(found[0], 6)

    def _correct(self) -> None:
        later_s, self._held_up_s = self._clocks.held_up_s - self._held_up_s, self._clocks.held_up_s
        if not self._waiting:
            return
        for each in self._waiting:
            if each.stamp is None:
                each.t_s = max(each.t_s - later_s, each.least_s)
            elif each.t_s == math.inf:
                each.t_s = self._placed(each.stamp)
        self._waiting.sort(key=lambda each: each.t_s)
