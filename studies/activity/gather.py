"""An earlier address of these names."""

from studies.activity.labels import labelled_stretches as gather

__all__ = ["gather"]
