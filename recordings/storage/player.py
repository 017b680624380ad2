"""Plays a recording's stored results through the views of the live page. It touches nothing live."""

import math
import time
from collections.abc import Iterator
from itertools import takewhile
from typing import Generic, TypeVar, cast

import msgspec

from ingest.block import Block, Grid
from recordings.storage import format as fmt
from recordings.storage.compact import PACKET_S
from recordings.storage.reader import Recording, Track
from recordings.storage.windows import TrackWindows
from stream_core.live_view import people
from stream_core.live_view.display import STALE_S, Cursor, Display, View
from stream_core.live_view.history import RECENT_S
from stream_core.live_view.trace import TRACE_S, Trace
from stream_core.processor import Row
from stream_core.results import COLUMNS, Details, Status, Window

_STRIDE_S = 30.0  # the furthest that one step of play goes; past it, a seek is cheaper
_SLACK_S = 1e-5  # times are stored in microseconds

_Timed = TypeVar("_Timed", tuple[float, str, bytes], tuple[float, Block])


class _Upcoming(Generic[_Timed]):
    """Messages in order of time, taken as the time passes them."""

    def __init__(self, messages: Iterator[_Timed]) -> None:
        self._messages: Iterator[_Timed] = messages
        self._next: _Timed | None = next(messages, None)

    def until(self, t_s: float) -> Iterator[_Timed]:
        while self._next is not None and self._next[0] <= t_s + _SLACK_S:
            yield self._next
            self._next = next(self._messages, None)


class _LatestMessage:
    """The last message of one kind at a time that moves on."""

    def __init__(self, track: Track, kind: str, t_s: float) -> None:
        self._message = track.latest(kind, t_s) if t_s >= 0 else None
        self._ahead, self._row = _Upcoming(track.since([kind], t_s)), None

    @property
    def since_s(self) -> float:
        return self._message[0] if self._message else 0.0

    def at(self, t_s: float) -> Row | None:
        for self._message in self._ahead.until(t_s):  # noqa: B020
            self._row = None
        if self._row is None and self._message is not None:
            self._row = msgspec.json.decode(self._message[2])
        return self._row


class _TrackDisplay:
    """One track's display, rebuilt as it stood at a time."""

    def __init__(self, track: Track, t_s: float, mark: int, windows: TrackWindows | None) -> None:
        # A track of under a second has no window to take the keys from.
        first = next(track.rows("window"), None) or (*COLUMNS["epochs"], "quantiles")
        self.display = Display(mark, Trace(), cast(Window, dict.fromkeys(first) | {"flags": []}))
        last = track.latest("window", t_s)
        self._feeds = [
            _Upcoming(track.since(["epoch"], 0)),
            _Upcoming(track.since(["window"], (last[0] if last else 0) - RECENT_S)),
        ]
        self._samples = _Upcoming((block.t, block) for block in track.blocks(t_s - TRACE_S - 1))
        kinds = [kind for kind in track.kinds if kind.startswith(fmt.SHOWN)]
        self._shown = {kind.removeprefix(fmt.SHOWN): _LatestMessage(track, kind, t_s) for kind in kinds}
        self._was: Row = {}
        self._sampled_s = -math.inf
        self._windows, self._stand_ins = windows, 0
        self._windowed_s = 0  # the last second that has been added of those
        self._notes: Row | None = None  # on the flags of the latest

    def view(self, seen: Cursor, t_s: float) -> View:
        display, changed = self.display, False
        for feed in self._feeds:
            for _, kind, data in feed.until(t_s):
                (display.add_epoch if kind == "epoch" else display.add_window)(msgspec.json.decode(data))
                changed = True
        for _, block in self._samples.until(t_s):
            self._add_samples(block)
        shown = {key: row["value"] for key, latest in self._shown.items() if (row := latest.at(t_s))}
        if self._windows is not None:
            changed |= self._add_windows(self._windows, t_s)
            shown |= {} if self._notes is None else {"notes": self._notes}
        if changed or any(value is not self._was.get(key) for key, value in shown.items()):
            display.changed += 1
        self._was = shown
        if self._windows is not None and (stage := shown.get("stage")) and not stage["paused"]:
            since_s = min(self._windowed_s - self._shown["stage"].since_s, PACKET_S)
            shown = shown | {"stage": stage | {"elapsed_s": stage["elapsed_s"] + max(since_s, 0)}}
        return display.view(seen, t_s, lambda: cast(Details, shown))

    def _add_windows(self, windows: TrackWindows, t_s: float) -> bool:
        """Those that are new, and all again while some are stand-ins. It gives whether anything changed."""
        now_s, stand_ins = math.floor(t_s + _SLACK_S), windows.waiting(t_s)
        if (now_s, stand_ins) == (self._windowed_s, self._stand_ins):
            return False
        after_s = max(0 if self._stand_ins else self._windowed_s, now_s - RECENT_S, windows.began_s)
        for worked in filter(None, map(windows.at, range(after_s + 1, now_s + 1))):
            self.display.add_window(worked.window)
            self._notes = worked.notes
        self._windowed_s, self._stand_ins = now_s, stand_ins
        return True

    def _add_samples(self, block: Block) -> None:
        continues, self._sampled_s = abs(block.t - self._sampled_s) < 0.5 / block.fs_hz, block.end
        block.t_s, block.offset = Grid(block.t, block.fs_hz).times(0, len(block)), int(continues)
        self.display.trace.update(block)


def _between_packets(status: Row, track: Track, windows: TrackWindows, now_s: int) -> Row:
    """A compact track's last status, with the samples, the totals and the window of the seconds since."""
    for block in takewhile(lambda block: block.end < now_s + _SLACK_S, track.blocks(status["duration_s"])):
        status = status | {"duration_s": block.end, "samples": status["samples"] + len(block)}
    if (worked := windows.at(now_s)) is not None:
        latest = {key: worked.window.get(key) for key in status["latest"]}
        status = status | worked.totals | {"latest": latest, "flags": worked.window["flags"]}
    return status


def _zero_at(track: Track) -> float:
    """As it was known at the end, so that the time axis stands still through a replay."""
    last = track.latest(fmt.STATUS, track.info.duration_s + _SLACK_S)
    return (last and people.zero_at(msgspec.json.decode(last[2]))) or track.info.started_at


class Player:
    """Replays a recording: `status` and `view` answer as the worker did at `t_s`.

    That counts from the recording's first sample. Each track goes by its own name, as if it were a sensor.
    One thread at a time. A compact track's windows are waited for, or at most for `patience_s`.
    """

    def __init__(self, recording: Recording, patience_s: float | None = None) -> None:
        self.recording, self._patience_s = recording, patience_s
        self._windows: dict[str, TrackWindows] = {}
        self._zeros_at = {track.name: _zero_at(track) for track in recording.tracks}
        self.starts_s = {track.name: self._start_s(track) for track in recording.tracks}
        ends_s = (self.starts_s[track.name] + track.info.duration_s for track in recording.tracks)
        self.duration_s = max(ends_s, default=0.0)
        self.t_s, self.pace, self.playing = 0.0, 1.0, False
        self._tracks = {track.name: track for track in recording.tracks}
        self._first_s = {track.name: next(track.since([fmt.STATUS], 0))[0] for track in recording.tracks}
        self._seeks = 0
        self.seek(0.0)

    def seek(self, t_s: float) -> None:
        self.t_s = min(max(t_s, 0.0), self.duration_s)
        self._seeks += 1
        self._statuses: dict[str, _LatestMessage] = {}
        self._displays: dict[str, _TrackDisplay] = {}
        self._viewed_s: dict[str, float] = {}
        self._patient_until = time.monotonic() + (self._patience_s or 0.0)
        for windows in self._windows.values():
            windows.close()
        compact = (track for track in self._tracks.values() if track.is_compact)
        self._windows = {track.name: TrackWindows(track, self._own_time(track)) for track in compact}

    def play_for(self, seconds: float) -> None:
        """Let some time pass at the present `pace`, which may be infinite. Play stops at the end."""
        if self.playing and seconds > 0:
            self.t_s = min(self.t_s + min(seconds * self.pace, _STRIDE_S), self.duration_s)
            self.playing = self.t_s < self.duration_s

    def landmarks(self) -> list[Row]:
        """The `t_s`, `kind` and `text` of each stage and marker. What several sensors share comes once."""
        found: list[Row] = []
        for track in self._tracks.values():
            others = list(found)
            for kind, key in (("stage", "name"), ("marker", "text")):
                for row in track.rows(kind):
                    t_s = self.starts_s[track.name] + row["t_s"]
                    if not any(o["text"] == row[key] and abs(o["t_s"] - t_s) < STALE_S for o in others):
                        found.append({"t_s": t_s, "kind": kind, "text": row[key]})
        return sorted(found, key=lambda landmark: landmark["t_s"])

    def status(self) -> Row:
        sensors = [self._status(track) for track in self._tracks.values()]
        people.mark_leads(sensors)
        return {"sensors": sensors, "turned_away": 0, "ready": True, "lag_s": 0.0}

    def view(self, seen: Cursor) -> Row | None:
        if (track := self._tracks.get(seen.sensor)) is None:
            return None
        t_s, windows = self._own_time(track), self._windows.get(track.name)
        if t_s - self._viewed_s.get(track.name, -math.inf) > 2 * _STRIDE_S:
            self._seeks += 1
            if windows is not None:
                windows.ask_for_trend()
            self._displays[track.name] = _TrackDisplay(track, t_s, self._seeks, windows)
        if windows is not None:
            windows.move_to(t_s, self._patience_left_s())
        self._viewed_s[track.name] = t_s
        return dict(self._displays[track.name].view(seen, t_s))

    def _patience_left_s(self) -> float | None:
        """Only a seek waits. Play goes on with stand-ins."""
        return None if self._patience_s is None else max(self._patient_until - time.monotonic(), 0.0)

    def _start_s(self, track: Track) -> float:
        """A person starts with their first packet, and their tracks follow as on their time axis."""
        person = track.info.person
        theirs = [t for t in self.recording.tracks if t is track or (person and t.info.person == person)]
        first_at = min(self._zeros_at[each.name] for each in theirs)
        return min(each.offset_s for each in theirs) + (self._zeros_at[track.name] - first_at)

    def _own_time(self, track: Track) -> float:
        """Until its first packet is whole, a track shows the state after that packet."""
        return max(self.t_s - self.starts_s[track.name], self._first_s[track.name])

    def _status(self, track: Track) -> Status:
        t_s, real_s = self._own_time(track), self.t_s - self.starts_s[track.name]
        if track.name not in self._statuses:
            self._statuses[track.name] = _LatestMessage(track, fmt.STATUS, t_s)
        status = self._statuses[track.name].at(t_s)
        assert status is not None
        if (windows := self._windows.get(track.name)) is not None:
            windows.move_to(t_s, self._patience_left_s())
            status = _between_packets(status, track, windows, math.floor(t_s + _SLACK_S))
        silent_s = max(real_s - status["duration_s"], 0.0)
        live = real_s >= 0 and (silent_s < STALE_S or self._sampled(track, real_s))
        now = {"sensor": track.name, "live": live, "silent_s": 0.0 if live else silent_s, "held_s": 0.0}
        return cast(Status, status | now | {"zero_at": self._zeros_at[track.name]})

    @staticmethod
    def _sampled(track: Track, t_s: float) -> bool:
        """A stream that was sent faster than real time has long packets, and so few statuses."""
        begun = takewhile(lambda block: block.t <= t_s, track.blocks(t_s - STALE_S))
        return any(t_s - block.t < STALE_S for block in begun)
