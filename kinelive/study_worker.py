"""The process that analyses a study's files. Tasks come on standard input, and progress goes out."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

import msgspec

from ingest.errors import InputError
from ingest.files import open_file
from ingest.files.readings import Addition
from ingest.files.readings.alignment import read_added
from ingest.files.stages import read_stages
from ingest.timing.wall_clock import time_zone
from kinelive import analysis
from recordings.storage import build
from recordings.storage.adding import start_of
from stream_core import selection
from stream_core.fields import value
from stream_core.results import COLUMNS
from studies.cohort.outcome import EpochCollector, FileOutcome, TrackOutcome
from studies.cohort.sheet import FileTask
from studies.cohort.workers import WorkerMessage

_TELL_S = 0.25
_Item = TypeVar("_Item")


def analyse(task: FileTask, tell: Callable[[float], None]) -> FileOutcome:
    path = Path(task.file)
    analyzer = analysis.Analyzer(
        task.settings,
        task.epoch_s,
        model=analysis.read_model(Path(task.model)) if task.model else None,
        added=read_added(Addition(Path(added), offset_s) for added, offset_s in task.added),
        stages=read_stages(Path(task.stages) if task.stages else None, task.protocol),
        zone=time_zone(task.timezone) if task.timezone else None,
        fields=selection.chosen(["days"]),
    )
    if not analysis.names_recording(path, task.track):
        _person(task, task.settings.get("person"))  # now, and not after a week of samples
        file = open_file(path, **task.overrides)
        output = analyzer.of_file(file, _telling(file.blocks(), lambda: tell(file.share_read)))
        return FileOutcome([_outcome(task, output, None)], output.source["notes"])
    with build.opened(path) as recording:
        given = [*task.settings, *["--with"] * bool(task.added)]
        tracks, outcome = analysis.chosen_tracks(recording, task.track, {}, given), FileOutcome([], [])
        whole_s, done_s = sum(track.info.duration_s for track in tracks) or 1.0, 0.0
        for track in tracks:
            output = analyzer.of_track(recording, track, tracks)

            def told(output: analysis.AnalysisOutput = output, done_s: float = done_s) -> None:
                tell((done_s + output.pipeline.now_s) / whole_s)

            output = output._replace(results=_telling(output.results, told))
            start, done_s = start_of(recording, track), done_s + track.info.duration_s
            several = (
                task.person and len({one.sensor for one in tracks}) > 1
            )  # which may be on several people
            own = msgspec.structs.replace(task, person=f"{task.person}/{track.sensor}") if several else task
            outcome.tracks.append(
                _outcome(own, output, start.at.timestamp() if start and start.dated else None)
            )
            outcome.tracks[-1].track = track.name
            outcome.notes = list(dict.fromkeys([*outcome.notes, *output.source["notes"]]))
        return outcome


def _outcome(task: FileTask, output: analysis.AnalysisOutput, started_at: float | None) -> TrackOutcome:
    pipeline, collector = output.pipeline, EpochCollector()
    collector.collect(output.results, clock := pipeline.timeline.wall_clock)
    summary = pipeline.summary()
    stages = [{key: value(row, key) for key in COLUMNS["stages"]} for row in analysis.stage_rows(summary)]
    outcome = TrackOutcome(
        person=_person(task, pipeline.settings.person),
        site=pipeline.settings.known("site"),
        summary={key: total for key, total in summary.items() if key not in ("spans", "stages")},
        stages=stages,
    )
    return collector.fill(outcome, clock, started_at)


def _person(task: FileTask, named: str | None) -> str:
    if not (person := named or task.person):
        raise InputError("its person is empty: fill it in on every row of the sheet")
    return person


def _telling(items: Iterable[_Item], tell: Callable[[], None]) -> Iterator[_Item]:
    due = 0.0
    for item in items:
        yield item
        if time.monotonic() > due:
            due = time.monotonic() + _TELL_S
            tell()


def _say(out: BinaryIO, message: WorkerMessage) -> None:
    try:
        out.write(msgspec.json.encode(message) + b"\n")
        out.flush()
    except OSError:  # the study has ended
        os._exit(1)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the study ends this process itself
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that a library prints passes for a message
    for line in sys.stdin.buffer:
        path, task = msgspec.json.decode(line, type=tuple[str, FileTask])
        problem = None
        try:
            analyse(task, lambda share: _say(out, WorkerMessage(share))).save(Path(path))
        except InputError as error:
            problem = str(error)
        except OSError as error:
            problem = f"a file cannot be read or written ({error.strerror})"
        except Exception as error:
            traceback.print_exc()
            problem = f"Kinelive failed on it ({type(error).__name__}): please report it"
        _say(out, WorkerMessage(1.0, done=True, error=problem))


if __name__ == "__main__":
    main()
