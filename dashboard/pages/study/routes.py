"""The Study page's upload, and the downloads of its results."""

import asyncio
import re
import shutil
from pathlib import Path
from typing import Any

from dashboard.pages.common.download import DownloadHandler
from dashboard.pages.common.file_upload import FileUploadHandler
from dashboard.pages.common.job_queue import queue_of
from dashboard.pages.study import results
from dashboard.pages.study.saved import studies_of
from ingest.errors import InputError
from recordings.storage.names import file_name

_ALL = "results.zip"


class _StudyUploadHandler(FileUploadHandler):
    def check(self) -> None:
        self._study = studies_of(self.server.folder, self.server.store).get(
            self.get_query_argument("study", "")
        )
        self._name = self.get_query_argument("name", "", strip=False)
        self._study.check_idle()
        self._study.upload_path(self._name)

    def destination(self, name: str) -> Path:
        self._path = queue_of(self.server.store).scratch() / "upload"
        return self._path

    def received(self, sha256: str) -> None:
        self._study.add_upload(self._path, self._name)
        self.dropped()

    def dropped(self) -> None:
        shutil.rmtree(self._path.parent, ignore_errors=True)


class _StudyResultHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        study = studies_of(self.server.folder, self.server.store).get(parts[0])
        if study.finished_at is None:
            raise InputError("the study has no results yet: run it first")
        name = f"{file_name(study.title, 'study')}-{parts[1]}"
        if parts[1] != _ALL:
            return await self.send(study.results / parts[1], name, save=True)
        try:
            self.write(await asyncio.to_thread(results.zipped, study.results))
        except OSError as error:
            raise InputError(f"the results cannot be read ({error.strerror}): run the study again") from None
        return self.describe(name, save=True)


ROUTES = [
    ("/study/upload", _StudyUploadHandler),
    (rf"/study/([^/]+)/({'|'.join(map(re.escape, (*results.FILES, _ALL)))})", _StudyResultHandler),
]
