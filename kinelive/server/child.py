"""The entry point of each child process: `python -m kinelive.server.child ROLE`."""

import asyncio
import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from ingest import broker, refusals
from ingest.errors import InputError
from kinelive.server.plan import Plan

_INSIST_S, _GRACE_S = 1.0, 4.0
_PR_SET_PDEATHSIG = 1


# Each role imports its own libraries, so that none waits for another's.
async def _worker(plan: Plan) -> None:
    from ingest import log
    from stream_core import offer
    from stream_core.service.worker import Worker

    await Worker(await log.connect(plan.nats), Path(plan.folder, "checkpoint"), offer.parse(plan.offer)).run()


async def _recorder(plan: Plan) -> None:
    from ingest import log
    from recordings.service.recorder import Recorder

    await Recorder(await log.connect(plan.nats), plan.recordings, plan.keep_days).run()


async def _dashboard(plan: Plan) -> None:
    from dashboard.link import Link
    from dashboard.server import serve
    from ingest import log
    from recordings.store import Store

    client, bridged = await log.connect(plan.nats), plan.own_broker is not None
    link = Link(client, plan.sensors_broker, bridged, plan.access, Path(plan.folder), Store(plan.recordings))
    await serve(link, plan.port)


async def _router(plan: Plan) -> None:
    from ingest import log
    from ingest.router import Router

    listener = await log.connect(replace(plan.nats, user=broker.LISTENER))
    await Router(await log.connect(plan.nats), listener).run()


async def _bridge(plan: Plan) -> None:
    from ingest import log
    from ingest.bridge import Bridge

    await Bridge(await log.connect(plan.nats), plan.sensors_broker, plan.name, plan.topics).run()


async def _simulator(plan: Plan) -> None:
    from simulators.cast import demo_cast, play

    await play(demo_cast(), plan.sensors_broker)


_ROLES = {
    "worker": _worker,
    "recorder": _recorder,
    "router": _router,
    "dashboard": _dashboard,
    "bridge": _bridge,
    "simulator": _simulator,
}


def _broker(plan: Plan) -> int:
    """nats-server knows nothing of our parent, so this process stands between the two."""

    def die_with_this_process() -> None:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)

    server = subprocess.Popen(
        [plan.nats_server, "--config", str(Path(plan.folder, broker.CONFIG_FILE))],
        stdin=subprocess.DEVNULL,
        preexec_fn=die_with_this_process if sys.platform == "linux" else None,
    )
    signal.signal(signal.SIGTERM, lambda *_: server.terminate())
    _when_orphaned(server.terminate, server.kill)
    threading.Thread(target=refusals.tell, args=(Path(plan.folder),), daemon=True).start()
    return server.wait()


def _when_orphaned(ask: Callable[[], object], force: Callable[[], object]) -> None:
    def watch() -> None:
        while os.read(0, 1):
            pass
        ask()
        time.sleep(_GRACE_S)
        force()

    threading.Thread(target=watch, daemon=True).start()


async def _until_terminated(role: Awaitable[None]) -> None:
    task, loop = asyncio.ensure_future(role), asyncio.get_running_loop()

    def insist() -> None:  # Python 3.11's wait_for can swallow a cancellation
        for stubborn in asyncio.all_tasks():
            stubborn.cancel()
        loop.call_later(_INSIST_S, insist)

    def stop() -> None:
        task.cancel()
        loop.call_later(_INSIST_S, insist)

    signal.signal(signal.SIGTERM, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop))
    with suppress(asyncio.CancelledError):
        await task


def main(role: str) -> int:
    logging.basicConfig(format=f"{role}: %(message)s", level=logging.WARNING)
    if not (line := sys.stdin.buffer.readline()):
        return 1
    plan = msgspec.json.decode(line, type=Plan)
    try:
        if role == "broker":
            return _broker(plan)
        _when_orphaned(lambda: os.kill(os.getpid(), signal.SIGTERM), lambda: os._exit(1))
        asyncio.run(_until_terminated(_ROLES[role](plan)))
    except (InputError, OSError) as error:
        logging.error("%s", error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
