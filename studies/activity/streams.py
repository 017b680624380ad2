"""An earlier address of these names."""

from studies.activity.examples import Stream as Stream
from studies.activity.examples import Stretch as Stretch

__all__ = ["Stream", "Stretch"]
