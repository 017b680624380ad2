"""The demo's process: it plays the wearers, and gives them a past in a folder that is the demo's own."""

import asyncio
import importlib
import logging
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from nats.aio.client import Client

from ingest.errors import InputError
from kinelive.server.config import ServerConfig
from kinelive.server.folder import DEMO_MARK
from simulators.demo import demo_devices, play
from stream_core.worker import queries
from stream_core.worker.roster import Roster

_POLL_S, _FIRST_POLL_S = 1.0, 0.05
_LIVE_FIRST_S, _RETRY_S = 6.0, 10.0

logger = logging.getLogger(__name__)


async def run(config: ServerConfig, client: Client | None) -> None:
    """Without a `client` it is a sensor like any other, which cannot know what the server has been told."""
    on_server: dict[str, dict[str, Any]] = {}
    if client is None:
        await play(demo_devices(), config.operators_broker, on_server)
        return
    while not await _ask(client, on_server):  # noqa: ASYNC110
        await asyncio.sleep(_FIRST_POLL_S)
    await asyncio.gather(
        play(demo_devices(), config.operators_broker, on_server),
        _keep_asking(client, on_server),
        _seed(Path(config.folder), Roster(client)),
    )


async def _ask(client: Client, on_server: dict[str, dict[str, Any]]) -> bool:
    """Whether the answer is complete."""
    with suppress(queries.Unavailable):
        status = await queries.status(client)
        on_server |= {each["sensor"]: each["settings"] for each in status["sensors"] if each["settings"]}
        return status["ready"]
    return False


async def _keep_asking(client: Client, on_server: dict[str, dict[str, Any]]) -> None:
    while True:
        await asyncio.sleep(_POLL_S)
        await _ask(client, on_server)


async def _seed(folder: Path, roster: Roster) -> None:
    await asyncio.sleep(_LIVE_FIRST_S)
    while (mark := folder / DEMO_MARK).exists():
        try:
            await _write_past(folder, roster)
            mark.unlink()
        except (OSError, sqlite3.Error, InputError, queries.Unavailable) as error:
            logger.warning("The simulated history is not complete yet (%r).", error)
            await asyncio.sleep(_RETRY_S)


async def _write_past(folder: Path, roster: Roster) -> None:
    """In short steps beside the wearers, who keep real time."""
    past = await asyncio.to_thread(importlib.import_module, "kinelive.server.demo_history")
    for device in past.wearers():
        person = await roster.ensure(device.settings["person"])
        steps = past.write(folder, device, person.id)
        while await asyncio.to_thread(next, steps, None):
            pass
