"""Runs the first release beside today's code, and gives what a command costs."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.releases.version import FIRST_RELEASE, ROOT, Version, resolve, unpack

TODAY = Version(ROOT)


class Cost(NamedTuple):
    cpu_s: float  # of the process, its threads, and the children that it waited for
    wall_s: float
    peak_mb: float  # resident, of the process alone


@contextmanager
def first_release() -> Iterator[Version]:
    """Its code, in a temporary folder. `program` starts its commands, and `server(folder)` its server."""
    if resolve(FIRST_RELEASE) is None:
        raise SystemExit(f"the commit {FIRST_RELEASE} is absent: use a full clone")
    with tempfile.TemporaryDirectory() as folder, Version(unpack(FIRST_RELEASE, Path(folder))) as version:
        subprocess.run([*version.program[:-2], "-m", "compileall", "-q", folder], check=True)  # as pip does
        yield version


def cost(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Cost:
    """Runs a command that must succeed, such as `[*TODAY.program, "analyze", file, "--out", folder]`."""
    words, started, peak_kb = [str(word) for word in command], time.perf_counter(), 0
    with tempfile.TemporaryFile() as said:
        process = subprocess.Popen(words, stdout=said, stderr=said, env={**os.environ, **(environment or {})})
        status = Path(f"/proc/{process.pid}/status")  # getrusage would count our own memory, from the fork
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            peak_kb = int(next(iter(status.read_text().partition("VmHWM:")[2].split()), peak_kb))
            time.sleep(0.01)
        _, code, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(code)
        said.seek(0)
        assert process.returncode == 0, f"{words} failed:\n{said.read().decode()}"
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, peak_kb / 1000)
