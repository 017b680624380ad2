"""The download of all that is stored of one person."""

from functools import partial
from typing import Any

from dashboard.pages.common.download import DownloadHandler
from dashboard.pages.people.editing import GONE
from dashboard.server_client import Unavailable
from ingest.errors import InputError
from recordings.people.jobs import ExportPerson
from recordings.storage.names import file_name


class _PersonExportHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        try:
            person = (await self.server.roster(fresh=True)).get(self.get_query_argument("person", ""))
        except Unavailable:
            raise InputError("the server is restarting one of its parts: try again in a moment") from None
        if person is None:
            raise InputError(GONE)
        data, recordings = str(self.server.folder), str(self.server.store.folder)
        job = partial(ExportPerson, person=person, data_folder=data, recordings=recordings)
        await self.make("The export of a person", job, f"{file_name(person.name, 'person')}.zip", save=True)


ROUTES = [("/people/export", _PersonExportHandler)]
