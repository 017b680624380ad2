"""People and sessions as plain rows, for the API and for an export. Times are in ISO 8601, with the zone."""

import datetime
from collections.abc import Iterable
from typing import Any

from msgspec.structs import asdict

from ingest.settings import BODY
from recordings.people.reader import HistoryReader
from recordings.people.records import Amounts, Session
from stream_core.worker.roster import RosterEntry


def iso_time(at: float) -> str:
    return datetime.datetime.fromtimestamp(at, datetime.UTC).astimezone().isoformat(timespec="milliseconds")


def session_row(session: Session) -> dict[str, Any]:
    """Its totals and its body data are keys of their own."""
    row = {"id": session.id, "start": iso_time(session.started_at), "end": iso_time(session.ended_at)}
    rest = {
        key: value for key, value in asdict(session).items() if key not in ("totals", "body", "person_id")
    }
    return row | asdict(session.totals) | {key: session.body.get(key) for key in BODY} | rest


def people_rows(history: HistoryReader, people: Iterable[RosterEntry]) -> list[dict[str, Any]]:
    """As in `/api/people`."""
    today, sessions = history.today(), history.all_sessions()
    return [
        {"person": person.name, "id": person.id}
        | {key: person.body.get(key) for key in BODY}
        | {"today": asdict(today.get(person.id, Amounts()))}
        | {"sessions": [session_row(session) for session in sessions.get(person.id, ())]}
        for person in sorted(people, key=lambda person: person.name.casefold())
    ]
