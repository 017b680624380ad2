"""Reads the history from the data folder, in any process. It is light to import."""

import datetime
import logging
import math
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ingest.errors import InputError
from recordings.people import counting, index, means, parts
from recordings.people.parts import PartContent, Row, SessionPart
from recordings.people.records import Amounts, PersonDay, PersonWeek, Session, SessionMean
from stream_core.live_view.clock import clock
from stream_core.live_view.people import site_order

NO_SESSION = "there is no such session: it may have been deleted, or joined to another"
_SESSION, _AMOUNTS = msgspec.json.Decoder(Session), msgspec.json.Decoder(Amounts)

logger = logging.getLogger(__name__)


class SessionRows(NamedTuple):
    """Each row has its own fields, `sensor`, `site`, and `at`: when it began, in seconds since 1970.

    Its `t_s` and its other times count from the session's start. Rows are in the order of time.
    """

    epochs: list[Row]  # each also has `share`: how much of it counts, from 0 to 1
    alerts: list[Row]
    stages: list[Row]


class HistoryReader:
    """Each call reads the disk, so a page makes it in a thread. While the index is rebuilt, it finds less."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def revision(self) -> tuple[int, int]:
        """It differs after any change, and costs next to nothing."""
        with suppress(OSError):
            status = index.path_of(self.folder).stat()
            return status.st_mtime_ns, status.st_size
        return 0, 0

    def sessions(self, person_id: str | None) -> list[Session]:
        """Oldest first. `None` gives those that have no name."""
        return self._sessions("person IS ?", person_id)

    def all_sessions(self) -> dict[str | None, list[Session]]:
        """Everybody's, by the person's id."""
        found: dict[str | None, list[Session]] = {}
        for session in self._sessions("1"):
            found.setdefault(session.person_id, []).append(session)
        return found

    def latest_sessions(self) -> dict[str, Session]:
        """Each person's last one."""
        last = "id IN (SELECT id FROM (SELECT id, max(first_at) FROM sessions GROUP BY person))"
        return {each.person_id: each for each in self._sessions(last) if each.person_id}

    def session(self, session_id: str) -> Session:
        """Also by the id that it had before it was joined to another."""
        for session in self._sessions("id = (SELECT session FROM parts WHERE id = ?)", session_id):
            return session
        raise InputError(NO_SESSION)

    def rows(self, session_id: str, *, counted_only: bool = True) -> SessionRows:
        """A session's epochs, alerts and stages. By default, only the leading sensor's epoch for each moment.

        `distance_m` and `mvpa_min` count from the session's start.
        """
        contents = self._contents(session_id)
        digests = [counting.PartDigest() for _ in contents]
        for content, digest in zip(contents, digests, strict=True):
            digest.add(content.epochs)
        placed = counting.place([each.part for each in contents], [each.tally for each in digests])
        started_at, found = min(float(each.starts[0]) for each in placed), SessionRows([], [], [])
        for content, digest, (starts, shares) in zip(contents, digests, placed, strict=True):
            whose = {"sensor": content.part.sensor, "site": content.part.site}
            moved_m = (digest.tally[:, counting.DISTANCE] * shares).tolist()
            for row, at, share, moved in zip(
                content.rows(), starts.tolist(), shares.tolist(), moved_m, strict=True
            ):
                del row["zero_at"], row["logged_at"]
                row |= {**whose, "at": at, "t_s": round(at - started_at, 3), "share": share}
                row["distance_m"] = None if math.isnan(moved) else moved
                found.epochs.append(row)
            t_s = digest.tally[:, counting.T_S]
            for rows, into in ((content.alerts, found.alerts), (content.stages, found.stages)):
                for row in rows:
                    zero_at = float(np.interp(row.get("t_s") or 0.0, t_s, starts - t_s))
                    into.append(
                        _moved(row, zero_at - started_at) | whose | {"at": zero_at + (row.get("t_s") or 0)}
                    )
        for rows in found:
            rows.sort(key=lambda row: row["at"])
        _accumulate(found.epochs)
        return found._replace(epochs=[row for row in found.epochs if row["share"] >= 0.5 or not counted_only])

    def epochs(self, session_id: str) -> list[Row]:
        """See `rows`."""
        return self.rows(session_id).epochs

    def days(self, person_id: str) -> list[PersonDay]:
        """Those with a session, oldest first."""
        query = (
            "SELECT date, totals, id, s.session FROM sessions s JOIN days d ON d.session = s.id "
            "WHERE person = ? ORDER BY date, first_at"
        )
        by_date: dict[str, list[tuple[Amounts, str, bool]]] = {}
        for date, totals, session_id, session in self._query(query, person_id):
            entry = _AMOUNTS.decode(totals), session_id, _SESSION.decode(session).simulated
            by_date.setdefault(date, []).append(entry)
        return [
            PersonDay(
                date=datetime.date.fromisoformat(date),
                totals=Amounts.of(totals for totals, _, _ in entries),
                sessions=tuple(session_id for _, session_id, _ in entries),
                simulated=any(simulated for _, _, simulated in entries),
            )
            for date, entries in by_date.items()
        ]

    def weeks(self, person_id: str, age_y: float | None = None) -> list[PersonWeek]:
        """Every week from their first to this one. `age_y` serves where no session up to then has an age."""
        ages = {session.id: session.body.get("age_y") for session in self.sessions(person_id)}
        by_monday: dict[datetime.date, list[PersonDay]] = {}
        for day in self.days(person_id):
            by_monday.setdefault(day.date - datetime.timedelta(day.date.weekday()), []).append(day)
        weeks, last = [], max([datetime.date.today(), *by_monday])
        monday = min(by_monday, default=datetime.date.max)
        while monday <= last:
            days = by_monday.get(monday, [])
            age_y = next((age for day in days[::-1] for key in day.sessions if (age := ages.get(key))), age_y)
            totals = Amounts.of(day.totals for day in days)
            weeks.append(PersonWeek(monday=monday, totals=totals, days=tuple(days), age_y=age_y))
            monday += datetime.timedelta(weeks=1)
        return weeks

    def today(self, date: datetime.date | None = None) -> dict[str, Amounts]:
        """The totals of everybody who has a session today, or on another date, by their id."""
        query = (
            "SELECT person, totals FROM days d JOIN sessions s ON d.session = s.id "
            "WHERE date = ? AND person NOT NULL"
        )
        found: dict[str, list[Amounts]] = {}
        for person_id, totals in self._query(query, (date or datetime.date.today()).isoformat()):
            found.setdefault(person_id, []).append(_AMOUNTS.decode(totals))
        return {person_id: Amounts.of(several) for person_id, several in found.items()}

    def between(
        self, from_at: float, to_at: float = math.inf, *, nameless: bool = False
    ) -> dict[str, Amounts]:
        """Everybody's totals over a time, to the nearest epoch, by their id.

        With `nameless`, those of the wearers without a name instead, by their sensor.
        """
        whose = "(SELECT sensor FROM parts WHERE id = s.id)" if nameless else "person"
        query = (
            f"SELECT {whose}, epochs FROM counted c JOIN sessions s ON c.session = s.id "
            "WHERE c.last_at >= ? AND c.first_at < ? AND (person IS NULL) = ?"
        )
        chunks: dict[str, list[bytes]] = {}
        for key, chunk in self._query(query, from_at, to_at, nameless):
            chunks.setdefault(key, []).append(chunk)
        found = {}
        for key, several in chunks.items():
            rows = np.frombuffer(b"".join(several), "<f8").reshape(-1, counting.COUNTED)
            if len(rows := rows[(from_at <= rows[:, counting.AT]) & (rows[:, counting.AT] < to_at)]):
                found[key] = counting.amounts(rows)
        return found

    def means(
        self,
        person_id: str | None,
        keys: Iterable[str] | None = None,
        *,
        gait: str | None = None,
        speed_kmh: float | None = None,
        tolerance_kmh: float = 0.5,
        site: str | None = None,
        session_id: str | None = None,
    ) -> dict[str, list[SessionMean]]:
        """The mean of each numeric epoch field, or of `keys`, in every session that has it, oldest first.

        Only epochs of that `gait` count, and those within the tolerance of that speed, which is kept to
        0.1 km/h. Sites are never mixed: without `site`, each session gives its best one that has the field.
        """
        query = (
            "SELECT s.session, site, sums FROM sessions s JOIN means m ON m.session = s.id "
            "WHERE person IS ?1 AND (?2 IS NULL OR site = ?2) AND (?3 IS NULL OR id = ?3) ORDER BY first_at"
        )
        keys = None if keys is None else list(keys)
        found: dict[str, dict[str, SessionMean]] = {key: {} for key in keys or ()}
        for stored, of_site, sums in self._query(query, person_id, site, session_id):
            session = _SESSION.decode(stored)
            for key, (mean, sd, seconds, speed) in means.pooled(
                sums, keys, gait, speed_kmh, tolerance_kmh
            ).items():
                other = found.setdefault(key, {}).get(session.id)
                if other is None or site_order(of_site) < site_order(other.site):
                    found[key][session.id] = SessionMean(
                        session_id=session.id,
                        date=session.date,
                        started_at=session.started_at,
                        site=of_site,
                        mean=mean,
                        sd=sd,
                        seconds=seconds,
                        speed_kmh=speed,
                    )
        return {key: list(by_session.values()) for key, by_session in found.items()}

    def speeds(self, person_id: str, gait: str | None = None) -> dict[float, float]:
        """The seconds that a person has spent at each speed, in km/h, summed over their sensors."""
        query = "SELECT sums FROM sessions s JOIN means m ON m.session = s.id WHERE person = ?"
        seconds: dict[float, float] = {}
        for (sums,) in self._query(query, person_id):
            for speed_kmh, spent_s in means.seconds_by_speed(sums, gait):
                seconds[speed_kmh] = seconds.get(speed_kmh, 0.0) + spent_s
        return dict(sorted(seconds.items()))

    def parts_on(self, sensor: str) -> list[SessionPart]:
        """The headers of all that a sensor has given, whoever wore it."""
        rows = self._query("SELECT header FROM parts WHERE sensor = ?", sensor)
        return [msgspec.json.decode(header, type=SessionPart) for (header,) in rows]

    def _sessions(self, where: str, *values: object) -> list[Session]:
        query, now = f"SELECT session, open_until FROM sessions WHERE {where} ORDER BY first_at", time.time()
        return [
            msgspec.structs.replace(_SESSION.decode(session), open=now < open_until)
            for session, open_until in self._query(query, *values)
        ]

    def _contents(self, session_id: str) -> list[PartContent]:
        query = "SELECT header FROM parts WHERE session = (SELECT session FROM parts WHERE id = ?)"
        contents = []
        for (header,) in self._query(query, session_id):
            part = msgspec.json.decode(header, type=SessionPart)
            with suppress(FileNotFoundError, parts.NewerFormat):
                if (content := parts.read(parts.path_of(self.folder, part.id)).content) and content.count:
                    contents.append(content)
        if not contents:
            raise InputError(NO_SESSION)
        return sorted(contents, key=lambda content: counting.order(content.part))

    def _query(self, query: str, *values: object) -> list[Any]:
        try:
            if (connection := index.to_read(self.folder)) is not None:
                with closing(connection):
                    return connection.execute(query, values).fetchall()
        except sqlite3.DatabaseError as error:  # the recorder makes it anew
            logger.debug("The history cannot be read (%s).", error)
        return []


def _moved(row: Row, by_s: float) -> Row:
    times = ("t_s", "end_s", "from_s", "to_s", "since_s")
    moved = row | {key: round(row[key] + by_s, 3) for key in times if row.get(key) is not None}
    if row.get("counted"):
        moved["counted"] = [[round(t_s + by_s, 3) for t_s in stretch] for stretch in row["counted"]]
    if "since_s" in row and "message" in row:
        before, after = (f"since {clock(max(each['since_s'], 0))}" for each in (row, moved))
        moved["message"] = row["message"].replace(before, after)
    return moved


def _accumulate(epochs: Iterable[Row]) -> None:
    """Turn each epoch's own distance into the distance so far, and add up the minutes likewise."""
    distance_m: float | None = None
    mvpa_min = 0.0
    for row in epochs:
        if row["distance_m"] is not None:
            distance_m = (distance_m or 0.0) + row["distance_m"]
        if row.get("intensity") in ("moderate", "vigorous"):
            mvpa_min += row["share"] * row["covered_s"] / 60
        row |= {"distance_m": distance_m, "mvpa_min": mvpa_min}
