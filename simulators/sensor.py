"""A simulated accelerometer and the way it is worn."""

import math
from dataclasses import dataclass

import numpy as np

from ingest.block import Floats, check_rate
from ingest.errors import InputError
from ingest.settings import Site
from simulators.limits import check_range
from simulators.motion import MODELS


@dataclass(frozen=True, slots=True)
class Accelerometer:
    """Untilted on a standing wearer, x points forward, y up and z to the right.

    `tilt_deg` turns the sensor about the body's x, then y, then z. `noise_g` is the SD on each axis.
    """

    site: Site = "lumbar"
    fs_hz: float = 100.0
    tilt_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    noise_g: float = 0.01

    def __post_init__(self) -> None:
        if self.site not in MODELS:
            raise InputError(f"cannot simulate the site {self.site[:20]!r}: use one of {', '.join(MODELS)}")
        check_rate(self.fs_hz)
        check_range("the noise", self.noise_g, 0, 1, "g")
        if len(self.tilt_deg) != 3 or not all(map(math.isfinite, self.tilt_deg)):
            raise InputError("the tilt must be three finite angles in degrees, such as (10, 0, -20)")

    def axes(self) -> Floats:
        """The sensor's axes in the body's frame, as columns: `body_acc @ axes` is what it reads."""
        (cx, cy, cz), (sx, sy, sz) = np.cos(np.radians(self.tilt_deg)), np.sin(np.radians(self.tilt_deg))
        about_x = np.array([[1, 0, 0], [0, cx, -sx], [0, sx, cx]])
        about_y = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
        about_z = np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]])
        axes: Floats = about_z @ about_y @ about_x
        return axes
