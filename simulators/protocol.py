"""Has a simulated wearer do a protocol's stages: on their own clock, or as stage messages arrive."""

import asyncio
import itertools
import logging
import re
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import aiomqtt
import msgspec
import numpy as np

from ingest import commands, topics
from ingest.block import Block
from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.protocol import Protocol
from ingest.transport.mqtt import Broker
from simulators.script import MAX_BOUT_S, RANGE_KMH, Activity, Bout, check_range
from simulators.wearer import Accelerometer, Wearer

OPEN_S = 120.0  # the length of a stage that lasts until someone presses next
_RUNS_FROM_KMH, _RUNS_ABOVE_MET = 7.0, 6.0
_PATTERNS: dict[Activity, str] = {
    "stairs": r"stair|steps\b",
    "cycle": r"cycl|bicycl|bik",
    "run": r"run|jog|sprint",
    "walk": r"walk",
    "lie": r"lie\b|lying|supine|sleep",
    "sit": r"sit\b|sitting|seated|typing",
    "stand": r"stand|rest\b|resting",
    "potter": r"potter|chore",
}
_BELOW_MET: dict[Activity, float] = {"lie": 1.1, "sit": 1.6, "stand": 2.0, "potter": 3.0}
_RETRY_S = 0.5
_REFUSED = 0x80  # in a SUBACK

EnteredSpeed = Callable[[], float | None]

logger = logging.getLogger(__name__)


def bout_for(stage: StageCommand, seconds: float) -> Bout:
    """The nearest thing that the simulator can do. `docs/commands.md` gives the rules.

    >>> bout_for(StageCommand(name="Hard", met=9), 60).activity
    'run'
    """
    activity = _activity(stage)
    if activity not in RANGE_KMH:
        return Bout(activity, seconds)
    if stage.speed_kmh == 0:
        return Bout("stand", seconds)
    speed_kmh = stage.speed_kmh or (stage.met and _speed_kmh(activity, stage.met))
    return Bout(activity, seconds, speed_kmh and float(np.clip(speed_kmh, *RANGE_KMH[activity])))


def script_for(protocol: Protocol, open_s: float = OPEN_S) -> list[Bout]:
    check_range("the length of an open-ended stage", open_s, 1, 86_400, "s")
    return [bout_for(stage, stage.duration_s or open_s) for stage in protocol.stages]


def with_stage_messages(
    protocol: Protocol, sensor: Accelerometer, wearer: Wearer | None = None, packet_s: float = 1.0
) -> Iterator[Block | tuple[str, bytes]]:
    """A sensor's blocks, with each stage's (kind, payload) message before its first sample.

    For another body, seed or length of open stages, give a `Wearer` of `script_for(protocol)`.
    """
    wearer = wearer or Wearer(script_for(protocol))
    starts_s = itertools.accumulate((bout.seconds for bout in wearer.script), initial=0.0)
    stages = zip(starts_s, (*protocol.stages, StageCommand()), strict=True)
    due, sent = [(round(start_s * sensor.fs_hz), stage) for start_s, stage in stages], 0
    for block in wearer.blocks(sensor, packet_s=packet_s):
        done = 0
        while due and (cut := due[0][0] - sent) <= len(block):
            if cut > done:
                yield block.cut(done, cut)
            done = cut
            yield "stage", msgspec.json.encode(due.pop(0)[1])
        if done < len(block):
            yield block.cut(done, len(block))
        sent += len(block)


def _activity(stage: StageCommand) -> Activity:
    if labelled := _named(stage.activity):
        return labelled
    named = _named(stage.name)
    if stage.speed_kmh and named not in ("walk", "run", "cycle", "stairs"):
        return "run" if stage.speed_kmh >= _RUNS_FROM_KMH else "walk"
    if named:
        return named
    if stage.met:
        moving: Activity = "run" if stage.met > _RUNS_ABOVE_MET else "walk"
        return next((activity for activity, met in _BELOW_MET.items() if stage.met < met), moving)
    return "potter" if stage.activity else "stand"


def _named(text: str | None) -> Activity | None:
    found = (name for name, start in _PATTERNS.items() if re.search(rf"(?i)\b(?:{start})", text or ""))
    return next(found, None)


def _speed_kmh(activity: Activity, met: float) -> float:
    if activity == "walk":  # the line through Oliveira's means at 4 and 6 km/h
        return 4 + (met - 3.8) * 2 / (5.65 - 3.8)
    return (met - 1) * 3.5 / 0.2 * 0.06  # the ACSM's running equation, on the level


class StageFollower:
    """Does the stages that it receives, stands in a pause, and else keeps to a script that repeats.

    A speed that somebody has entered takes the place of the script.
    """

    def __init__(
        self,
        wearer: Wearer,
        sensor: Accelerometer,
        grade_pct: float | None = None,
        entered_kmh: EnteredSpeed | None = None,
    ) -> None:
        self._entered_kmh = entered_kmh
        self._obeyed_kmh: float | None = None
        self._wearer, self._sensor, self._grade_pct = wearer, sensor, grade_pct
        self._received: deque[StageCommand] = deque()
        self._stage: StageCommand | None = None
        self._changes = 0
        self._heard: tuple[str | None, bool] = None, False  # the latest stage, and whether it is paused
        self._announced = b"{}"
        self.bout = wearer.bout_at(0)  # of the latest samples

    def receive(self, payload: bytes) -> None:
        with suppress(InputError):  # the server refuses it too, and says why
            self._hear(commands.decode("stage", payload, StageCommand))

    def catch_up(self, payload: bytes) -> None:
        """Take the server's word of the present stage, if the message of that stage never came."""
        if self._announced != payload:
            self._announced = payload
            with suppress(InputError):
                present = commands.decode("stage", payload, StageCommand)
                if present.name != self._heard[0]:
                    self._hear(present)
                if bool(present.paused) != self._heard[1]:
                    self._hear(StageCommand(paused=bool(present.paused)))

    def _hear(self, command: StageCommand) -> None:
        self._received.append(command)
        is_pause = command.name is None and command.paused is not None
        self._heard = (self._heard[0], bool(command.paused)) if is_pause else (command.name, False)

    def items(self, packet_s: float) -> Iterator[Block | dict[str, Any]]:
        """Samples on one unbroken clock, and the treadmill's settings whenever they change."""
        wearer, sent = self._wearer, 0
        blocks, said = wearer.blocks(self._sensor, packet_s=packet_s), None
        while True:
            block = next(blocks)
            if (changed := self._apply_received()) is not None:
                wearer, said, before = changed, None, block.acc
                block = next(blocks := wearer.blocks(self._sensor, packet_s=packet_s))
                blend = np.linspace(0, 1, len(block))[:, None]
                block = replace(block, channels={"acc": before + blend * (block.acc - before)})
            self.bout = wearer.bout_at(block.t)
            if said != (said := self._treadmill(self.bout)):
                yield said
            yield replace(block, t=sent / block.fs_hz)
            sent += len(block)

    def _treadmill(self, bout: Bout) -> dict[str, Any]:
        """A stage's own values are sent again, since the script's may have crossed its message."""
        if self._stage is None:
            return {"speed_kmh": bout.speed_kmh, "grade_pct": self._grade_pct}
        return {"speed_kmh": self._stage.speed_kmh, "grade_pct": self._stage.grade_pct}

    def _apply_received(self) -> Wearer | None:
        wearer = None
        while self._received:
            command = self._received.popleft()
            if command.name is not None:
                self._stage = command
            elif self._stage is None:
                continue
            elif command.paused is None:
                self._stage, self._obeyed_kmh, wearer = None, None, self._wearer
                continue
            paused = command.name is None and command.paused
            bout = Bout("stand", MAX_BOUT_S) if paused else bout_for(self._stage, MAX_BOUT_S)
            wearer = self._wearer_for(bout)
        if self._stage is None and self._entered_kmh and self._obeyed_kmh != (kmh := self._entered_kmh()):
            self._obeyed_kmh, steady = kmh, bout_for(StageCommand(speed_kmh=kmh), MAX_BOUT_S)
            wearer = self._wearer if kmh is None else self._wearer_for(steady)
        return wearer

    def _wearer_for(self, bout: Bout) -> Wearer:
        """Each change has its own seed, so that repeats differ while one wearer's sensors agree."""
        own, self._changes = self._wearer, self._changes + 1
        seed = 1000 * own.seed + self._changes
        return Wearer([bout], own.mass_kg, own.height_cm, seed, own.asymmetry, own.fatigue, repeat=True)


@asynccontextmanager
async def subscribed_to_stages(broker: Broker, sensor: str, follower: StageFollower) -> AsyncIterator[None]:
    """Subscribed from the start, and again after a lost connection."""
    subscribed = asyncio.get_running_loop().create_future()
    handlers = {
        topics.input_topic(sensor, "stage"): follower.receive,
        topics.protocol_topic(sensor): follower.catch_up,
    }

    async def listen() -> None:
        while True:
            try:
                async with broker.client() as client:
                    if _REFUSED in await client.subscribe([(topic, 1) for topic in handlers]):
                        logger.warning("%s cannot follow a protocol: its login may not subscribe.", sensor)
                    if not subscribed.done():
                        subscribed.set_result(None)
                    async for message in client.messages:
                        if not message.retain:
                            handlers[message.topic.value](message.payload)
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
