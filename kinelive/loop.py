"""Runs a command's event loop, and mends Python 3.11's `asyncio.wait_for` meanwhile."""

import asyncio
import sys
from collections.abc import Awaitable, Coroutine
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def run_loop(work: Coroutine[Any, Any, _Result], *, subprocesses: bool = False) -> _Result:
    """`asyncio.run`, on the right kind of loop, and without the fault of Python 3.11's `wait_for`.

    Windows has two kinds: only one can start `subprocesses`, and only the other can run the MQTT client.

    `wait_for` drops a cancellation which arrives together with the result. The NATS and MQTT clients wait
    with it for every reply, so a cancelled task would go on, and its task group would wait for ever. Neither
    client can be given another function. Python 3.12 has the same mend, and is left as it is.
    """
    original = asyncio.wait_for
    if sys.version_info < (3, 12):
        asyncio.wait_for = _wait_for  # type: ignore[assignment]  # it takes no bare generator
    kind: type[asyncio.AbstractEventLoop] | None = None
    if sys.platform == "win32":
        kind = asyncio.ProactorEventLoop if subprocesses else asyncio.SelectorEventLoop
    try:
        with asyncio.Runner(loop_factory=kind) as runner:
            return runner.run(work)
    finally:
        asyncio.wait_for = original


async def _wait_for(fut: Awaitable[_Result], timeout: float | None) -> _Result:  # noqa: ASYNC109
    async with asyncio.timeout(timeout):
        return await fut
