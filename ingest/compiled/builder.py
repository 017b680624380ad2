"""Starts a process that runs `build.py`, asks it for machine code, and ends it."""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path


class Builder:
    """Its process starts when it is first asked, holds no folder or output of ours, and ends with us."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._closed = threading.Lock(), False

    def machine_code(self, module: str, symbol: str) -> bytes | str:
        """Or why there is none."""
        try:
            with self._lock:
                if self._closed:
                    raise EOFError
                self._process = self._process or _start()
                asked, answering = self._process.stdin, self._process.stdout
            assert asked is not None
            assert answering is not None
            asked.write(pickle.dumps((module, symbol)))
            asked.flush()
            answer: bytes | str = pickle.load(answering)
        except Exception as error:
            self.stop()
            return f"the compiler has stopped ({type(error).__name__})"
        return answer

    def stop(self) -> None:
        """For the thread that asks."""
        with self._lock:
            process, self._process = self._process, None
            if process:
                with suppress(OSError), process:
                    process.kill()

    def close(self) -> None:
        """For any other thread. It starts no process after this."""
        with self._lock:
            self._closed = True
            if self._process:
                self._process.kill()


def _start() -> "subprocess.Popen[bytes]":
    ours = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    first = [str(Path(os.__file__).parent), str(Path(__file__).parents[2])]  # before any module of the user's
    path = os.pathsep.join(str(Path(folder).absolute()) for folder in (*first, *sys.path))
    return subprocess.Popen(
        [sys.executable, *["-O"] * sys.flags.optimize, "-P", "-m", "ingest.compiled.build", str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=Path(sys.executable).anchor,
        env=ours | {"PYTHONPATH": path, "NUMBA_OPT": "0", "OMP_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
