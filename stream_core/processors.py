"""The processors that every pipeline runs, with their channels and flags."""

from pkgutil import resolve_name

from ingest.channels import MOTION
from stream_core.energy import fields as energy
from stream_core.processor import Processor
from stream_core.quality import monitor

# To add a metric or a channel, write a `Processor` and name it here. Nothing else needs to know.
_REGISTERED = (
    "stream_core.metrics.magnitude:Magnitude",
    "stream_core.metrics.counts:Counts",
    "stream_core.metrics.mims:Mims",
    "stream_core.gait.processor:Gait",
    "stream_core.gait.site:SiteCheck",
    "stream_core.metrics.marin:Marin",
    "stream_core.gait.indicators:Indicators",
    "stream_core.metrics.clipping:Clipping",
    "stream_core.activity.processor:Activity",
    "stream_core.heart.processor:Heart",
    "stream_core.gait.treadmill:Treadmill",
    "stream_core.energy.gas:Gas",
)
PROCESSORS: dict[str, type[Processor]] = {
    kind.__name__.lower(): kind for kind in map(resolve_name, _REGISTERED)
}
"""By the topic that their flags are listed under."""

OTHER_CHANNELS = {
    kind.CHANNEL.name: kind.CHANNEL for kind in PROCESSORS.values() if kind.CHANNEL not in MOTION
}
"""The channels that have a topic, and times, of their own."""

FLAGS_BY_TOPIC = {"signal": monitor.FLAGS, "energy": energy.FLAGS} | {
    topic: dict(kind.FLAGS) for topic, kind in PROCESSORS.items()
}
FLAGS = {flag: text for flags in FLAGS_BY_TOPIC.values() for flag, text in flags.items()}
"""Every flag that a result can carry, in plain words."""


def explain(flags: list[str]) -> dict[str, dict[str, str]]:
    """The sentences for some flags, under the topic that each belongs to."""
    return {
        topic: {flag: known[flag] for flag in flags if flag in known}
        for topic, known in FLAGS_BY_TOPIC.items()
    }
