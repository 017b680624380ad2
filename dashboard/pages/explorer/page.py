"""The Explorer page: draws what a tab has chosen, and passes its edits on."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from dashboard.pages.common import forms, theme, units
from dashboard.pages.common.file_upload import MAX_BYTES
from dashboard.pages.common.shell import Action, Page
from dashboard.pages.explorer import plot
from dashboard.pages.explorer.changes import changed
from dashboard.pages.explorer.choices import ViewChoices, extent_s
from dashboard.pages.explorer.workspace import Workspace, workspace_of
from dashboard.server_client import ServerClient
from ingest import protocol
from ingest.errors import InputError
from recordings.explore import charts, preview
from recordings.explore.edits import Edits
from recordings.explore.exploration import Exploration
from recordings.explore.sources import PlacedSource
from stream_core.processor import Row
from stream_core.results import FIELDS

_PIXELS = 200, 3000
_MOST_LOGGERS = 200


class ExplorerPage(Page):
    """One recording on one time axis."""

    TITLE, FOLDER = "Explorer", "explorer"
    UPLOAD_BYTES, PROTOCOL_BYTES, MARGINS_PX = MAX_BYTES, protocol.MAX_BYTES, (plot.LEFT_PX, plot.RIGHT_PX)
    PROTOCOLS, SITES = protocol.shipped(), forms.SITE.choices

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self.recording, self._choices = self.argument("recording") or "", ViewChoices.of(self.argument)
        self._stack, self._drawing = plot.ChartStack(self.slot("charts")), asyncio.Lock()
        self._opened: Workspace | None = None
        self._pixels, self._dragged = 1200, Row()
        self._known_sources: set[str] | None = None
        self._controls_drawn: object = None
        self._charts_drawn: object = None
        self._loggers_drawn: object = None
        self._table_drawn: object = None
        self._address: object = None
        actions: dict[str, Action] = {
            "edit": self._edit,
            "history": self._history,
            "protocol": self._protocol,
            "choose": self._choose,
            "logger": self._logger,
            "save": self._save,
            "dismiss": self._dismiss,
        }
        self.on({name: partial(self._act_and_draw, action) for name, action in actions.items()})
        self.on({"view": self._view})
        self.every(0.25, self._draw)
        self.every(0.25, self._draw_table)  # apart, as that of a week takes seconds
        self.every(1.0, self._suggest)

    @property
    def _workspace(self) -> Workspace:
        if not self.recording:
            raise InputError("choose a recording, and press Explore")
        self._opened = self._opened or workspace_of(self.server.store, self.recording)
        return self._opened

    def _ready(self) -> Exploration | None:
        with suppress(InputError):  # `_draw` shows it
            return self._workspace.exploration()
        return None

    def _edits(self, exploration: Exploration) -> Edits:
        """As they would be if the drag under way ended now."""
        with suppress(InputError):
            return changed(exploration, self._dragged, self._choices.scale(exploration))
        return exploration.edits

    async def _act_and_draw(self, action: Action, values: Row) -> str | None:
        try:
            return await action(values)
        except InputError:
            self.connection.emit("refused", values)
            raise
        finally:
            await self._draw()
            self.connection.emit("edited", None)

    async def _draw(self) -> None:
        try:
            exploration, problem = self._workspace.exploration(), None
        except InputError as error:
            exploration, problem = None, str(error)
        job = None if problem or exploration else self._workspace.caches.jobs.get(self._workspace.path)
        self.show("opening", "explorer/opening", problem=problem, job=job)
        if exploration is not None:
            self._draw_controls(exploration)
            self.show("adding", "explorer/adding", workspace=self._workspace)
            self.show("saving", "explorer/saving", job=self._workspace.saving)
            await self._draw_loggers(exploration)
            await self._draw_charts(exploration)
        if (address := self._choices.address()) == self._address:  # browsers limit how often it may change
            self.connection.emit_changed("place", "address", address)
        self._address = address

    def _draw_controls(self, exploration: Exploration) -> None:
        choices, sources, history = self._choices, exploration.sources(), exploration.history
        self._show_what_is_new(sources)
        shown, suggested = choices.shown(sources), [exploration.suggested(source) for source in sources]
        state = exploration, history.edits, history.can_undo, history.can_redo, sources, suggested
        if (drawn := (state, choices.address() | {"from": None, "to": None})) == self._controls_drawn:
            return
        self._controls_drawn, chosen = drawn, choices.chosen(shown)
        self.connection.emit_changed("choices", "figure", drawn[1])
        values: Row = {"exploration": exploration, "sources": sources, "shown": shown, "chosen": chosen}
        values |= {"scale": choices.scale(exploration), "extent": extent_s(exploration)}
        values |= {"signals": charts.available(shown), "table": choices.table_source(sources)}
        values["left_out"] = len(charts.charts_of(chosen, shown)) - charts.MAX_CHARTS
        for part in ("heading", "signals", "bars", "sources"):
            self.show(part, f"explorer/{part}", **values)

    async def _draw_loggers(self, exploration: Exploration) -> None:
        added = {(one.recording, one.track) for one in exploration.edits.added}
        others = [one for one in await self.server.saved_recordings() if one.id != self.recording]
        if (others, added) != self._loggers_drawn:
            self._loggers_drawn = others, added
            self.show("loggers", "explorer/loggers", recordings=others[:_MOST_LOGGERS], added=added)

    def _show_what_is_new(self, sources: Sequence[PlacedSource]) -> None:
        """An added file's readings appear, whatever charts were chosen."""
        known, self._known_sources = self._known_sources, {source.key for source in sources}
        if known is not None and (signals := self._choices.signals) is not None:
            new = charts.usual([one for one in sources if one.key not in known and one.kind == "file"])
            signals += [key for key in new if key not in signals]

    async def _draw_charts(self, exploration: Exploration) -> None:
        async with self._drawing:
            edits, scale = self._edits(exploration), self._choices.scale(exploration)
            shown = self._choices.shown(exploration.sources(edits))
            span_s = self._choices.span_s or extent_s(exploration)
            wanted, view = self._choices.charts(shown), charts.TimeView(*span_s, self._pixels)
            if (drawn := (wanted, shown, edits.stages, scale, view, theme.chosen())) == self._charts_drawn:
                return
            try:
                points = await asyncio.to_thread(lambda: [charts.points(one, shown, view) for one in wanted])
            except OSError:  # a cache is gone, and is built again
                for path in (exploration.path, *map(exploration.logger_path, edits.added)):
                    self._workspace.caches.check_again(path)
                return
            rows, ticks = plot.stacked(wanted, points), scale.ticks(*view)
            range_id = self._stack.draw(plot.ChartContent(span_s, rows, edits.stages, ticks))
            self.connection.emit_changed("range", "time", range_id)
            self.show("labels", "explorer/labels", rows=rows, title_px=plot.TITLE_PX, colours=plot.COLOURS)
            self.show("ticks", "explorer/ticks", ticks=ticks)
            self._charts_drawn = drawn
            exact = all(line.trace.exact for lines in points for line in lines)
            self.show("span", "explorer/span", scale=scale, ends=scale.ends(*span_s), exact=exact)

    async def _draw_table(self) -> None:
        if (exploration := self._ready()) is None:
            return
        sources = exploration.sources(edits := self._edits(exploration))
        sensor, scale = self._choices.table_source(sources), self._choices.scale(exploration)
        wearer = exploration.wearer_tracks(sensor.beside)
        files = [source for source in sources if source.kind == "file" and source.beside in wearer]
        if (drawn := (edits.stages, sources, sensor, scale, units.chosen())) != self._table_drawn:
            with suppress(OSError):  # as above
                rows = await asyncio.to_thread(preview.stage_rows, edits.stages, sensor, files)
                fields = [
                    FIELDS[key] for key in preview.KEYS if any(row.get(key) is not None for row in rows)
                ]
                values: Row = {"stages": edits.stages, "rows": rows, "fields": fields, "unit": units.chosen()}
                values |= {
                    "sensors": [one for one in sources if one.motion],
                    "sensor": sensor,
                    "scale": scale,
                }
                self.show("stages", "explorer/stages", irregular=exploration.cache.index.irregular, **values)
                self._table_drawn = drawn

    async def _suggest(self) -> None:
        if (exploration := self._ready()) is not None:
            for source in self._choices.shown(exploration.sources()):
                if exploration.can_suggest(source) and exploration.suggested(source) is None:
                    with suppress(OSError):
                        await asyncio.to_thread(exploration.suggest, source)

    async def _view(self, seen: Row) -> None:
        """The tab sends the next only when this one is drawn, so none queues up."""
        try:
            self._choices.span_s, self._dragged = None, seen.get("dragged") or {}
            self._choices.look_at(seen.get("from"), seen.get("to"))
            self._pixels = min(max(int(seen["pixels"]), _PIXELS[0]), _PIXELS[1])
            if (exploration := self._ready()) is not None:
                await self._draw_charts(exploration)
        finally:
            self.connection.emit("drawn", seen)

    async def _edit(self, change: Row) -> None:
        self._dragged, exploration = {}, self._workspace.ready()
        exploration.commit(changed(exploration, change, self._choices.scale(exploration)))
        self.connection.emit("accepted", change["do"])

    async def _history(self, pressed: Row) -> None:
        history = self._workspace.ready().history
        history.undo() if pressed["value"] == "undo" else history.redo()

    async def _protocol(self, chosen: Row) -> str | None:
        """It starts at the first sample, or at the left edge of a view that starts later."""
        if "text" not in chosen and chosen["value"] not in self.PROTOCOLS:
            return None
        if "\ufffd" in chosen.get("text", ""):
            raise InputError("it is not UTF-8 text: save the protocol as UTF-8")
        laid = protocol.parse(chosen["text"]) if "text" in chosen else self.PROTOCOLS[chosen["value"]]
        exploration, from_s = self._workspace.ready(), max(math.ceil((self._choices.span_s or (0,))[0]), 0)
        exploration.commit(exploration.edits.with_protocol(laid, from_s))
        untimed = ", ".join(f"“{stage.name}”" for stage in laid.stages if stage.duration_s is None)
        return f"The protocol gives no length for {untimed}: drag the end into place." if untimed else None

    async def _choose(self, chosen: Row) -> None:
        choices, value, sources = self._choices, chosen["value"], self._workspace.ready().sources()
        signals = choices.chosen(shown := choices.shown(sources))
        if chosen["what"] == "signal" and value:
            choices.signals = list(dict.fromkeys([*signals, value]))
        elif chosen["what"] == "no-signal":
            choices.signals = [key for key in signals if key != value]
        elif chosen["what"] == "source":
            hidden = [one.key for one in sources if one not in shown and not one.problem and one.key != value]
            choices.hidden = hidden + [value] * (not chosen["checked"])
        elif chosen["what"] == "table":
            choices.sensor = value
        elif chosen["what"] == "time":
            choices.elapsed = value == "elapsed"

    async def _logger(self, chosen: Row) -> None:
        if chosen["value"]:
            recording, _, track = chosen["value"].partition("/")
            beside = self._choices.table_source(self._workspace.ready().sources()).beside
            self._workspace.add_logger(recording, track, beside)

    async def _save(self, values: Row) -> None:
        self._workspace.save(values["name"])

    async def _dismiss(self, pressed: Row) -> None:
        workspace = self._workspace
        if pressed["value"] == "saving":
            workspace.dismiss_saving()
        elif pressed["value"] == "refusals":
            workspace.refusals.clear()
        elif pressed["value"] == "failure":
            workspace.caches.check_again(workspace.path)
        elif (
            job := workspace.adding
            if pressed["value"] == "adding"
            else workspace.caches.jobs.get(workspace.path)
        ):
            job.cancel()
