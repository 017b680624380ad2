"""Does one job of `recordings.jobs`: it comes on standard input, and progress goes to standard output."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.files import open_file
from ingest.topics import MAX_SENSOR_CHARS, sensor_from
from recordings import jobs
from recordings.storage.container import pack
from recordings.storage.format import INPUT, About
from recordings.storage.names import file_name, shortened
from recordings.storage.reader import Recording, Track, is_recording

_NICENESS = 10  # live results come first
_FOR_EVER_S = 1e9
_DETECTED = ("format", "fs_hz", "unit", "notes", "started_at")


class _ProgressReporter:
    def __init__(self) -> None:
        self._told = 0.0

    def tell(self, share: float) -> None:
        if share - self._told >= 0.01:
            self._told = share
            _say(jobs.Progress(share))


_Own = jobs.Import | jobs.Detect | jobs.Reanalyse | jobs.Describe | jobs.Export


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
        source = open_file(Path(job.source), **job.overrides)
        out.write_bytes(msgspec.json.encode({key: getattr(source, key) for key in _DETECTED}))
    else:
        _make(job, out)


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


def _import(job: jobs.Import, out: Path) -> None:
    from recordings.storage import build, rerun

    settings = rerun.checked(job.settings)
    source, progress = open_file(Path(job.source), **job.overrides), _ProgressReporter()

    def blocks() -> Iterator[Block]:
        for block in source.blocks():
            yield block
            progress.tell(source.share_read)

    def notes() -> str:
        return "\n".join([f"{source.format}, {source.fs_hz:g} Hz", *source.notes])

    settings = dict(settings) | {key: settings.get(key) or value for key, value in source.settings.items()}
    origin, started_at = job.origin or source.path.name, source.started_at or job.started_at or 0.0
    stem = file_name(origin.rpartition(".")[0] or origin, "upload") if job.origin else source.path.stem
    sensor = sensor_from(stem if len(stem) <= MAX_SENSOR_CHARS else shortened(stem, MAX_SENSOR_CHARS))
    about = About(name="?", origin=origin, origin_sha256=job.sha256, started_at=started_at)
    about = about.changed(name=job.name.strip(), notes=notes())
    build.build(out, about, {sensor: chain([settings], blocks())})
    if notes() != about.notes:  # some faults show only on reading
        with Recording(out) as recording:
            _copy(recording, out, about.changed(notes=notes()))


def _reanalyse(job: jobs.Reanalyse, recording: Recording, out: Path) -> None:
    from recordings.storage import build, rerun

    if unknown := job.changes.keys() - {track.name for track in recording.tracks}:
        raise InputError(f"the recording has no track {min(unknown)!r}")
    changes = {name: rerun.checked(given) for name, given in job.changes.items()}
    progress = _ProgressReporter()
    whole_s = sum(track.info.duration_s for track in recording.tracks) or 1.0

    def entries(number: int, track: Track) -> Iterator[Entry]:
        """The share that is done goes by when the inputs arrived, which need not be the sensor's pace."""
        before_s = sum(each.info.duration_s for each in recording.tracks[:number])
        last, first_s = track.latest(INPUT, _FOR_EVER_S), None
        for entry in rerun.corrected(track.entries(), changes.get(track.name, {})):
            if last and entry.kind == "raw":
                at_s = entry.logged_at - track.info.started_at
                first_s = at_s if first_s is None else first_s
                share = min((at_s - first_s) / max(last[0] - first_s, 1e-6), 1.0)
                progress.tell((before_s + share * track.info.duration_s) / whole_s)
            yield entry

    about = recording.about.changed(name=job.name.strip(), origin=recording.about.name)
    build.write(out, about, (entries(number, track) for number, track in enumerate(recording.tracks)))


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
