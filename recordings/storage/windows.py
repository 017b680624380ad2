"""The windows of a compact track, which stores none: they are worked out as it is replayed."""

import atexit
import logging
import math
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import takewhile
from typing import NamedTuple, TypeVar, cast

import msgspec

from ingest.block import Block
from recordings.storage import format as fmt
from recordings.storage.chunks import Oversized
from recordings.storage.compact import PACKET_S
from recordings.storage.reader import Track
from stream_core.live_view.display import EPOCH_S
from stream_core.live_view.history import RECENT_S
from stream_core.processor import Row
from stream_core.results import Window

_RUNNER = "recordings.storage.window_process"
_SETTLE_S = 30  # of samples before a stretch, for the filters
_AHEAD_S, _STRETCH_S, _FIRST_S = 10, 60, 20  # how far play is provided for; at a time; around a seek
_TREND_SAMPLES = 60_000  # the most that are worked through for the minutes before a seek
_MOST_SAMPLES, _MOST_ROW_BYTES = 400_000, 4 << 20  # of a stretch. Only a false file comes near
_IDLE_S = 300.0
_Item = TypeVar("_Item")

logger = logging.getLogger(__name__)


class WindowOrder(NamedTuple):
    """The windows that end after `from_s` and up to `to_s`, and all that it takes to work them out."""

    from_s: int
    to_s: int
    blocks: list[Block]
    readings: list[tuple[str, Row]]  # each one's channel
    methods: list[tuple[float, Row]]
    epochs: dict[int, Row]  # as stored, by their ends
    statuses: list[tuple[float, Row]]  # as stored, with those before and after


class Worked(NamedTuple):
    window: Window
    notes: dict[str, dict[str, str]] | None  # on its flags. `None` where the stored ones hold
    totals: Row  # those that differ from the last stored status's


_Answer = Future[dict[int, Worked] | None]


def held(epoch: Row, end_s: int) -> Window:
    """An epoch in place of the window that ends with it, or up to four seconds later."""
    time, later_s = epoch.get("time"), end_s - EPOCH_S - epoch["t_s"]
    if time and later_s:
        time = (datetime.fromisoformat(time) + timedelta(seconds=later_s)).isoformat(timespec="milliseconds")
    return cast(Window, epoch | {"t_s": end_s - EPOCH_S, "time": time, "end_s": end_s, "quantiles": None})


class _WindowProcess:
    """The one process that all replays share. It starts when needed, and ends when long idle."""

    def __init__(self) -> None:
        self._asked: queue.SimpleQueue[tuple[WindowOrder, _Answer]] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._started = threading.Lock()

    def ask(self, order: WindowOrder) -> _Answer:
        self._asked.put((order, answer := _Answer()))
        if self._started.acquire(blocking=False):
            atexit.register(self._end)
            threading.Thread(target=self._serve, name="windows", daemon=True).start()
        return answer

    def _serve(self) -> None:
        while True:
            try:
                order, answer = self._asked.get(timeout=_IDLE_S)
            except queue.Empty:
                self._end()
                continue
            if answer.set_running_or_notify_cancel():
                answer.set_result(self._work_out(order))

    def _work_out(self, order: WindowOrder) -> dict[int, Worked] | None:
        try:
            if self._process is None or self._process.poll() is not None:
                self._end()
                command = [sys.executable, "-P", "-m", _RUNNER]
                self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            sink, source = self._process.stdin, self._process.stdout
            assert sink is not None
            assert source is not None
            sink.write(pickle.dumps(order))
            sink.flush()
            return cast(dict[int, Worked] | None, pickle.load(source))
        except Exception as error:  # a replay goes on with the stored epochs
            logger.debug("Windows could not be worked out: %r", error)
            self._end()
            return None

    def _end(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with suppress(OSError), process:
                process.kill()


_PROCESS = _WindowProcess()


class _Asked(NamedTuple):
    from_s: int
    to_s: int
    epochs: dict[int, Row]
    answer: _Answer

    def at(self, end_s: int) -> Worked | None:
        if self.answer.done() and (found := self.answer.result()) is not None:
            return found.get(end_s)
        epoch = self.epochs.get(end_s - end_s % EPOCH_S)
        return None if epoch is None else Worked(held(epoch, end_s), None, {})


class TrackWindows:
    """Those around a time that moves on. Until one is worked out, the last stored epoch stands in for it."""

    def __init__(self, track: Track, t_s: float) -> None:
        self._track, self._asked = track, list[_Asked]()
        self.began_s = max(math.floor(t_s) - _FIRST_S // 2, 0)
        self._to_s = self.began_s
        self._ask_on(_FIRST_S + _AHEAD_S)

    def ask_for_trend(self) -> None:
        """The minutes before the start. At a high rate, the earliest are left to the stored epochs."""
        first_s, fs_hz = max(self.began_s - RECENT_S, 0), self._track.summary["fs_hz"] or 1.0
        from_s = max(self.began_s - int(_TREND_SAMPLES / fs_hz), first_s)
        if from_s < self.began_s:
            self._ask(from_s, self.began_s)
        if first_s < from_s:
            (never := _Answer()).set_result(None)
            self._asked.append(_Asked(first_s, from_s, self._epochs(first_s, from_s), never))
        self.began_s = first_s

    def move_to(self, t_s: float, patience_s: float | None) -> None:
        """Wait for all up to a time, and ask for what comes next."""
        while self._to_s < min(t_s + _AHEAD_S, self._track.info.duration_s):
            self._ask_on(_STRETCH_S)
        self._asked = [each for each in self._asked if each.to_s > t_s - 2 * RECENT_S]
        wait([each.answer for each in self._asked if each.from_s < t_s], patience_s)

    def waiting(self, t_s: float) -> int:
        """How many stretches up to a time have stand-ins for now."""
        return sum(each.from_s < t_s and not each.answer.done() for each in self._asked)

    def at(self, end_s: int) -> Worked | None:
        """`None` for a second without samples."""
        return next((each.at(end_s) for each in self._asked if each.from_s < end_s <= each.to_s), None)

    def close(self) -> None:
        for each in self._asked:
            each.answer.cancel()

    def _ask_on(self, length_s: int) -> None:
        self._ask(self._to_s, self._to_s + length_s)
        self._to_s += length_s

    def _ask(self, from_s: int, to_s: int) -> None:
        track, first_s, end_s = self._track, from_s // PACKET_S * PACKET_S, (to_s // PACKET_S + 1) * PACKET_S
        statuses = [(t_s, row) for t_s, _, row in self._rows([fmt.STATUS], first_s, end_s)]
        start_s = max(first_s - _SETTLE_S, 0)
        blocks = takewhile(lambda block: block.t < end_s, track.blocks(start_s))
        kinds = [kind for kind in track.kinds if kind.startswith(fmt.READINGS)]
        readings = [
            (kind.removeprefix(fmt.READINGS), row) for _, kind, row in self._rows(kinds, start_s, end_s)
        ]
        earlier = [each for each in track.methods if each[0] <= start_s][-1:] or track.methods[:1]
        methods = [(0.0, row) for _, row in earlier] + [it for it in track.methods if start_s < it[0] < end_s]
        epochs = self._epochs(from_s, end_s)
        order = WindowOrder(
            from_s, to_s, _at_most(_MOST_SAMPLES, blocks, len), readings, methods, epochs, statuses
        )
        self._asked.append(_Asked(from_s, to_s, epochs, _PROCESS.ask(order)))

    def _epochs(self, from_s: int, to_s: int) -> dict[int, Row]:
        return {round(end_s): row for end_s, _, row in self._rows(["epoch"], from_s - EPOCH_S, to_s)}

    def _rows(self, kinds: list[str], from_s: float, to_s: float) -> list[tuple[float, str, Row]]:
        found = takewhile(lambda each: each[0] <= to_s, self._track.since(kinds, from_s))
        kept = _at_most(_MOST_ROW_BYTES, found, lambda each: len(each[2]))
        return [(t_s, kind, msgspec.json.decode(data)) for t_s, kind, data in kept]


def _at_most(room: int, items: Iterable[_Item], size: Callable[[_Item], int]) -> list[_Item]:
    kept = []
    for item in items:
        if (room := room - size(item)) < 0:
            raise Oversized("it holds more for a few minutes than a sensor can send")
        kept.append(item)
    return kept
