"""The `analyze` command against real time and against ten times the data, and `--help`."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from ingest.block import Floats
from simulators.wearer import Accelerometer, Wearer
from tests.servers import KINELIVE


def an_hour() -> Floats:
    """At the hip and 100 Hz. It is mostly running, which costs the most."""
    return Wearer("sit 300, stand 300, walk 1200, run 1800").record(Accelerometer("hip", 100)).round(3)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "run.csv")
        np.savetxt(file, an_hour(), fmt="%.3f", delimiter=",")
        rows, measured = file.read_bytes(), []
        for hours in (1, 10):
            with file.open("wb") as csv:
                csv.writelines([b"x,y,z\n", *[rows] * hours])
            wearer = ("--site", "hip", "--mass", "70", "--height", "175", "--speed", "11")
            seconds, peak_mb = _timed("analyze", str(file), "--fs", "100", *wearer, "--out", folder)
            measured.append((seconds, peak_mb))
            speed = 3600 * hours / seconds
            print(
                f"analyze, {hours} h with start-up: {speed:.0f} × real time (target 1000), {peak_mb:.0f} MB"
            )
    time_ratio, memory_ratio = np.divide(measured[1], measured[0])
    print(f"ten times the data: {time_ratio:.1f} × the time (at most 11), {memory_ratio:.2f} × the memory")
    print(f"--help: {np.median([_timed('--help')[0] for _ in range(5)]):.2f} s (at most 0.5)")


def _timed(*words: str) -> tuple[float, float]:
    """Seconds, and the peak of resident memory in MB as the process itself last showed it."""
    started, peak_kb = time.perf_counter(), 0
    process = subprocess.Popen([*KINELIVE, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    status = Path(f"/proc/{process.pid}/status")  # getrusage would count our own memory, from the fork
    while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        peak_kb = int(next(iter(status.read_text().partition("VmHWM:")[2].split()), peak_kb))
        time.sleep(0.01)
    assert process.wait() == 0
    return time.perf_counter() - started, peak_kb / 1000
