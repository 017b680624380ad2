"""Modal forms over the page."""

from collections.abc import Callable
from itertools import count
from typing import Any

from dashboard.pages.common.shell import Action, Page
from dashboard.server_client import Unavailable
from ingest.errors import InputError
from stream_core.processor import Row


class Dialog:
    """A form that stays open, with what was typed, until its action succeeds. See `dialogs/base.html`."""

    def __init__(self, page: Page) -> None:
        self._page, self._numbers = page, count(1)
        self._open: tuple[int, str, Action, Callable[[], Row]] | None = None
        self._error, self._busy = "", False
        page.on({"dialog-submit": self._submit, "dialog-closed": self._closed})

    def ask(self, template: str, action: Action, live: Callable[[], Row] = dict, **values: Any) -> None:
        """`live` gives the values that can change while it is open."""
        self._open, self._error = (next(self._numbers), template, action, lambda: values | live()), ""
        self.draw()

    def confirm(self, title: str, text: str, button: str, action: Action) -> None:
        self.ask("recorder/dialogs/confirm", action, title=title, text=text, button=button)

    def show_error(self, error: str) -> None:
        self._error = error
        self.draw()

    def draw(self) -> None:
        if self._open is None:
            self._page.connection.emit_changed("fill", "dialog", "")
        else:
            number, template, _, values = self._open
            self._page.show("dialog", template, number=number, error=self._error, **values())

    async def _submit(self, values: Row) -> str | None:
        if (asked := self._open) is None or self._busy or values["number"] != str(asked[0]):
            return None  # a second click
        self._busy, self._error = True, ""
        try:
            answer = await asked[2](values)
            if self._open is asked:  # or else the action has asked the next question
                self._open = None
            return answer
        except InputError as error:
            self._error = str(error)
        except Unavailable:
            self._error = "the server did not answer: check whether it took effect before you try again"
        finally:
            self._busy = False
            self.draw()
        return None

    async def _closed(self, values: Row) -> None:
        if self._open is not None and values["number"] == str(self._open[0]):
            self._open = None
            self.draw()
