"""Heavy work on recordings, each job in a process of its own so that the page stays quick."""

import asyncio
import sys
from collections.abc import Callable
from typing import Any, ClassVar

import msgspec

from ingest.errors import InputError

FAILED = "Kinelive failed on this: its terminal says why"  # of a process that crashed or was ended
_slots = asyncio.Semaphore(2)


class Job(msgspec.Struct, frozen=True, tag=True):
    RUNNER: ClassVar[str] = "recordings.jobs.runner"  # the module that does it
    out: str  # the path to write. It changes only if all goes well


class Import(Job, frozen=True):
    """Any file that `analyze` reads, or a recording, to a recording. `overrides` are those of `open_file`."""

    source: str
    name: str
    overrides: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    started_at: float | None = None  # for a file that does not say
    origin: str | None = None  # the file's own name, if `source` is a copy under another
    sha256: str | None = None
    added: list[tuple[str, float | None]] = []  # files of readings, each with its offset if it has one


class Detect(Job, frozen=True):
    """Writes, as JSON, what `open_file` makes of a file.

    A file of readings is deleted, since it can hold names. If it can be read, its readings go to `extract`.
    """

    source: str
    overrides: dict[str, Any] = {}
    extract: str | None = None
    origin: str | None = None  # the file's own name


class Reanalyse(Job, frozen=True):
    """`changes` holds corrected settings by track. The original stays as it is.

    `stages` replace those of the tracks `stages_on`, or of all. Each has `name`, any of a protocol stage's
    keys, and `from_s` and `to_s` in seconds after the recording's first sample. `StagePlan.of_rows` in
    `ingest.files.stages` checks such a list, and `protocol_rows` there makes one of a protocol.
    """

    source: str
    name: str
    changes: dict[str, dict[str, Any]]
    added: list[tuple[str, float | None]] = []  # as in `Import`
    added_to: list[str] = []  # the tracks
    stages: list[dict[str, Any]] | None = None  # `None` keeps the stages, and an empty list removes them
    stages_on: list[str] = []


class Describe(Job, frozen=True):
    """Gives the recording at `out` another name, other notes or both. `None` leaves one as it is."""

    name: str | None = None
    notes: str | None = None


class Export(Job, frozen=True):
    """`recordings.export.tables` lists the tables and formats."""

    source: str
    table: str
    format: str


class Summarise(Job, frozen=True):
    """One person's summary of a run. `nav` adds links to its other splits, for a page that is served."""

    source: str
    person: str
    splits: str
    units: str
    nav: bool


class ExportFit(Job, frozen=True):
    source: str
    person: str


class Progress(msgspec.Struct):
    share: float = 0.0
    error: str | None = None


async def run(job: Job, on_progress: Callable[[float], object] = lambda _: None) -> None:
    """Raises `InputError` with the reason. Cancelling it ends the process."""
    async with _slots:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", job.RUNNER),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
        )
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            process.stdin.write(msgspec.json.encode(job))
            process.stdin.close()
            progress = Progress()
            async for line in process.stdout:
                on_progress((progress := msgspec.json.decode(line, type=Progress)).share)
            if await process.wait() or progress.error:
                raise InputError(progress.error or FAILED)
        finally:
            if process.returncode is None:
                process.terminate()
                await process.wait()
