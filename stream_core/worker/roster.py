"""The roster: everybody who has worn a sensor, with their body data and targets. It is light to import.

It lies in a key-value bucket, so that every worker, recorder and dashboard of a cluster sees the same.
"""

import asyncio
import itertools
import secrets
import time
import unicodedata
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import msgspec
from msgspec.structs import replace
from nats.aio.client import Client
from nats.js.errors import APIError, NotFoundError

from ingest.errors import InputError
from ingest.settings import MAX_NAME_CHARS, PERSONAL, Settings
from ingest.transport import log
from ingest.transport.pull import OUTAGES
from stream_core.worker import buckets
from stream_core.worker.queries import Unavailable

_STREAM = buckets.stream(buckets.PEOPLE)
_WRONG_LAST_SEQUENCE = (10071, 10164)  # JetStream's codes for a write that another has come before
_GONE = "that person is no longer on the roster"


class RosterEntry(msgspec.Struct, frozen=True, kw_only=True):
    """One person. Its names are a stored format."""

    format: int = 1
    id: str  # it never changes, and is safe in a file's name and an address
    name: str  # no two people have the same
    former_names: tuple[tuple[str, float], ...] = ()  # each with when it ended, in seconds since 1970
    body: dict[str, Any] = {}  # those of the `PERSONAL` settings that are known
    body_at: dict[str, float] = {}  # when each was last set or removed
    targets: dict[str, tuple[float | None, float | None]] = {}  # the coach's bands, in the fields' units
    learnt: dict[str, Any] = {}  # what sensors have learnt of them, by site
    forgotten: int = 0  # how often that was cleared
    added_at: float = 0.0


Change = Callable[[RosterEntry], RosterEntry]


def _plain(name: str) -> str:
    """Equal for names that a reader would take for one.

    >>> _plain("Zoe\\u0308 ") == _plain("zoë") != _plain("Zoe")
    True
    """
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def with_body(person: RosterEntry, changes: Mapping[str, Any], at: float) -> RosterEntry:
    """With the `PERSONAL` keys of `changes`, except those that were set after `at`. `None` removes one."""
    now = time.time()  # a time in the future predates a clock that was set back
    newer = {
        key: value
        for key, value in changes.items()
        if key in PERSONAL and not at <= person.body_at.get(key, -1.0) <= now + 1
    }
    body = Settings().changed(person.body | newer).given()
    return replace(person, body=body, body_at=person.body_at | dict.fromkeys(newer, at))


class Roster:
    """A copy of the roster, as of the last `refresh` or change. Those raise `Unavailable` in an outage.

    Each write holds only if no other has come since the copy was made, and is otherwise tried again.
    """

    def __init__(self, client: Client) -> None:
        self._client, self._lock = client, asyncio.Lock()
        self._people: dict[str, RosterEntry] = {}
        self._by_name: dict[str, RosterEntry] = {}
        self._erased: set[str] = set()
        self._made: datetime | None = None
        self.revision = 0  # it differs after any change

    @property
    def people(self) -> list[RosterEntry]:
        return list(self._people.values())

    def was_erased(self, person_id: str | None) -> bool:
        return person_id in self._erased

    def get(self, person_id: str | None) -> RosterEntry | None:
        return self._people.get(person_id or "")

    def named(self, name: str, at: float | None = None) -> RosterEntry | None:
        """Who had that name at a time, or else has it now, or else had it last."""
        if at is None and name in self._by_name:
            return self._by_name[name]
        former = sorted(
            (until, each.id)
            for each in self._people.values()
            for was, until in each.former_names
            if was == name
        )
        then = [person_id for until, person_id in former if at is not None and at < until]
        if then:
            return self._people[then[0]]
        return self._by_name.get(name) or (self._people[former[-1][1]] if former else None)

    def namesake(self, name: str, own_id: str | None) -> RosterEntry | None:
        """Somebody else whose name reads the same."""
        return next((it for it in self.people if it.id != own_id and _plain(it.name) == _plain(name)), None)

    def free_name(self, name: str) -> str:
        """That name, or with the lowest number that tells it from all others: Ben (2)."""
        taken = {_plain(each) for each in self._by_name}
        numbered = (f"{name[: MAX_NAME_CHARS - 8]} ({number})" for number in itertools.count(2))
        return next(each for each in itertools.chain([name], numbered) if _plain(each) not in taken)

    async def refresh(self) -> None:
        async with self._lock:
            await self._refresh()

    async def add(self, name: str, body: Mapping[str, Any] | None = None) -> RosterEntry:
        """A new person. If another has that name, theirs gets a number."""
        name, now = _checked_name(name), time.time()
        return await self._write(lambda: with_body(self._new(self.free_name(name), now), body or {}, now))

    async def ensure(self, name: str, at: float | None = None) -> RosterEntry:
        """The person whom a message or a recording names, added if they are new."""
        return await self._write(lambda: self.named(name, at) or self._new(name, time.time()))

    async def restore(self, person: RosterEntry) -> RosterEntry:
        """Put back somebody who was lost from it, under their old id."""
        return await self._write(
            lambda: self.get(person.id) or replace(person, name=self.free_name(person.name))
        )

    async def change(self, person_id: str, change: Change) -> RosterEntry:
        """`change` can be called more than once."""

        def changed() -> RosterEntry:
            if (person := self.get(person_id)) is None:
                raise InputError(_GONE)
            return change(person)

        return await self._write(changed)

    async def set_body(self, person_id: str, changes: Mapping[str, Any]) -> RosterEntry:
        """The worker passes it on to every sensor that they wear."""
        return await self.change(person_id, lambda person: with_body(person, changes, time.time()))

    async def forget_learnt(self, person_id: str) -> RosterEntry:
        """The sensors that they wear forget it too."""

        def forgotten(person: RosterEntry) -> RosterEntry:
            return replace(person, learnt={}, forgotten=person.forgotten + 1)

        return await self.change(person_id, forgotten)

    async def rename(self, person_id: str, name: str) -> RosterEntry:
        name = _checked_name(name)

        def renamed(person: RosterEntry) -> RosterEntry:
            if name == person.name:
                return person
            if self.namesake(name, person_id):
                raise InputError(f"somebody else is called {name}: add an initial, or a number")
            return replace(person, name=name, former_names=(*person.former_names, (person.name, time.time())))

        return await self.change(person_id, renamed)

    async def remove(self, person_id: str) -> None:
        """From the roster alone. Their id is never given again."""
        async with self._lock:
            while True:
                await self._refresh()
                if person_id not in self._people or await self._put(person_id, b""):
                    return

    def _new(self, name: str, now: float) -> RosterEntry:
        """The first release kept lessons under the hash of a name, so that is the id where it is free."""
        person_id = buckets.key_for(name)
        if person_id in self._people or person_id in self._erased:
            person_id = secrets.token_hex(16)
        return RosterEntry(id=person_id, name=name, added_at=now)

    async def _write(self, wanted: Callable[[], RosterEntry]) -> RosterEntry:
        async with self._lock:
            while True:
                await self._refresh()
                person = wanted()
                if person == self.get(person.id) or await self._put(person.id, msgspec.json.encode(person)):
                    return person

    async def _put(self, person_id: str, content: bytes) -> bool:
        subject, headers = buckets.subject(buckets.PEOPLE, person_id), {}
        headers["Nats-Expected-Last-Sequence"] = str(self.revision)
        try:
            stored = await log.jetstream(self._client).publish(subject, content, headers=headers)
        except OUTAGES as error:
            if isinstance(error, APIError) and error.err_code in _WRONG_LAST_SEQUENCE:
                return False
            raise Unavailable from error
        self._note(stored.seq, person_id, content)
        return True

    async def _refresh(self) -> None:
        if not self._client.is_connected:
            raise Unavailable
        streams = log.jetstream(self._client)
        try:
            info = await streams.stream_info(_STREAM)
            if info.created != self._made or info.state.last_seq < self.revision:  # it was repaired
                self._people, self._by_name, self._made, self.revision = {}, {}, info.created, 0
            while self.revision < info.state.last_seq:
                try:
                    found = await streams.get_msg(
                        _STREAM, self.revision + 1, f"$KV.{buckets.PEOPLE}.>", next=True
                    )
                except NotFoundError:
                    self.revision = info.state.last_seq
                else:
                    self._note(found.seq or 0, (found.subject or "").rpartition(".")[2], found.data or b"")
        except OUTAGES as error:
            raise Unavailable from error

    def _note(self, revision: int, person_id: str, content: bytes) -> None:
        self.revision = revision
        if (was := self._people.pop(person_id, None)) is not None and self._by_name.get(was.name) is was:
            del self._by_name[was.name]
        if content:
            person = self._people[person_id] = msgspec.json.decode(content, type=RosterEntry)
            self._by_name[person.name] = person
        else:
            self._erased.add(person_id)


def _checked_name(name: str) -> str:
    if not 0 < len(name := name.strip()) <= MAX_NAME_CHARS:
        raise InputError(f"a person needs a name of 1 to {MAX_NAME_CHARS} characters")
    return name
