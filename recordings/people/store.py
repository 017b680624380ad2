"""Writes the history: parts to their files, and the sessions that they make up to the index."""

import os
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgspec

from ingest.errors import InputError
from ingest.settings import ASSUMED, BODY
from ingest.shared_files import delete_file
from recordings.people import counting, index, parts
from recordings.people.counting import AT, SECONDS, PartDigest
from recordings.people.means import FieldSums
from recordings.people.parts import BREAK_S, EPOCH_S, PartContent, SessionPart
from recordings.people.records import Session

KEPT_SETTINGS = ("site", *BODY, "simulated")
_CHUNK = 60  # epochs in a row of the index, so that a growing session rewrites little
_MEANS_AT_ONCE = 10  # sessions: their sums are large, and only trends read them
_HEADER = msgspec.json.Decoder(SessionPart)


def kept_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: settings[key] for key in KEPT_SETTINGS if settings.get(key) is not None}


class HistoryStore:
    """A change goes to its file at once, and `commit` shows it to readers. For one thread at a time.

    Raises `OSError` or `sqlite3.Error`. After either, open a new one and let it catch up with the files.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        parts.folder_of(folder).mkdir(parents=True, exist_ok=True)
        self.index = index.to_write(folder)
        self._digests: dict[str, PartDigest] = {}
        self._used: dict[
            str, float
        ] = {}  # when each part and session was last needed, on the monotonic clock
        self._chunks: dict[str, list[int]] = {}  # by session, the hashes of its rows of `counted`
        self._changed: dict[str, dict[str, tuple[float, float]]] = {}  # by owner and part, the time concerned
        self._stale_means: dict[str, None] = {}  # sessions, longest waiting first
        self._unsynced: set[str] = set()

    def close(self) -> None:
        self.index.close()

    def find(self, where: str, *values: object) -> list[SessionPart]:
        """The headers that meet a condition on the table `parts`."""
        rows = self.index.execute(f"SELECT header FROM parts WHERE {where}", values)
        return [_HEADER.decode(header) for (header,) in rows]

    def session_around(self, part: SessionPart) -> list[SessionPart]:
        """The parts of its session, with this very object among them."""
        self.regroup()
        others = self.find("session = (SELECT session FROM parts WHERE id = ?1) AND id != ?1", part.id)
        return sorted([*others, part], key=counting.order)

    def read(self, part: SessionPart) -> PartContent:
        """Raises `UnreadablePart` if the file no longer holds what the index says."""
        try:
            found = parts.read(parts.path_of(self.folder, part.id))
        except FileNotFoundError:
            raise UnreadablePart(part.id) from None
        if found.content is None or found.damaged or found.content.count != part.epochs:
            raise UnreadablePart(part.id)
        return msgspec.structs.replace(found.content, part=part)

    def append(self, content: PartContent) -> None:
        """Add epochs, alerts or stages to a part."""
        part = content.part
        if content.count:
            (self._digest(part) if part.epochs else self._new_digest(part)).add(content.epochs)
            _extend(part, content)
            part.packed = False
        self._unsynced.add(part.id)
        parts.append(parts.path_of(self.folder, part.id), content)
        self._note(part)

    def save(self, part: SessionPart) -> None:
        """Store a changed header."""
        self.append(parts.content_of(part))

    def rewrite(self, content: PartContent, *, sync: bool = True) -> None:
        """Replace all that a part holds."""
        content.part.epochs, content.part.packed = 0, True
        self._new_digest(content.part).add(content.epochs)
        _extend(content.part, content)
        parts.write(parts.path_of(self.folder, content.part.id), content, sync=sync)
        self._note(content.part)

    def pack_one(self) -> bool:
        """Rewrite a part that has ended or fallen silent, if there is one."""
        for part in self.find("pack_at < ? LIMIT 1", time.time()):
            self.rewrite(self.read(part))
            return True
        return False

    def adopt(self, content: PartContent) -> None:
        """Index a file as it is."""
        self._new_digest(content.part).add(content.epochs)
        self._note(content.part)

    def remove(self, part_id: str) -> None:
        """Without a trace."""
        path = parts.path_of(self.folder, part_id)
        for each in (path.with_suffix(".damaged"), path.with_suffix(".partial"), path):
            with suppress(FileNotFoundError):
                delete_file(each)
        self.unlist(part_id)

    def unlist(self, part_id: str) -> None:
        self._touch_session(part_id)
        self.index.execute("DELETE FROM parts WHERE id = ?", (part_id,))
        self._digests.pop(part_id, None)
        self._unsynced.discard(part_id)

    def regroup(self) -> None:
        """Bring the sessions up to date with the parts that have changed."""
        changed, self._changed = self._changed, {}
        old: set[str] = set()
        grouped: list[list[SessionPart]] = []
        for owner, times in changed.items():
            first_at, last_at = min(at for at, _ in times.values()), max(at for _, at in times.values())
            near = "SELECT id FROM sessions WHERE owner = ? AND last_at >= ? AND first_at <= ?"
            values = owner, first_at - BREAK_S, last_at + BREAK_S
            before = {
                session_id: self.find("session = ?", session_id)
                for (session_id,) in self.index.execute(near, values).fetchall()
            }
            members = {part.id: part for session in before.values() for part in session}
            members |= {part.id: part for new in times.keys() - members for part in self.find("id = ?", new)}
            own = (part for part in members.values() if part.owner == owner and part.epochs)
            old |= before.keys()
            for session in counting.sessions_of(own):
                ids = {part.id for part in session}
                same = ids.isdisjoint(times) and ids == {part.id for part in before.get(session[0].id, ())}
                if same and self._is_whole(session):
                    old.remove(session[0].id)
                else:
                    grouped.append(session)
        for session_id in old:
            self.index.execute("UPDATE parts SET session = NULL WHERE session = ?", (session_id,))
        for session_id in old - {session[0].id for session in grouped}:
            self.index.execute("DELETE FROM sessions WHERE id = ?", (session_id,))
            self._chunks.pop(session_id, None)
        for session in grouped:
            self._summarise(session)

    def commit(self, *, everything: bool = True) -> None:
        """Without `everything`, the means of some sessions may wait for a later call."""
        self.regroup()
        for session_id in list(self._stale_means)[: None if everything else _MEANS_AT_ONCE]:
            self._write_means(session_id)
            del self._stale_means[session_id]
        self.index.commit()

    def sync(self) -> None:
        """Make sure that what was appended outlasts a power cut."""
        for part_id in list(self._unsynced):
            with suppress(FileNotFoundError), parts.path_of(self.folder, part_id).open("r+b") as file:
                os.fsync(file.fileno())
            self._unsynced.remove(part_id)

    def free_memory(self, idle_s: float) -> None:
        """Forget what has not been needed for a time."""
        for key in [key for key, at in self._used.items() if time.monotonic() - at >= idle_s]:
            del self._used[key]
            self._digests.pop(key, None)
            self._chunks.pop(key, None)

    def resume(self) -> None:
        """Take up what the last writer may have left undone."""
        stale = self.index.execute("SELECT id FROM sessions WHERE stale_means")
        self._stale_means |= {session_id: None for (session_id,) in stale}
        self._unsynced |= {part.id for part in self.find("pack_at NOT NULL")}

    def _is_whole(self, session: Sequence[SessionPart]) -> bool:
        """Whether the index's row was made from just these parts."""
        row = self.index.execute("SELECT parts FROM sessions WHERE id = ?", (session[0].id,)).fetchone()
        return bool(row and row[0] == len(session))

    def _new_digest(self, part: SessionPart) -> PartDigest:
        self._digests[part.id], self._used[part.id] = PartDigest(), time.monotonic()
        return self._digests[part.id]

    def _digest(self, part: SessionPart) -> PartDigest:
        if part.id not in self._digests:
            epochs = self.read(part).epochs
            self._new_digest(part).add(epochs)
        self._used[part.id] = time.monotonic()
        return self._digests[part.id]

    def _touch_session(self, part_id: str) -> None:
        query = (
            "SELECT owner, first_at, last_at FROM sessions "
            "WHERE id = (SELECT session FROM parts WHERE id = ?)"
        )
        for owner, first_at, last_at in self.index.execute(query, (part_id,)).fetchall():
            self._touch(owner, part_id, first_at, last_at)

    def _touch(self, owner: str, part_id: str, first_at: float, last_at: float) -> None:
        times = self._changed.setdefault(owner, {})
        earlier = times.get(part_id, (first_at, last_at))
        times[part_id] = min(earlier[0], first_at), max(earlier[1], last_at)

    def _note(self, part: SessionPart) -> None:
        self._touch_session(part.id)
        if part.epochs:
            self._touch(part.owner, part.id, part.first_at, part.last_at)
        pack_at = None if part.packed else 0.0 if part.ended else part.heard_at + BREAK_S
        self.index.execute(
            "INSERT OR REPLACE INTO parts VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, "
            "(SELECT session FROM parts WHERE id = ?1), ?10, ?11)",
            (
                *(part.id, part.stream, part.number, part.sensor, part.owner, part.recording),
                *(bool(part.pending), pack_at, part.last_at),
                *(parts.stamp(parts.path_of(self.folder, part.id)), msgspec.json.encode(part)),
            ),
        )

    def _summarise(self, session: Sequence[SessionPart]) -> None:
        session_id, digests = session[0].id, [self._digest(part) for part in session]
        tallies = [digest.tally for digest in digests]
        placed = counting.place(session, tallies)
        rows = counting.counted(tallies, placed)
        days = {date: counting.amounts(of_day) for date, of_day in counting.by_date(rows)}
        seconds = dict.fromkeys(((part.sensor, part.site) for part in session), 0.0)
        assumed: set[str] = set()
        for part, digest, each in zip(session, digests, placed, strict=True):
            seconds[part.sensor, part.site] += (counted_s := float(digest.tally[:, SECONDS] @ each.shares))
            assumed |= digest.assumed if counted_s else set()
        sensors, sites = zip(*sorted(seconds, key=lambda key: -seconds[key]), strict=True)
        last = counting.last_parts(session)
        waiting = [part.heard_at for part in last if part.ended in (None, "next") and part.after is not None]
        handed_over = max((part.logged_at for part in last if part.ended == "wearer"), default=0.0)
        open_until = max(waiting) + BREAK_S if waiting and max(waiting) > handed_over else 0.0
        summary = Session(
            id=session_id,
            person_id=session[0].person_id,
            date=min(days),
            started_at=min(float(each.starts[0]) for each in placed),
            ended_at=max(float(each.starts[-1]) for each in placed) + EPOCH_S,
            sensors=sensors,
            sites=sites,
            body={key: value for part in session for key, value in part.body.items()},
            assumed=tuple(key for key in ASSUMED if key in assumed),
            totals=counting.amounts(rows),
            simulated=any(part.settings.get("simulated") for part in session),
            recording=next((part.recording for part in session if part.recording), None),
            correcting=any(part.pending for part in session),
            notes=tuple(dict.fromkeys(note for part in session for note in part.notes)),
        )
        times = session[0].first_at, max(part.last_at for part in session), open_until
        self.index.execute(
            "INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, 1, ?) ON CONFLICT (id) DO UPDATE SET "
            "owner = excluded.owner, person = excluded.person, first_at = excluded.first_at, "
            "last_at = excluded.last_at, open_until = excluded.open_until, parts = excluded.parts, "
            "stale_means = 1, session = excluded.session",
            (
                session_id,
                session[0].owner,
                summary.person_id,
                *times,
                len(session),
                msgspec.json.encode(summary),
            ),
        )
        self.index.executemany(
            "UPDATE parts SET session = ? WHERE id = ?", [(session_id, part.id) for part in session]
        )
        self.index.execute("DELETE FROM days WHERE session = ?", (session_id,))
        self.index.executemany(
            "INSERT INTO days VALUES (?, ?, ?)",
            [(session_id, date.isoformat(), msgspec.json.encode(totals)) for date, totals in days.items()],
        )
        self._write_counted(session_id, rows.astype("<f8"))
        self._stale_means[session_id] = None

    def _write_counted(self, session_id: str, rows: Any) -> None:
        chunks = [rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK)]
        before, hashes = self._chunks.get(session_id, []), [hash(chunk.tobytes()) for chunk in chunks]
        self.index.execute("DELETE FROM counted WHERE session = ? AND number >= ?", (session_id, len(chunks)))
        self.index.executemany(
            "INSERT OR REPLACE INTO counted VALUES (?, ?, ?, ?, ?)",
            [
                (session_id, number, chunk[0, AT], chunk[-1, AT], chunk.tobytes())
                for number, chunk in enumerate(chunks)
                if hashes[number] not in before[number : number + 1]
            ],
        )
        self._chunks[session_id], self._used[session_id] = hashes, time.monotonic()

    def _write_means(self, session_id: str) -> None:
        by_site: dict[str, FieldSums] = {}
        for part in self.find("session = ?", session_id):
            by_site.setdefault(part.site, FieldSums()).add(self._digest(part).sums)
        self.index.execute("DELETE FROM means WHERE session = ?", (session_id,))
        self.index.executemany(
            "INSERT INTO means VALUES (?, ?, ?)",
            [(session_id, site, sums.encode()) for site, sums in by_site.items()],
        )
        self.index.execute("UPDATE sessions SET stale_means = 0 WHERE id = ?", (session_id,))


class UnreadablePart(Exception):
    """It carries the part's id."""


def _extend(part: SessionPart, content: PartContent) -> None:
    """Bring a header up to date with epochs that are added."""
    if not content.count:
        return
    t_s, zero_at, logged_at = (content.epochs[key] for key in ("t_s", "zero_at", "logged_at"))
    times = list(map(counting.counts_at, zero_at, t_s, logged_at))
    if not part.epochs:
        part.from_s, part.first_at, part.last_at = t_s[0], times[0], times[0]
    part.first_at, part.last_at = min(part.first_at, *times), max(part.last_at, *times)
    part.epochs += content.count
    part.to_s, part.zero_at, part.heard_at = t_s[-1] + EPOCH_S, zero_at[-1], logged_at[-1]


def write_session(
    target: Path | HistoryStore,
    person_id: str | None,
    started_at: float,
    epochs: Iterable[Mapping[str, Any]],
    settings: Mapping[str, Any],
    *,
    sensor: str = "sensor",
    alerts: Sequence[Mapping[str, Any]] = (),
    stages: Sequence[Mapping[str, Any]] = (),
) -> str:
    """Store a finished session of 5 s epochs in a data folder, and give its id. A server may be running.

    `started_at` is the time at `t_s` = 0. An epoch needs `t_s` and `covered_s`, and has any other fields.
    For many sessions, pass one `HistoryStore` in place of the folder, and `commit` it after the last.
    """
    if isinstance(target, Path):
        with closing(HistoryStore(target)) as store:
            more: dict[str, Any] = {"sensor": sensor, "alerts": alerts, "stages": stages}
            session_id = write_session(store, person_id, started_at, epochs, settings, **more)
            store.commit()
            return session_id
    same = {"mass_kg": settings.get("mass_kg") or ASSUMED["mass_kg"], "zero_at": started_at}
    rows = [{**row, **same, "logged_at": started_at + row["t_s"] + EPOCH_S} for row in epochs]
    if not rows:
        raise InputError("a session needs at least one epoch")
    part = SessionPart(id=(new := secrets.token_hex(8)), stream=new, sensor=sensor, ended="wearer")
    part.person_id, part.person, part.settings = person_id, settings.get("person"), kept_settings(settings)
    target.rewrite(parts.content_of(part, rows, alerts, stages), sync=False)
    return target.session_around(part)[0].id
