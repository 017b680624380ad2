"""Routes that list what is stored: `/api/people` and `/api/recordings`."""

import asyncio

from msgspec.structs import asdict

from dashboard.api.handlers import Handler
from dashboard.server_client import Unavailable
from recordings.people import listing


class PeopleHandler(Handler):
    """Lists everybody on the roster, with their history."""

    async def get(self) -> None:
        try:
            people = (await self.server.roster(fresh=True)).people
        except Unavailable:
            return self.fail(503, "Kinelive is starting.")
        return self.reply(200, await asyncio.to_thread(listing.people_rows, self.server.history, people))


class RecordingsHandler(Handler):
    """Lists the finished recordings, newest first."""

    async def get(self) -> None:
        rows = [
            {"id": each.id, **asdict(each.about), "start": listing.iso_time(each.about.started_at)}
            | {"people": list(dict.fromkeys(track.person for track in each.tracks if track.person))}
            | {key: value for key, value in asdict(each).items() if key != "about"}
            for each in await self.server.saved_recordings()
        ]
        self.reply(200, rows)
