"""The kinds of data that a Bluetooth device can give. To add one, write a `Profile` and name it here."""

from ingest.bluetooth.profiles.base import Profile
from ingest.bluetooth.profiles.heart_rate import HeartRateProfile
from ingest.bluetooth.profiles.movesense import MovesenseProfile
from ingest.bluetooth.profiles.polar import PolarProfile
from ingest.bluetooth.profiles.running_speed import RunningSpeedProfile
from ingest.bluetooth.profiles.treadmill import TreadmillProfile

_ALL: tuple[type[Profile], ...] = (
    PolarProfile,
    MovesenseProfile,
    TreadmillProfile,
    HeartRateProfile,
    RunningSpeedProfile,
)
PROFILES = {profile.KEY: profile for profile in _ALL}
"""By key. A device is named after the first that it offers, and of two for one channel the first is used."""
