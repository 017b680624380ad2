"""Plays a recording in a view. It sends nothing to the live sensors."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import TypeVar, cast

import panel as pn

from dashboard.pages.common.shell import Page
from dashboard.server_client import Overview
from recordings.storage.player import Player
from recordings.storage.reader import Recording
from stream_core.live_view.display import Cursor, View
from stream_core.processor import Row

PACES = {"0.25×": 0.25, "0.5×": 0.5, "1×": 1.0, "2×": 2.0, "5×": 5.0, "20×": 20.0, "Maximum": math.inf}
_PATIENCE_S = 0.6  # of a seek, for windows that have to be worked out
_Result = TypeVar("_Result")


class Replay:
    """A view's source in place of the server. It starts playing, unless the address gives a time `t`."""

    def __init__(self, page: Page, recording_id: str) -> None:
        self._page, self._id = page, recording_id
        self._player: Player | None = None
        self._opening: asyncio.Task[tuple[Player, list[Row]]] | None = None
        self._landmarks: list[Row] = []
        self._reading, self._ticked_at = asyncio.Lock(), 0.0
        self._seek_s = _seconds(page.argument("t"))
        self._pace, self._playing = 1.0, self._seek_s is None
        self._shown: object = None
        self._address_at = -1
        self._followed: tuple[str, float] | None = None
        page.on({"play": self._play, "seek": self._seek, "skip": self._skip, "pace": self._set_pace})
        pn.state.on_session_destroyed(self._close)

    @property
    def pace(self) -> float:
        """Seconds of the recording per second."""
        return self._pace if self._playing else 0.0

    def follow(self, sensor: str, offset_s: float) -> None:
        """Show the times of that sensor's wearer, whose first sample came `offset_s` before its own."""
        self._followed = sensor, offset_s

    async def status(self) -> Overview:
        """Moves the time on. While nothing has changed, it gives the same object."""
        if self._player is None:
            # A task keeps its failure, so a bad file is read only once.
            self._opening = self._opening or asyncio.create_task(self._off_loop(self._open))
            self._player, self._landmarks = await self._opening
            self._ticked_at = time.monotonic()
        player, now = self._player, time.monotonic()
        player.pace, player.playing = self._pace, self._playing
        if self._seek_s is None:
            player.play_for(now - self._ticked_at)
        else:
            player.seek(self._seek_s)
        sought, self._seek_s = self._seek_s is not None, None
        self._playing, self._ticked_at = player.playing, now
        zero_s = player.starts_s[self._followed[0]] - self._followed[1] if self._followed else 0.0
        state = player.t_s, self._pace, self._playing, zero_s
        if sought or self._shown != state:
            self._shown = state
            self._status = cast(Overview, await self._off_loop(player.status))
            self._show(player, *state)
        return self._status

    async def view(self, seen: Cursor) -> View | None:
        player = self._player
        return cast(View | None, player and await self._off_loop(lambda: player.view(seen)))

    def _close(self, _: object) -> None:
        if self._player is not None:
            self._player.recording.close()

    def _open(self) -> tuple[Player, list[Row]]:
        recording = Recording(self._page.server.store.path(self._id))
        try:
            player = Player(recording, _PATIENCE_S)
            return player, player.landmarks()
        except BaseException:
            recording.close()
            raise

    async def _off_loop(self, read: Callable[[], _Result]) -> _Result:
        async with self._reading:
            return await asyncio.to_thread(read)

    def _show(self, player: Player, t_s: float, pace: float, playing: bool, zero_s: float) -> None:
        about = {"name": player.recording.about.name, "duration_s": player.duration_s, "paces": PACES}
        state = {"t_s": t_s, "pace": pace, "playing": playing, "zero_s": zero_s}
        self._page.show("replay", "views/replay", landmarks=self._landmarks, **about, **state)
        # Browsers limit how often a page may change its address.
        if not playing or self._address_at != int(self._ticked_at):
            self._address_at = int(self._ticked_at)
            self._page.connection.emit("address", {"t": round(t_s, 3)})

    async def _play(self, pressed: Row) -> None:
        self._playing = pressed["value"] == "play"
        if self._playing and self._player is not None and self._player.t_s >= self._player.duration_s:
            self._seek_s = 0.0

    async def _seek(self, values: Row) -> None:
        self._seek_s = _seconds(values["value"])

    async def _skip(self, values: Row) -> None:
        if self._player is not None:
            from_s = self._player.t_s if self._seek_s is None else self._seek_s
            self._seek_s = from_s + float(values["value"])

    async def _set_pace(self, values: Row) -> None:
        self._pace = PACES[values["value"]]


def _seconds(text: str | None) -> float | None:
    try:
        seconds = float(text or "")
    except ValueError:
        return None
    return None if math.isnan(seconds) else seconds
