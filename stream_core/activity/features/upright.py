"""Features that do not depend on how the sensor is turned."""

import numpy as np

from ingest.block import Floats
from stream_core.activity.features.base import Ints
from stream_core.activity.features.windowed import Windowed


class Upright(Windowed):
    NAMES = ("magnitude_sd",)
    WINDOW_S = 4

    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        spread: Floats = np.sqrt((windows * windows).sum(axis=1)).std(axis=1, keepdims=True)
        return spread
