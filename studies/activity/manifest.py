"""An earlier address of these names."""

from studies.activity.label_sheet import LabelRow as Line
from studies.activity.label_sheet import read_label_sheet as read_manifest

__all__ = ["Line", "read_manifest"]
