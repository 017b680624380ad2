"""An earlier address of these names."""

from simulators.devices import Device as Device
from simulators.devices import demo_devices as demo_cast
from simulators.devices import publish_all as play

__all__ = ["Device", "demo_cast", "play"]
