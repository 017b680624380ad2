"""Keeps the roster and the sensors in step: it answers who is meant, and stores what a sensor is told."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace
from nats.aio.client import Client

from ingest import commands, topics
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.settings import ASSUMED, PERSONAL
from ingest.timing.schedule import Timed
from ingest.transport import log
from ingest.transport.pull import OUTAGES
from stream_core import wearer
from stream_core.energy.personal import LearntEnergy
from stream_core.sensor import Sensor
from stream_core.wearer import KnownPerson
from stream_core.worker import buckets
from stream_core.worker.log_clock import LogClock
from stream_core.worker.queries import Unavailable
from stream_core.worker.roster import Roster, RosterEntry, with_body

_SETTLE_S = 0.3  # in which body data that were sent to another sensor just before reach the roster
_ANSWER_WAIT_S, _POLL_S = 20.0, 0.05
_LEARN_EVERY_S = 60  # of new evidence


class WearerInUse(NamedTuple):
    """What decides whether a sensor lacks news of its wearer."""

    name: str
    known: KnownPerson | None
    given: dict[str, Any]  # its personal settings, while the roster does not know them
    site: str
    at: float

    @classmethod
    def of(cls, sensor: Sensor) -> "WearerInUse | None":
        settings, known = sensor.pipeline.settings, sensor.persistent.person
        if settings.person is None:
            return None
        given = {} if known and known.id else sensor.persistent.chosen(settings, PERSONAL)
        return cls(settings.person, known, given, settings.known("site"), sensor.segments[-1].heard_at or 0.0)


class Wearers:
    """One worker's use of the roster. In an outage it raises `TimeoutError`, as the log does."""

    def __init__(self, client: Client, roster: Roster, clock: LogClock) -> None:
        self._client, self.roster, self._clock = client, roster, clock

    async def refresh(self) -> None:
        try:
            await self.roster.refresh()
        except Unavailable as error:
            raise TimeoutError from error

    def person_id(self, name: str | None, known: KnownPerson | None) -> str | None:
        if known is not None and known.id is not None:
            return known.id
        return None if name is None or (person := self.roster.named(name)) is None else person.id

    async def answered(self, sensor: Sensor, entry: Entry) -> Entry:
        """With the roster's answer, if it names somebody. That is logged once, and then read from there."""
        if not asks(entry):
            return entry
        await self.refresh()
        answer, is_open = await _logged_answer(self._client, entry)
        if is_open:
            if entry.kind == "wearer":
                await asyncio.sleep(min(_SETTLE_S - self._clock.age_s(entry.logged_at), _SETTLE_S))
            try:
                payload = msgspec.json.encode(await self._answer(sensor, entry))
            except Unavailable as error:
                raise TimeoutError from error
            await log.append(self._client, topics.input_topic(entry.sensor, topics.PERSON), payload)
            answer, _ = await _logged_answer(self._client, entry)  # another may have been first
        return entry._replace(answer=answer)

    async def store(self, sensor: Sensor, entry: Entry, unnamed: Mapping[str, Any]) -> None:
        """Put on the roster what an entry has told a sensor. `unnamed` is what it had without a name."""
        if (name := sensor.pipeline.settings.person) is None:
            return
        told = [
            each.command.changes
            for each in sensor.applied
            if isinstance(each, Timed)
            and isinstance(each.command, commands.ConfigCommand | commands.WearerCommand)
        ]
        changes = {key: value for each in told for key, value in each.items()}
        if changes.keys() & {"person", *PERSONAL}:
            await self._add(name, sensor.persistent.person, entry.logged_at, changes, unnamed)

    async def store_learnt(self, sensor: Sensor, entry: Entry) -> None:
        """A wearer's own lines go to the roster with each further minute of evidence."""
        own, known = sensor.pipeline.own_energy, sensor.persistent.person
        if known is None or (person := self.roster.get(known.id)) is None or own.new_s < _LEARN_EVERY_S:
            return
        site, learnt = sensor.pipeline.settings.known("site"), msgspec.to_builtins(own.lasting())

        def taught(person: RosterEntry) -> RosterEntry:
            if person.forgotten != known.forgotten:
                return person
            if entry.logged_at <= person.learnt.get(site, {}).get("at", 0.0) <= time.time():
                return person
            return replace(person, learnt=person.learnt | {site: {"at": entry.logged_at, "energy": learnt}})

        with suppress(InputError, Unavailable):  # it is tried again with the next epoch
            await self.roster.change(person.id, taught)
            own.note_stored()

    async def news(self, wearing: WearerInUse, position: int) -> KnownPerson | None:
        """What a sensor has yet to be told of its wearer."""
        known = wearing.known
        if known is not None and self.roster.was_erased(known.id):
            return KnownPerson(format=1, after=position, settings=dict.fromkeys(PERSONAL))
        if (person := self._entry(known)) is None:  # named by an earlier release, or lost
            given = wearing.given if known is None or known.id is None else known.settings
            person = await self._add(wearing.name, None, wearing.at, given, {})
        elif known is not None and _is_current(known, person):
            return None
        return _known(person, position, wearing.site)

    def _entry(self, known: KnownPerson | None) -> RosterEntry | None:
        return None if known is None else self.roster.get(known.id)

    async def _add(
        self,
        name: str,
        known: KnownPerson | None,
        at: float,
        changes: Mapping[str, Any],
        unnamed: Mapping[str, Any],
    ) -> RosterEntry:
        def told(person: RosterEntry) -> RosterEntry:
            gaps = {key: value for key, value in unnamed.items() if key not in person.body}
            with suppress(InputError):  # it contradicts what another sensor was told, which then prevails
                return with_body(person, gaps | dict(changes), at)
            return person

        try:
            await self.roster.refresh()
            if known is not None and self.roster.was_erased(known.id):
                return RosterEntry(id=known.id or "", name=name)
            person = self._entry(known) or await self.roster.ensure(name)
            with suppress(InputError):  # erased just now
                return await self.roster.change(person.id, told)
            return person
        except Unavailable as error:
            raise TimeoutError from error

    async def _answer(self, sensor: Sensor, entry: Entry) -> KnownPerson:
        nobody = KnownPerson(format=1, after=entry.position, is_answer=True)
        try:
            command = commands.parse(entry.kind, entry.payload)
            assert isinstance(command, commands.ConfigCommand | commands.WearerCommand)
            if isinstance(command, commands.WearerCommand) and command.undo:
                return self._undone(sensor, nobody)
            settings = sensor.persistent.checked(sensor.pipeline, command)
        except InputError as error:
            return replace(nobody, refusal=str(error))
        if settings.person is None:
            return nobody
        known = _known(await self.roster.ensure(settings.person), entry.position, settings.known("site"))
        given = {key: value for key, value in command.changes.items() if key in PERSONAL}
        return replace(known, settings=known.settings | given, is_answer=True)

    def _undone(self, sensor: Sensor, nobody: KnownPerson) -> KnownPerson:
        if (last := sensor.last_wearer) is None or self.roster.was_erased(last.person.id):
            return replace(nobody, refusal="there is no hand-over to undo")
        since = wearer.adding_up(sensor.pipeline.totals(), {})
        heavier = (
            last.person.settings.get("mass_kg") or ASSUMED["mass_kg"]
        ) / sensor.pipeline.settings.known("mass_kg")
        earlier = {key: last.totals[key] + since[key] * (heavier if "kcal" in key else 1) for key in since}
        return replace(last.person, after=nobody.after, is_answer=True, earlier=earlier)


def asks(entry: Entry) -> bool:
    """Whether the worker answers this entry."""
    if entry.kind not in ("wearer", "config"):
        return False
    try:
        topics.check_sensor(entry.sensor.replace(" ", "_"))
    except InputError:  # a sensor of that name rejects every message
        return False
    return entry.kind == "wearer" or wearer.name_in(entry) is not None


async def await_answer(client: Client, entry: Entry) -> Entry:
    """With the worker's answer, for another reader of the log. It gives up if the worker stays away."""
    if not asks(entry):
        return entry
    deadline = time.monotonic() + _ANSWER_WAIT_S
    while time.monotonic() < deadline:
        with suppress(*OUTAGES):
            answer, is_open = await _logged_answer(client, entry)
            if not is_open:
                return entry._replace(answer=answer)
        await asyncio.sleep(_POLL_S)
    return entry


async def _logged_answer(client: Client, entry: Entry) -> tuple[bytes | None, bool]:
    """The answer in the log, and whether one is still to come. An earlier release's messages get none."""
    position = entry.position
    while found := await log.first(client, entry.sensor, topics.PERSON, position):
        with suppress(InputError):
            if (known := KnownPerson.parse(found.payload)).after >= entry.position:
                is_ours = known.is_answer and known.after == entry.position
                return found.payload if is_ours else None, False
        position = found.position
    made = (await log.jetstream(client).stream_info(buckets.stream(buckets.PEOPLE))).created
    return None, made is None or not entry.logged_at < made.timestamp() <= time.time()


def _settings(person: RosterEntry) -> dict[str, Any]:
    return dict.fromkeys(person.body_at) | person.body


def _is_current(known: KnownPerson, person: RosterEntry) -> bool:
    return (known.name, known.settings, known.forgotten) == (person.name, _settings(person), person.forgotten)


def _known(person: RosterEntry, after: int, site: str) -> KnownPerson:
    energy = msgspec.convert(person.learnt.get(site, {}).get("energy"), LearntEnergy | None)
    return KnownPerson(
        format=1,
        after=after,
        id=person.id,
        name=person.name,
        settings=_settings(person),
        energy=energy,
        forgotten=person.forgotten,
    )
