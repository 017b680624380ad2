"""Opens the history after any stop: the index is checked, and brought up to date with the files."""

import sqlite3
from collections.abc import Collection
from pathlib import Path

from ingest.shared_files import delete_file, read_shared
from ingest.transport import losses
from recordings.people import index, parts
from recordings.people.store import HistoryStore, UnreadablePart

_AT_ONCE = 200  # parts in memory
_PASSING = ("BUSY", "LOCKED", "FULL", "IOERR", "CANTOPEN", "READONLY", "NOMEM")
_REBUILT = "The index of people's history was damaged. It has been made again from its files."


def is_damage(error: sqlite3.Error) -> bool:
    """As against a full disk or a busy file, which pass."""
    return not getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(_PASSING)


def open_store(folder: Path, after: Exception | None = None) -> HistoryStore:
    """`after` is what ended the last store. Raises `OSError` or `sqlite3.Error` only for what may pass."""
    suspects = {after.args[0]} if isinstance(after, UnreadablePart) else set()
    rebuild = isinstance(after, sqlite3.Error) and is_damage(after)
    while True:
        if rebuild:
            for path in index.path_of(folder).parent.glob(f"{index.path_of(folder).name}*"):
                delete_file(path)
            losses.announce(folder, losses.Loss(_REBUILT))
        try:
            return _opened(folder, suspects)
        except UnreadablePart as error:
            if error.args[0] in suspects:
                raise OSError(f"the part {error.args[0]} stays unreadable") from None
            suspects.add(error.args[0])
            rebuild = False
        except sqlite3.Error as error:
            if rebuild or not is_damage(error):
                raise
            rebuild = True


def _opened(folder: Path, suspects: Collection[str]) -> HistoryStore:
    store = HistoryStore(folder)
    try:
        if store.index.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it is damaged")
        known = dict(store.index.execute("SELECT id, stamp FROM parts"))
        found = {path.stem: parts.stamp(path) for path in parts.folder_of(folder).glob(f"*{parts.SUFFIX}")}
        changed = [key for key in {*known, *found} if known.get(key) != found.get(key) or key in suspects]
        headers = {part.id: part for key in changed for part in store.find("id = ?", key)}
        for part_id in changed:  # all first, so that no session is worked out from an outdated header
            store.unlist(part_id)
        for number, part_id in enumerate(changed, 1):
            _take_in(store, part_id, headers.get(part_id))
            if number % _AT_ONCE == 0:
                store.commit()
                store.free_memory(0.0)
        store.resume()
        store.commit()
    except BaseException:
        store.close()
        raise
    return store


def _take_in(store: HistoryStore, part_id: str, known: parts.SessionPart | None) -> None:
    path = parts.path_of(store.folder, part_id)
    try:
        content, torn, damaged = parts.read(path)
    except FileNotFoundError:
        return _tell(store.folder, part_id, known, "is missing") if known and known.epochs else None
    except parts.NewerFormat:
        text = "Some of people's history was written by a newer Kinelive, and is left out: upgrade to see it."
        return losses.announce(store.folder, losses.Loss(text, id="newer history"))
    # The queue still has what a crash tore off, but not what a packed file held.
    lacking = known is not None and known.packed and (content.count if content else 0) < known.epochs
    if damaged or (lacking and (torn or content is None)):
        path.with_suffix(".damaged").write_bytes(read_shared(path))
        kept = f"was damaged (a copy is kept as {parts.FOLDER}/parts/{part_id}.damaged)"
        _tell(store.folder, part_id, known or (content.part if content else None), kept)
    if content is None:
        path.unlink(missing_ok=True)
    elif torn or damaged or content.count != content.part.epochs:
        store.rewrite(content)
    else:
        store.adopt(content)
    return None


def _tell(folder: Path, part_id: str, part: parts.SessionPart | None, what: str) -> None:
    when = f" {losses.period(part.first_at, part.last_at)}" if part and part.epochs else ""
    text = f"A file of people's history {what}, so a session{when} lacks some or all of its time."
    losses.announce(folder, losses.Loss(text, id=f"history {part_id}"))
