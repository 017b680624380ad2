"""Class periods, which the page calls lessons. Each is a stretch of time: its figures are the history's."""

import asyncio
import secrets
import time
from collections.abc import Callable

import msgspec
from msgspec.structs import replace

from dashboard.pages.common.names import counting_order
from dashboard.pages.common.people import Person
from dashboard.server_client import ServerClient
from ingest.errors import InputError
from ingest.settings import MAX_NAME_CHARS
from recordings.people import class_table
from stream_core.live_view.people import is_device
from stream_core.processor import Row

_KEY = "periods"
_ARRIVING_S = 10.0  # the last seconds of a running one have yet to reach the history
RESUME_S = 600.0

Minutes = dict[tuple[bool, str], float | None]


class ClassPeriod(msgspec.Struct, frozen=True):
    id: str
    name: str
    started_at: float
    ended_at: float | None = None

    @property
    def length_s(self) -> float:
        return max((self.ended_at or time.time()) - self.started_at, 0.0)

    @property
    def counted_s(self) -> float:
        """The part of it that its table covers."""
        return self.length_s if self.ended_at else max(self.length_s - _ARRIVING_S, 0.0)


class _ClassPeriods(msgspec.Struct, frozen=True):
    """Oldest first, and only the last can be running. Its names are a stored format."""

    format: int = 1
    periods: tuple[ClassPeriod, ...] = ()


class _Attendance(msgspec.Struct, frozen=True):
    """Who had a sensor at a period's end, silent or not. Its names are a stored format."""

    format: int = 1
    people: tuple[str, ...] = ()  # by their ids
    sensors: tuple[str, ...] = ()  # whose wearers have no name


async def every(server: ServerClient) -> tuple[ClassPeriod, ...]:
    return (await server.board.get(_KEY, _ClassPeriods)).periods


async def start(server: ServerClient, name: str) -> None:
    if len(name := name.strip() or "Lesson") > MAX_NAME_CHARS:
        raise InputError(f"a lesson's name can have at most {MAX_NAME_CHARS} characters")

    def started(periods: list[ClassPeriod]) -> list[ClassPeriod]:
        if periods and periods[-1].ended_at is None:
            raise InputError(f"“{periods[-1].name}” is already under way")
        return [*periods, ClassPeriod(secrets.token_hex(6), name, time.time())]

    await _change(server, started)


async def end(server: ServerClient, period_id: str, people: list[Person]) -> None:
    """A second press changes nothing."""
    now = time.time()
    if any(each.id == period_id and each.ended_at is None for each in await every(server)):
        await server.board.change(f"{_KEY}.{period_id}", _Attendance, lambda _: _attendance(people))
    await _change(
        server,
        lambda all_: [replace(p, ended_at=p.ended_at or now) if p.id == period_id else p for p in all_],
    )


async def resume(server: ServerClient, period_id: str) -> None:
    def resumed(periods: list[ClassPeriod]) -> list[ClassPeriod]:
        if not periods or periods[-1].id != period_id:
            raise InputError("another lesson has been started since")
        return [*periods[:-1], replace(periods[-1], ended_at=None)]

    await _change(server, resumed)


async def delete(server: ServerClient, period_id: str) -> None:
    if any(each.id == period_id for each in await every(server)):
        await _change(server, lambda periods: [each for each in periods if each.id != period_id])
        await server.board.change(f"{_KEY}.{period_id}", _Attendance, lambda _: _Attendance())


async def table(server: ServerClient, period: ClassPeriod, people: list[Person]) -> list[Row]:
    """By name. `people` are those who have a sensor now, which matters only while it runs."""
    to_at = period.started_at + period.counted_s
    if period.ended_at is None:
        expected = _attendance(people)
    else:
        expected = await server.board.get(f"{_KEY}.{period.id}", _Attendance)
    names = {entry.id: entry.name for entry in (await server.roster()).people}
    rows = await asyncio.to_thread(
        class_table.rows, server.history, period.started_at, to_at, names, expected.people, expected.sensors
    )
    return sorted(rows, key=lambda row: counting_order(row["person"]))


async def minutes_so_far(server: ServerClient, period: ClassPeriod) -> Minutes:
    """MVPA since it began, by a person's id, or else by the nameless wearer's sensor."""

    def read() -> Minutes:
        return {
            (nameless, whose): amounts.mvpa_min
            for nameless in (False, True)
            for whose, amounts in server.history.between(period.started_at, nameless=nameless).items()
        }

    return await asyncio.to_thread(read)


def _attendance(people: list[Person]) -> _Attendance:
    return _Attendance(
        people=tuple(person.id for person in people if person.id),
        sensors=tuple(person.name for person in people if not (person.named or is_device(person.lead))),
    )


async def _change(server: ServerClient, change: Callable[[list[ClassPeriod]], list[ClassPeriod]]) -> None:
    await server.board.change(
        _KEY, _ClassPeriods, lambda note: replace(note, periods=tuple(change(list(note.periods))))
    )
