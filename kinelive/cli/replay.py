"""`kinelive replay`."""

import asyncio
from argparse import Namespace

from ingest.topics import sensor_from
from kinelive.cli import brokers
from kinelive.cli.inputs import open_table, wearer_changes, with_progress
from simulators.publish import Publisher


def run(args: Namespace) -> None:
    broker, settings, table = brokers.destination(args), wearer_changes(args), open_table(args)
    sensor = args.sensor or sensor_from(table.path.stem)

    async def send() -> int:
        async with Publisher(broker, sensor) as publisher:
            print(f"Sending {table.path.name} to {broker} as the sensor {sensor}", flush=True)
            return await publisher.stream(
                {"simulated": False} | settings, with_progress(table, "Sending"), args.pace
            )

    print(f"Sent {asyncio.run(send())} samples")
