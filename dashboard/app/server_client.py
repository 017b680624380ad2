"""The dashboard's only line to the rest of the server."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
from nats.aio.client import Client

from ingest import topics
from ingest.transport import bridge, disk, log, refusals, router
from ingest.transport.access import Access
from ingest.transport.mqtt import Broker
from ingest.transport.pull import OUTAGES
from recordings.recorder import requests
from recordings.storage.store import Store
from stream_core.live_view.display import Cursor
from stream_core.processor import Row
from stream_core.segment import Segment
from stream_core.worker import queries
from stream_core.worker.queries import Unavailable

_STARTING_S = 45.0


class _RecorderStart:
    """The recorder starts after the page, which is no outage."""

    def __init__(self) -> None:
        self._until = time.monotonic() + _STARTING_S

    async def wait(self, client: Client) -> None:
        with suppress(Unavailable):
            await queries.retry_until(requests.ask, client, requests.State(), until=self._until)
            self._until = 0.0


@dataclass(frozen=True)
class ServerClient:
    """Whatever asks another process raises `Unavailable` while that one or the broker is down."""

    client: Client
    broker: Broker  # where sensors publish. The embedded one is named by loopback, even under `--lan`
    bridged: bool  # whether that is a lab's own
    access: Access
    folder: Path
    store: Store
    _start: _RecorderStart = field(default_factory=_RecorderStart, init=False)

    async def status(self) -> Row:
        return await queries.status(self.client)

    async def view(self, seen: Cursor) -> Row | None:
        return await queries.view(self.client, seen)

    async def takes(self) -> list[Segment]:
        return await queries.segments(self.client)

    async def recorder(self, request: requests.Request) -> Any:
        await self._start.wait(self.client)
        return await requests.ask(self.client, request)

    async def send(self, sensor: str, kind: topics.Kind, content: Mapping[str, Any] | bytes) -> None:
        """What an operator changes goes through the log too, so that results can be reproduced."""
        payload = content if isinstance(content, bytes) else msgspec.json.encode(content)
        try:
            await log.append(self.client, topics.input_topic(sensor, kind), payload)
        except OUTAGES as error:
            raise Unavailable from error

    def refusal(self) -> str:
        """Why the embedded broker has just dropped a client, or nothing."""
        return next((refusal.cause for refusal in reversed(refusals.recent(self.folder))), "")

    async def strays(self) -> list[str]:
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
