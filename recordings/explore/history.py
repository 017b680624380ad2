"""Keeps a recording's edits in a file beside it, with the earlier states that Undo goes back to."""

import os
from contextlib import suppress
from pathlib import Path

import msgspec

from ingest.errors import InputError
from ingest.shared_files import read_shared, replace_file
from recordings.explore.edits import Edits
from recordings.explore.folders import folder_of

FORMAT = 1
_MOST_STATES = 101


class _EditsVersion(msgspec.Struct):
    format: int


class _EditsFile(msgspec.Struct, frozen=True):
    format: int
    states: list[Edits]
    at: int


class EditHistory:
    """A change counts only once it is on the disk. `original` is the state before any."""

    def __init__(self, recording: Path, original: Edits) -> None:
        self._path = folder_of(recording) / "edits.json"
        self.states, self._at = [original], 0
        self.problem: str | None = None
        try:
            data = read_shared(self._path)
            if msgspec.json.decode(data, type=_EditsVersion).format > FORMAT:
                raise InputError("its edits were made by a newer Kinelive: upgrade to open them")
            stored = msgspec.json.decode(data, type=_EditsFile)
            self.states, self._at = stored.states, range(len(stored.states))[stored.at]
        except FileNotFoundError:
            pass
        except OSError as error:
            raise InputError(f"its edits cannot be read ({error.strerror})") from None
        except InputError:
            raise
        except (ValueError, IndexError, msgspec.DecodeError):
            self.states = [original]
            self.problem = "The earlier edits were damaged. Their file is kept as edits.damaged."
            with suppress(OSError):
                replace_file(self._path, self._path.with_suffix(".damaged"))

    @property
    def edits(self) -> Edits:
        return self.states[self._at]

    @property
    def can_undo(self) -> bool:
        return self._at > 0

    @property
    def can_redo(self) -> bool:
        return self._at < len(self.states) - 1

    def commit(self, edits: Edits) -> None:
        if edits != self.edits:
            states = [*self.states[: self._at + 1], edits][-_MOST_STATES:]
            self._store(states, len(states) - 1)

    def undo(self) -> None:
        self._store(self.states, self._at - self.can_undo)

    def redo(self) -> None:
        self._store(self.states, self._at + self.can_redo)

    def _store(self, states: list[Edits], at: int) -> None:
        draft = self._path.with_suffix(".draft")
        try:
            draft.parent.mkdir(exist_ok=True)
            with draft.open("wb") as file:
                file.write(msgspec.json.encode(_EditsFile(FORMAT, states, at)))
                file.flush()
                os.fsync(file.fileno())
            replace_file(draft, self._path)
        except OSError as error:
            raise InputError(f"the change cannot be stored ({error.strerror}), so it was not made") from None
        self.states, self._at = states, at
