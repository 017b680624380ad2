"""Sends a stream of blocks to an MQTT broker, at the pace of a real sensor or faster."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from typing import Self

import aiomqtt
import msgspec

from ingest import commands, packets, topics
from ingest.block import Block
from ingest.errors import InputError
from ingest.timing.schedule import Timed
from ingest.transport.mqtt import Broker
from simulators.faults import Changes, Item, TimedMessage, other_message

_TIMEOUT_S, _RETRY_S = 30.0, 0.25
PACKETS_PER_S, _MOST_SAMPLES = 10, 2000
_LONGEST_PAUSE_S = 5.0  # nobody wants to sit through a recording's gap of days


class Publisher:
    """One sensor's connection. It sends at QoS 1, and sends again after reconnecting."""

    def __init__(self, broker: Broker, sensor: str, packets_per_s: float = PACKETS_PER_S) -> None:
        self._packets_per_s = packets_per_s
        self._broker, self._sensor = broker, topics.check_sensor(sensor)
        self._connection = AsyncExitStack()

    async def __aenter__(self) -> Self:
        try:
            await self._connect()
        except aiomqtt.MqttError as error:
            raise InputError(self._broker.failure(error)) from None
        return self

    async def __aexit__(self, *_: object) -> None:
        with suppress(aiomqtt.MqttError):
            await self._connection.aclose()

    async def stream(
        self,
        settings: Changes | None,
        items: Iterable[Item | Timed],
        pace: float,
        encode: Callable[[Block], bytes] = packets.encode_json,
    ) -> int:
        """Start the sensor afresh, send each item in its place, and give the samples sent.

        `pace` is sensor seconds per second, and may be infinite. Without `settings` it goes on where it was.
        """
        return await self.transmit(settings, _messages(items, pace, encode, self._packets_per_s), pace)

    async def transmit(self, settings: Changes | None, messages: Iterable[TimedMessage], pace: float) -> int:
        """The same, for messages that are already encoded and timed."""
        if settings is not None:
            await self._send("reset", b'{"keep_calibration": false}')
            await self._send("config", msgspec.json.encode(settings))
        started, samples = time.monotonic(), 0
        for message in messages:
            await asyncio.sleep(started + message.at_s / pace - time.monotonic())
            await self._send(message.kind, message.payload, retain=message.retain)
            samples += message.samples
        return samples

    async def _connect(self) -> None:
        self._client = await self._connection.enter_async_context(self._broker.client())

    async def _send(self, kind: str, payload: bytes, *, retain: bool = False) -> None:
        topic, give_up_at = topics.input_topic(self._sensor, kind), time.monotonic() + _TIMEOUT_S
        while True:
            try:
                return await self._client.publish(topic, payload, qos=1, retain=retain, timeout=5)
            except aiomqtt.MqttError:
                if time.monotonic() > give_up_at:
                    lost = f"lost the MQTT broker at {self._broker} for {_TIMEOUT_S:g} s"
                    raise InputError(f"{lost}: is it still running?") from None
                await self.__aexit__()
                await asyncio.sleep(_RETRY_S)
                with suppress(aiomqtt.MqttError):
                    await self._connect()


def _messages(
    items: Iterable[Item | Timed], pace: float, encode: Callable[[Block], bytes], per_s: float = PACKETS_PER_S
) -> Iterator[TimedMessage]:
    clock_s, at_s, seq = round(time.time()), 0.0, 0
    sent_s: float | None = None
    for item in items:
        if isinstance(item, Timed) and isinstance(command := item.command, commands.TimedCommand):
            t_s = sent_s if item.t_s is None else item.t_s  # with a stamp, no delay on the way can move it
            stamped = msgspec.structs.replace(command, t=None if t_s is None else clock_s + t_s)
            yield TimedMessage(at_s, *commands.encode(stamped))
            continue
        assert not isinstance(item, Timed)
        if not isinstance(item, Block):
            yield other_message(at_s, item)
            continue
        if item.own_channel is not None:
            yield TimedMessage(at_s, item.own_channel.name, packets.encode_readings(item, clock_s))
            continue
        for packet in _packets(item, pace / per_s):
            pause_s = 0.0 if sent_s is None else packet.t - sent_s
            at_s += len(packet) / packet.fs_hz + min(pause_s, _LONGEST_PAUSE_S * pace)
            payload = encode(replace(packet, t=clock_s + packet.t, seq=seq))
            yield TimedMessage(at_s, "raw", payload, len(packet))
            sent_s, seq = packet.end, seq + 1


def _packets(block: Block, seconds: float) -> Iterator[Block]:
    size = max(round(min(block.fs_hz * seconds, _MOST_SAMPLES)), 1)
    return (block.cut(start, start + size) for start in range(0, len(block), size))
