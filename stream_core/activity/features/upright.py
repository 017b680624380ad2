"""The shipped models' features: a window's motion on the wearer's own axes, and its bearings."""

import numpy as np

from ingest.block import Floats
from stream_core.activity.features import bearings, motion
from stream_core.activity.features.base import Ints
from stream_core.activity.features.windowed import Windowed

_INPUTS = np.array([motion.NAMES.index(name) for name in bearings.INPUTS])


class Upright(Windowed):
    NAMES = (*motion.NAMES, *bearings.NAMES)
    WINDOW_S = motion.WINDOW_S

    def __init__(self) -> None:
        super().__init__()
        self.bearings = bearings.Bearings()

    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        return self.placed(motion.motion(windows), end_s)[0]

    def placed(self, seen: motion.Motion, end_s: Ints) -> tuple[Floats, list[bearings.Vector | None]]:
        """The whole vectors, and which way was up at each."""
        rows, ups = [], []
        parts = (end_s, seen.values.take(_INPUTS, 1), seen.down, seen.latest, seen.forward)
        for second in zip(*(part.tolist() for part in parts), strict=True):
            rows.append(self.bearings.update(*second))
            ups.append(self.bearings.up)
        return np.concatenate((seen.values, rows), axis=1), ups
