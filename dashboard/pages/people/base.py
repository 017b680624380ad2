"""What the roster and a person's page share: dialogs, who wears what, and when the history is read again."""

import asyncio
import datetime
import time
from collections.abc import Hashable, Mapping
from functools import partial

from dashboard.pages.common.shell import Action, Page
from dashboard.pages.people.editing import PeopleDialogs
from dashboard.server_client import ServerClient
from stream_core.processor import Row
from stream_core.results import Status

_DRAW_S, _WEARERS_S = 0.25, 1.0
_REREAD_S = 3.0  # the history changes with every epoch of anybody


class HistoryPage(Page):
    """A subclass's `draw` runs often and after each action, and reads the history when that `is_due`."""

    TITLE = "People"

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self.dialogs = PeopleDialogs(self, self._read_soon)
        self.worn: dict[str, list[Status]] = {}  # by the person's id
        self._drawing = asyncio.Lock()
        self._read: tuple[Hashable, ...] = ()
        self._revision, self._read_at = (0, 0), 0.0
        self.every(_DRAW_S, self._draw_in_turn)
        self.every(_WEARERS_S, self._find_wearers)  # apart, as the history needs no worker

    async def draw(self) -> None:
        raise NotImplementedError

    def on_and_draw(self, actions: Mapping[str, Action]) -> None:
        self.on({name: partial(self._act_and_draw, action) for name, action in actions.items()})

    def is_due(self, *question: Hashable) -> bool:
        """Whether the question, the day or the history has changed since this last said so."""
        revision, asked = self.server.history.revision(), (datetime.date.today(), *question)
        if asked == self._read and (
            revision == self._revision or time.monotonic() < self._read_at + _REREAD_S
        ):
            return False
        self._read, self._revision, self._read_at = asked, revision, time.monotonic()
        return True

    def _read_soon(self) -> None:
        self._read = ()

    async def _draw_in_turn(self) -> None:
        async with self._drawing:
            try:
                await self.draw()
            except Exception:
                self._read_soon()  # or the next draw would pass off old figures as new
                raise

    async def _act_and_draw(self, action: Action, values: Row) -> str | None:
        answer = await action(values)
        await self._draw_in_turn()
        return answer

    async def _find_wearers(self) -> None:
        worn: dict[str, list[Status]] = {}
        try:
            for status in (await self.server.polled_status())["sensors"]:
                if person_id := status.get("person_id"):
                    worn.setdefault(person_id, []).append(status)
        finally:
            self.worn = worn
