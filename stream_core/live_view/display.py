"""What a page shows of one sensor, live or from a recording."""

from collections.abc import Callable
from typing import NotRequired, TypedDict

import msgspec

from stream_core.live_view.history import History
from stream_core.live_view.trace import Trace
from stream_core.results import Details, Epoch, Window

EPOCH_S = 5
STALE_S = 2.5


class Cursor(msgspec.Struct, frozen=True):
    """What a page wants of a sensor, and how much it has seen. Pages pull, so a slow one holds up nobody."""

    sensor: str
    trends: tuple[str, ...] = ("enmo_mg", "mad_mg")
    spectrum: bool = False
    began: int = -1
    changed: int = -1
    trace_s: float = 0.0


class View(TypedDict):
    """What is new of a sensor since a cursor, and the cursor to ask with next."""

    cursor: Cursor
    fresh: bool  # the page starts afresh
    trace: list[list[float]]
    details: NotRequired[Details]


class Display:
    """A sensor's trace and history. A page starts afresh when `began` moves, and redraws on `changed`."""

    __slots__ = ("_history", "began", "changed", "trace", "window")

    def __init__(self, began: int, trace: Trace, blank_window: Window) -> None:
        self.began = self.changed = began
        self.trace, self.window, self._history = trace, blank_window, History()

    def add_epoch(self, row: Epoch) -> None:
        self._history.add_epoch(row, row["t_s"] + EPOCH_S)

    def add_window(self, row: Window) -> None:
        self._history.add_window(row)
        self.window = row

    def view(self, seen: Cursor, now_s: float, shown: Callable[[], Details]) -> View:
        """What has happened since a page last asked. `shown` gives the details that are no history."""
        fresh = seen.began != self.began
        view: View = {
            "cursor": msgspec.structs.replace(seen, began=self.began, changed=self.changed, trace_s=now_s),
            "fresh": fresh,
            "trace": self.trace.get(0.0 if fresh else seen.trace_s, now_s).tolist(),
        }
        if fresh or seen.changed != self.changed:
            spectrum = self.trace.spectrum(now_s).tolist() if seen.spectrum else []
            past = self._history.get(seen.trends)
            view["details"] = shown() | past | {"window": self.window, "spectrum": spectrum}
        return view
