"""The Explorer's upload, and its downloads: the figure and the table of stages."""

import asyncio
import shutil
from pathlib import Path
from typing import Any

from dashboard.pages.common.download import DownloadHandler
from dashboard.pages.common.file_upload import FileUploadHandler
from dashboard.pages.common.job_queue import queue_of
from dashboard.pages.explorer.choices import ViewChoices, extent_s
from dashboard.pages.explorer.workspace import workspace_of
from ingest.errors import InputError
from recordings.explore import figure
from recordings.explore.saving import stages_csv
from recordings.storage.names import file_name


class _AdditionHandler(FileUploadHandler):
    def check(self) -> None:
        self._workspace = workspace_of(
            self.server.store, self.get_query_argument("recording", "", strip=False)
        )
        sources = self._workspace.ready().sources()
        self._beside = ViewChoices(sensor=self.get_query_argument("table", "")).table_source(sources).beside

    def destination(self, name: str) -> Path:
        # Readers go by the end of a name, and Windows limits a path's length.
        self._name, self._path = name, queue_of(self.server.store).scratch() / file_name(name[-40:], "upload")
        return self._path

    def received(self, sha256: str) -> None:
        site = self.get_query_argument("site", "")
        self._workspace.add_upload(self._path, self._name, sha256, self._beside, site)

    def dropped(self) -> None:
        shutil.rmtree(self._path.parent, ignore_errors=True)


class _ExplorerDownloadHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        recording_id = self.get_query_argument("recording", "", strip=False)
        exploration = workspace_of(self.server.store, recording_id).ready()
        if parts[0] == "stages.csv":
            text = "\ufeff" + stages_csv(exploration.edits.stages)  # Excel needs the mark to read UTF-8
        else:
            choices = ViewChoices.of(lambda name: self.get_query_argument(name, None) or None)
            shown, span_s = choices.shown(exploration.sources()), choices.span_s or extent_s(exploration)
            drawn = choices.charts(shown), shown, exploration.edits.stages, choices.scale(exploration), span_s
            try:
                text = await asyncio.to_thread(figure.svg, *drawn)
            except OSError:
                raise InputError("the recording has just changed: try again") from None
        self.describe(f"{file_name(exploration.cache.index.name)}-{parts[0]}", save=True)
        self.write(text)


ROUTES = [
    ("/explorer/upload", _AdditionHandler),
    (r"/explorer/(stages\.csv|figure\.svg)", _ExplorerDownloadHandler),
]
