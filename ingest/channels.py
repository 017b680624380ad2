"""The channels: each quantity that a sensor can send, declared once.

Packets, blocks, recordings and exports take their names and columns from here.
"""

from dataclasses import dataclass

MAX_VALUE = 1e6  # lets a wrong unit through to be named later, yet keeps fourth powers finite


@dataclass(frozen=True)
class Channel:
    """A measured quantity, whose samples are rows with a number for each column.

    Those in `MOTION` share the `raw` packets and their rate. Any other has the topic ending `name`, and its
    own rate or stamps: naming it as a processor's `CHANNEL` is all that it takes.
    """

    name: str
    unit: str
    columns: tuple[str, ...]  # as exports and its own messages name them
    limits: tuple[float, float] = (-MAX_VALUE, MAX_VALUE)  # of a possible value


ACCELERATION = Channel("acc", "g", ("x_g", "y_g", "z_g"))
ROTATION = Channel("gyr", "rad/s", ("gyr_x_rad_s", "gyr_y_rad_s", "gyr_z_rad_s"))
MAGNETIC_FIELD = Channel("mag", "any unit", ("mag_x", "mag_y", "mag_z"))
MOTION = (ACCELERATION, ROTATION, MAGNETIC_FIELD)
