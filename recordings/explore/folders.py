"""Where the Explorer keeps what belongs to a recording: in a folder beside it."""

import shutil
from contextlib import suppress
from pathlib import Path

from recordings.storage.format import SUFFIX

_FOLDER_SUFFIX = ".explorer"
CACHE_FORMAT = 1


def folder_of(recording: Path) -> Path:
    """It holds the edits, the readings of added files, and the cache."""
    return recording.with_suffix(_FOLDER_SUFFIX)


def cache_of(recording: Path) -> Path:
    """Its name changes with the recording and with the format. Raises `OSError` if the recording is gone."""
    file = recording.stat()
    return folder_of(recording) / f"cache-{CACHE_FORMAT}-{file.st_size}-{file.st_mtime_ns}"


def remove_folder(recording: Path) -> None:
    shutil.rmtree(folder_of(recording), ignore_errors=True)


def remove_stale_caches(recordings: Path) -> None:
    """Those whose recording has changed or was moved away by hand. Its edits stay, in case it comes back."""
    for cache in list(recordings.glob(f"*{_FOLDER_SUFFIX}/cache-*")):
        with suppress(OSError):
            if cache == cache_of(cache.parent.with_suffix(SUFFIX)):
                continue
        shutil.rmtree(cache, ignore_errors=True)
        with suppress(OSError):  # unless it holds more
            cache.parent.rmdir()
