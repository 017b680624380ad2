"""Runs nats-server, and lets sensors in only while their packets can be stored."""

import asyncio
import ctypes
import logging
import os
import re
import signal
import subprocess
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

from nats.aio.client import Client

from ingest.transport import ack_recovery, broker, disk, erasing, filestore, log, refusals, router
from ingest.transport.pull import OUTAGES
from kinelive.server import ports
from kinelive.server.config import ServerConfig
from kinelive.server.repair import StreamRepair
from stream_core.worker import buckets
from stream_core.worker.scheduling import cancel

OWN_GROUP: int = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # of the console, on Windows
_PR_SET_PDEATHSIG = 1
_POLL_S, _STOP_S, _PAUSE_S = 0.25, 3.0, 0.1
_WATCH_S = 0.5  # twice this is within the time for which acknowledged messages are backed up
_SOFT_MEMORY_LIMIT = "256MiB"  # near it, nats-server frees its cache of all that it has lately stored
_MAX_FAILURES = 3  # in a row: JetStream can switch itself off until it is restarted
_BUSY_FAILURE = 0.25  # what a late answer counts as, since a restart would only add to a flood
_ENDED_FROM_OUTSIDE = (0, -2, -9, -15)  # in good order, or by SIGINT, SIGKILL or SIGTERM
_UNWRITABLE = "The log cannot be written (%s). If this goes on, check the disk and its quota."
_UNREADABLE = "The broker cannot load %s, and broker.log says why. Move that folder away to go on without it."

logger = logging.getLogger(__name__)


class BrokerFailed(Exception):
    """nats-server has failed, or has stopped storing."""


class _Killed(Exception):
    """Something else has ended nats-server."""


def has_failed(exit_code: int) -> bool:
    """Whether a process ended through a fault of its own, which a new start may well repeat."""
    return exit_code not in _ENDED_FROM_OUTSIDE


async def create_streams(client: Client, replicas: int = 1) -> None:
    """Create what is missing of the buckets and the log, in that order: see `Progress`."""
    await buckets.create(client, replicas)
    await log.create(client, replicas)


async def run(config: ServerConfig) -> None:
    folder = Path(config.folder)
    while True:
        try:
            if not disk.is_full(folder):
                await _serve_until_full(config)
            logger.warning("%s", disk.FULL)
            while disk.is_full(folder, closed=True):  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
            logger.warning("There is room on the disk again.")
        except* _Killed:
            logger.warning("nats-server was stopped. Starting it again.")
            await asyncio.sleep(_PAUSE_S)


async def _serve_until_full(config: ServerConfig) -> None:
    if config.node is not None:  # its peers hold the same, and it catches up from them
        async with _running_server(config):
            await _until_full(config)
        return
    repair = StreamRepair(Path(config.folder))
    is_known = await asyncio.to_thread(broker.is_tested, config.nats_server)
    await asyncio.to_thread(repair.repair if is_known else repair.stand_by)
    with ports.reserved() as hidden:
        await _prepare(
            unheard := replace(config, nats=replace(config.nats, port=hidden), mqtt_port=None), repair
        )
        if is_known and erasing.is_due(Path(config.folder)):
            await _scrub(unheard)
            repair = StreamRepair(Path(config.folder))  # its notes are of the files as they were
            await asyncio.to_thread(repair.repair)
    try:
        async with _running_server(config) as client, asyncio.TaskGroup() as tasks:
            checking = [
                tasks.create_task(_back_up_and_check(client, config)),
                tasks.create_task(_watch(repair)),
            ]
            await _until_full(config)
            await cancel(checking)
    finally:
        if is_known:
            repair.note_all()


async def _until_full(config: ServerConfig) -> None:
    while not disk.is_full(Path(config.folder)):  # noqa: ASYNC110
        await asyncio.sleep(_POLL_S)


async def _prepare(config: ServerConfig, repair: StreamRepair) -> None:
    """Create and repair the log on a hidden port, since the broker acknowledges packets even without one."""
    if repair.lacks_metadata():
        async with _running_server(config) as client:
            await _create_and_recover(client, config, repair, recover=False)
        repair.put_back()
    async with _running_server(config) as client:
        await _create_and_recover(client, config, repair, recover=True)


async def _scrub(config: ServerConfig) -> None:
    """Remove an erased person's bytes from the files. If that fails, the next start tries again."""
    try:
        async with _running_server(config) as client:
            live = await erasing.live_messages(client)
        await asyncio.to_thread(erasing.scrub, Path(config.folder), live)
    except* (OSError, *OUTAGES) as errors:
        logger.warning("Erased data could not be removed from the files yet (%s).", errors.exceptions[0])


async def _create_and_recover(
    client: Client, config: ServerConfig, repair: StreamRepair, *, recover: bool
) -> None:
    inbox = router.subjects(config.topics)
    try:
        loaded = {stream.config.name for stream in await log.jetstream(client).streams_info()}
        for stream in filestore.streams_folder(Path(config.folder)).glob("[!.]*/"):
            if stream.name not in loaded:  # making it anew would hide all that it holds
                logger.warning(_UNREADABLE, stream)
                raise BrokerFailed
        await create_streams(client)
        await router.create(client, config.topics)
        if not recover:
            await ack_recovery.create(client)
            return
        if copied := await ack_recovery.recover(client, inbox):
            logger.warning("Recovered %d messages that had not reached the log.", copied.total())
        repair.announce(copied)
        await ack_recovery.rotate_backup(client, inbox)
    except OUTAGES as error:
        logger.warning(_UNWRITABLE, getattr(error, "description", None) or "the broker does not answer")
        raise BrokerFailed from None


async def _watch(repair: StreamRepair) -> None:
    while not await asyncio.to_thread(repair.finds_damage):  # noqa: ASYNC110
        await asyncio.sleep(_WATCH_S)
    logger.warning("A file of the log is damaged. The broker starts again, to repair it.")
    raise BrokerFailed


async def _back_up_and_check(client: Client, config: ServerConfig) -> None:
    failures, inbox = 0.0, router.subjects(config.topics)
    while failures < _MAX_FAILURES:
        await asyncio.sleep(ack_recovery.BACKUP_S)
        try:
            if failure := await ack_recovery.write_failure(client):  # before releasing what it missed
                logger.warning(_UNWRITABLE, failure)
                raise BrokerFailed
            await ack_recovery.rotate_backup(client, inbox)
            failures = 0
        except OUTAGES as error:
            is_busy = isinstance(error, TimeoutError) and client.is_connected  # it still answers pings
            failures += _BUSY_FAILURE if is_busy else 1
    logger.warning("The broker has not answered several times in a row, so it is started again.")
    raise BrokerFailed


def _logged_failure(folder: Path, pid: int) -> str | None:
    pattern = re.compile(rf"\[{pid}\] \S+ \S+ \[ERR\] Filestore \S+ Critical write error: (.*)")
    return next((found[1] for found in map(pattern.match, refusals.last_lines(folder)) if found), None)


@asynccontextmanager
async def _running_server(config: ServerConfig) -> AsyncIterator[Client]:
    """A client of a new nats-server. If that ends by itself, `BrokerFailed` or `_Killed` comes in a group."""

    def die_with_this_process() -> None:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    async def watch() -> None:
        if config.node is None:
            await server.wait()
        while server.returncode is None:  # a question about a stream would go to its leader, so read the log
            if failure := _logged_failure(folder, server.pid):
                logger.warning(_UNWRITABLE, failure)
                raise BrokerFailed
            await asyncio.sleep(_POLL_S)
        raise BrokerFailed if has_failed(server.returncode) else _Killed

    folder, inbox = Path(config.folder), router.subjects(config.topics)
    broker.write_config(folder, config.nats, config.mqtt_port, config.access, inbox, config.node)
    server = await asyncio.create_subprocess_exec(
        *(config.nats_server, "--config", folder / broker.CONFIG_FILE),
        stdin=asyncio.subprocess.DEVNULL,
        env={"GOMEMLIMIT": _SOFT_MEMORY_LIMIT, **os.environ},
        preexec_fn=die_with_this_process if sys.platform == "linux" else None,
        creationflags=OWN_GROUP,
    )
    client = None
    try:
        async with asyncio.TaskGroup() as tasks:
            watcher = tasks.create_task(watch())
            yield (client := await log.connect(config.nats))
            watcher.cancel()
    finally:
        with suppress(OSError, SystemError):  # it has ended, or Windows has no console to send this through
            server.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
        with suppress(TimeoutError):
            await asyncio.wait_for(server.wait(), _STOP_S)
        with suppress(ProcessLookupError):
            server.kill()
            await server.wait()  # until then it holds its files
        if client is not None:
            with suppress(*OUTAGES, OSError):
                await client.close()
