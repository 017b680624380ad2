"""Simulated sensors that publish over MQTT, and those of the demo."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field

from ingest import packets
from ingest.block import Block
from ingest.protocol import Protocol
from ingest.transport.mqtt import Broker
from simulators.faults import Changes, Item, Wire
from simulators.instruments import CHANNELS, MAX_BPM, REST_BPM, Instruments
from simulators.protocol import StageFollower, subscribed_to_stages, with_stage_messages
from simulators.publish import Publisher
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

    async def publish(self, broker: Broker, pace: float) -> int:
        body = {"site": self.sensor.site, "mass_kg": self.wearer.mass_kg, "height_cm": self.wearer.height_cm}
        encode = packets.encode_binary if self.binary else packets.encode_json
        packet_s = min(pace / 10, 1.0) if self.wire is None else self.wire.packet_s
        items: Iterator[Item] = self._scripted(packet_s)
        instruments, bout_at = (
            Instruments(self.channels, self.wearer.mass_kg, self.wearer.seed),
            self.wearer.bout_at,
        )
        async with Publisher(broker, self.name) as publisher, AsyncExitStack() as stack:
            if self.protocol is not None:
                items = with_stage_messages(self.protocol, self.sensor, self.wearer, packet_s)
            elif self.follow:
                follower = StageFollower(self.wearer, self.sensor, self.settings.get("grade_pct"))
                await stack.enter_async_context(subscribed_to_stages(broker, self.name, follower))
                items, bout_at = follower.items(packet_s), lambda t_s: follower.bout
            if self.channels:
                items = instruments.among(items, bout_at, self.settings.get("grade_pct"))
            settings = {**self.settings, **body, "simulated": True}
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


def demo_devices() -> list[Device]:
    runner = Wearer("run 90 at 12, run 45 at 15, walk 20 at 5, stand 10", 62, 170, seed=1, repeat=True)
    walker = Wearer("walk 60 at 5, stand 20, walk 40 at 3, run 30 at 8", 84, 182, seed=2, repeat=True)
    hers = {"person": "Simulated runner", "age_y": 29, "sex": "f", "grade_pct": 0}
    hers |= {"hr_rest_bpm": REST_BPM, "hr_max_bpm": MAX_BPM}
    his = {"person": "Simulated walker", "age_y": 54, "sex": "m", "grade_pct": 0}
    back, wrist = Accelerometer("lumbar", 200, (12, 0, -8)), Accelerometer("wrist", 50, (0, 40, 0))
    return [
        Device("sim-runner-lumbar", runner, back, hers, follow=True, channels=tuple(CHANNELS)),
        Device("sim-runner-wrist", runner, wrist, hers, binary=True, follow=True),
        Device("sim-walker-hip", walker, Accelerometer("hip", 100, (-20, 70, 10)), his, follow=True),
    ]
