"""Writes an exported file whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ingest.errors import InputError
from ingest.shared_files import replace_file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which then takes the place of `path`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
            yield (partial := Path(folder, "file"))
            replace_file(partial, path)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror or error}): choose another --out") from None
