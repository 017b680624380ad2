"""What each of a server's processes does. Each imports its own libraries, and waits for no other's."""

import threading
from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest.transport import broker, log, refusals
from kinelive.loading import loading
from kinelive.server import broker_role
from kinelive.server.plan import Plan

Connect = Callable[[], Awaitable[Client]]


async def _broker(plan: Plan, _: Connect) -> None:
    threading.Thread(target=refusals.log_forever, args=(Path(plan.folder),), daemon=True).start()
    await broker_role.keep(plan)


async def _worker(plan: Plan, connect: Connect) -> None:
    with loading():
        from stream_core import lab_defaults
        from stream_core.worker.service import work

    await work(await connect(), plan.name, plan.secret, lab_defaults.parse(plan.lab_defaults))


async def _recorder(plan: Plan, connect: Connect) -> None:
    with loading():
        from recordings.recorder.service import Recorder

    await Recorder(await connect(), plan.recordings, plan.keep_days, plan.secret).run()


async def _dashboard(plan: Plan, connect: Connect) -> None:
    with loading():
        from dashboard.app.server import serve
        from dashboard.app.server_client import ServerClient
        from recordings.storage.store import Store

    where = plan.access, Path(plan.folder), Store(plan.recordings)
    await serve(ServerClient(await connect(), plan.sensors_broker, plan.bridged, *where), plan.port)


async def _router(plan: Plan, connect: Connect) -> None:
    from ingest.transport.router import Router

    listener = await log.connect(replace(plan.nats, user=broker.LISTENER)) if plan.nats_server else None
    await Router(await connect(), listener).run()


async def _bridge(plan: Plan, connect: Connect) -> None:
    from ingest.transport.bridge import Bridge

    await Bridge(await connect(), plan.sensors_broker, plan.name, plan.topics).run()


async def _simulator(plan: Plan, _: Connect) -> None:
    from simulators.cast import demo_cast, play

    await play(demo_cast(), plan.operators_broker)


ROLES: dict[str, Callable[[Plan, Connect], Awaitable[None]]] = {
    "broker": _broker,
    "worker": _worker,
    "recorder": _recorder,
    "router": _router,
    "dashboard": _dashboard,
    "bridge": _bridge,
    "simulator": _simulator,
}


async def play(role: str, plan: Plan) -> None:
    async def answer(request: Msg) -> None:
        await request.respond(msgspec.json.encode(log.dropped))

    async def connect() -> Client:
        client = await log.connect(plan.nats)
        await client.subscribe(f"{log.DROPS_SUBJECT}.{role}", cb=answer)
        return client

    await ROLES[role](plan, connect)
