"""What the server tells a sensor of its wearer, and what a hand-over leaves in place.

A sensor looks nothing up. The roster's answer reaches it through the log, so a replay gives the same results.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, cast

import msgspec

from ingest import commands, topics
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.settings import PERSONAL, Settings
from stream_core.energy.estimate import Estimator
from stream_core.energy.personal import LearntEnergy
from stream_core.live_view.people import ADDING_UP
from stream_core.results import Totals

OF_WEARER = ("person", *PERSONAL, *commands.TREADMILL, "posture")
"""The settings that a hand-over removes. The site, the calibration and the methods are the sensor's."""


class KnownPerson(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The roster's word on a sensor's wearer. Recordings hold it, so its names are a stored format."""

    format: int
    after: int  # the sensor's last entry that the server had read. A later `config` makes this void
    id: str | None = None
    name: str | None = None
    settings: dict[str, Any] = {}  # `None` for one that was removed
    energy: LearntEnergy | None = None
    forgotten: int = 0  # how often what was learnt of them has been cleared
    is_answer: bool = False  # to the entry at `after`, with which it takes effect
    handed_over: bool = False  # by the `wearer` topic, as against named in a `config`
    earlier: dict[str, float] = {}  # their totals from before a hand-over that was undone
    refusal: str = ""
    told: tuple[str, ...] | None = None  # the keys that a `config` gave this sensor. The rest leave with them

    @classmethod
    def parse(cls, payload: bytes) -> "KnownPerson":
        try:
            return msgspec.json.decode(payload, type=cls)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"bad {topics.PERSON} message: {error}"[:200]) from None


class LastWearer(NamedTuple):
    """Whom a sensor was taken from, for as long as that can be undone."""

    person: KnownPerson
    totals: dict[str, float]
    at: float  # on the log's clock


def name_in(entry: Entry) -> str | None:
    """The person whom a `config` or a `wearer` message names, if it can be read."""
    if entry.kind in ("config", "wearer"):
        with suppress(InputError):
            command = cast(commands.ConfigCommand, commands.parse(entry.kind, entry.payload))
            return Settings().changed(command.changes).person
    return None


def hand_over(entry: Entry) -> tuple[commands.WearerCommand, KnownPerson]:
    """What a `wearer` message asks and whom it means, or else an `InputError`."""
    command = commands.parse(entry.kind, entry.payload)
    if not isinstance(command, commands.WearerCommand):
        raise InputError("that is no hand-over")
    Estimator(settings := Settings().changed(command.changes))
    if entry.answer is None:  # as where no server is at work
        refusal = "there is no hand-over to undo" if command.undo else ""
        person = KnownPerson(format=1, after=entry.position, name=settings.person, refusal=refusal)
    else:
        person = KnownPerson.parse(entry.answer)
    if person.refusal:
        raise InputError(person.refusal)
    Settings().changed(person.settings | command.changes)
    return command, person


def adding_up(totals: Totals, earlier: Mapping[str, float]) -> dict[str, float]:
    """The totals that go on after an undone hand-over."""
    known = cast(Mapping[str, float | None], totals)
    return {key: (known.get(key) or 0) + earlier.get(key, 0) for key in ADDING_UP}
