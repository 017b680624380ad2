"""`kinelive replay`: publishes the samples of a file or a recording over MQTT."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from ingest.errors import InputError
from kinelive.cli import flags
from kinelive.loading import gc_paused

if TYPE_CHECKING:
    from recordings.storage.reader import Track

_REPLAYED = " (replay)"
_NOT_SENT = (
    "models, earlier teaching and an earlier automatic calibration cannot go over MQTT, so results may "
    "differ. The Recordings page plays the stored ones."
)


def add_flags(parser: ArgumentParser) -> None:
    flags.add_publishing(parser, "the file's name")
    flags.add_file_and_wearer(parser)


def run(args: Namespace) -> None:
    with gc_paused():
        import asyncio

        from ingest.files.readings.alignment import Alignment, read_added
        from ingest.topics import sensor_from
        from kinelive import analysis
        from kinelive.cli import files
        from kinelive.loop import run_loop
        from kinelive.server import brokers
        from recordings.storage.adding import ReadingAdder
        from recordings.storage.clock import after_clock
        from recordings.storage.rerun import resent
        from simulators.publish import Publisher

    broker, settings = brokers.destination(args), files.wearer_settings(args)
    added, adder, alignment = read_added(args.additions), None, None

    async def send(name: str, sensor: str, config: dict[str, Any], items: Iterator[Any]) -> int:
        async with Publisher(broker, sensor) as publisher:
            print(f"Sending {name} to {broker} as the sensor {sensor}", flush=True)
            return await publisher.stream(config, items, args.pace)

    async def send_track(track: "Track", sensor: str, after_s: float) -> int:
        """Under names of its own, so that the wearer's live totals and what they taught stay as they are."""
        await asyncio.sleep(after_s / args.pace)
        person = track.info.person and track.info.person[: 100 - len(_REPLAYED)] + _REPLAYED
        warn = partial(print, f"{track.name}: {_NOT_SENT}", file=sys.stderr)
        return await send(track.name, sensor, {}, resent(track, {"person": person} | settings, warn, adder))

    async def send_tracks(tracks: list["Track"]) -> int:
        sensors = [args.sensor] if args.sensor else [sensor_from(f"replay-{track.name}") for track in tracks]
        if len(set(sensors)) < len(sensors):
            sensors = [sensor_from(f"replay{number}-{track.name}") for number, track in enumerate(tracks, 1)]
        return sum(await asyncio.gather(*map(send_track, tracks, sensors, _starts_s(tracks))))

    if analysis.names_recording(args.file, args.track):
        with files.open_recording(args.file) as recording:
            tracks = files.chosen_tracks(recording, args, settings)
            if len(tracks) > 1 and args.sensor:
                raise InputError(f"--sensor names one sensor: add --track with one of {recording.listing}")
            if added:
                alignment = (adder := ReadingAdder(added, recording, tracks)).alignment
            samples = run_loop(send_tracks(sorted(tracks, key=lambda track: track.offset_s)))
    else:
        file = files.open_samples(args)
        sensor = args.sensor or sensor_from(file.path.stem)
        config = {"simulated": False, "axes": None} | file.settings | settings
        blocks = files.blocks_with_progress(file, "Sending")
        if added:
            blocks = (alignment := Alignment(added, file.start)).feed().among(blocks, 1)
        samples = run_loop(send(file.path.name, sensor, config, after_clock(file, blocks)))
    files.print_notes(args.file, alignment.finish()[1] if alignment else ())
    print(f"Sent {samples} samples")


def _starts_s(tracks: list["Track"]) -> Iterator[float]:
    """When each track starts: as recorded, less the time in which no sensor ran."""
    idle_s = busy_until_s = 0.0
    for track in tracks:
        idle_s += max(track.offset_s - busy_until_s, 0.0)
        busy_until_s = max(busy_until_s, track.offset_s + track.info.duration_s)
        yield max(track.offset_s - idle_s, 0.0)
