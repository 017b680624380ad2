"""Does one job of `recordings.explore.jobs`."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from ingest.commands import ClockCommand, decode, encode
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.files.wall_time import WallTime
from ingest.topics import CLOCK
from recordings.explore import caching
from recordings.explore.jobs import BuildCache, MovedTrack, SaveEdits
from recordings.jobs import runner
from recordings.storage import format as fmt
from recordings.storage.adding import start_of
from recordings.storage.packing import pack
from recordings.storage.reader import Recording, Track

_NOTES_CHARS, _SAME_NS = 20_000, 1_000_000
_CLOCK_INPUT = f'{{"kind":"{CLOCK}"'.encode()


def do(job: BuildCache | SaveEdits) -> None:
    if isinstance(job, BuildCache):
        caching.build(Path(job.out), runner.ProgressReporter().tell)
    elif not job.tracks:
        runner.do(job)
    else:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=Path(job.out).parent) as folder:
            _combine(job.tracks, combined := Path(folder, Path(job.source).name))
            runner.do(replace(job, source=str(combined)))


def _combine(moved: Sequence[MovedTrack], out: Path) -> None:
    """Only clocks and the times at which inputs arrived change, and the first track keeps its own."""
    with ExitStack() as files:
        opened = {one.source: None for one in moved}
        recordings = {source: files.enter_context(Recording(Path(source))) for source in opened}
        tracks = [_track(recordings[one.source], one.track) for one in moved]
        own = recordings[moved[0].source]
        zero_at, start = tracks[0].info.started_at - moved[0].offset_s, start_of(own, tracks[0])
        infos = [
            replace(
                track.info, name=one.name, sensor=fmt.sensor_of(one.name), started_at=zero_at + one.offset_s
            )
            for one, track in zip(moved, tracks, strict=True)
        ]

        def messages() -> Iterator[fmt.Message]:
            clock = _stated_clock(own, tracks[0]) or ClockCommand(
                start=str(start) if start and start.dated else None
            )
            for one, track, info in zip(moved, tracks, infos, strict=True):
                later_ns = fmt.to_ns(info.started_at) - fmt.to_ns(track.info.started_at)
                if is_moved := one.source != moved[0].source or abs(later_ns) >= _SAME_NS:
                    kind, payload = encode(_later(clock, one.offset_s - moved[0].offset_s))
                    yield fmt.from_entry(one.name, Entry(0, info.started_at, info.sensor, kind, payload))
                for message in _reanalysed(recordings[one.source], track):
                    if not (is_moved and message.data.startswith(_CLOCK_INPUT)):
                        yield message._replace(track=one.name, at_ns=max(message.at_ns + later_ns, 0))

        notes = [
            f"{one.name}, of “{recordings[one.source].about.name}”, was placed in the Explorer to start at "
            f"{one.offset_s:.10g} s"
            for one in moved[1:]
        ]
        about = own.about.changed(notes="\n".join(filter(None, [own.about.notes, *notes]))[:_NOTES_CHARS])
        if about.file_clock and start:
            about = about.changed(file_clock=str(start.later(-moved[0].offset_s)))
        pack(messages(), infos, out, about)


def _reanalysed(recording: Recording, track: Track) -> Iterator[fmt.Message]:
    """The messages that a re-analysis reads."""
    for kind in track.kinds:
        if kind in (fmt.INPUT, fmt.PLACED, fmt.SUMMARY, "stage") or kind.startswith(fmt.READINGS):
            yield from recording.messages((track.name, kind))


def _stated_clock(recording: Recording, track: Track) -> ClockCommand | None:
    """A file's, as it last stood."""
    inputs = recording.messages((track.name, fmt.INPUT))
    stated = [fmt.to_entry(message).payload for message in inputs if message.data.startswith(_CLOCK_INPUT)]
    clock = decode(CLOCK, stated[-1], ClockCommand) if stated else None
    return clock if clock and clock.start else None


def _later(clock: ClockCommand, by_s: float) -> ClockCommand:
    """For a track that was moved, and so must go by the first one's clock and not by its own stamps."""
    start = clock.start and str(WallTime.parse(clock.start).later(by_s))
    shifts = tuple((t_s - by_s, ahead_s) for t_s, ahead_s in clock.shifts)
    return replace(clock, start=start, shifts=shifts, zeros=())


def _track(recording: Recording, name: str) -> Track:
    for track in recording.tracks:
        if track.name == name:
            return track
    raise InputError(f"“{recording.about.name}” no longer has the track {name!r}")


if __name__ == "__main__":
    runner.main(BuildCache | SaveEdits, do)
