"""The broker's role. It runs nats-server, and lets sensors in only while their packets can be stored."""

import asyncio
import ctypes
import logging
import re
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

from nats.aio.client import Client

from ingest.transport import ack_recovery, broker, disk, log, refusals, router
from ingest.transport.pull import OUTAGES
from kinelive.server import ports
from kinelive.server.plan import Plan
from stream_core.worker import buckets
from stream_core.worker.scheduling import cancel

_PR_SET_PDEATHSIG = 1
_LOOK_S, _STOP_S, _PAUSE_S = 0.25, 3.0, 0.1
_FAILURES = 3  # in a row. JetStream can switch itself off, until it is started again
_ENDED_FROM_OUTSIDE = (0, -2, -9, -15)  # in good order, or by SIGINT, SIGKILL or SIGTERM
_UNWRITABLE = "The log cannot be written (%s). If this goes on, check the disk and its quota."

logger = logging.getLogger(__name__)


class Stopped(Exception):
    """nats-server has failed, or has stopped storing."""


class _Killed(Exception):
    """Something else has ended nats-server."""


def has_failed(exit_code: int) -> bool:
    """Whether a process ended through a fault of its own, which a new start may well repeat."""
    return exit_code not in _ENDED_FROM_OUTSIDE


async def provide(client: Client, replicas: int = 1) -> None:
    """Make what is missing of the log and the buckets. Those come first: see `Progress`."""
    await buckets.create(client, replicas)
    await log.create(client, replicas)


async def keep(plan: Plan) -> None:
    folder = Path(plan.folder)
    while True:
        try:
            if not disk.is_full(folder):
                await _serve_until_full(plan)
            logger.warning("%s", disk.FULL)
            while disk.is_full(folder, closed=True):  # noqa: ASYNC110
                await asyncio.sleep(_LOOK_S)
            logger.warning("There is room on the disk again.")
        except* _Killed:
            logger.warning("nats-server was stopped. Starting it again.")
            await asyncio.sleep(_PAUSE_S)


async def _serve_until_full(plan: Plan) -> None:
    if plan.node is None:
        with ports.reserved() as hidden:
            await _prepare(replace(plan, nats=replace(plan.nats, port=hidden), mqtt_port=None))
    async with _server(plan) as client, asyncio.TaskGroup() as tasks:
        holding = [tasks.create_task(_hold(client))] if plan.node is None else []
        while not disk.is_full(Path(plan.folder)):  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_S)
        await cancel(holding)


async def _prepare(plan: Plan) -> None:
    """On a port that nobody knows, because the broker acknowledges packets even while there is no log."""
    async with _server(plan) as client:
        try:
            await provide(client)
            await router.create(client, plan.topics)
            if copied := await ack_recovery.recover(client):
                logger.warning("Recovered %d messages that had not reached the log.", copied)
            await ack_recovery.rotate_backup(client)
        except OUTAGES as error:
            logger.warning(_UNWRITABLE, getattr(error, "description", None) or "the broker does not answer")
            raise Stopped from None


async def _hold(client: Client) -> None:
    failures = 0
    while failures < _FAILURES:
        await asyncio.sleep(ack_recovery.BACKUP_S)
        try:
            if failure := await ack_recovery.write_failure(client):  # before letting go of what it has missed
                logger.warning(_UNWRITABLE, failure)
                break
            await ack_recovery.rotate_backup(client)
            failures = 0
        except OUTAGES:
            failures += 1
    raise Stopped


def _logged_failure(folder: Path, pid: int) -> str | None:
    sign = re.compile(rf"\[{pid}\] \S+ \S+ \[ERR\] Filestore \S+ Critical write error: (.*)")
    return next((found[1] for found in map(sign.match, refusals.last_lines(folder)) if found), None)


@asynccontextmanager
async def _server(plan: Plan) -> AsyncIterator[Client]:
    """Raises `Stopped` or `_Killed`, in a group, if the server ends unasked."""

    def die_with_this_process() -> None:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    async def watch() -> None:
        if plan.node is None:
            await server.wait()
        while server.returncode is None:  # a question about a stream would go to its leader, so read the log
            if failure := _logged_failure(folder, server.pid):
                logger.warning(_UNWRITABLE, failure)
                raise Stopped
            await asyncio.sleep(_LOOK_S)
        raise Stopped if has_failed(server.returncode) else _Killed

    folder, inbox = Path(plan.folder), router.subjects(plan.topics)
    broker.write_config(folder, plan.nats, plan.mqtt_port, plan.access, inbox, plan.node)
    server = await asyncio.create_subprocess_exec(
        *(plan.nats_server, "--config", folder / broker.CONFIG_FILE),
        stdin=asyncio.subprocess.DEVNULL,
        preexec_fn=die_with_this_process if sys.platform == "linux" else None,
    )
    client = None
    try:
        async with asyncio.TaskGroup() as tasks:
            watcher = tasks.create_task(watch())
            yield (client := await log.connect(plan.nats))
            watcher.cancel()
    finally:
        with suppress(ProcessLookupError):
            server.terminate()
        with suppress(TimeoutError):
            await asyncio.wait_for(server.wait(), _STOP_S)
        with suppress(ProcessLookupError):
            server.kill()
        if client is not None:
            with suppress(*OUTAGES, OSError):
                await client.close()
