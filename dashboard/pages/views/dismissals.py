"""Notices that somebody has dismissed, which then stay away on every screen."""

import hashlib
import time

import msgspec

from dashboard.server_client import ServerClient
from stream_core.results import Status

_KEY, _KEPT = "dismissals", 500


class Dismissals(msgspec.Struct, frozen=True):
    """When each of the latest was dismissed. Its names are a stored format."""

    format: int = 1
    at: dict[str, float] = {}


def notice_id(status: Status, *what: object) -> str:
    """Names a notice about a sensor, until that starts from zero."""
    return hashlib.sha256(repr((status["sensor"], status["started_at"], *what)).encode()).hexdigest()[:16]


async def read(server: ServerClient) -> Dismissals:
    return await server.board.get(_KEY, Dismissals)


async def add(server: ServerClient, notice: str, again_after_s: float = 0.0) -> bool:
    """Says whether it did, which it does not if somebody else has within the last `again_after_s`."""
    now = time.time()

    def added(before: Dismissals) -> Dismissals:
        if abs(now - before.at.get(notice, 0.0)) < again_after_s:
            return before
        return Dismissals(at=dict([*before.at.items(), (notice, now)][-_KEPT:]))

    return (await server.board.change(_KEY, Dismissals, added)).at[notice] == now
