"""The history's SQLite index. All of it can be made again from the parts' files.

It has a rollback journal, since a write-ahead log works on no network drive and keeps what was deleted.
"""

import sqlite3
from pathlib import Path

from recordings.people.parts import FOLDER

VERSION = 1
_BUSY_S = 10.0
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS parts (id TEXT PRIMARY KEY, stream TEXT, number INTEGER, sensor TEXT, owner TEXT,
    recording TEXT, pending INTEGER, pack_at REAL, last_at REAL, session TEXT, stamp TEXT, header BLOB);
CREATE INDEX IF NOT EXISTS parts_by_stream ON parts (stream, number);
CREATE INDEX IF NOT EXISTS parts_by_sensor ON parts (sensor, last_at);
CREATE INDEX IF NOT EXISTS parts_to_pack ON parts (pack_at) WHERE pack_at NOT NULL;
CREATE INDEX IF NOT EXISTS parts_of_recordings ON parts (sensor) WHERE recording NOT NULL;
CREATE INDEX IF NOT EXISTS parts_by_owner ON parts (owner, last_at);
CREATE INDEX IF NOT EXISTS parts_by_session ON parts (session);
CREATE INDEX IF NOT EXISTS parts_pending ON parts (pending) WHERE pending;
CREATE TABLE IF NOT EXISTS sessions (id TEXT PRIMARY KEY, owner TEXT, person TEXT, first_at REAL,
    last_at REAL, open_until REAL, parts INTEGER, stale_means INTEGER, session BLOB);
CREATE INDEX IF NOT EXISTS sessions_by_owner ON sessions (owner, last_at);
CREATE INDEX IF NOT EXISTS sessions_by_person ON sessions (person, first_at);
CREATE TABLE IF NOT EXISTS days (session TEXT REFERENCES sessions ON DELETE CASCADE, date TEXT, totals BLOB,
    PRIMARY KEY (session, date));
CREATE INDEX IF NOT EXISTS days_by_date ON days (date);
CREATE TABLE IF NOT EXISTS counted (session TEXT REFERENCES sessions ON DELETE CASCADE, number INTEGER,
    first_at REAL, last_at REAL, epochs BLOB, PRIMARY KEY (session, number));
CREATE INDEX IF NOT EXISTS counted_by_time ON counted (last_at, first_at);
CREATE TABLE IF NOT EXISTS means (session TEXT REFERENCES sessions ON DELETE CASCADE, site TEXT, sums BLOB,
    PRIMARY KEY (session, site));
CREATE TABLE IF NOT EXISTS recordings (id TEXT PRIMARY KEY, entry BLOB);
PRAGMA user_version = {VERSION};
COMMIT;
"""


def path_of(data_folder: Path) -> Path:
    return data_folder / FOLDER / "index.sqlite"


def to_read(data_folder: Path) -> sqlite3.Connection | None:
    """`None` while there is none."""
    return sqlite3.connect(path, _BUSY_S) if (path := path_of(data_folder)).exists() else None


def to_write(data_folder: Path) -> sqlite3.Connection:
    """Raises `sqlite3.DatabaseError` if it is damaged, or another release's."""
    index = sqlite3.connect(
        path_of(data_folder), _BUSY_S, isolation_level="IMMEDIATE", check_same_thread=False
    )
    try:
        index.executescript(
            "PRAGMA secure_delete = ON; PRAGMA foreign_keys = ON; PRAGMA synchronous = NORMAL;"
        )
        if (version := index.execute("PRAGMA user_version").fetchone()[0]) == 0:
            index.executescript(_SCHEMA)
        elif version != VERSION:
            raise sqlite3.DatabaseError("it has another format")
    except sqlite3.Error:
        index.close()
        raise
    return index
