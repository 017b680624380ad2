"""A cache of a journal's scribes, so that taking up a long recording costs no more than a short one."""

import inspect
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from recordings.storage import track_writer
from stream_core.worker import checkpoint

_FILE = "bookmark"


class JournalCheckpoint(NamedTuple):
    parts: int  # that the scribes have been through
    writers: dict[str, track_writer.TrackWriter]


def write(folder: Path, state: JournalCheckpoint, secret: str) -> None:
    signed, large = checkpoint.dump(state, _for_this_code(secret))
    for name, content in large.items():
        if not (path := folder / f"{_FILE}-{name}").exists():
            path.write_bytes(content)
    (partial := folder / f"{_FILE}.partial").write_bytes(signed)
    partial.replace(folder / _FILE)


def read(folder: Path, secret: str) -> JournalCheckpoint:
    with suppress(OSError):
        large = {path.name.removeprefix(f"{_FILE}-"): path.read_bytes() for path in folder.glob(f"{_FILE}-*")}
        found = checkpoint.load((folder / _FILE).read_bytes(), _for_this_code(secret), large)
        if isinstance(found, JournalCheckpoint):
            return found
    return JournalCheckpoint(0, {})


def _for_this_code(secret: str) -> str:
    return secret + inspect.getsource(track_writer)
