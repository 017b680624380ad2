"""The sensor name of a Bluetooth device, and which of its profiles are used."""

import re
from collections.abc import Collection, Iterable

from ingest import topics
from ingest.bluetooth.profiles import PROFILES
from ingest.channels import ACCELERATION, HEART

_MOST_NAME_CHARS = 40


def sensor_name(name: str, address: str) -> str:
    """Its own name, and the end of its address unless that name ends in a serial number.

    >>> sensor_name("Polar H10 7E3A1C2B", "A0:9E:1A:7E:3A:1C"), sensor_name("Run #1", "C4:00:00:00:3F:2A")
    ('Polar-H10-7E3A1C2B', 'Run-1-003F2A')
    """
    words = re.findall(r"[^\W_]+", name[:_MOST_NAME_CHARS]) or ["device"]
    if not re.fullmatch(r"[0-9A-F]{8,}", words[-1]):
        words.append(re.sub(r"\W", "", address)[-6:].upper())
    return topics.check_sensor("-".join(words))


def paired_name(sensor: str, offered: Iterable[str], used: Iterable[str]) -> str:
    """A motion sensor that is used for its pulse alone gets another name, or it would show as silent."""
    return f"{sensor}-heart" if has_motion(offered) and not has_motion(used) else sensor


def has_motion(profiles: Iterable[str]) -> bool:
    return any(PROFILES[key].CHANNEL == ACCELERATION for key in profiles)


def one_per_channel(profiles: Collection[str]) -> list[str]:
    """A treadmill may also pose as a pod, for watches.

    >>> one_per_channel(["running_speed", "heart_rate", "treadmill"])
    ['treadmill', 'heart_rate']
    """
    first: dict[str, str] = {}
    for key, profile in PROFILES.items():
        if key in profiles:
            first.setdefault(profile.CHANNEL.name, key)
    return list(first.values())


def suggested(offered: list[str]) -> list[str]:
    """What a device is good at: not a strap's guess at speed, nor the pulse of a treadmill's hand grips.

    >>> suggested(["polar", "heart_rate"]), suggested(["heart_rate", "running_speed"])
    (['polar', 'heart_rate'], ['heart_rate'])
    """
    return offered[:1] + [
        key for key in offered[1:] if has_motion(offered) and PROFILES[key].CHANNEL == HEART
    ]
