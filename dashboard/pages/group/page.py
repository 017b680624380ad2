"""The Group view: everybody at once."""

from dataclasses import fields
from typing import ClassVar

from dashboard.pages.group.period_control import PeriodControl
from dashboard.pages.group.selection import ORDERS, STATES, TileSelection
from dashboard.pages.views.view import ViewPage
from dashboard.server_client import ServerClient
from stream_core.processor import Row

_CHOICES = tuple(field.name for field in fields(TileSelection))


class GroupPage(ViewPage):
    """Shows a tile for each person, and runs a class period."""

    TITLE, FOLDER, PERIOD_S = "Group", "group", 0.1
    ORDERS: ClassVar = {key: label for key, (label, _) in ORDERS.items()}
    STATES: ClassVar = STATES

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self.selection = TileSelection(*(self.argument(name) or "" for name in _CHOICES))
        self.on({"select": self._select})
        self._period = None if self.replay else PeriodControl(self)

    async def update(self, *, news: bool) -> None:
        period, people = self._period, self.people
        if (period and await period.count()) or news:
            if in_lesson := period and period.is_running:
                people = list(map(period.counted, people))
            self.fill("group/tally", people=people, in_lesson=in_lesson)
            self.fill("views/namesakes", namesakes=self.namesakes_among(people))
            self.fill("group/tiles", people=people, chosen=self.selection.of(people))

    async def _select(self, control: Row) -> None:
        if (name := control["name"]) in _CHOICES:
            value = "" if name == "below" and not control["checked"] else control["value"]
            setattr(self.selection, name, value)
            self.connection.emit("address", {name: value or None})
            self.changed = True
