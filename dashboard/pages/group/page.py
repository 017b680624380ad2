"""The Group view: everybody at once."""

from dashboard.pages.views.view import ViewPage


class GroupPage(ViewPage):
    """Shows a tile for each person."""

    TITLE, FOLDER, PERIOD_S = "Group", "group", 0.1

    async def update(self, *, news: bool) -> None:
        if news:
            self.fill("group/tiles", people=self.people)
