"""An earlier address of these names."""

from recordings.report.formatting import merged_notes as condensed

__all__ = ["condensed"]
