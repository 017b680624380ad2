"""The entry point of each child process: `python -m kinelive.server.child ROLE[-NUMBER]`."""

import asyncio
import logging
import signal
import sys
from collections.abc import Awaitable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

import msgspec

from ingest.errors import InputError
from kinelive.console import use_utf8
from kinelive.loop import run_loop
from kinelive.server import broker_role, folder, lifetime, roles
from kinelive.server.config import ServerConfig

_CANCEL_EVERY_S = 1.0


def run(role: str, work: Awaitable[None], orphaned: Future[None] | None = None) -> int:
    """Run a role until a termination signal or until it is `orphaned`, and give the exit code."""
    logging.basicConfig(format=f"{role}: %(message)s", level=logging.WARNING)
    logging.root.handlers[0].addFilter(_is_worth_logging)
    code = 0
    try:
        with suppress(asyncio.CancelledError):  # `cancel_all` also reaches a slow clean-up
            run_loop(_until_terminated(work, orphaned), subprocesses=role in roles.WITH_SUBPROCESSES)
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


async def _until_terminated(work: Awaitable[None], orphaned: Future[None] | None) -> None:
    task, loop = asyncio.ensure_future(work), asyncio.get_running_loop()

    def cancel_all() -> None:  # nats-py ignores a cancellation while it waits to send
        for remaining in asyncio.all_tasks():
            remaining.cancel()
        loop.call_later(_CANCEL_EVERY_S, cancel_all)

    def stop() -> None:
        task.cancel()
        loop.call_later(_CANCEL_EVERY_S, cancel_all)

    def stop_soon(*_: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(stop)

    signal.signal(signal.SIGTERM, stop_soon)
    if orphaned is not None:
        orphaned.add_done_callback(stop_soon)
    with suppress(asyncio.CancelledError):
        await task


def main(name: str) -> int:
    use_utf8()
    if not (line := sys.stdin.buffer.readline()):
        return 1
    config, role = msgspec.json.decode(line, type=ServerConfig), name.partition("-")[0]
    orphaned = lifetime.watch_parent()
    if role in roles.WITH_SUBPROCESSES and sys.platform != "linux":  # there the kernel ends nats-server
        lifetime.take_children_along()
    with folder.role_lock(Path(config.folder), name):
        return run(name, roles.run(role, config), orphaned)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
