"""Finds the files that a sheet names, also when it was written on another computer."""

import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from ingest.errors import InputError


class SheetPaths:
    """Paths are relative to the sheet's `folder`. None may lead out of `within`, if that is given."""

    def __init__(self, folder: Path, within: str | None = None) -> None:
        self._folder, self._within = folder, within and Path(within).resolve()

    def find(self, cell: str, notes: list[str]) -> Path:
        written = cell.strip("\"' ")
        parts = [part for part in re.split(r"[/\\]", written) if part]
        absolute = bool(re.match(r"[/\\]|[A-Za-z]:", written))
        found = self._allowed(self._folder / written) or (None if absolute else self._in_any_case(parts))
        for skipped in range(1, len(parts)) if absolute and found is None else ():  # the study was moved
            if found := self._in_any_case(parts[skipped:]):
                notes.append(
                    f"{written} is not there, so {'/'.join(parts[skipped:])} beside the sheet is used"
                )
                break
        if found is None:
            raise InputError(f"there is no file {written[:200]!r}: give its path from the sheet's folder")
        return found

    def _allowed(self, path: Path) -> Path | None:
        with suppress(OSError, ValueError):
            path = path.resolve()
            if (not self._within or path.is_relative_to(self._within)) and os.path.exists(path):  # noqa: PTH110
                return path
        return None

    def _in_any_case(self, parts: list[str]) -> Path | None:
        """Windows and macOS take a name in any case, and macOS stores accents apart."""
        path = self._folder
        with suppress(OSError, ValueError):
            for part in parts:
                if not (path / part).exists():
                    (part,) = (one.name for one in path.iterdir() if _folded(one.name) == _folded(part))
                path /= part
            return self._allowed(path)
        return None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
