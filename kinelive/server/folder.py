"""The data folder: its format version, and the lock that lets only one server use it."""

import json
import math
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout
from platformdirs import user_data_path

from ingest.errors import InputError
from ingest.shared_files import replace_file

FORMAT = 1
KEEP_DAYS = 30.0
DEMO_MARK = "demo-history.pending"  # in a folder that a demo has made, until its wearers have their past
_LEFTOVER_S = 10.0


class Identity(NamedTuple):
    """What `kinelive.json` remembers of a server."""

    name: str
    keep_days: float | None  # of unnamed data. A folder from before there was a limit keeps all


def default_folder() -> Path:
    return user_data_path("kinelive", appauthor=False)


def is_new(folder: Path) -> bool:
    """Whether no server has used it."""
    with _usable(folder):
        return not any((folder / name).exists() for name in ("kinelive.json", "log", "recordings", "people"))


def mark_as_demo(folder: Path) -> None:
    with _usable(folder):
        (folder / DEMO_MARK).touch()


def create(folder: Path) -> Path:
    with _usable(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


@contextmanager
def claim(folder: Path, keep_days: float | None = None) -> Iterator[Identity]:
    """Create or open the folder, and lock it. A `keep_days` is remembered; infinity keeps all."""
    lock = FileLock(create(folder) / "server.lock", blocking=False)
    with _usable(folder):
        lock.acquire()
        identity = _identity(folder / "kinelive.json", keep_days)
        for left in folder.glob("locks/*"):  # the children of a server that was killed take a moment to end
            with role_lock(folder, left.name).acquire(_LEFTOVER_S):
                pass
        (folder / "checkpoint").unlink(missing_ok=True)  # an earlier release's cache
    try:
        yield identity
    finally:
        lock.release()


@contextmanager
def claim_role(folder: Path, role: str) -> Iterator[None]:
    """For a role that has files of its own in a folder which others share."""
    lock = FileLock(create(folder) / f"{role}.lock", blocking=False)
    with _usable(folder):
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def role_lock(folder: Path, role: str) -> FileLock:
    """Held by the one process that runs a role."""
    return FileLock(folder / "locks" / role)


@contextmanager
def _usable(folder: Path) -> Iterator[None]:
    try:
        yield
    except Timeout:
        raise InputError(f"another server is using {folder}: stop it, or choose another --data-dir") from None
    except OSError as error:
        raise InputError(f"cannot use {folder} ({error.strerror}): choose another --data-dir") from None


def _identity(path: Path, keep_days: float | None) -> Identity:
    if not path.exists():
        used_before = path.with_name("log").exists()
        new = {"format": FORMAT, "name": f"kinelive-{secrets.token_hex(6)}"}
        _write(path, new | {"keep_days": None if used_before else KEEP_DAYS})
    try:
        about = json.loads(path.read_bytes())
        newer, name, kept = about["format"] > FORMAT, str(about["name"]), about.get("keep_days")
        kept = None if kept is None or float(kept) <= 0 else float(kept)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged: delete that one file, and the log beside it stays") from None
    if newer:
        raise InputError(
            f"{path.parent} was written by a newer Kinelive: upgrade, or choose another --data-dir"
        )
    if keep_days is not None:
        kept = None if math.isinf(keep_days) else keep_days
        _write(path, about | {"keep_days": kept})
    return Identity(name, kept)


def _write(path: Path, about: dict[str, Any]) -> None:
    path.with_suffix(".partial").write_text(json.dumps(about), encoding="utf-8")
    replace_file(path.with_suffix(".partial"), path)
