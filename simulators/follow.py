"""A simulated wearer who does what the stage messages on its sensor's topic say."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import aiomqtt
import numpy as np

from ingest import commands, topics
from ingest.block import Block
from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.transport.mqtt import Broker
from simulators.acting import bout_for
from simulators.script import MAX_BOUT_S, Bout
from simulators.sensor import Accelerometer
from simulators.wearer import Wearer

_RETRY_S = 0.5
_REFUSED = 0x80  # in a SUBACK

logger = logging.getLogger(__name__)


class StageFollower:
    """Outside a protocol the wearer keeps to their own script, which must repeat. In a pause they stand."""

    def __init__(self, wearer: Wearer, sensor: Accelerometer, grade_pct: float | None = None) -> None:
        self._wearer, self._sensor, self._grade_pct = wearer, sensor, grade_pct
        self._heard: deque[StageCommand] = deque()
        self._stage: StageCommand | None = None
        self._changes = 0

    def hear(self, payload: bytes) -> None:
        with suppress(InputError):  # the server refuses it too, and says why
            self._heard.append(commands.decode("stage", payload, StageCommand))

    def items(self, packet_s: float) -> Iterator[Block | dict[str, Any]]:
        """Samples on one unbroken clock, and the treadmill's settings whenever they change."""
        wearer, sent = self._wearer, 0
        blocks, said = wearer.blocks(self._sensor, packet_s=packet_s), None
        while True:
            block = next(blocks)
            if (changed := self._take_heard()) is not None:
                wearer, said, before = changed, None, block.acc
                block = next(blocks := wearer.blocks(self._sensor, packet_s=packet_s))
                blend = np.linspace(0, 1, len(block))[:, None]
                block = replace(block, channels={"acc": before + blend * (block.acc - before)})
            if said != (said := self._treadmill(wearer.bout_at(block.t))):
                yield said
            yield replace(block, t=sent / block.fs_hz)
            sent += len(block)

    def _treadmill(self, bout: Bout) -> dict[str, Any]:
        """A stage's own values are said again, since the script's may have crossed its message."""
        if self._stage is None:
            return {"speed_kmh": bout.speed_kmh, "grade_pct": self._grade_pct}
        return {"speed_kmh": self._stage.speed_kmh, "grade_pct": self._stage.grade_pct}

    def _take_heard(self) -> Wearer | None:
        wearer = None
        while self._heard:
            command = self._heard.popleft()
            if command.name is not None:
                self._stage = command
            elif self._stage is None:
                continue
            elif command.paused is None:
                self._stage, wearer = None, self._wearer
                continue
            paused = command.name is None and command.paused
            wearer = self._doing(Bout("stand", MAX_BOUT_S) if paused else bout_for(self._stage, MAX_BOUT_S))
        return wearer

    def _doing(self, bout: Bout) -> Wearer:
        """Each change has its own seed, so that repeats differ while one wearer's sensors agree."""
        own, self._changes = self._wearer, self._changes + 1
        seed = 1000 * own.seed + self._changes
        return Wearer([bout], own.mass_kg, own.height_cm, seed, own.asymmetry, own.fatigue, repeat=True)


@asynccontextmanager
async def listening(broker: Broker, sensor: str, follower: StageFollower) -> AsyncIterator[None]:
    """Subscribed from the start, and again after a lost connection."""
    subscribed = asyncio.get_running_loop().create_future()

    async def listen() -> None:
        while True:
            try:
                async with broker.client() as client:
                    if _REFUSED in await client.subscribe(topics.input_topic(sensor, "stage"), qos=1):
                        logger.warning("%s cannot follow a protocol: its login may not subscribe.", sensor)
                    if not subscribed.done():
                        subscribed.set_result(None)
                    async for message in client.messages:
                        if not message.retain:
                            follower.hear(message.payload)
            except aiomqtt.MqttError as error:
                if not subscribed.done():
                    return subscribed.set_exception(InputError(broker.failure(error)))
                await asyncio.sleep(_RETRY_S)

    task = asyncio.create_task(listen())
    try:
        await subscribed
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
