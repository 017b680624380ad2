"""A cache of a journal's scribes, so that taking up a long recording costs no more than a short one."""

import inspect
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from recordings import scribe
from stream_core.service import checkpoint

_FILE = "bookmark"


class Bookmark(NamedTuple):
    parts: int  # that the scribes have been through
    scribes: dict[str, scribe.Scribe]


def write(folder: Path, bookmark: Bookmark, secret: str) -> None:
    signed, large = checkpoint.dump(bookmark, _for_this_code(secret))
    for name, content in large.items():
        if not (path := folder / f"{_FILE}-{name}").exists():
            path.write_bytes(content)
    (partial := folder / f"{_FILE}.partial").write_bytes(signed)
    partial.replace(folder / _FILE)


def read(folder: Path, secret: str) -> Bookmark:
    with suppress(OSError):
        large = {path.name.removeprefix(f"{_FILE}-"): path.read_bytes() for path in folder.glob(f"{_FILE}-*")}
        found = checkpoint.load((folder / _FILE).read_bytes(), _for_this_code(secret), large)
        if isinstance(found, Bookmark):
            return found
    return Bookmark(0, {})


def _for_this_code(secret: str) -> str:
    return secret + inspect.getsource(scribe)
