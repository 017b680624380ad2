"""Everybody at once, as tiles."""

from dashboard.views.view import View


class Group(View):
    TITLE, PERIOD_S = "Group", 0.1

    async def update(self, *, news: bool) -> None:
        if news:
            self.show("tiles", "tiles", people=self.people)
