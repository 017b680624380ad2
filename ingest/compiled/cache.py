"""Keeps machine code beside the package, or for a read-only install among the user's caches."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ingest.shared_files import read_shared, replace_file

_DIGEST_BYTES = 32


def read(name: str, key: str) -> bytes | None:
    """None too for a file that is damaged, or was written under another key."""
    for folder in _folders():
        with suppress(OSError):
            stored = read_shared(folder / name)
            if stored[:_DIGEST_BYTES] == _digest(key, code := stored[_DIGEST_BYTES:]):
                return code
    return None


def write(name: str, key: str, code: bytes) -> None:
    """Does nothing if no folder takes it. Writers at once may spoil a file, which `read` then notices."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (partial := folder / f"{name}.partial").write_bytes(_digest(key, code) + code)
            replace_file(partial, folder / name)
            return


@contextmanager
def turn(wait_s: float) -> Iterator[bool]:
    """Whether it is this process's turn to fill the cache. Where nothing can be locked, it always is."""
    from filelock import FileLock, Timeout

    with ExitStack() as held:
        ours = True
        for folder in _folders():
            try:
                held.enter_context(FileLock(folder / "lock", timeout=wait_s))
            except Timeout:
                ours = False
            except (OSError, NotImplementedError):
                continue
            break
        yield ours


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("KINELIVE_CACHE_DIR"):
        yield Path(chosen)
    else:
        yield Path(__file__).parent / "__pycache__" / "loops"
        from platformdirs import user_cache_path

        yield user_cache_path("kinelive", appauthor=False) / "loops"


def _digest(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
