"""Reads, replaces and deletes files that another process may have open, which Windows by default refuses."""

import os
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_TRIES, _PAUSE_S = 20, 0.05  # a virus scanner holds a new file for a moment


def open_shared(path: Path) -> BinaryIO:
    """Open for reading, and let others rename or delete the file meanwhile."""
    if sys.platform != "win32":
        return path.open("rb")
    import _winapi
    import msvcrt

    share_all = 7  # reading, writing and deleting
    handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, share_all, 0, _winapi.OPEN_EXISTING, 0, 0)
    return os.fdopen(msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT), "rb")


def read_shared(path: Path) -> bytes:
    with open_shared(path) as file:
        return file.read()


def delete_file(path: Path) -> None:
    """Windows may keep the name of a deleted file until its last reader is done, so it is renamed first."""
    if sys.platform == "win32":
        path = path.rename(path.with_name(f".{secrets.token_hex(4)}.partial"))
    path.unlink()


def replace_file(partial: Path, path: Path) -> None:
    """Put `partial`, which must be closed, in the place of `path`. Its readers go on with the old content.

    Windows replaces no open file, but moves one that `open_shared` has opened. Should a crash come between
    the two moves, the old file is there under a longer name.
    """
    for _ in range(_TRIES if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return os.replace(partial, path)  # noqa: PTH105
        time.sleep(_PAUSE_S)
    if sys.platform != "win32" or not path.is_file():
        return os.replace(partial, path)  # noqa: PTH105
    old = path.rename(path.with_stem(f"{path.stem}-replaced-{secrets.token_hex(3)}"))
    try:
        partial.rename(path)
    except OSError:
        old.rename(path)
        raise
    with suppress(OSError):
        delete_file(old)
    return None
