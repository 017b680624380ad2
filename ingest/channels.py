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
    limits: tuple[float, float] = (-MAX_VALUE, MAX_VALUE)  # a message with a value beyond them is refused
    possible: tuple[tuple[float, float], ...] = ()  # by column. Other values are kept, flagged and not used
    intervals: str | None = None  # a column of ms between events, which a message lists up to its one `t`


ACCELERATION = Channel("acc", "g", ("x_g", "y_g", "z_g"))
ROTATION = Channel("gyr", "rad/s", ("gyr_x_rad_s", "gyr_y_rad_s", "gyr_z_rad_s"))
MAGNETIC_FIELD = Channel("mag", "any unit", ("mag_x", "mag_y", "mag_z"))
MOTION = (ACCELERATION, ROTATION, MAGNETIC_FIELD)

HEART = Channel("heart", "bpm, ms", ("hr_bpm", "rr_ms"), possible=((25, 240), (250, 2400)), intervals="rr_ms")
TREADMILL = Channel("treadmill", "km/h, %", ("speed_kmh", "grade_pct"), possible=((0, 45), (-40, 40)))
# A small child at rest takes up 80 ml/min, and no athlete has been measured over 7.5 l/min.
GAS = Channel("gas", "ml/min", ("vo2_ml_min", "vco2_ml_min"), possible=((40, 8000), (30, 10_000)))
