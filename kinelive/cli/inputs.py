"""The file and wearer options that several commands share."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.progress import Progress

from ingest.block import Block
from ingest.files import OVERRIDES, open_file
from ingest.files.sample_file import SampleFile
from ingest.files.text import open_text
from ingest.settings import MAX_SETTINGS_BYTES, Settings, decode_changes
from stream_core.energy.estimate import Estimator


def wearer_changes(args: Namespace) -> dict[str, Any]:
    """The settings that the user gave, checked."""
    changes = {}
    if path := getattr(args, "settings", None):
        with open_text(path) as file:
            changes = decode_changes(file.read(MAX_SETTINGS_BYTES + 1).encode())
    flags = {key: getattr(args, key, None) for key in Settings.__struct_fields__}
    changes |= {key: value for key, value in flags.items() if value is not None}
    Estimator(Settings().changed(changes))
    return changes


def open_table(args: Namespace) -> SampleFile:
    table = open_file(args.file, **{override.name: getattr(args, override.name) for override in OVERRIDES})
    _tell(table, [f"{table.format}, {table.fs_hz:g} Hz, in {table.unit}", *table.notes])
    return table


def with_progress(table: SampleFile, doing: str) -> Iterator[Block]:
    """The table's blocks, with a progress bar if there is a terminal to show it."""
    told = len(table.notes)
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task = progress.add_task(doing, total=1.0)
        for block in table.blocks():
            yield block
            progress.update(task, completed=table.share_read)
    _tell(table, table.notes[told:])


def _tell(table: SampleFile, notes: list[str]) -> None:
    for note in notes:
        print(f"{table.path.name}: {note}", file=sys.stderr)
