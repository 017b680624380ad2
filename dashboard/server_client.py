"""The dashboard's only connection to the other processes and to the data folder that they write."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import msgspec
from nats.aio.client import Client

from ingest import topics
from ingest.bluetooth import remembered
from ingest.bluetooth import requests as bluetooth
from ingest.errors import InputError
from ingest.transport import bridge, disk, log, losses, refusals, router
from ingest.transport.access import Access
from ingest.transport.mqtt import Broker
from ingest.transport.pull import OUTAGES
from recordings.people.reader import HistoryReader
from recordings.recorder import requests
from recordings.storage.store import Listed, Store
from stream_core.live_view.display import STALE_S, Cursor, View
from stream_core.processor import Row
from stream_core.segment import Segment
from stream_core.worker import queries
from stream_core.worker.board import Board
from stream_core.worker.queries import Unavailable as Unavailable
from stream_core.worker.roster import Roster
from stream_core.worker.roster import RosterEntry as RosterEntry
from stream_core.worker.taught import seconds_taught

_RECORDER_START_S = 45.0  # it starts after the dashboard, which is no outage
_BLUETOOTH_START_S = 20.0
_LEAST_POLL_S, _MOST_POLL_S, _RELIST_S = 0.1, 0.5, 2.0


class Overview(queries.ServerStatus, total=False):
    """The workers' status. A polled one has these keys as well."""

    problem: str
    asked_at: float  # on the monotonic clock


def is_running(recording: Row) -> bool:
    """Whether it has a protocol that is not over."""
    return (protocol := recording["protocol"]) is not None and protocol["index"] < len(protocol["stages"])


@dataclass(eq=False)
class ServerClient:
    """Asks the other processes, and raises `Unavailable` while the one asked or the broker is down."""

    client: Client
    broker: Broker  # where sensors publish. The embedded one is named by loopback, even under `--lan`
    bridged: bool  # whether that is a lab's own
    access: Access
    folder: Path
    store: Store
    start_bluetooth: Callable[[], None] | None = None  # where a supervisor starts that role on demand

    def __post_init__(self) -> None:
        self._recorder_due = time.monotonic() + _RECORDER_START_S
        self._poll: asyncio.Task[Overview] | None = None
        self._poll_due = self._listing_due = 0.0
        self._listing, self._folder_changed = asyncio.Lock(), 0
        self._listed: list[Listed] = []
        self._roster, self._roster_due = Roster(self.client), 0.0
        self.history = HistoryReader(self.folder)  # call it in a thread
        self.board = Board(self.client)

    async def status(self) -> Overview:
        return cast(Overview, await queries.status(self.client))

    async def polled_status(self) -> Overview:
        """One poll for all tabs, as many sensors make it costly. The same object until there is a newer."""
        if self._poll is None or (self._poll.done() and time.monotonic() >= self._poll_due):
            self._poll = asyncio.create_task(self._poll_status())
        return await asyncio.shield(self._poll)

    async def _poll_status(self) -> Overview:
        asked_at = time.monotonic()
        self._poll_due = asked_at + _MOST_POLL_S
        status, problem = await asyncio.gather(self.status(), self.problem())
        # Sooner when a sensor is about to turn stale, so that this is not noticed late.
        left_s = [STALE_S - (sensor["silent_s"] or 0.0) for sensor in status["sensors"] if sensor["live"]]
        self._poll_due = time.monotonic() + max(min([_MOST_POLL_S, *left_s]), _LEAST_POLL_S)
        return status | {"problem": problem, "asked_at": asked_at}

    async def roster(self, *, fresh: bool = False) -> Roster:
        """One copy for all tabs, at most half a second old."""
        if fresh or time.monotonic() >= self._roster_due:
            await self._roster.refresh()
            self._roster_due = time.monotonic() + _MOST_POLL_S
        return self._roster

    async def taught(self, person_id: str) -> dict[str, dict[str, int]]:
        """The seconds of each activity that a person has taught, by site."""
        return await seconds_taught(self.client, person_id)

    async def view(self, seen: Cursor) -> View | None:
        return await queries.view(self.client, seen)

    async def segments(self) -> list[Segment]:
        return await queries.segments(self.client)

    async def send(self, sensor: str, kind: str, content: Mapping[str, Any] | bytes) -> None:
        """Append to the log. What an operator changes goes there too, so that results can be reproduced."""
        payload = content if isinstance(content, bytes) else msgspec.json.encode(content)
        try:
            await log.append(self.client, topics.input_topic(sensor, kind), payload)
        except OUTAGES as error:
            raise Unavailable from error

    async def last_position(self, sensor: str) -> int:
        try:
            return await log.last_position(self.client, sensor)
        except OUTAGES as error:
            raise Unavailable from error

    async def has_logged(self, sensor: str, kind: str, after: int) -> bool:
        """Whether a sensor's log has a message of that kind after a position."""
        try:
            return await log.first(self.client, sensor, kind, after) is not None
        except OUTAGES as error:
            raise Unavailable from error

    async def recorder(self, request: requests.Request) -> Any:
        with suppress(Unavailable):
            await queries.retry_until(requests.ask, self.client, requests.State(), until=self._recorder_due)
            self._recorder_due = 0.0
        return await requests.ask(self.client, request)

    async def erase(self, person_id: str) -> None:
        """All of a person's data, for good. The recorder goes on with it if the page is closed."""
        while not await self.recorder(requests.ErasePerson(person_id)):  # noqa: ASYNC110 - another process
            await asyncio.sleep(_LEAST_POLL_S)
        self._roster_due = 0.0

    async def recorder_state(self) -> Row:
        return dict(await self.recorder(requests.State()))

    async def active_recordings(self) -> list[Row]:
        """Those that have not been stopped. It waits through a restart of the recorder."""
        state = await queries.retry_until(self.recorder_state)
        return [row for row in state["open"] if not row["saving"]]

    async def active_recording(self, recording_id: str) -> Row:
        for row in await self.active_recordings():
            if row["id"] == recording_id:
                return row
        raise InputError("that recording has been stopped")

    async def bluetooth(self, request: bluetooth.BluetoothRequest) -> bluetooth.BluetoothState:
        """Every request can safely be repeated. A scan starts the role, and waits for it."""
        question = self.client, bluetooth.SUBJECT, msgspec.json.encode(request)
        if isinstance(request, bluetooth.Scan) and self.start_bluetooth is not None:
            self.start_bluetooth()
            due = time.monotonic() + _BLUETOOTH_START_S
            answer = await queries.retry_until(queries.ask, *question, until=due)
        else:
            answer = await queries.ask(*question)
        if (state := msgspec.json.decode(answer, type=bluetooth.BluetoothState)).refusal:
            raise InputError(state.refusal)
        return state

    def remembers_bluetooth(self) -> bool:
        """Whether that role should be running."""
        return remembered.exists(self.folder)

    async def saved_recordings(self) -> list[Listed]:
        """The newest first."""
        async with self._listing:
            changed = self.store.folder.stat().st_mtime_ns if self.store.folder.exists() else 0
            if changed != self._folder_changed or time.monotonic() > self._listing_due:
                self._listed = await asyncio.to_thread(self.store.find)
                self._folder_changed, self._listing_due = changed, time.monotonic() + _RELIST_S
            return self._listed

    async def saved_recording(self, recording_id: str) -> Listed:
        for listed in await self.saved_recordings():
            if listed.id == recording_id:
                return listed
        raise InputError("there is no such recording: it may have been deleted")

    async def log_size(self) -> log.Size:
        try:
            return await log.size(self.client)
        except OUTAGES as error:
            raise Unavailable from error

    async def dropped(self, role: str) -> dict[str, int]:
        """How many messages that process has dropped, by cause."""
        counts = msgspec.json.decode(await queries.ask(self.client, f"{log.DROPS_SUBJECT}.{role}"))
        return {log.TOO_FAST: counts.get(log.TOO_FAST, 0)}

    async def losses(self) -> list[losses.Loss]:
        """The notices of lost or damaged data that nobody has dismissed, oldest first."""
        return losses.current(self.folder)

    async def dismiss_loss(self, loss_id: str) -> None:
        """For every page. One that is gone already is no error."""
        try:
            await asyncio.to_thread(losses.dismiss, self.folder, loss_id)
        except OSError as error:
            raise InputError(f"the notice cannot be dismissed ({error.strerror})") from None

    def refusal(self) -> str:
        """Why the embedded broker has just dropped a client, or nothing."""
        return next((refusal.cause for refusal in reversed(refusals.recent(self.folder))), "")

    async def unknown_topics(self) -> list[str]:
        """The topics on which messages have just come that nothing understands."""
        try:
            return msgspec.json.decode(await queries.ask(self.client, router.STATUS_SUBJECT), type=list[str])
        except Unavailable:
            return []

    async def problem(self) -> str:
        """Why sensors cannot be heard, or nothing."""
        if disk.is_full(self.folder, closed=not self.client.is_connected):
            return disk.FULL
        try:
            return (await queries.ask(self.client, bridge.STATUS_SUBJECT)).decode() if self.bridged else ""
        except Unavailable:
            return f"Connecting to {self.broker}."
