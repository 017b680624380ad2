"""Joins each device with a name of its own, such as a chest strap, to the motion sensors of its person."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from ingest.joining import Joined
from stream_core.processors import OTHER_CHANNELS
from stream_core.sensor import Sensor

LEFT_AFTER_S = 1800.0  # without motion. Until then, a phone may yet send what it has held


class Member(NamedTuple):
    """A sensor that has a person: the channels that it can give their others, and whether it takes any."""

    sensor: str
    person: str
    gives: tuple[str, ...]
    moves: bool

    @classmethod
    def of(cls, sensor: Sensor) -> "Member | None":
        """One without motion or a site is joined before it speaks, so that its first message counts too."""
        settings = sensor.pipeline.settings
        if settings.person is None:
            return None
        moves = settings.site is not None or not sensor.motionless
        return cls(
            sensor.name,
            settings.person,
            tuple(sensor.intake.readings.heard if moves else OTHER_CHANNELS),
            moves,
        )


class WorkerDevices(msgspec.Struct):
    """One worker's answer: its sensors that give a channel, and whether it has loaded them all."""

    members: list[Member]
    ready: bool


class Devices:
    """The devices of all workers, by person. Unless that is `complete`, none is taken to have gone."""

    def __init__(self, answers: Iterable[WorkerDevices], *, whole: bool) -> None:
        self._complete = whole
        self._known: set[str] = set()
        self._by_person: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
        for answer in answers:
            self._complete &= answer.ready
            for member in answer.members:
                self._known.add(member.sensor)
                self._by_person[member.person] += [(member.sensor, channel) for channel in member.gives]

    def wanted(self, member: Member | None, joined: Joined, silent_s: float) -> Joined:
        """What a sensor should be joined to, in place of `joined`."""
        if member is None or not member.moves or silent_s > LEFT_AFTER_S:
            return Joined()
        unheard_of = [each for each in joined.channels if not self._complete and each[0] not in self._known]
        return Joined.to(member.sensor, [*self._by_person.get(member.person, ()), *unheard_of])
