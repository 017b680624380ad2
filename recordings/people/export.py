"""Writes all that is stored of one person to a zip file."""

import csv
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from ingest.errors import InputError
from ingest.settings import BODY
from ingest.shared_files import replace_file
from recordings.export.cells import cell
from recordings.people import listing, tracks
from recordings.people.jobs import ExportPerson
from recordings.people.reader import HistoryReader
from recordings.people.records import Amounts, Session
from recordings.storage.format import SUFFIX
from recordings.storage.packing import pack
from recordings.storage.reader import Recording, Track
from stream_core.results import COLUMNS
from stream_core.worker.roster import RosterEntry

_SHARED = "Part of a recording"  # its own name and notes may speak of the others
_SESSION_COLUMNS = (
    *("id", "date", "start", "end", *Amounts.__struct_fields__, *BODY),
    *("sensors", "sites", "assumed", "simulated", "recording", "notes"),
)


def write(job: ExportPerson) -> None:
    out, history, person = Path(job.out), HistoryReader(Path(job.data_folder)), job.person
    sessions, left_out = history.sessions(person.id), list[str]()
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=out.parent) as folder:
        with zipfile.ZipFile(partial := Path(folder, "zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            _table(
                archive, Path(folder, "sessions.csv"), _SESSION_COLUMNS, map(listing.session_row, sessions)
            )
            days = (asdict(day) | asdict(day.totals) for day in history.days(person.id))
            _table(
                archive,
                Path(folder, "days.csv"),
                ("date", *Amounts.__struct_fields__, "sessions", "simulated"),
                days,
            )
            columns = dict.fromkeys(("session", "time", "sensor", "site", "share", *COLUMNS["epochs"]))
            _table(archive, Path(folder, "epochs.csv"), columns, _epochs(history, sessions))
            for path in sorted(Path(job.recordings).glob(f"*{SUFFIX}")):
                try:
                    if _own_tracks(path, own := Path(folder, "own"), history, person, left_out):
                        archive.write(own, f"recordings/{path.name}", zipfile.ZIP_STORED)
                except InputError as error:
                    if "cannot write" in str(error):
                        raise
                    left_out.append(f"{path.stem}: it cannot be read, and may hold tracks of this person")
            profile = {"format": 1, "person": person.name} | dict.fromkeys(BODY) | person.body
            profile |= {key: getattr(person, key) for key in ("id", "former_names", "targets", "learnt")}
            content = msgspec.json.encode(profile | {"left_out": left_out})
            archive.writestr("profile.json", msgspec.json.format(content))
        replace_file(partial, out)


def _table(
    archive: zipfile.ZipFile, path: Path, keys: Iterable[str], rows: Iterable[Mapping[str, Any]]
) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(keys)
        writer.writerows([cell(row.get(key)) for key in keys] for row in rows)
    archive.write(path, path.name)


def _epochs(history: HistoryReader, sessions: Iterable[Session]) -> Iterator[Mapping[str, Any]]:
    for session in sessions:
        with suppress(InputError):  # it has been deleted meanwhile
            for row in history.rows(session.id, counted_only=False).epochs:
                yield row | {"session": session.id, "time": listing.iso_time(row["at"])}


def _own_tracks(
    path: Path, out: Path, history: HistoryReader, person: RosterEntry, left_out: list[str]
) -> bool:
    """Write a recording of the tracks that are theirs alone, if there are any."""
    with Recording(path) as recording:
        own = []
        for track in recording.tracks:
            theirs, others = _whose(track, history, person)
            if theirs and others:
                left_out.append(
                    f"{path.stem}: a track also names another person. Its epochs are in epochs.csv"
                )
            elif theirs:
                own.append(track.info)
        if own:
            about = recording.about
            if len(own) < len(recording.tracks):
                about = about.changed(name=_SHARED, notes="", origin=None)
            pack(recording.messages(), own, out, about)
        return bool(own)


def _whose(track: Track, history: HistoryReader, person: RosterEntry) -> tuple[bool, bool]:
    """Whether it holds anything of theirs, and anything of another's. The history knows of any move."""
    known = {person.name, *(name for name, _ in person.former_names)}
    names = {track.info.person, *(settings.get("person") for _, settings in tracks.settings_of(track))} - {
        None
    }
    stream, arrivals = tracks.stream_of(track), tracks.arrivals(track)
    owners = {
        part.person_id
        for part in history.parts_on(track.sensor)
        if part.person_id and (part.stream == stream if part.recording else part.arrived_between(*arrivals))
    }
    return person.id in owners if owners else bool(names & known), bool(names - known or owners - {person.id})


if __name__ == "__main__":
    from recordings.jobs.runner import main

    main(ExportPerson, write)
