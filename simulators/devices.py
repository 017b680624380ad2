"""Simulated sensors that publish over MQTT."""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field

from ingest import packets
from ingest.block import Block
from ingest.protocol import Protocol
from ingest.transport.mqtt import Broker
from simulators.faults import Changes, Item, Wire
from simulators.instruments import Instruments
from simulators.protocol import EnteredSpeed, StageFollower, subscribed_to_stages, with_stage_messages
from simulators.publish import PACKETS_PER_S, Publisher
from simulators.wearer import Accelerometer, Wearer


@dataclass(frozen=True)
class Device:
    """One sensor on one wearer, who may do a `protocol` or `follow` the stages that others send."""

    name: str
    wearer: Wearer
    sensor: Accelerometer
    settings: Changes = field(default_factory=dict)
    binary: bool = False
    protocol: Protocol | None = None
    follow: bool = False
    wire: Wire | None = None  # for an app's format, or faults
    channels: tuple[str, ...] = ()  # that it sends beside its motion
    packets_per_s: float = PACKETS_PER_S

    @property
    def first_settings(self) -> Changes:
        body = {"site": self.sensor.site, "mass_kg": self.wearer.mass_kg, "height_cm": self.wearer.height_cm}
        return {**self.settings, **body, "simulated": True}

    async def publish(
        self, broker: Broker, pace: float, entered_kmh: EnteredSpeed | None = None, *, afresh: bool = True
    ) -> int:
        """With `entered_kmh` a follower obeys that speed, and enters none itself.

        Unless it starts `afresh`, the server's totals and settings stay.
        """
        encode = packets.encode_binary if self.binary else packets.encode_json
        packet_s = min(pace / self.packets_per_s, 1.0) if self.wire is None else self.wire.packet_s
        items: Iterator[Item] = self._scripted(packet_s)
        instruments, bout_at = (
            Instruments(self.channels, self.wearer.mass_kg, self.wearer.seed),
            self.wearer.bout_at,
        )
        async with Publisher(broker, self.name, self.packets_per_s) as publisher, AsyncExitStack() as stack:
            if self.protocol is not None:
                items = with_stage_messages(self.protocol, self.sensor, self.wearer, packet_s)
            elif self.follow:
                follower = StageFollower(
                    self.wearer, self.sensor, self.settings.get("grade_pct"), entered_kmh
                )
                await stack.enter_async_context(subscribed_to_stages(broker, self.name, follower))
                items, bout_at = follower.items(packet_s), lambda t_s: follower.bout
            if self.channels:
                items = instruments.among(items, bout_at, self.settings.get("grade_pct"))
            if entered_kmh is not None:
                items = (item for item in items if not isinstance(item, Mapping))
            settings = self.first_settings if afresh else None
            if self.wire is None:
                return await publisher.stream(settings, items, pace, encode)
            return await publisher.transmit(settings, self.wire.messages(self.name, items, time.time()), pace)

    def _scripted(self, packet_s: float) -> Iterator[Block | Changes]:
        """The samples, and the treadmill's speed whenever it changes."""
        speed_kmh = None
        for block in self.wearer.blocks(self.sensor, packet_s=packet_s):
            if speed_kmh != (speed_kmh := self.wearer.bout_at(block.t).speed_kmh):
                yield {"speed_kmh": speed_kmh}
            yield block


async def publish_all(devices: Sequence[Device], broker: Broker, pace: float = 1.0) -> int:
    """Publish all devices at once, and give the samples sent."""
    return sum(await asyncio.gather(*(device.publish(broker, pace) for device in devices)))
