"""The entry point of each child process: `python -m kinelive.server.child ROLE[-NUMBER]`."""

import asyncio
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable
from contextlib import suppress
from pathlib import Path

import msgspec

from ingest.errors import InputError
from kinelive.loop import run_loop
from kinelive.server import broker_role, folder, roles
from kinelive.server.config import ServerConfig

_CANCEL_EVERY_S, _GRACE_S = 1.0, 4.0


def run(role: str, work: Awaitable[None]) -> int:
    """Run a role until a termination signal, and give the exit code."""
    logging.basicConfig(format=f"{role}: %(message)s", level=logging.WARNING)
    logging.root.handlers[0].addFilter(_is_worth_logging)
    code = 0
    try:
        with suppress(asyncio.CancelledError):  # `cancel_all` also reaches a slow clean-up
            run_loop(_until_terminated(work))
    except* broker_role.BrokerFailed:
        code = 1
    except* (InputError, OSError) as errors:
        cause: BaseException = errors
        while isinstance(cause, BaseExceptionGroup):
            cause = cause.exceptions[0]
        logging.error("%s", cause)
        code = 1
    return code


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Tornado takes it for a fault when stopping cancels a message to an open page."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


async def _until_terminated(work: Awaitable[None]) -> None:
    task, loop = asyncio.ensure_future(work), asyncio.get_running_loop()

    def cancel_all() -> None:  # nats-py ignores a cancellation while it waits to send
        for remaining in asyncio.all_tasks():
            remaining.cancel()
        loop.call_later(_CANCEL_EVERY_S, cancel_all)

    def stop() -> None:
        task.cancel()
        loop.call_later(_CANCEL_EVERY_S, cancel_all)

    signal.signal(signal.SIGTERM, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop))
    with suppress(asyncio.CancelledError):
        await task


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(1)


def main(name: str) -> int:
    if not (line := sys.stdin.buffer.readline()):
        return 1
    config = msgspec.json.decode(line, type=ServerConfig)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with folder.role_lock(Path(config.folder), name):
        return run(name, roles.run(name.partition("-")[0], config))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
