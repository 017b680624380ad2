"""Devices without motion, such as a chest strap: what they are sending, and whom they have joined."""

import time

from dashboard.pages.common.render import templates
from ingest.channels import HEART
from stream_core.results import Status

_HEART_FRESH_S, _FRESH_S = 5.0, 15.0


def fresh_channels(status: Status) -> list[str]:
    return [
        name
        for name, heard in status.get("channels", {}).items()
        if time.time() - heard["heard_at"] < (_HEART_FRESH_S if name == HEART.name else _FRESH_S)
    ]


def fresh_values(status: Status) -> dict[str, float]:
    return {key: value for name in fresh_channels(status) for key, value in status["channels"][name].items()}


def unheard_s(status: Status) -> float:
    return time.time() - max(heard["heard_at"] for heard in status["channels"].values())


def joined(device: Status, sensors: list[Status]) -> list[str]:
    """The motion sensors of its person that are sending."""
    person = device["settings"].get("person")
    return [
        row["sensor"] for row in sensors if person and row["live"] and row["settings"].get("person") == person
    ]


def people(sensors: list[Status]) -> dict[str, bool]:
    """Everybody who has a sensor, and whether their motion is arriving."""
    named = [(row["settings"]["person"], row["live"]) for row in sensors if "person" in row["settings"]]
    return dict(sorted(named))  # a live sensor sorts last, and so counts


templates.filters |= {each.__name__: each for each in (fresh_channels, fresh_values, unheard_s)}
