"""Gets each loop its machine code: from the cache, or else from a compiler that works behind the results."""

import atexit
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from types import BuiltinFunctionType
from typing import Any

from ingest.compiled import cache
from ingest.compiled.source import fingerprint

_PATIENCE_S = 0.15  # in plain Python, before a compiler is worth starting
_LOOK_S = 0.2  # between looks at the cache, while another process fills it


class Loop:
    """A function, and its machine code once there is any."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.module = function, function.__module__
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
    """A thread that has all missing loops compiled, and first the one that has taken longest.

    Processes take turns, so one compiler runs at a time, and the others find its work in the cache. It ends
    when nothing is missing, or with the process that started it.
    """

    def __init__(self) -> None:
        self._interpreted_s = 0.0
        self._thread: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._starting, self._exiting = threading.RLock(), False
        atexit.register(self._exit)

    def note(self, loop: Loop, seconds: float) -> None:
        loop.interpreted_s += seconds
        self._interpreted_s += seconds
        if self._interpreted_s > _PATIENCE_S:
            self._start()

    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def finish(self) -> None:
        while _missing():
            self._start().join()

    def _start(self) -> threading.Thread:
        with self._starting:
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._compile_missing, name="compiler", daemon=True)
                self._thread.start()
            return self._thread

    def _compile_missing(self) -> None:
        try:
            while not self._exiting and _missing():
                with cache.turn(_LOOK_S) as ours:
                    missing = _missing() if ours else []
                    while missing and not self._exiting:
                        missing.sort(key=lambda loop: -loop.interpreted_s)
                        self._compile(missing.pop(0))
        except Exception as error:
            for loop in _missing():
                loop.give_up(error)
        finally:
            self._end_process()

    def _compile(self, loop: Loop) -> None:
        with self._starting:
            if self._exiting:
                return
            process = self._process = self._process or _start_process()
        assert process.stdin
        assert process.stdout
        try:
            process.stdin.write(pickle.dumps((loop.module, loop.symbol)))
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            answer = "the compiler has stopped"
            self._end_process()
        if isinstance(answer, bytes):
            cache.write(loop.file_name, loop.symbol, answer)
            loop.code = answer
        elif not self._exiting:
            loop.give_up(answer)

    def _end_process(self) -> None:
        with self._starting:
            process, self._process = self._process, None
            if process:
                with suppress(OSError), process:
                    process.kill()

    def _exit(self) -> None:
        with self._starting:
            self._exiting = True
            if self._process:
                self._process.kill()
        if self._thread:
            self._thread.join(5)  # it is about to let go of the lock and the pipes


def _missing() -> list[Loop]:
    return [loop for loop in LOOPS if loop.is_missing()]


def _start_process() -> "subprocess.Popen[bytes]":
    """It holds no folder and no output of ours. If we are killed, it ends after the loop in hand."""
    ours = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, *["-O"] * sys.flags.optimize, "-P", "-m", "ingest.compiled.build"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=Path(sys.executable).anchor,
        env=ours | {"PYTHONPATH": path, "NUMBA_OPT": "0", "OMP_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


_SETTLING = threading.Lock()
COMPILER = _Compiler()
LOOPS: list[Loop] = []
"""Those of the modules that have been imported."""
INLINED: list[Callable[..., Any]] = []
"""The functions that they call."""
