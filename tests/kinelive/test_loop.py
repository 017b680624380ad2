"""The replacement of Python 3.11's `asyncio.wait_for`: that it is needed, and that both clients get it."""

import asyncio
import sys
import tomllib
from pathlib import Path

from ingest.transport import log
from ingest.transport.mqtt import Broker
from kinelive.loop import run_loop


async def cancelled_with_the_result():
    reply = asyncio.get_running_loop().create_future()
    task = asyncio.create_task(asyncio.wait_for(reply, 10))
    await asyncio.sleep(0)
    reply.set_result(None)
    task.cancel()
    await asyncio.wait([task])
    return task.cancelled()


def test_only_python_3_11_drops_a_cancellation_and_only_there_is_wait_for_replaced():
    async def wait_for_in_use():
        return asyncio.wait_for

    faulty, original = sys.version_info < (3, 12), asyncio.wait_for
    assert asyncio.run(cancelled_with_the_result()) != faulty
    assert run_loop(cancelled_with_the_result())
    assert (run_loop(wait_for_in_use()) is not original) == faulty
    assert asyncio.wait_for is original


def test_the_replacement_goes_when_python_3_11_does():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["requires-python"].startswith(">=3.11"), "take `_wait_for` out of kinelive/loop.py"


async def cancel_at_each_step(request):
    async def repeat():
        while True:
            await request()

    for steps in range(100):
        task = asyncio.create_task(repeat())
        for _ in range(steps):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task], timeout=10)
        assert task.cancelled()


def test_a_task_that_is_cancelled_as_nats_answers_it_ends(server):
    server.ask(lambda client: cancel_at_each_step(lambda: log.size(client)))


def test_a_task_that_is_cancelled_as_mqtt_answers_it_ends(server):
    async def publish_and_cancel():
        async with Broker.parse(f"mqtt://127.0.0.1:{server.mqtt_port}").client() as client:
            await cancel_at_each_step(lambda: client.publish("elsewhere", qos=1))

    run_loop(publish_and_cancel())
