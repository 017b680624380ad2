"""The roles of a server's processes. Each imports its own libraries, so that none waits for another's."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest.transport import broker, log, refusals, tally
from kinelive.loading import compile_loops, gc_paused
from kinelive.server import broker_role
from kinelive.server.config import WORKERS_ORDER, ServerConfig

Connect = Callable[[], Awaitable[Client]]
WITH_SUBPROCESSES = ("broker", "dashboard")  # nats-server, and jobs. So neither can speak MQTT on Windows


async def _broker(config: ServerConfig, _: Connect) -> None:
    threading.Thread(target=refusals.log_forever, args=(Path(config.folder),), daemon=True).start()
    await broker_role.run(config)


async def _worker(config: ServerConfig, connect: Connect) -> None:
    with gc_paused():
        from stream_core import lab_defaults
        from stream_core.worker.service import work

    def want_workers(count: int) -> None:
        if config.nats_server:
            print(WORKERS_ORDER, count, flush=True)  # to the supervisor

    if config.relief:  # or else it would take sensors over while it is still slow
        with gc_paused(), suppress(Exception):  # a loop that fails is reported when it is used
            compile_loops()
    defaults = lab_defaults.parse(config.lab_defaults)
    await work(await connect(), config.name, config.secret, defaults, want_workers)


async def _recorder(config: ServerConfig, connect: Connect) -> None:
    with gc_paused():
        from recordings.recorder.service import Recorder

    await Recorder(await connect(), config.recordings, config.keep_days, config.secret).run()


async def _dashboard(config: ServerConfig, connect: Connect) -> None:
    with gc_paused():
        from dashboard.api.control import Supervision
        from dashboard.app.server import serve
        from dashboard.server_client import ServerClient
        from recordings.storage.store import Store

    where = config.access, Path(config.folder), Store(config.recordings)
    order = partial(print, flush=True)  # to the supervisor
    start_bluetooth = partial(order, "bluetooth") if config.nats_server else None
    server = ServerClient(await connect(), config.sensors_broker, config.bridged, *where, start_bluetooth)
    supervision = Supervision(order, config.temporary)
    await serve(server, config.port, supervision if config.nats_server else None)


async def _router(config: ServerConfig, connect: Connect) -> None:
    from ingest.transport.audit import Audit
    from ingest.transport.router import Router

    listener = await log.connect(replace(config.nats, user=broker.LISTENER)) if config.nats_server else None
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(tally.report_forever(client := await connect()))
        if not config.nats_server:  # the embedded broker recovers what it has not stored
            tasks.create_task(Audit(client).run())
        await Router(client, listener, config.topics).run()


async def _bridge(config: ServerConfig, connect: Connect) -> None:
    from ingest.transport.bridge import Bridge

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(tally.report_forever(client := await connect()))
        await Bridge(client, config.sensors_broker, config.name, config.topics).run()


async def _bluetooth(config: ServerConfig, connect: Connect) -> None:
    from ingest.bluetooth.service import BluetoothService
    from kinelive.server.speed_sources import rivals

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(tally.report_forever(client := await connect()))
        await BluetoothService(client, Path(config.folder), partial(rivals, client)).run()


async def _simulator(config: ServerConfig, connect: Connect) -> None:
    with gc_paused():
        from kinelive.server import demo

    await demo.run(config, await connect() if config.nats_server else None)


ROLES: dict[str, Callable[[ServerConfig, Connect], Awaitable[None]]] = {
    "broker": _broker,
    "worker": _worker,
    "recorder": _recorder,
    "router": _router,
    "dashboard": _dashboard,
    "bridge": _bridge,
    "bluetooth": _bluetooth,
    "simulator": _simulator,
}


async def run(role: str, config: ServerConfig) -> None:
    async def report_drops(request: Msg) -> None:
        await request.respond(msgspec.json.encode(log.dropped))

    async def connect() -> Client:
        client = await log.connect(config.nats)
        await client.subscribe(f"{log.DROPS_SUBJECT}.{role}", cb=report_drops)
        return client

    await ROLES[role](config, connect)
