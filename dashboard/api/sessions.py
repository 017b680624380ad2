"""A session of the history as a one-page summary, and as a FIT file."""

import asyncio
from functools import partial

from dashboard.api.handlers import Handler
from dashboard.server_client import Unavailable
from ingest.errors import InputError
from recordings.report import html
from recordings.runs import summary
from recordings.runs.from_history import session_run
from recordings.runs.run import Run
from recordings.storage.names import file_name

_NAMELESS = "Unnamed wearer"


class _SessionHandler(Handler):
    async def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        status = 404
        try:
            run, status = await self._run(), 400
            await self.answer(run, file_name(f"{run.person} {run.start:%Y-%m-%d %H%M}"))
        except InputError as error:
            self._refuse(status, str(error))
        except Unavailable:
            self._refuse(503, "the server is starting, or its broker is down: try again in a moment")

    async def answer(self, run: Run, name: str) -> None:
        raise NotImplementedError

    async def _run(self) -> Run:
        history = self.server.history
        session = await asyncio.to_thread(history.session, self.get_query_argument("session", ""))
        person = (await self.server.roster()).get(session.person_id)
        return await asyncio.to_thread(session_run, history, session, person.name if person else _NAMELESS)

    def _refuse(self, status: int, error: str) -> None:
        self.set_status(status)
        self.write(html.render("refusal.html", title="That cannot be shown", error=error))


class _SessionSummaryHandler(_SessionHandler):
    async def answer(self, run: Run, name: str) -> None:
        argument = self.get_query_argument
        query = None if argument("download", "") else {"session": argument("session")}
        render = partial(
            summary.render, run, argument("splits", "distance"), argument("units", "km/h"), query
        )
        self.write(await asyncio.to_thread(render))
        self.name_file(f"{name}.html", save=query is None)


class _SessionFitHandler(_SessionHandler):
    async def answer(self, run: Run, name: str) -> None:
        self.write(await asyncio.to_thread(_fit, run))
        self.set_header("Content-Type", "application/vnd.ant.fit")
        self.name_file(f"{name}.fit", save=True)


def _fit(run: Run) -> bytes:
    from recordings.export import fit  # a start need not wait for its library

    return fit.encode(run)


ROUTES = [("/people/summary", _SessionSummaryHandler), ("/people/fit", _SessionFitHandler)]
