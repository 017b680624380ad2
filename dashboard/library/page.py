"""The Recordings page, in one tab."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

import panel as pn

from dashboard.app.server_client import ServerClient
from dashboard.library import fields, reanalysis, underway, unnamed, upload
from dashboard.library.desk import desk_of
from dashboard.library.dialog import Dialog
from dashboard.library.routes import MAX_COMPARED
from dashboard.shell import Action, Shell
from ingest.errors import InputError
from ingest.files import OVERRIDES
from ingest.settings import ASSUMED
from recordings import jobs
from recordings.export import tables
from recordings.recorder import requests
from recordings.storage.store import Listed
from stream_core.processor import Row
from stream_core.worker.queries import Unavailable

_ROWS, _UNNAMED_ROWS = 25, 8


def page(link: ServerClient) -> pn.Template:
    shell = Shell(link, "Recordings")
    search = _Library(link, shell).search
    return shell.page(template="library/page", search=search, limit=upload.MAX_BYTES)


class _Library:
    def __init__(self, link: ServerClient, shell: Shell) -> None:
        self._link, self._shell, self._desk, self._dialog = link, shell, desk_of(link), Dialog(shell)
        self.search = shell.argument("search") or ""
        self._rows = {"saved": _ROWS, "unnamed": _UNNAMED_ROWS}
        self._ticked: dict[str, set[str]] = {"saved": set(), "unnamed": set()}
        self._unnamed: list[unnamed.Unnamed] = []
        self._places: dict[str, None] = {}  # each upload keeps its own, or its form would lose what is typed
        self._recorder: Row | None = None
        self._drawn: tuple[object, ...] = ()
        underway.offer_actions(link, shell, self._dialog)
        actions: dict[str, Action] = {
            "search": self._search,
            "tick": self._tick,
            "more": self._more,
            "details": self._details,
            "delete": self._delete,
            "reanalyse": lambda pressed: reanalysis.ask(self._desk, self._dialog, pressed["id"]),
            "keep": self._keep,
            "upload": self._upload,
            "dismiss": self._dismiss,
        }
        for name, action in actions.items():
            shell.on(name, partial(self._act, action))
        shell.every(0.5, self._draw)
        shell.every(1.0, self._ask_recorder)  # apart, as saved recordings need no other process

    async def _act(self, action: Action, values: Row) -> str | None:
        answer = await action(values)
        await self._draw()
        return answer

    async def _ask_recorder(self) -> None:
        try:
            recorder, takes = await asyncio.gather(self._link.recorder(requests.State()), self._link.takes())
        except Unavailable:
            self._recorder = None
            raise
        self._recorder, self._unnamed = recorder, unnamed.find(takes, recorder, await self._desk.recordings())
        self._shell.show("underway", "library/underway", rows=recorder["open"], now=time.time())
        self._draw_unnamed()

    async def _draw(self) -> None:
        show, desk = self._shell.show, self._desk
        finished, ticked = await desk.recordings(), self._ticked["saved"]
        ticked &= {listed.id for listed in finished}
        if (drawn := (finished, self.search, self._rows["saved"], set(ticked))) != self._drawn:
            self._drawn, found = drawn, [listed for listed in finished if listed.matches(self.search)]
            chosen = [listed.id for listed in finished if listed.id in ticked]
            show("saved", "library/saved", found=found, rows=self._rows["saved"], chosen=chosen, all=finished)
        names = {listed.id: listed.about.name for listed in finished}
        show("works", "library/works", works=list(desk.works.values()), names=names)
        self._places |= dict.fromkeys(desk.uploads)
        form = {"fields": fields, "overrides": OVERRIDES, "assumed": ASSUMED}
        show("uploads", "library/uploads", uploads=map(desk.uploads.get, self._places), **form)
        self._draw_unnamed()

    def _draw_unnamed(self) -> None:
        if self._recorder is not None:
            self._ticked["unnamed"] &= {each.key for each in self._unnamed}
            values = {
                "found": self._unnamed,
                "rows": self._rows["unnamed"],
                "chosen": self._ticked["unnamed"],
            }
            self._shell.show("unnamed", "library/unnamed", recorder=self._recorder, now=time.time(), **values)

    async def _search(self, typed: Row) -> None:
        self.search, self._rows["saved"] = typed["value"], _ROWS
        self._shell.channel.emit("locate", {"search": self.search or None})

    async def _tick(self, box: Row) -> None:
        ticked = self._ticked[box["list"]]
        (ticked.add if box["checked"] else ticked.discard)(box["value"])

    async def _more(self, pressed: Row) -> None:
        self._rows[pressed["value"]] += 2 * _ROWS

    async def _details(self, pressed: Row) -> None:
        listed = await self._desk.recording(pressed["id"])

        async def save(values: Row) -> None:
            about = listed.about.changed(name=values["name"].strip(), notes=values["notes"])
            if about != listed.about:
                self._desk.check_idle(path := self._desk.store.path(listed.id))
                job = jobs.Describe(str(path), about.name, about.notes)
                self._desk.show(self._desk.start(f"Saving “{about.name}”", job))

        earlier = _earlier(listed, await self._desk.recordings())
        self._dialog.ask("details", save, listed=listed, earlier=earlier, tables=tables)

    async def _delete(self, pressed: Row) -> None:
        listed = await self._desk.recording(pressed["id"])

        async def delete(_: Row) -> str:
            self._desk.check_idle(self._desk.store.path(listed.id))
            await asyncio.to_thread(self._desk.store.delete, listed.id)
            return f"Deleted “{listed.about.name}”."

        self._dialog.ask("delete", delete, listed=listed)

    async def _keep(self, _: Row) -> None:
        if not (takes := [each.take for each in self._unnamed if each.key in self._ticked["unnamed"]]):
            raise InputError("tick the data to keep")

        async def keep(values: Row) -> None:
            which = tuple((take.sensor, take.after) for take in takes)
            await self._link.recorder(requests.Keep(values["name"], which, values["notes"]))
            self._ticked["unnamed"].clear()

        self._dialog.ask("keep", keep, takes=takes, twice=len({take.sensor for take in takes}) < len(takes))

    async def _upload(self, values: Row) -> None:
        if (file := self._desk.uploads.get(values["id"])) is None:
            raise InputError("that upload has been imported or discarded")
        steps: dict[str, Callable[[Row], None]] = {"detect": file.detect, "analyse": file.analyse}
        if (step := steps.get(values.get("step", ""))) is not None:
            step(values)
        elif file.work is not None and not file.is_recording:  # the file stays, to be tried again
            file.work.cancel()
        else:
            file.discard()

    async def _dismiss(self, pressed: Row) -> None:
        if (work := self._desk.works.pop(pressed["id"], None)) is not None:
            work.cancel()


def _earlier(listed: Listed, finished: list[Listed]) -> dict[str, list[str]]:
    """For each of its people who has earlier recordings: this one and the latest of those."""
    before = [each for each in finished if each.about.started_at < listed.about.started_at - 1]
    found = {
        person: [each.id for each in before if any(track.person == person for track in each.tracks)]
        for person in dict.fromkeys(track.person for track in listed.tracks)
        if person
    }
    return {person: [listed.id, *ids][:MAX_COMPARED] for person, ids in found.items() if ids}
