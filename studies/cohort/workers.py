"""Analyses a study's files in processes of their own, so that one that crashes takes no other with it."""

import hashlib
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import msgspec
import psutil

from studies.cohort.outcome import FORMAT
from studies.cohort.sheet import FileTask, StudyRow

RUNNER = "kinelive.study_worker"
_ROOT = Path(__file__).parents[2]
_WHOLE_BYTES, _END_BYTES = 32 << 20, 1 << 20
_WORKER_BYTES = 500 << 20


class WorkerMessage(msgspec.Struct):
    """A line from a worker. The last for a task has `done`."""

    share: float = 0.0
    done: bool = False
    error: str | None = None


def outcome_name(row: StudyRow) -> str:
    """It changes with the row, with any of its files, and with the code."""
    digest = hashlib.sha256(_code() + msgspec.json.encode(row.task, order="sorted"))
    for path in (file for given in row.inputs for file in _files(given)):
        with suppress(OSError), path.open("rb") as file:  # the analysis says why it cannot be read
            stat = os.fstat(file.fileno())
            if stat.st_size > _WHOLE_BYTES:
                digest.update(f"{stat.st_size} {stat.st_mtime_ns}".encode() + file.read(_END_BYTES))
                file.seek(-_END_BYTES, os.SEEK_END)
            digest.update(hashlib.sha256(file.read(_WHOLE_BYTES)).digest())
    return f"{digest.hexdigest()[:32]}.v{FORMAT}"


def size_of(row: StudyRow) -> int:
    with suppress(OSError):
        return sum(file.stat().st_size for path in row.inputs[:1] for file in _files(path))
    return 0


def _files(path: Path) -> list[Path]:
    """A pipe or a device is left unread."""
    return [file for file in (sorted(path.rglob("*")) if path.is_dir() else [path]) if file.is_file()]


@cache
def _code() -> bytes:
    digest = hashlib.sha256(version("kinelive").encode())
    for path in (path for name in ("ingest", "stream_core") for path in _files(_ROOT / name)):
        if "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.digest()


def analysed(
    tasks: Mapping[Path, FileTask], workers: int | None
) -> Generator[tuple[Path, WorkerMessage], None, None]:
    """Does each task, and saves its outcome at its path. Closing this ends the processes."""
    waiting, said = (
        queue.SimpleQueue[tuple[Path, FileTask]](),
        queue.SimpleQueue[tuple[Path, WorkerMessage]](),
    )
    for item in tasks.items():
        waiting.put(item)
    room = max(psutil.virtual_memory().available // _WORKER_BYTES, 1)
    count = min(workers or min(os.cpu_count() or 1, room), len(tasks))
    crew = [_StudyProcess(waiting, said.put) for _ in range(count)]
    try:
        left = len(tasks)
        while left:
            with suppress(queue.Empty):
                path, message = said.get(timeout=0.5)  # on Windows, Ctrl+C cannot end an endless wait
                left -= message.done
                yield path, message
    finally:
        for one in crew:
            one.stop()


class _StudyProcess:
    """A process that takes one task after another, and is started again if it dies."""

    def __init__(
        self,
        waiting: queue.SimpleQueue[tuple[Path, FileTask]],
        say: Callable[[tuple[Path, WorkerMessage]], None],
    ) -> None:
        self._waiting, self._say = waiting, say
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped, self._lock = False, threading.Lock()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            if self._process is not None:
                self._process.kill()
        self._thread.join()

    def _work(self) -> None:
        with suppress(queue.Empty):
            while not self._stopped:
                path, task = self._waiting.get_nowait()
                self._say((path, WorkerMessage()))
                try:
                    self._say((path, self._do(path, task)))
                except (OSError, ValueError, msgspec.DecodeError):
                    error = f"its analysis ended abruptly (code {self._end()}), perhaps for lack of memory"
                    self._say((path, WorkerMessage(done=True, error=error)))
        self._end()

    def _do(self, path: Path, task: FileTask) -> WorkerMessage:
        with self._lock:
            if self._stopped:
                raise BrokenPipeError
            if self._process is None:
                environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
                self._process = subprocess.Popen(
                    (sys.executable, "-P", "-m", RUNNER),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment,
                )
            given, taken = self._process.stdin, self._process.stdout
        assert given is not None
        assert taken is not None
        given.write(msgspec.json.encode((str(path), task)) + b"\n")
        given.flush()
        while not (message := msgspec.json.decode(taken.readline(), type=WorkerMessage)).done:
            self._say((path, message))
        return message

    def _end(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with suppress(OSError), process:  # which closes its pipes
            pass
        return process.wait()
