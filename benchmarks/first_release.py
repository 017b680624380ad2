"""Runs the first release beside today's code, and gives what a command costs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.releases.version import FIRST_RELEASE, ROOT, Version, resolve, unpack

TODAY = Version(ROOT)
_PACKAGES = ("dashboard", "ingest", "kinelive", "recordings", "stream_core", "studies")


class Cost(NamedTuple):
    cpu_s: float  # of the process, its threads, and the children that it waited for
    wall_s: float
    peak_mb: float  # resident, of the process and its children


@contextmanager
def first_release() -> Iterator[Version]:
    """Its code, in a temporary folder. `program` starts its commands, and `server(folder)` its server."""
    if resolve(FIRST_RELEASE) is None:
        raise SystemExit(f"the commit {FIRST_RELEASE} is absent: use a full clone")
    with tempfile.TemporaryDirectory() as folder, Version(unpack(FIRST_RELEASE, Path(folder))) as version:
        _write_bytecode(ROOT)
        _write_bytecode(version.root)
        yield version


def fill_cache() -> None:
    """Compiles today's code and its loops, as an installation and its first long run do."""
    _write_bytecode(ROOT)
    TODAY.script("-c", "import kinelive.loading; kinelive.loading.compile_loops()")


def cost(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Cost:
    """Runs a command that must succeed, such as `[*TODAY.program, "analyze", file, "--out", folder]`."""
    words, started, peak_kb = [str(word) for word in command], time.perf_counter(), 0
    with tempfile.TemporaryFile() as said:
        process = subprocess.Popen(words, stdout=said, stderr=said, env={**os.environ, **(environment or {})})
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            peak_kb = max(peak_kb, _peak_kb(process.pid))
            time.sleep(0.02)
        _, code, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(code)
        said.seek(0)
        assert process.returncode == 0, f"{words} failed:\n{said.read().decode()}"
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, peak_kb / 1000)


def _write_bytecode(root: Path) -> None:
    packages = [root / name for name in _PACKAGES if (root / name).exists()]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)


def _peak_kb(pid: int) -> int:
    """As the processes themselves show it: getrusage would count our own memory, from the fork."""
    with suppress(OSError, psutil.Error):
        pids = [pid, *(child.pid for child in psutil.Process(pid).children(recursive=True))]
        states = (Path(f"/proc/{each}/status").read_text() for each in pids)
        return sum(int(next(iter(state.partition("VmHWM:")[2].split()), 0)) for state in states)
    return 0
