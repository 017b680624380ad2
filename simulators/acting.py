"""An earlier address of these names."""

from simulators.protocol import script_for as script_for

__all__ = ["script_for"]
