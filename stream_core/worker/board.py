"""The board: small notes that all dashboards share, in a key-value bucket. It is light to import."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
from nats.aio.client import Client
from nats.js.errors import APIError, NotFoundError

from ingest.transport import log
from ingest.transport.pull import OUTAGES
from stream_core.worker import buckets
from stream_core.worker.queries import Unavailable

_FRESH_S = 0.5
_WRONG_LAST_SEQUENCE = (10071, 10164)  # JetStream's codes for a write that another has come before
_Note = TypeVar("_Note", bound=msgspec.Struct)


class Board:
    """A note is a frozen struct whose fields all have defaults. Raises `Unavailable` in an outage."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._copies: dict[str, tuple[float, int, Any]] = {}  # when each was read, its revision, and itself

    async def get(self, key: str, kind: type[_Note]) -> _Note:
        """At most half a second old, and the same object for as long as it is unchanged."""
        if key not in self._copies or time.monotonic() - self._copies[key][0] > _FRESH_S:
            await self._read(key, kind)
        note: _Note = self._copies[key][2]
        return note

    async def change(self, key: str, kind: type[_Note], change: Callable[[_Note], _Note]) -> _Note:
        """`change` is called again if somebody else has written meanwhile."""
        while True:
            revision, before = await self._read(key, kind)
            if (note := change(before)) == before:
                return before
            subject, headers = buckets.subject(buckets.BOARD, key), {}
            headers["Nats-Expected-Last-Subject-Sequence"] = str(revision)
            try:
                content = msgspec.json.encode(note)
                stored = await log.jetstream(self._client).publish(subject, content, headers=headers)
            except OUTAGES as error:
                if not (isinstance(error, APIError) and error.err_code in _WRONG_LAST_SEQUENCE):
                    raise Unavailable from error
            else:
                self._copies[key] = time.monotonic(), stored.seq, note
                return note

    async def _read(self, key: str, kind: type[_Note]) -> tuple[int, _Note]:
        if not self._client.is_connected:
            raise Unavailable
        asked_at, stream = time.monotonic(), buckets.stream(buckets.BOARD)
        try:
            found = await log.jetstream(self._client).get_last_msg(
                stream, buckets.subject(buckets.BOARD, key)
            )
            revision, content = found.seq or 0, found.data or b"{}"
        except NotFoundError:
            revision, content = 0, b"{}"
        except OUTAGES as error:
            raise Unavailable from error
        read_at, known, note = self._copies.get(key, (0.0, -1, None))
        if revision != known:
            note = msgspec.json.decode(content, type=kind)
        if asked_at >= read_at:  # or else a write has overtaken this answer
            self._copies[key] = asked_at, revision, note
        return revision, note
