"""Gets each loop its machine code: from the cache, or else from a compiler that works behind the results."""

import atexit
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import cached_property
from importlib.util import find_spec
from types import BuiltinFunctionType
from typing import Any

from ingest.compiled import cache
from ingest.compiled.builder import Builder
from ingest.compiled.source import bytecode_size, fingerprint, usual_name

_PATIENCE_S = 0.15  # in plain Python, before a compiler is worth starting
_MOST_BUILDERS = 3  # behind a caller's results. Each takes about 300 MB
_LOOK_S = 0.2  # between looks at the cache, while another process fills it


class Loop:
    """A function, and its machine code once there is any."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.module = function, usual_name(function.__module__)
        self.name = f"{self.module}.{function.__name__}"
        self.run: Callable[..., Any] = self._interpret
        self.interpreted_s, self._looked = 0.0, False
        self.code: bytes | None = None
        self.fault: str | None = None

    @cached_property
    def symbol(self) -> str:
        """What its machine code is called, and is kept under."""
        from ingest.compiled import native

        return f"loop_{fingerprint(self.function)}_{native.compiler_tag()}"

    @cached_property
    def file_name(self) -> str:
        from ingest.compiled import native

        return f"{self.name}.{native.platform_tag()}"

    @cached_property
    def size(self) -> int:
        return bytecode_size(self.function)

    def is_missing(self) -> bool:
        """Whether it has yet to be compiled, after a look into the cache."""
        if not (self.code or self.fault) and find_spec("numba"):
            try:
                if found := cache.read(self.file_name, self.symbol):
                    self.code = found
            except Exception as error:  # such as an LLVM that does not load
                self.give_up(error)
            return not (self.code or self.fault)
        return False

    def give_up(self, reason: object) -> None:
        self.fault = f"{self.name} stays slow: {reason}"

    def settle(self) -> None:
        """Once it is not missing, it runs as machine code, or else as plain Python for good."""
        with _SETTLING:
            if self.run != self._interpret:
                return
            run = self.function
            if self.code:
                from ingest.compiled import native

                try:
                    run = native.load(self.code, self.symbol, self.name)
                except Exception as error:  # such as a system that forbids new machine code
                    self.give_up(error)
            self.run = run
        if self.fault:
            logging.getLogger(__name__).warning(self.fault)

    def is_native(self) -> bool:
        self._look()
        return isinstance(self.run, BuiltinFunctionType)

    def _look(self) -> None:
        """Into the cache only once. After that, the compiler's thread does."""
        if self.code or self.fault or not (self._looked or self.is_missing()):
            self.settle()
        self._looked = True

    def _interpret(self, *arguments: Any) -> Any:
        self._look()
        if self.run != self._interpret:
            return self.run(*arguments)
        started = time.perf_counter()
        result = self.function(*arguments)
        COMPILER.note(self, time.perf_counter() - started)
        return result


class _Compiler:
    """A thread that has all missing loops compiled, and first those that save most time for their size.

    Processes take turns, so that one has loops compiled, and the others find them in the cache.
    """

    def __init__(self) -> None:
        self._interpreted_s = 0.0
        self._kept: list[Builder] = []  # a fork that closed its parent's pipes would wait for their readers
        self._reset()
        atexit.register(self._exit)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._thread: threading.Thread | None = None
        self._builders = [Builder() for _ in range(min(os.cpu_count() or 1, _MOST_BUILDERS + 1))]
        self._lock, self._exiting = threading.Lock(), False
        self._kept += self._builders

    def note(self, loop: Loop, seconds: float) -> None:
        loop.interpreted_s += seconds
        self._interpreted_s += seconds
        if self._interpreted_s > _PATIENCE_S and not self.is_busy() and _missing():
            self._start(self._builders[1:] or self._builders)  # a core is left for the caller

    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def finish(self) -> None:
        while _missing():
            self._start(self._builders).join()

    def _start(self, builders: list[Builder]) -> threading.Thread:
        with self._lock:
            if not (self._thread and self._thread.is_alive()):
                self._thread = _started(self._compile_missing, builders)
            return self._thread

    def _compile_missing(self, builders: list[Builder]) -> None:
        try:
            while not self._exiting and _missing():
                with cache.turn(_LOOK_S) as ours:
                    if ours:
                        waiting = _missing()
                        for thread in [_started(self._feed, each, waiting) for each in builders]:
                            thread.join()
        except Exception as error:
            for loop in _missing():
                loop.give_up(error)

    def _feed(self, builder: Builder, waiting: list[Loop]) -> None:
        while not self._exiting and (loop := self._next(waiting)):
            if isinstance(answer := builder.machine_code(loop.module, loop.symbol), bytes):
                cache.write(loop.file_name, loop.symbol, answer)
                loop.code = answer
            elif not self._exiting:
                loop.give_up(answer)
        builder.stop()

    def _next(self, waiting: list[Loop]) -> Loop | None:
        """Of loops that have not run, the largest comes first, so that the builders end together."""
        with self._lock:
            waiting.sort(key=lambda loop: (loop.interpreted_s / loop.size, loop.size))
            return waiting.pop() if waiting else None

    def _exit(self) -> None:
        self._exiting = True
        for builder in self._builders:
            builder.close()
        if self._thread:
            self._thread.join(5)  # it is about to let go of the lock and the pipes


def _missing() -> list[Loop]:
    return [loop for loop in LOOPS if loop.is_missing()]


def _started(target: Callable[..., None], *arguments: object) -> threading.Thread:
    (thread := threading.Thread(target=target, args=arguments, name="compiler", daemon=True)).start()
    return thread


_SETTLING = threading.Lock()
COMPILER = _Compiler()
LOOPS: list[Loop] = []
"""Those of the modules that have been imported."""
INLINED: list[Callable[..., Any]] = []
"""The functions that they call."""
