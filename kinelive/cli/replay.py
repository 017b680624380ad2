"""`kinelive replay`."""

import asyncio
import sys
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

from ingest.errors import InputError
from ingest.topics import sensor_from
from ingest.transport.mqtt import Broker
from kinelive.cli import brokers, recorded
from kinelive.cli.inputs import open_table, wearer_changes, with_progress
from kinelive.loop import run_loop
from recordings.storage import build
from recordings.storage.reader import Track
from recordings.storage.rerun import resent
from simulators.publish import Publisher

_REPLAYED = " (replay)"
_STAYS_BEHIND = (
    "models, earlier teaching and an earlier automatic calibration cannot go over MQTT, so results may "
    "differ. The Recordings page plays the stored ones."
)


def run(args: Namespace) -> None:
    broker, settings = brokers.destination(args), wearer_changes(args)
    samples = (_recording if recorded.is_given(args) else _file)(args, broker, settings)
    print(f"Sent {samples} samples")


def _file(args: Namespace, broker: Broker, settings: dict[str, Any]) -> int:
    table = open_table(args)
    sensor = args.sensor or sensor_from(table.path.stem)

    async def send() -> int:
        async with Publisher(broker, sensor) as publisher:
            print(f"Sending {table.path.name} to {broker} as the sensor {sensor}", flush=True)
            return await publisher.stream(
                {"simulated": False} | settings, with_progress(table, "Sending"), args.pace
            )

    return run_loop(send())


def _recording(args: Namespace, broker: Broker, settings: dict[str, Any]) -> int:
    """Under names of its own, so that the wearer's live totals and what they taught stay as they are."""

    async def send(track: Track, sensor: str, after_s: float) -> int:
        await asyncio.sleep(after_s / args.pace)
        person = track.info.person and track.info.person[: 100 - len(_REPLAYED)] + _REPLAYED
        warn = partial(print, f"{track.name}: {_STAYS_BEHIND}", file=sys.stderr)
        items = resent(track, {"person": person} | settings, warn)
        async with Publisher(broker, sensor) as publisher:
            print(f"Sending {track.name} to {broker} as the sensor {sensor}", flush=True)
            return await publisher.stream({}, items, args.pace)

    async def send_all(tracks: list[Track]) -> int:
        sensors = [args.sensor] if args.sensor else _sensors(tracks)
        return sum(await asyncio.gather(*map(send, tracks, sensors, _starts_s(tracks))))

    with build.opened(args.file) as recording:
        tracks = sorted(recorded.chosen(recording, args, settings), key=lambda track: track.offset_s)
        if len(tracks) > 1 and args.sensor:
            raise InputError(f"--sensor names one sensor: add --track with one of {recording.listing}")
        recorded.tell(args.file, recording.about.warnings)
        return run_loop(send_all(tracks))


def _sensors(tracks: list[Track]) -> list[str]:
    names = [sensor_from(f"replay-{track.name}") for track in tracks]
    if len(set(names)) == len(names):
        return names
    return [sensor_from(f"replay{number}-{track.name}") for number, track in enumerate(tracks, 1)]


def _starts_s(tracks: list[Track]) -> Iterator[float]:
    """As they were recorded, less the time in which no sensor ran."""
    idle_s = busy_until_s = 0.0
    for track in tracks:
        idle_s += max(track.offset_s - busy_until_s, 0.0)
        busy_until_s = max(busy_until_s, track.offset_s + track.info.duration_s)
        yield max(track.offset_s - idle_s, 0.0)
