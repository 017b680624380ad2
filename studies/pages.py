"""An earlier address of these names."""

from recordings.report.formatting import percent as percent

__all__ = ["percent"]
