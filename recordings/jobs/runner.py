"""Does one job of `recordings.jobs`: it comes on standard input, and progress goes to standard output."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from ingest.block import Block
from ingest.errors import InputError
from ingest.files import open_file
from ingest.files.names import listed
from ingest.files.readings import Addition
from ingest.shared_files import replace_file
from ingest.topics import MAX_SENSOR_CHARS, sensor_from
from recordings import jobs
from recordings.storage.format import About
from recordings.storage.names import file_name, shortened
from recordings.storage.packing import pack
from recordings.storage.reader import Recording, is_recording

if TYPE_CHECKING:
    from ingest.files.readings.alignment import AddedFile

_NICENESS = 10  # live results come first
_DETECTED = ("format", "fs_hz", "unit", "notes", "started_at")


class ProgressReporter:
    def __init__(self) -> None:
        self._told = 0.0

    def tell(self, share: float) -> None:
        if share - self._told >= 0.01:
            self._told = share
            _say(jobs.Progress(share))


_Own = (
    jobs.Import | jobs.Detect | jobs.Reanalyse | jobs.Describe | jobs.Export | jobs.Summarise | jobs.ExportFit
)


def do(job: _Own) -> None:
    """Do a job. The quick ones do not wait for the analysis to be imported."""
    out = Path(job.out)
    needed = out if isinstance(job, jobs.Describe) else Path(job.source)
    if not (isinstance(job, jobs.Import | jobs.Detect) or needed.exists()):
        raise InputError("the recording has been deleted meanwhile")
    if isinstance(job, jobs.Describe):
        with Recording(out) as recording:
            name = recording.about.name if job.name is None else job.name.strip()
            notes = recording.about.notes if job.notes is None else job.notes
            _copy(recording, out, recording.about.changed(name=name, notes=notes))
    elif isinstance(job, jobs.Detect):
        out.write_bytes(msgspec.json.encode(_detect(job)))
    elif isinstance(job, jobs.Summarise | jobs.ExportFit):
        out.write_bytes(_of_run(job))
    else:
        _make(job, out)


def _of_run(job: jobs.Summarise | jobs.ExportFit) -> bytes:
    from recordings.export import fit
    from recordings.runs import recorded, summary

    with Recording(Path(job.source)) as recording:
        run = recorded.run_of(recording, job.person)
    if isinstance(job, jobs.ExportFit):
        return fit.encode(run)
    return summary.render(run, job.splits, job.units, {"person": job.person} if job.nav else None).encode()


def _make(job: jobs.Import | jobs.Reanalyse | jobs.Export, out: Path) -> None:
    from recordings.export import writers
    from recordings.storage import build

    with ExitStack() as files:

        def opened(source: str) -> Recording:
            return files.enter_context(build.opened(Path(source)))

        if isinstance(job, jobs.Import) and is_recording(Path(job.source)):
            _copy(recording := opened(job.source), out, recording.about)
        elif isinstance(job, jobs.Import):
            _import(job, out)
        elif isinstance(job, jobs.Reanalyse):
            _reanalyse(job, opened(job.source), out)
        else:
            writers.write(opened(job.source), job.table, job.format, out)


def _copy(recording: Recording, out: Path, about: About) -> None:
    pack(recording.messages(), [track.info for track in recording.tracks], out, about)


def _detect(job: jobs.Detect) -> dict[str, Any]:
    path = Path(job.source)
    try:
        source = open_file(path, **job.overrides)
    except InputError as refusal:
        if job.extract is None:
            raise
        return _extract(path, Path(job.extract), job.origin, refusal)
    return {key: getattr(source, key) for key in _DETECTED}


def _extract(path: Path, out: Path, origin: str | None, refusal: InputError) -> dict[str, Any]:
    from ingest.files.readings import extract
    from ingest.files.readings.formats import read_readings
    from ingest.files.readings.recognition import NotMotionError

    if not isinstance(refusal, NotMotionError):
        raise refusal
    try:
        file = read_readings(path)
    except InputError:
        path.unlink()
        raise
    if path != out:
        file.name = None if file.is_cart else listed([origin or path.name])
        extract.write(file, draft := out.with_name(f"{out.name}-draft"))
        replace_file(draft, path)  # so that at no moment are there both
        replace_file(path, out)
    first_s, last_s = file.span_s
    found = {"format": file.format, "notes": file.notes, "contents": file.contents, "label": file.label}
    return found | {"duration_s": last_s - first_s, "start": file.start and file.start.shown}


def _added(job: jobs.Import | jobs.Reanalyse) -> "list[AddedFile]":
    from ingest.files.readings.alignment import read_added

    return read_added(Addition(Path(path), offset_s) for path, offset_s in job.added)


def _import(job: jobs.Import, out: Path) -> None:
    from recordings.storage import importing

    source, progress = open_file(Path(job.source), **job.overrides), ProgressReporter()

    def blocks() -> Iterator[Block]:
        for block in source.blocks():
            yield block
            progress.tell(source.share_read)

    origin = job.origin or source.path.name
    stem = file_name(origin.rpartition(".")[0] or origin, "upload") if job.origin else source.path.stem
    sensor = sensor_from(stem if len(stem) <= MAX_SENSOR_CHARS else shortened(stem, MAX_SENSOR_CHARS))
    about = About(name="?", origin=origin, origin_sha256=job.sha256, started_at=job.started_at or 0.0)
    about = about.changed(name=job.name.strip())
    importing.of_file(source, blocks(), out, about, sensor, job.settings, _added(job))


def _reanalyse(job: jobs.Reanalyse, recording: Recording, out: Path) -> None:
    from ingest.files.stages import StagePlan
    from recordings.storage import importing
    from recordings.storage.laying import StageLayer

    if unknown := {*job.changes, *job.added_to, *job.stages_on} - {track.name for track in recording.tracks}:
        raise InputError(f"the recording has no track {min(unknown)!r}")
    changes = {track: job.changes.get(track.name, {}) for track in recording.tracks}
    added_to = [track for track in recording.tracks if track.name in job.added_to]
    stages_on = [track for track in recording.tracks if track.name in job.stages_on or not job.stages_on]
    layer = None if job.stages is None else StageLayer(StagePlan.of_rows(job.stages), stages_on)
    importing.of_recording(
        recording, out, job.name.strip(), changes, _added(job), added_to, ProgressReporter().tell, layer
    )


def _say(progress: jobs.Progress) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(progress) + b"\n")  # as text, it would be in the code page
    sys.stdout.flush()


def main(kinds: Any, do: Callable[[Any], None]) -> None:
    """Read a job of one of these kinds, and do it."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that partial files are removed
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        do(msgspec.json.decode(sys.stdin.buffer.read(), type=kinds))
    except InputError as error:
        _say(jobs.Progress(error=str(error)))
    except OSError as error:
        _say(jobs.Progress(error=f"the file cannot be written ({error.strerror})"))


if __name__ == "__main__":
    main(_Own, do)
