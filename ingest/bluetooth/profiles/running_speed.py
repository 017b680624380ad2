"""The Running Speed and Cadence Service of the Bluetooth SIG, as foot pods have it."""

from ingest.bluetooth.profiles.base import FrameReader, Profile, Values, assigned
from ingest.channels import TREADMILL

_HAS_STRIDE, _HAS_DISTANCE = 1, 2
_KMH = 3.6 / 256  # its unit is 1/256 m/s


class RunningSpeedProfile(Profile):
    """A pod's speed. Cadence and step length come from the motion sensor, as with a treadmill."""

    KEY, LABEL, CHANNEL = "running_speed", "running speed", TREADMILL
    SERVICE, DATA = assigned(0x1814), assigned(0x2A53)
    ESTIMATES = True

    def decode(self, frame: bytes) -> Values:
        reader = FrameReader(frame)
        flags, speed = reader.number(1, "flags"), reader.number(2, "speed")
        reader.take(1, "cadence")
        reader.take(2 if flags & _HAS_STRIDE else 0, "stride length")
        reader.take(4 if flags & _HAS_DISTANCE else 0, "distance")
        return {"speed_kmh": round(speed * _KMH, 3)}
