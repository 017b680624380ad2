"""Works a segment or a track out again, in a process of its own. Its entries go there through a pipe."""

import asyncio
import subprocess
import sys
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import IO, Any

import msgspec
from nats.aio.client import Client

from ingest.transport import log
from ingest.transport.pull import OUTAGES
from stream_core.segment import Segment
from stream_core.worker import wearers
from stream_core.worker.epoch_queue import EpochBatch
from stream_core.worker.scheduling import cancel

_RUNNER = "recordings.people.rerun_process"
_PIPED_BYTES, _TRIES = 256 << 10, 3
_STALLED_S = 30.0  # without an entry: the last one has left the log meanwhile


class RerunOrder(msgspec.Struct, kw_only=True):
    """A segment, whose entries follow a line each up to an empty one, or else a recording's track."""

    changes: dict[str, Any] = {}
    other_person: bool = False  # so what was taught does not hold
    segment: Segment | None = None
    path: str = ""
    track: str = ""


class RerunFailed(Exception):
    """The process has ended without finishing, several times in a row."""


class Rerunner:
    """Does one order at a time. It keeps its process from one to the next, until `close`."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._process: subprocess.Popen[bytes] | None = None
        self._failures = 0

    def close(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()

    async def batches(self, order: RerunOrder, until: int = 0) -> AsyncGenerator[EpochBatch]:
        """What the entries up to a position give. No batch names a person by their id.

        A first failure raises `TimeoutError`, as an outage does: Ctrl+C, say, ends the process too.
        """
        process, finished = self._started(), False
        assert process.stdin is not None
        assert process.stdout is not None
        feeding = asyncio.create_task(self._feed(process.stdin, order, until))

        def give_up(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                process.kill()

        feeding.add_done_callback(give_up)
        try:
            while (line := await asyncio.to_thread(process.stdout.readline)).endswith(b"}\n"):
                yield msgspec.json.decode(line, type=EpochBatch)
            if not (finished := line == b"\n"):
                error = feeding.exception() if feeding.done() else None
                if isinstance(error, OUTAGES):
                    raise error
                self._failures = (self._failures + 1) % _TRIES
                raise TimeoutError if self._failures else RerunFailed
            self._failures = 0
            await feeding
        finally:
            if not finished:
                self.close()
                if not feeding.done():
                    await cancel([feeding])

    def _started(self) -> subprocess.Popen[bytes]:
        """It is not asyncio's, which on Windows needs another event loop."""
        if self._process is None:
            command = sys.executable, "-P", "-m", _RUNNER
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        return self._process

    async def _feed(self, pipe: IO[bytes], order: RerunOrder, until: int) -> None:
        def send(lines: bytes) -> None:
            pipe.write(lines)
            pipe.flush()

        lines = bytearray(msgspec.json.encode(order) + b"\n")
        if (segment := order.segment) is not None:
            until = min(until, await log.last_position(self._client, segment.sensor))
            async with aclosing(log.follow(self._client, segment.after, segment.sensor)) as entries:
                position = segment.after
                while position < until:
                    entry = await asyncio.wait_for(anext(entries), _STALLED_S)
                    if (position := entry.position) <= until:
                        entry = await wearers.await_answer(self._client, entry)
                        sent = entry.position, entry.logged_at, entry.kind, entry.payload, entry.answer
                        lines += msgspec.json.encode(sent) + b"\n"
                    if len(lines) > _PIPED_BYTES:
                        await asyncio.to_thread(send, bytes(lines))
                        lines.clear()
            lines += b"\n"
        await asyncio.to_thread(send, bytes(lines))
