"""Reads the files that commands are given, writes their results, and shows notes and progress meanwhile."""

import io
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from ingest.block import Block
from ingest.compiled import is_compiling
from ingest.errors import InputError, naming
from ingest.files import OVERRIDES, open_file
from ingest.files.readings.alignment import read_added
from ingest.files.sample_file import SampleFile
from ingest.files.stages import StageSource, read_stages
from ingest.files.text import open_text
from ingest.settings import MAX_SETTINGS_BYTES, Settings, decode_changes
from ingest.timing.wall_clock import time_zone
from ingest.topics import sensor_from
from kinelive import analysis
from recordings.storage import build, importing
from recordings.storage.format import SUFFIX, About
from recordings.storage.laying import StageLayer
from recordings.storage.reader import Recording, Track, is_recording
from stream_core.energy.estimate import Estimator

if TYPE_CHECKING:
    from rich.progress import Progress

    from studies.output.findings import Findings

_NOTES_SHOWN = 12


def read_settings(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read(MAX_SETTINGS_BYTES + 1)
    with naming(path.name):
        return decode_changes(text.encode())


def wearer_settings(args: Namespace) -> dict[str, Any]:
    """The settings that the user gave, checked."""
    changes = read_settings(path) if (path := getattr(args, "settings", None)) else {}
    flags = {key: getattr(args, key, None) for key in Settings.__struct_fields__}
    changes |= {key: value for key, value in flags.items() if value is not None}
    Estimator(Settings().changed(changes))
    return changes


def overrides(args: Namespace) -> dict[str, Any]:
    return {override.name: getattr(args, override.name) for override in OVERRIDES}


def stages(args: Namespace) -> StageSource | None:
    """Those of `--stages` or `--protocol`, which not every command has."""
    return read_stages(getattr(args, "stages", None), getattr(args, "protocol", None))


def zone(args: Namespace) -> ZoneInfo | None:
    return None if (name := getattr(args, "timezone", None)) is None else time_zone(name)


def open_samples(args: Namespace) -> SampleFile:
    file = open_file(args.file, **overrides(args))
    print_notes(file.path, [f"{file.format}, {file.fs_hz:g} Hz, in {file.unit}", *file.notes])
    return file


def blocks_with_progress(file: SampleFile, doing: str) -> Iterator[Block]:
    """The file's blocks, with a progress bar if there is a terminal to show it."""
    printed = len(file.notes)
    if sys.stderr.isatty():
        with _bar(transient=True) as bar:
            task = bar.add_task(doing, total=1.0)
            for block in file.blocks():
                yield block
                said = (
                    f"{doing}, slowly: the first runs compile Kinelive's loops" if is_compiling() else doing
                )
                bar.update(task, completed=file.share_read, description=said)
    else:
        yield from file.blocks()
    print_notes(file.path, file.notes[printed:])


def chosen_tracks(recording: Recording, args: Namespace, settings: Collection[str]) -> list[Track]:
    given = [*settings, *["--with"] * bool(args.additions)]
    return analysis.chosen_tracks(recording, args.track, vars(args), given)


def make_recording(args: Namespace, out: Path, name: str, *, compact: bool = True) -> None:
    """Of a sensor's file, or of a recording's chosen tracks, with all that the flags add."""
    settings, added, laid = wearer_settings(args), read_added(args.additions), stages(args)
    name = name.strip()[:100] or "Recording"
    if analysis.names_recording(args.file, args.track):
        with open_recording(args.file) as recording:
            tracks = chosen_tracks(recording, args, settings)
            layer = StageLayer.of(laid, recording, tracks, zone(args)) if laid else None
            notes = importing.of_recording(
                recording,
                out,
                name,
                dict.fromkeys(tracks, settings),
                added,
                tracks,
                layer=layer,
                zone=zone(args),
                compact=compact,
            )
    else:
        file, about = open_samples(args), About(name=name, origin=args.file.name)
        blocks = blocks_with_progress(file, "Importing")
        sensor = sensor_from(file.path.stem)
        notes = importing.of_file(
            file, blocks, out, about, sensor, settings, added, laid, zone(args), compact=compact
        )
    print_notes(args.file, notes)


@contextmanager
def as_recording(args: Namespace) -> Iterator[Recording]:
    """A recording as it is stored, unless flags change it. Anything else is analysed into a temporary one."""
    flagged = args.additions or args.track or wearer_settings(args) or any(overrides(args).values())
    flagged, name = flagged or stages(args) or zone(args), args.file.stem
    if analysis.names_recording(args.file, args.track):
        with open_recording(args.file) if not flagged else build.opened(args.file) as recording:
            name = recording.about.name
            if not flagged:
                yield recording
                return
    with tempfile.TemporaryDirectory(prefix="kinelive-") as folder:
        make_recording(args, path := Path(folder, f"made{SUFFIX}"), name)
        with Recording(path) as recording:
            yield recording


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    with build.opened(path) as recording:
        print_notes(path, recording.about.warnings)
        yield recording


def print_notes(path: Path, notes: Iterable[str]) -> None:
    for note in notes:
        print(f"{path.name}: {note}", file=sys.stderr)


def check_out(out: Path, given: Iterable[Path]) -> None:
    if out.exists() and any(path.exists() and out.samefile(path) for path in given):
        raise InputError("--out names a file that is being read, which would be lost: choose another")


def check_report_out(out: Path, given: Iterable[Path]) -> None:
    if is_recording(out):
        raise InputError(f"{out} is a recording, and would be lost: choose another --out")
    check_out(out, given)


def save_report(document: str, out: Path) -> None:
    from recordings.report import html  # which `analyze` need not wait for

    html.save(document, out)
    print(f"Wrote {out}")


def make_findings(work: Callable[[], "Findings"], out: Path) -> None:
    """Do the work of `train` or `fit`, and write its results. A bad `out` is refused before it starts."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows pipe has no ₂
        sys.stdout.reconfigure(errors="replace")
    with _writing(out):
        out.mkdir(parents=True, exist_ok=True)
    try:
        found = work()
    except InputError as error:
        print_study_notes(getattr(error, "__notes__", []))
        raise
    print_study_notes([note for note in found.notes if note not in found.summary])
    found.save(out)
    print(
        found.summary,
        f"The report is {out / 'report.html'}, with its tables and figures beside it.",
        sep="\n",
    )


@contextmanager
def progress(doing: str, total: float) -> Iterator[Callable[..., None]]:
    """A function that advances a progress bar, by 1 unless told."""
    with _bar(transient=False) as bar:
        task = bar.add_task(doing, total=total)
        yield partial(bar.advance, task)
        bar.update(task, completed=total)


def _bar(*, transient: bool) -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    return Progress(console=Console(stderr=True), transient=transient)


def print_study_notes(lines: list[str]) -> None:
    more = [f"The report has {len(lines) - _NOTES_SHOWN} more notes."] * (len(lines) > _NOTES_SHOWN)
    for note in (*lines[:_NOTES_SHOWN], *more):
        print(note, file=sys.stderr)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another --out") from None
