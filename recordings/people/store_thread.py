"""Runs all work on the history's files in one thread, so that the recorder never waits for the disk."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar, TypeVarTuple

from ingest.errors import InputError
from recordings.people import index, recovery
from recordings.people.store import HistoryStore

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class StoreThread:
    """After any failure the store is opened anew, so nothing half done stays in memory or in the index."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.openings = 0
        self._thread = ThreadPoolExecutor(1, "history")
        self._store: HistoryStore | None = None
        self._failure: Exception | None = None

    async def do(self, work: Callable[[HistoryStore, *_Arguments], _Result], *args: *_Arguments) -> _Result:
        """Do some work, and commit it."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, lambda: self._do(work, *args))

    def close(self) -> None:
        self._thread.submit(self._close)
        self._thread.shutdown()

    def _do(self, work: Callable[[HistoryStore, *_Arguments], _Result], *args: *_Arguments) -> _Result:
        if not index.path_of(self.folder).exists():
            self._close()
        if self._store is None:
            failure, self._failure = self._failure, None
            self._store = recovery.open_store(self.folder, failure)
            self.openings += 1
        try:
            result = work(self._store, *args)
            self._store.commit(everything=False)
        except InputError:  # a refusal, before any change
            raise
        except Exception as error:
            self._close()
            self._failure = error
            raise
        return result

    def _close(self) -> None:
        if self._store is not None:
            self._store.close()
            self._store = None
