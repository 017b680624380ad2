"""An earlier address of these names."""

from simulators.wearer import Accelerometer as Accelerometer

__all__ = ["Accelerometer"]
