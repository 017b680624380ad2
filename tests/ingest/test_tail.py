"""Readers that share the end of the log get what they would have read alone."""

import asyncio
from contextlib import AsyncExitStack, aclosing
from itertools import count

import pytest

from ingest.transport import log, pull
from ingest.transport.access import Access
from tests.ingest.test_broker import running


@pytest.fixture
def embedded(tmp_path):
    with running(tmp_path, Access()) as server:
        yield server


class Neighbours:
    """Three sensors of one partition, each with a reader that takes a message only when it is told to."""

    def __init__(self, client):
        self._client, self._numbers, self._sent, self._readers = client, count(), {}, {}

    async def start(self, held):
        for number in range(60):
            await log.append(self._client, f"kinelive/in/s{number}/raw", b"")
        keys, tails = list(await log.entry_counts(self._client)), log.tails(self._client)
        fullest = max(range(log.PARTITIONS), key=[key.partition for key in keys].count)
        for key in [key for key in keys if key.partition == fullest][:3]:
            reader = await held.enter_async_context(aclosing(log.follow(self._client, 60, key, tails)))
            self._readers[key.sensor], self._sent[key.sensor] = reader, []
        await self.share()
        return list(self._readers)

    async def send(self, name, times=1, size=0):
        for _ in range(times):
            payload = b"%d" % next(self._numbers) + bytes(size)
            position = await log.append(self._client, f"kinelive/in/{name}/raw", payload)
            self._sent[name].append((position, name, payload))

    async def expect_all(self, name):
        """It gives how far behind each was."""
        sent, self._sent[name] = self._sent[name], []
        entries = [await anext(self._readers[name]) for _ in sent]
        assert [(entry.position, entry.sensor, entry.payload) for entry in entries] == sent
        return [entry.behind for entry in entries]

    async def take_turns(self):
        for name in self._readers:
            await self.send(name)
            await self.expect_all(name)

    async def share(self):
        """Until one consumer serves all three."""
        await self.take_turns()
        while await self.consumers() != 1:
            await self.take_turns()

    async def consumers(self):
        return (await self._client.jetstream().stream_info(log.STREAM)).state.consumer_count


def among_neighbours(embedded, check):
    async def run(client):
        async with asyncio.timeout(120), AsyncExitStack() as held:
            sensors = Neighbours(client)
            await check(sensors, *await sensors.start(held))
        async with asyncio.timeout(20):  # sooner than the broker drops a consumer that is left behind
            while await sensors.consumers():  # noqa: ASYNC110
                await asyncio.sleep(0.05)

    embedded.inside(run)


def test_live_sensors_share_one_consumer_and_each_gets_its_own_in_order(embedded):
    async def check(sensors, a, b, c):
        for name in (a, b, a, a, b, c):
            await sensors.send(name)
        assert await sensors.expect_all(c) == [0]
        assert await sensors.expect_all(a) == [2, 1, 0]
        assert await sensors.expect_all(b) == [1, 0]
        assert await sensors.consumers() == 1

    among_neighbours(embedded, check)


def test_a_long_backlog_waits_on_disk_and_its_reader_comes_back_to_the_others(embedded):
    async def check(sensors, a, b, _):
        await sensors.send(a, 30, 10_000)
        await sensors.send(b)
        await sensors.expect_all(b)
        assert (await sensors.expect_all(a))[0] == 29
        assert await sensors.consumers() == 2
        await sensors.share()

    among_neighbours(embedded, check)


@pytest.mark.parametrize("trouble", ["flood", "reconnection"])
def test_at_any_trouble_each_reads_on_by_itself_and_misses_nothing(embedded, trouble):
    async def check(sensors, a, b, c):
        await sensors.send(b, 2)
        await (sensors.send(a, 2, 900_000) if trouble == "flood" else pull.restart_readers())
        await sensors.send(b, 2)
        for name in (b, a, c):
            await sensors.expect_all(name)
        await sensors.take_turns()
        assert await sensors.consumers() >= 3
        await sensors.share()

    among_neighbours(embedded, check)
