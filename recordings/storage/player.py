"""Plays a recording's stored results through the views of the live page. It touches nothing live."""

import math
from collections.abc import Iterator
from typing import cast

import msgspec

from ingest.block import Grid
from recordings.storage import format as fmt
from recordings.storage.reader import Recording, Track, to_block
from stream_core.live_view import people
from stream_core.live_view.display import STALE_S, Cursor, Display, View
from stream_core.live_view.history import RECENT_S
from stream_core.live_view.trace import TRACE_S, Trace
from stream_core.processor import Row
from stream_core.results import COLUMNS, Details, Status, Window

_STRIDE_S = 30.0  # the furthest that one step of play goes; past it, a seek is cheaper
_SLACK_S = 1e-5  # times are stored in microseconds

Timed = tuple[float, str, bytes]


class _Upcoming:
    """Messages in order of time, taken as the time passes them."""

    def __init__(self, messages: Iterator[Timed]) -> None:
        self._messages, self._next = messages, next(messages, None)

    def until(self, t_s: float) -> Iterator[Timed]:
        while self._next is not None and self._next[0] <= t_s + _SLACK_S:
            yield self._next
            self._next = next(self._messages, None)


class _LatestMessage:
    """The last message of one kind at a time that moves on."""

    def __init__(self, track: Track, kind: str, t_s: float) -> None:
        self._message = track.latest(kind, t_s) if t_s >= 0 else None
        self._ahead, self._row = _Upcoming(track.since([kind], t_s)), None

    def at(self, t_s: float) -> Row | None:
        for self._message in self._ahead.until(t_s):  # noqa: B020
            self._row = None
        if self._row is None and self._message is not None:
            self._row = msgspec.json.decode(self._message[2])
        return self._row


class _TrackDisplay:
    """One track's display, rebuilt as it stood at a time."""

    def __init__(self, track: Track, t_s: float, mark: int) -> None:
        # A track of under a second has no window to take the keys from.
        first = next(track.rows("window"), None) or (*COLUMNS["epochs"], "quantiles")
        self.display = Display(mark, Trace(), cast(Window, dict.fromkeys(first) | {"flags": []}))
        last = track.latest("window", t_s)
        self._feeds = [
            _Upcoming(track.since(["epoch"], 0)),
            _Upcoming(track.since(["window"], (last[0] if last else 0) - RECENT_S)),
            _Upcoming(track.since([fmt.SAMPLES], t_s - TRACE_S - 1)),
        ]
        kinds = [kind for kind in track.kinds if kind.startswith(fmt.SHOWN)]
        self._shown = {kind.removeprefix(fmt.SHOWN): _LatestMessage(track, kind, t_s) for kind in kinds}
        self._was: Row = {}
        self._sampled_s = -math.inf

    def view(self, seen: Cursor, t_s: float) -> View:
        display, changed = self.display, False
        for feed in self._feeds:
            for _, kind, data in feed.until(t_s):
                row = msgspec.json.decode(data)
                if kind == fmt.SAMPLES:
                    self._add_samples(row)
                else:
                    (display.add_epoch if kind == "epoch" else display.add_window)(row)
                    changed = True
        shown = {key: row["value"] for key, latest in self._shown.items() if (row := latest.at(t_s))}
        if changed or any(value is not self._was.get(key) for key, value in shown.items()):
            display.changed += 1
        self._was = shown
        return display.view(seen, t_s, lambda: cast(Details, shown))

    def _add_samples(self, row: Row) -> None:
        block = to_block(row)
        continues, self._sampled_s = abs(block.t - self._sampled_s) < 0.5 / block.fs_hz, block.end
        block.t_s, block.offset = Grid(block.t, block.fs_hz).times(0, len(block)), int(continues)
        self.display.trace.update(block)


def _zero_at(track: Track) -> float:
    """As it was known at the end, so that the time axis stands still through a replay."""
    last = track.latest(fmt.STATUS, track.info.duration_s + _SLACK_S)
    return (last and people.zero_at(msgspec.json.decode(last[2]))) or track.info.started_at


class Player:
    """Replays a recording: `status` and `view` answer as the worker did at `t_s`.

    That counts from the recording's first sample. Each track goes by its own name, as if it were a sensor.
    One thread at a time.
    """

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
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
        t_s = self._own_time(track)
        if t_s - self._viewed_s.get(track.name, -math.inf) > 2 * _STRIDE_S:
            self._seeks += 1
            self._displays[track.name] = _TrackDisplay(track, t_s, self._seeks)
        self._viewed_s[track.name] = t_s
        return dict(self._displays[track.name].view(seen, t_s))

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
        silent_s = max(real_s - status["duration_s"], 0.0)
        live = real_s >= 0 and (silent_s < STALE_S or self._sampled(track, real_s))
        now = {"sensor": track.name, "live": live, "silent_s": 0.0 if live else silent_s, "held_s": 0.0}
        return cast(Status, status | now | {"zero_at": self._zeros_at[track.name]})

    @staticmethod
    def _sampled(track: Track, t_s: float) -> bool:
        """A stream that was sent faster than real time has long packets, and so few statuses."""
        last = track.latest(fmt.SAMPLES, t_s)
        return last is not None and t_s - last[0] < STALE_S
