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
        if not self.replay:
            PeriodControl(self)

    async def update(self, *, news: bool) -> None:
        if news:
            self.fill("group/tally", people=self.people)
            self.fill("views/namesakes", namesakes=self.namesakes_among(self.people))
            self.fill("group/tiles", people=self.people, chosen=self.selection.of(self.people))

    async def _select(self, control: Row) -> None:
        if (name := control["name"]) in _CHOICES:
            value = "" if name == "below" and not control["checked"] else control["value"]
            setattr(self.selection, name, value)
            self.connection.emit("address", {name: value or None})
            self.changed = True
