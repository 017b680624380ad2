"""A form over the page. It stays open, with what was typed, until its action succeeds."""

from collections.abc import Callable
from itertools import count
from typing import Any

from dashboard.shell import Action, Shell
from ingest.errors import InputError
from stream_core.processor import Row
from stream_core.worker.queries import Unavailable


class Dialog:
    """It fills the element with id="dialog". Its templates extend `library/dialog.html`."""

    def __init__(self, shell: Shell) -> None:
        self._shell, self._numbers = shell, count(1)
        self._open: tuple[int, str, Action, Callable[[], Row]] | None = None
        self._error, self._busy = "", False
        shell.on("dialog-submit", self._submit)
        shell.on("dialog-closed", self._closed)

    def ask(self, template: str, action: Action, live: Callable[[], Row] = dict, **values: Any) -> None:
        """`live` gives the values that can change while it is open."""
        self._open, self._error = (next(self._numbers), template, action, lambda: values | live()), ""
        self.draw()

    def confirm(self, title: str, text: str, button: str, action: Action) -> None:
        self.ask("confirm", action, title=title, text=text, button=button)

    def complain(self, error: str) -> None:
        self._error = error
        self.draw()

    def draw(self) -> None:
        if self._open is None:
            self._shell.channel.fill("dialog", "")
        else:
            number, template, _, values = self._open
            self._shell.show("dialog", f"library/{template}", number=number, error=self._error, **values())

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
