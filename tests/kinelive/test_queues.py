"""Each queue in memory, filled past its bound: what it cannot hold is counted, and the rest arrives."""

import json
from contextlib import contextmanager

import pytest

from ingest.transport import bridge, log, losses, router
from stream_core.worker import queries
from tests.servers import Device, Mosquitto, Server, answer, until

MB = 1 << 20


@pytest.fixture(scope="module")
def mosquitto(mosquitto_program, tmp_path_factory):
    with Mosquitto(mosquitto_program, tmp_path_factory.mktemp("mosquitto")) as running:
        yield running


@pytest.fixture(scope="module")
def bridged(mosquitto, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("bridged"), broker=mosquitto.url) as running:
        yield running


def dropped(server, role):
    key = "kinelive_dropped_total", "too_fast", role
    return until(lambda: key in (values := server.metrics()) and values)[key]


def told(server, cause):
    """How many lost messages the notices name."""
    return losses.totals(server.folder / "data").get(cause, 0)


def logged(server, sensor):
    return sum(count for key, count in answer(server, log.entry_counts).items() if key.sensor == sensor)


@contextmanager
def log_refusing(server):
    async def limit(client, most_bytes):
        config = (await client.jetstream().stream_info(log.STREAM)).config
        await client.jetstream().update_stream(config, max_msg_size=most_bytes)

    answer(server, limit, 1)
    try:
        yield
    finally:
        answer(server, limit, -1)


def test_the_bridge_drops_qos_0_past_64_mb_and_never_qos_1(bridged, mosquitto):
    before = dropped(bridged, "bridge")
    with Device(mosquitto.port) as device, log_refusing(bridged):
        for _ in range(70):
            device.send("hasty", "raw", bytes(MB), qos=0)
        for _ in range(3):
            device.send("sure", "raw", bytes(MB))
        until(lambda: dropped(bridged, "bridge") - before >= 5)
    until(lambda: logged(bridged, "sure") == 3)
    kept = logged(bridged, "hasty")
    assert (kept in (64, 65), dropped(bridged, "bridge") - before) == (True, 70 - kept)  # one is in hand
    until(lambda: told(bridged, "not_stored") == 70 - kept)
    assert "messages from hasty" in losses.current(bridged.folder / "data")[-1].text


def test_results_wait_for_an_absent_broker_up_to_128_mb(bridged, mosquitto):
    async def publish(client):
        for number in range(130):
            row = json.dumps({"number": number}).ljust(MB + 100)
            await client.publish("kinelive.out.many.epoch", row.encode())
            # Its answer shows that the bridge has read the row. NATS cuts off a reader that is 64 MB behind.
            await client.request(bridge.STATUS_SUBJECT, timeout=60)

    before = dropped(bridged, "bridge")
    mosquitto.__exit__()
    until(lambda: b"cannot be reached" in bridged.get("/healthz")[1])
    bridged.ask(publish)
    assert dropped(bridged, "bridge") - before == 3
    with bridged.paused("bridge"):  # until somebody listens
        mosquitto.__enter__()
        device = Device(mosquitto.port)
    with device:
        assert [row["number"] for row in device.results("many", "epoch", 127)] == list(range(127))
    assert dropped(bridged, "bridge") - before == 3
    until(lambda: told(bridged, "not_sent") == 3)


def test_results_that_a_stalled_bridge_misses_are_counted(bridged, mosquitto):
    async def publish(client):
        for number in range(100):  # NATS cuts off a reader that is 64 MB behind
            await client.publish("kinelive.out.missed.epoch", b"%d" % number + b" " * MB)
            await client.flush(60)

    before, heard = told(bridged, "not_sent"), "kinelive/out/missed/epoch"
    with Device(mosquitto.port) as device:
        with bridged.paused("bridge"):
            bridged.ask(publish)
        until(lambda: told(bridged, "not_sent") - before + len(device.received[heard]) == 100)
    assert len(device.received[heard]) < 100
    assert bridged.metrics()["kinelive_lost_messages_total", "not_sent"] == told(bridged, "not_sent")


def test_the_router_keeps_10_000_messages_on_unknown_topics_while_the_log_is_out(server, device):
    def sample(sensor):
        device.publish(sensor, {"t": 0, "fs": 100, "acc": [[0, 0, 1]]}, qos=0)

    answer(server, queries.ask, router.STATUS_SUBJECT)
    with log_refusing(server):
        sample("first")
        for _ in range(9998):
            device.publish("chatter", b"", qos=0)
        sample("kept")
        for _ in range(50):
            sample("late")
        until(lambda: dropped(server, "router") >= 49)  # one more has room once the first is in hand
    until(lambda: logged(server, "kept") == 1)
    sample("after")
    until(lambda: logged(server, "after") == 1)
    assert (logged(server, "first"), logged(server, "late") + dropped(server, "router")) == (1, 50)


def test_large_junk_under_many_names_stays_on_disk(tmp_path):
    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        device.send("first", "raw", b"junk")
        server.wait_for("first", rejected=1)
        worker = server.child("worker")
        before = worker.memory_info().rss
        for number in range(100):
            device.send(f"junk{number}", "raw", bytes(MB))
        until(lambda: sum(status["rejected"] for status in server.sensors().values()) == 101, 200, 0.5)
        assert worker.memory_info().rss - before < 100 * MB
        assert "broker stopped" not in server.output()
