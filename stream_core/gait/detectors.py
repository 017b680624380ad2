"""Chooses the step detector for a site, and says how that detector works."""

from typing import TypeAlias

from ingest.settings import TRUNK, Site
from stream_core.gait.limb import LimbSteps
from stream_core.gait.trunk import BackpackSteps, TrunkSteps

Detector: TypeAlias = TrunkSteps | LimbSteps


def detector_for(site: Site, t_s: float, fs_hz: float) -> Detector:
    """A new detector, for samples that start at `t_s`."""
    if site == "backpack":
        return BackpackSteps(t_s, fs_hz)
    return TrunkSteps(t_s, fs_hz) if site in TRUNK else LimbSteps(t_s, fs_hz, site)


def share_detector(one: Site, other: Site) -> bool:
    """Whether a detector, and the bout that it follows, carries on when the site changes between these."""
    return one == other or (one in TRUNK and other in TRUNK)


def method(site: Site) -> str:
    """How steps are found at a site."""
    if site in (*TRUNK, "backpack"):
        return "one per cycle of the band-passed acceleration along gravity, in bouts of 5 or more"
    return "two per stride, from the lag at which the limb's signal repeats"
