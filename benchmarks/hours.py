"""Long files of one simulated hour, repeated, and the wearer to analyse them with."""

import io
import math
from functools import cache
from pathlib import Path

import numpy as np

from ingest.block import Floats
from simulators.wearer import Accelerometer, Wearer

WEARER = ("--site", "hip", "--mass", "70", "--height", "175")
RUNNING = "sit 300, stand 300, walk 1200, run 1800"  # which costs the most
FREE_LIVING = "lie 1200, sit 1500, stand 480, walk 360, run 60"  # 17,000 steps a day
START = "2026-03-02T00:00:00"
_ACTILIFE = """\
------------ Data File Created By ActiGraph GT3X+ ActiLife v6.13.4 date format M/d/yyyy at 100 Hz -----------
Serial Number: SIMULATED
Start Time 00:00:00
Start Date 3/2/2026
Epoch Period (hh:mm:ss) 00:00:00
Download Time 00:00:00
Download Date 3/10/2026
Current Memory Address: 0
Current Battery Voltage: 4.2     Mode = 12
--------------------------------------------------
Accelerometer X,Accelerometer Y,Accelerometer Z
"""


@cache
def an_hour(script: str = RUNNING) -> Floats:
    """At the hip and 100 Hz."""
    return Wearer(script).record(Accelerometer("hip", 100)).round(3)


def write_hours(path: Path, hours: float, script: str = RUNNING, *, dated: bool = False) -> Path:
    """As x, y and z. If `dated`, it has ActiLife's header, with its rate and `START`."""
    np.savetxt(text := io.BytesIO(), an_hour(script), fmt="%.3f", delimiter=",")
    rows, (part, whole) = text.getvalue(), math.modf(hours)
    with path.open("wb") as file:
        file.writelines([_ACTILIFE.encode() if dated else b"x,y,z\n", *[rows] * int(whole)])
        file.writelines(rows.splitlines(keepends=True)[: round(part * 360_000)])
    return path
