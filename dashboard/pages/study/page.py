"""The Study page: chooses a study's files and rules, runs it, and shows its tables."""

import asyncio
from functools import cache, lru_cache, partial
from pathlib import Path
from zoneinfo import available_timezones

import panel as pn
from msgspec.structs import replace

from dashboard.pages.common import forms
from dashboard.pages.common.file_upload import MAX_BYTES
from dashboard.pages.common.shell import Action, Page
from dashboard.pages.recorder.dialog import Dialog
from dashboard.pages.study import results
from dashboard.pages.study.saved import SavedStudy, studies_of
from dashboard.server_client import ServerClient
from ingest.errors import InputError
from ingest.shared_files import read_shared
from ingest.timing.wall_clock import time_zone
from ingest.transport.access import LOOPBACK
from stream_core.processor import Row
from studies.cohort.options import METHODS

_TABLE_SUFFIXES, _TABLE_BYTES = (".csv", ".tsv", ".txt", ".xlsx", ".xls"), 1_000_000
_LISTED = 300


class StudyPage(Page):
    """One study at a time."""

    TITLE, FOLDER, EXTENSIONS = "Study", "study", ("tabulator",)
    UPLOAD_BYTES = MAX_BYTES

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self._studies, self._dialog = studies_of(server.folder, server.store), Dialog(self)
        self._slot, self._drawing, self._search = self.slot("table"), asyncio.Lock(), ""
        self._table, self._results_drawn = self.argument("table"), object()
        self._study = self._chosen(self.argument("study"))
        assert pn.state.curdoc is not None
        request = pn.state.curdoc.session_context.request  # type: ignore[union-attr]
        self._local = request.remote_ip == LOOPBACK and request.host_name in (LOOPBACK, "localhost")
        actions: dict[str, Action] = {
            "open": self._open,
            "source": self._source,
            "tick": self._tick,
            "search": self._find,
            "sheet": self._sheet,
            "remove": self._remove,
            "run": self._run,
            "stop": self._stop,
            "delete": self._delete,
            "table": self._choose_table,
        }
        self.on({name: partial(self._act_and_draw, action) for name, action in actions.items()})
        self.every(0.5, self._draw)

    @property
    def zones(self) -> list[str]:
        return _zones()

    def _chosen(self, study_id: str | None) -> SavedStudy:
        """That one, or else the newest."""
        stored = self._studies.stored
        named = (study for study in (*stored, self._studies.blank()) if study.id == study_id)
        return next(named, None) or (stored[0] if stored else self._studies.blank())

    async def _act_and_draw(self, action: Action, values: Row) -> str | None:
        answer = await action(values)
        await self._draw()
        return answer

    async def _draw(self) -> None:
        async with self._drawing:
            study = self._study = self._chosen(None) if self._study.deleted else self._study
            self.connection.emit_changed("place", "address", {"study": study.id, "table": self._table})
            self.show("studies", "study/studies", study=study, studies=self._studies)
            saved = [listed for listed in await self.server.saved_recordings() if listed.tracks]
            found = [listed for listed in saved if listed.matches(self._search)]
            values: Row = {"study": study, "local": self._local, "listed": _LISTED, "search": self._search}
            values |= {"tables": _tables(study), "sheet": await self._sheet_of(study)}
            self.show("source", "study/source", saved=saved, found=found, **values)
            self.show("rules", "study/rules", sites=forms.SITE.choices, **values)
            progress = study.plan.job.progress() if study.running and study.plan.job else None
            self.show("run", "study/run", study=study, files=progress.files if progress else ())
            await self._draw_results(study)

    async def _draw_results(self, study: SavedStudy) -> None:
        outdated = study.plan.finished_with != study.fingerprint or bool(study.plan.job or study.plan.error)
        self.show("outdated", "study/outdated", outdated=outdated and study.finished_at is not None)
        if (drawn := (study.id, study.finished_at, self._table)) == self._results_drawn:
            return
        if study.finished_at is None:
            self.connection.emit_changed("fill", "results", "")
            self._slot.show(None)
        else:
            try:
                tables = {
                    name: await asyncio.to_thread(results.read_table, study.results, name)
                    for name in results.SHOWN
                }
                files, methods = (
                    results.read_files(study.results),
                    read_shared(study.results / METHODS).decode(),
                )
            except (OSError, ValueError):
                raise InputError("the study’s results cannot be read: run it again") from None
            table = (
                self._table if self._table in tables else next(name for name in tables if len(tables[name]))
            )
            rows = {name: len(frame) for name, frame in tables.items()}
            self.show(
                "results", "study/results", study=study, rows=rows, table=table, files=files, methods=methods
            )
            self._slot.show(results.table_widget(tables[table]) if rows[table] else None)
        self._results_drawn = drawn

    async def _sheet_of(self, study: SavedStudy) -> str | None:
        if (named := study.plan.sheet) == "" or named in study.files:
            return named
        for name in _tables(study):
            if await asyncio.to_thread(_is_sheet, study.uploads / name, study.files.get(name)):
                return name
        return None

    def _idle(self, values: Row) -> SavedStudy:
        """The study that the control was drawn for, if it can be changed."""
        (study := self._studies.get(values["study"])).check_idle()
        return study

    async def _open(self, chosen: Row) -> None:
        self._study = self._chosen(chosen["value"]) if chosen["value"] else self._studies.blank()

    async def _source(self, pressed: Row) -> None:
        if pressed["value"] in ("recordings", "upload", *["folder"] * self._local):
            self._idle(pressed).change(source=pressed["value"])

    async def _find(self, typed: Row) -> None:
        self._search = typed["value"]

    async def _tick(self, box: Row) -> None:
        saved = [listed for listed in await self.server.saved_recordings() if listed.tracks]
        ids = {box["value"]} if "all" not in box else {one.id for one in saved if one.matches(self._search)}
        ticked = set((study := self._idle(box)).plan.recordings) & {listed.id for listed in saved}
        study.change(recordings=tuple(sorted(ticked | ids if box["checked"] else ticked - ids)))

    async def _sheet(self, chosen: Row) -> None:
        self._idle(chosen).change(sheet=chosen["value"])

    async def _remove(self, pressed: Row) -> None:
        self._idle(pressed).remove_upload(pressed["value"])

    async def _run(self, values: Row) -> None:
        saved, sheet = await self.server.saved_recordings(), await self._sheet_of(self._study)
        if self._study.running:  # a second click
            return
        study, zone = self._idle(values), values["timezone"].strip()
        options = replace(
            study.plan.options,
            valid_hours=_number(values["valid_hours"], "the hours of a valid day", 0, 25),
            valid_days=int(_number(values["valid_days"], "the valid days", 1, 1000, whole=True)),
            sleep_window=values["sleep_window"].strip() or None,
            timezone=time_zone(zone).key if zone else None,
            diary=values.get("diary") or None,
            settings={"site": values["site"]} if values.get("site") else {},
        )
        path = values.get("path", study.plan.path).strip().strip('"') if self._local else study.plan.path
        study.change(name=values["name"].strip()[:100], options=options, path=path)
        study.start(saved, sheet)

    async def _stop(self, pressed: Row) -> str:
        await self._studies.get(pressed["study"]).stop()
        return "Stopped. The next run goes on from the files that are done."

    async def _delete(self, pressed: Row) -> None:
        study = self._studies.get(pressed["study"])

        async def delete(_: Row) -> None:
            await self._studies.delete(study)

        text = "Its results and the files uploaded for it are deleted. Recordings and your own folders stay."
        self._dialog.confirm(f"Delete “{study.title}”?", text, "Delete", delete)

    async def _choose_table(self, pressed: Row) -> None:
        self._table = pressed["value"]


def _tables(study: SavedStudy) -> list[str]:
    """The uploads that could be a sheet or a diary, the smallest first."""
    small = (name for name, (size, _) in study.files.items() if size < _TABLE_BYTES)
    return sorted(
        (name for name in small if name.lower().endswith(_TABLE_SUFFIXES)), key=lambda name: study.files[name]
    )


@lru_cache(maxsize=5000)
def _is_sheet(path: Path, _stamp: object) -> bool:
    from ingest.files import sheet

    try:
        return bool(sheet.read_any(path, ("file", "filename", "file_name", "path")))
    except InputError:
        return False


@cache
def _zones() -> list[str]:
    return sorted(zone for zone in available_timezones() if "/" in zone or zone == "UTC")


def _number(text: str, what: str, low: int, high: int, *, whole: bool = False) -> float:
    try:
        if low <= (number := float(text.replace(",", "."))) <= high and (number.is_integer() or not whole):
            return number
    except ValueError:
        pass
    raise InputError(f"give {what} as a {'whole ' * whole}number from {low} to {high}")
