"""Reading an hour at 100 Hz in each format, and the memory that `analyze` needs for a day."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.first_release import fill_cache
from ingest.files import open_file
from tests.ingest.files import writers

HOUR = 360_000
ACTILIFE = "Data File Created By ActiGraph ActiLife date format M/d/yyyy at 100 Hz\nTimestamp,X,Y,Z\n"


def _hours() -> Iterator[tuple[str, bytes]]:
    acc, t_s = np.tile(writers.ACC, (HOUR // 300, 1)), np.arange(HOUR) / 100
    raw = np.tile(writers.RAW, (HOUR // 300, 1))
    yield "x,y,z", writers.table(acc=acc).encode()
    yield "ActiLife CSV with dates", (ACTILIFE + _stamped_hour().format(0)).encode()
    header, row = "time,seconds_elapsed,z,y,x", "177261{us:010}000,{t},{z},{y},{x}"
    yield "Sensor Logger zip", writers.zipped({"a.csv": writers.table(header, row, writers.G, acc, t_s)})
    seconds = (
        writers.record(26, at, rows.astype("<i2").tobytes()) for at, rows in enumerate(np.split(raw, 3600))
    )
    yield ".gt3x", writers.gt3x(b"".join(seconds), "Sample Rate: 100\nAcceleration Scale: 256")
    yield ".cwa", writers.CWA_HEADER + b"".join(writers.cwa_pages(raw))
    pages = b"".join(map(writers.geneactiv_page, range(0, 3600, 3)))
    yield "GENEActiv .bin", writers.GENEACTIV_HEADER.replace(b"50,0", b"100") + pages


def _stamped_hour() -> str:
    """With a place for the hour."""
    cells = [",".join(map(str, row)) for row in writers.ACC]
    return "".join(
        f"3/4/2026 {{0:02}}:{i // 6000:02}:{i % 6000 / 100:06.3f},{cells[i % 300]}\n" for i in range(HOUR)
    )


def _reading(path: Path) -> None:
    for name, content in _hours():
        path.write_bytes(content)
        times_s = []
        for _ in range(3):
            before = time.process_time()
            assert sum(map(len, open_file(path, 100).blocks())) == HOUR
            times_s.append(time.process_time() - before)
        print(f"{name:28}{min(times_s):6.2f} s of CPU for an hour, {3600 / min(times_s):6.0f} x real time")


def _day(path: Path) -> None:
    with path.open("w") as file:
        file.write(ACTILIFE)
        file.writelines(map(_stamped_hour().format, range(24)))
    command = [sys.executable, "-m", "kinelive", "analyze", path, "--out", path.with_name("out")]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(f"analyze, a day ({path.stat().st_size / 1e6:.0f} MB): {peak_mb:.0f} MB of memory (target: 500)")


def run() -> None:
    fill_cache()
    with tempfile.TemporaryDirectory() as folder:
        _day(Path(folder, "day.csv"))  # first, since a child's peak starts at its parent's size
        _reading(Path(folder, "hour"))
