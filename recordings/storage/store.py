"""The folder of finished recordings. Any `.mcap` recording that is put there belongs to it."""

import secrets
import time
import unicodedata
from pathlib import Path

import msgspec

from ingest.errors import InputError
from ingest.settings import SITE_NAMES
from ingest.shared_files import delete_file
from recordings.explore.folders import remove_folder
from recordings.storage.format import SUFFIX, About, TrackInfo
from recordings.storage.reader import Recording


class Listed(msgspec.Struct, frozen=True):
    """A recording as the list shows it."""

    id: str
    about: About
    tracks: list[TrackInfo]
    duration_s: float
    size_bytes: int
    problem: str | None = None  # why it cannot be opened
    channels: list[str] = []  # beside motion

    def matches(self, search: str) -> bool:
        """Whether every word occurs in what the list shows of it, or in its origin. Accents do not count."""
        about, date = self.about, time.strftime("%Y-%m-%d %H:%M", time.localtime(self.about.started_at))
        tracks = (
            text
            for track in self.tracks
            for text in (track.person, track.sensor, track.site, SITE_NAMES.get(track.site or ""))
        )
        texts = about.name, about.notes, about.protocol, about.origin, date, *tracks
        text = _plain(" ".join(filter(None, texts)))
        return all(word in text for word in _plain(search).split())


def _plain(text: str) -> str:
    """Without case or accents. A Mac writes ë in a file's name as two characters, and a keyboard as one."""
    return "".join(
        char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char)
    ).casefold()


def new_id() -> str:
    """It names the file, so it holds nothing that a user typed."""
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._known: dict[tuple[str, int, int], Listed] = {}

    def path(self, recording_id: str) -> Path:
        """Of a recording that exists."""
        found = next((path for path in self._paths() if path.stem == recording_id), None)
        if found is None:
            raise InputError("there is no such recording: it may have been deleted")
        return found

    def new_path(self) -> Path:
        self.folder.mkdir(exist_ok=True)
        return self.folder / f"{new_id()}{SUFFIX}"

    def find(self) -> list[Listed]:
        """The newest first. Only files that have changed are read again."""
        known = {}
        for path in self._paths():
            try:
                about = path.stat()
            except OSError:
                continue
            key = path.name, about.st_mtime_ns, about.st_size
            known[key] = self._known.get(key) or _listed(path, about.st_mtime, about.st_size)
        self._known = known
        return sorted(known.values(), key=lambda listed: (listed.about.started_at, listed.id), reverse=True)

    def delete(self, recording_id: str) -> None:
        try:
            delete_file(path := self.path(recording_id))
            remove_folder(path)
        except OSError as error:
            raise InputError(f"the recording cannot be deleted ({error.strerror})") from None

    def _paths(self) -> list[Path]:
        return list(self.folder.glob(f"*{SUFFIX}"))


def _listed(path: Path, changed_at: float, size_bytes: int) -> Listed:
    try:
        with Recording(path) as recording:
            tracks = [track.info for track in recording.tracks]
            return Listed(
                path.stem, recording.about, tracks, recording.duration_s, size_bytes, None, recording.channels
            )
    except InputError as error:
        return Listed(
            path.stem, About(name=path.name, started_at=changed_at), [], 0.0, size_bytes, str(error)
        )
