"""The stages that a pipeline runs, and the fields and flags of its results."""

from stream_core.activity.processor import Activity
from stream_core.energy import estimate
from stream_core.gait.indicators import Indicators
from stream_core.gait.processor import Gait
from stream_core.metrics.clipping import Clipping
from stream_core.metrics.counts import Counts
from stream_core.metrics.magnitude import Magnitude
from stream_core.metrics.marin import Marin
from stream_core.metrics.mims import Mims
from stream_core.processor import Processor
from stream_core.quality import monitor

PROCESSORS: tuple[type[Processor], ...] = (
    Magnitude,
    Counts,
    Mims,
    Gait,
    Marin,
    Indicators,
    Clipping,
    Activity,
)
"""To add a metric, write a `Processor` and name it here."""

_LEADING = (
    *("t_s", "enmo_mg", "mad_mg", "counts_x", "counts_y", "counts_z", "counts_vm", "mims"),
    *("activity", "intensity", "met", "kcal_min", "mvpa_min", "covered_s", "flags", "assumed"),
)
_OTHERS = (*estimate.FIELDS, *(name for stage in PROCESSORS for name in stage.FIELDS), *monitor.FIELDS)
_ADDED = ("activity_confidence",)  # last in any table, so that released columns keep their places
_FIRST = tuple(name for name in dict.fromkeys(_LEADING + _OTHERS) if name not in _ADDED)
EPOCH_FIELDS, WINDOW_FIELDS = (*_FIRST, *_ADDED), (*_FIRST, "end_s", *_ADDED)

_RATE_MISMATCH = "The sensor's clock and its stated rate disagree by over 1 %, and so may every timing."
FLAGS_BY_TOPIC = {
    "signal": {**monitor.FLAGS, "rate_mismatch": _RATE_MISMATCH},
    "energy": estimate.FLAGS,
    **{stage.__name__.lower(): stage.FLAGS for stage in PROCESSORS},
}
FLAGS = {flag: text for flags in FLAGS_BY_TOPIC.values() for flag, text in flags.items()}
"""Every flag that a result can carry, in plain words."""


def explain(flags: list[str]) -> dict[str, dict[str, str]]:
    """The words for some flags, under the topic that each belongs to."""
    return {
        topic: {flag: known[flag] for flag in flags if flag in known}
        for topic, known in FLAGS_BY_TOPIC.items()
    }
