"""A role without our parent process. It makes what it needs in JetStream, and shows that it is well."""

import asyncio
import logging
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from nats.aio.client import Client

from ingest.errors import InputError
from ingest.packets import MAX_PACKET_BYTES
from ingest.transport import log, router
from ingest.transport.pull import OUTAGES
from kinelive.server import broker_role, roles
from kinelive.server.plan import Plan

_BEAT_S, _WELL_S, _QUIET_S = 1.0, 15.0, 10.0

logger = logging.getLogger(__name__)


async def play(role: str, plan: Plan, replicas: int) -> None:
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(roles.play(role, plan))
            if role != "simulator":  # which is a sensor like any other
                await _attend(role, plan, replicas)
    finally:
        _pulse(role).unlink(missing_ok=True)


def check(role: str) -> None:
    with suppress(OSError):
        if time.time() - _pulse(role).stat().st_mtime < _WELL_S:
            return
    raise InputError(f"no {role} here has reached the log in the last {_WELL_S:g} s")


async def _attend(role: str, plan: Plan, replicas: int) -> None:
    nodes = ", ".join(plan.nats.urls)
    waiting = asyncio.get_running_loop().call_later(
        _QUIET_S, logger.warning, "Waiting for NATS at %s.", nodes
    )
    client = await log.connect(plan.nats)
    waiting.cancel()
    if client.max_payload < 2 * MAX_PACKET_BYTES:
        raise InputError("NATS's max_payload is too small for packets and checkpoints: set it to 16MB")
    await _provide(client, role, plan, replicas)
    while True:
        with suppress(*OUTAGES):
            await log.size(client)
            _pulse(role).touch()
        await asyncio.sleep(_BEAT_S)


async def _provide(client: Client, role: str, plan: Plan, replicas: int) -> None:
    speak_at = time.monotonic() + _QUIET_S  # a new cluster takes seconds to elect its leader
    while True:
        try:
            await broker_role.provide(client, replicas)
            if role == "router":
                await router.create(client, plan.topics, replicas)
            return
        except OUTAGES as error:
            if time.monotonic() > speak_at:
                cause = getattr(error, "description", None) or "JetStream does not answer"
                logger.warning("Cannot make the log with %d replicas (%s). Trying again.", replicas, cause)
                speak_at += 6 * _QUIET_S
        await asyncio.sleep(0.2)


def _pulse(role: str) -> Path:
    return Path(tempfile.gettempdir(), f"kinelive-{role}.alive")
