"""What `train` and `fit` share."""

import io
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from ingest.errors import InputError
from recordings.report import html

_NOTES_SHOWN = 12


def prepare(command: str, library: str, out: Path) -> None:
    """Refuses now what would otherwise fail after minutes of work."""
    if find_spec(library) is None:
        raise InputError(
            f'`{command}` needs the lab extra: in your clone, run pip install -e ".[lab]", '
            'or install ".[lab]" again with uv or pipx'
        )
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows pipe has no ₂
        sys.stdout.reconfigure(errors="replace")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {out} ({error.strerror}): choose another --out") from None


@contextmanager
def progress(doing: str, total: float) -> Iterator[Callable[..., None]]:
    """Gives a function that advances the bar, by 1 unless told."""
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(doing, total=total)
        yield partial(bar.advance, task)
        bar.update(task, completed=total)


def write(path: Path, content: bytes, report: str) -> None:
    html.save(report, path.with_name("report.html"))
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another --out") from None


def remark(notes: Sequence[str]) -> None:
    more = [f"The report has {len(notes) - _NOTES_SHOWN} more notes."] * (len(notes) > _NOTES_SHOWN)
    for note in (*notes[:_NOTES_SHOWN], *more):
        print(note, file=sys.stderr)
