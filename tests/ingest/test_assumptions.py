"""What the transport assumes of nats-server, nats-py and aiomqtt beyond their public interfaces.

A failure here means that a dependency has changed. Its message names the code that relies on it.
"""

import asyncio
import json
import re
import subprocess
from contextlib import aclosing
from dataclasses import replace

import psutil
import pytest

from ingest import topics
from ingest.errors import InputError
from ingest.transport import ack_recovery, broker, log, pull, refusals
from ingest.transport.access import LOOPBACK, Access
from ingest.transport.mqtt import Broker
from kinelive.loop import run_loop
from stream_core.worker import buckets
from tests.ingest.test_broker import running
from tests.servers import Mosquitto, until

TOPIC = "kinelive/in/a/raw"


@pytest.fixture
def embedded(tmp_path):
    with running(tmp_path, Access()) as server:
        yield server


async def send(server, topic, *payloads):
    async with Broker(LOOPBACK, server.port).client() as mqtt:
        for payload in payloads:
            await mqtt.publish(topic, payload, qos=1)


async def logged(client, count):
    async with asyncio.timeout(30), aclosing(pull.read(client, log.STREAM, "log.>", 0)) as messages:
        return [await anext(messages) for _ in range(count)]


def test_the_installed_broker_is_the_tested_version():
    version = subprocess.check_output([broker.find_server(), "-v"], text=True)
    assert "v{}.{}.".format(*broker.TESTED_VERSION) in version, "once this file passes, raise TESTED_VERSION"


@pytest.mark.parametrize(
    ("version", "warned"), [((2, 10), True), (broker.TESTED_VERSION, False), ((3, 0), True)]
)
def test_a_users_broker_of_an_untested_version_runs_with_a_warning(tmp_path, caplog, version, warned):
    (program := tmp_path / "own").write_text("#!/bin/sh\necho 'nats-server: v{}.{}.7'\n".format(*version))
    program.chmod(0o755)
    assert broker.find_server(program) == program
    assert ("is tested" in caplog.text) == warned


def test_aiomqtts_private_client_can_delay_an_acknowledgement(mosquitto_program, tmp_path):
    async def receive(address, sent, *, acknowledge):
        """What a persistent session gets on connecting, up to a message that it sends itself."""
        mqtt, payloads = address.client("bridge"), []
        assert hasattr(mqtt, "_client"), "bridge.py assumes that aiomqtt keeps paho's client as `_client`"
        mqtt._client.manual_ack_set(True)
        async with mqtt, asyncio.timeout(30):
            await mqtt.subscribe(TOPIC, 1)
            await mqtt.publish(TOPIC, sent, qos=1)
            while sent not in payloads:
                payloads.append((message := await anext(mqtt.messages)).payload)
                if acknowledge:
                    mqtt._client.ack(message.mid, message.qos)
            await mqtt.publish("other", qos=1)  # its answer shows that the broker has read all before it
        return payloads

    with Mosquitto(mosquitto_program, tmp_path) as mosquitto:
        address = Broker(LOOPBACK, mosquitto.port)
        run_loop(receive(address, b"1", acknowledge=False))
        again = run_loop(receive(address, b"2", acknowledge=True))
        assert again == [b"1", b"2"], "bridge.py assumes that `_client.manual_ack_set` withholds the PUBACK"
        after = run_loop(receive(address, b"3", acknowledge=True))
        assert after == [b"3"], "bridge.py assumes that `_client.ack` sends the PUBACK"


def test_the_brokers_mqtt_stream_keeps_what_an_idle_consumer_has_not_read(embedded):
    assumption = "ack_recovery.py assumes that `$MQTT_msgs` has each QoS 1 message under `$MQTT.msgs.`"

    async def check(client):
        await ack_recovery.recover(client)  # makes the stream, which the broker must then take as its own
        await ack_recovery.rotate_backup(client)
        await send(embedded, TOPIC, b"kept", b"lost")
        state = (await client.jetstream().stream_info("$MQTT_msgs", ">")).state
        assert state.subjects == {"$MQTT.msgs.kinelive.in.a.raw": 2}, assumption
        await client.jetstream().delete_msg(log.STREAM, (await logged(client, 2))[1].position)
        assert await ack_recovery.recover(client) == {("a", "raw"): 1}, assumption
        assert [stored.data for stored in await logged(client, 2)] == [b"kept", b"lost"], assumption

    async def backed_up(client):
        return (await client.jetstream().stream_info("$MQTT_msgs")).state.messages

    embedded.inside(check)
    assert until(lambda: embedded.inside(backed_up) == 0)  # with its consumers gone


def test_a_stream_that_cannot_write_says_so_when_asked_to_delete_and_in_the_brokers_log(embedded):
    async def check(client):
        assert await ack_recovery.write_failure(client) is None
        psutil.Process(embedded.process.pid).rlimit(psutil.RLIMIT_FSIZE, (50_000, 50_000))
        with pytest.raises(pull.OUTAGES):
            await log.append(client, TOPIC, bytes(100_000))
        return await ack_recovery.write_failure(client)

    assert embedded.inside(check), "ack_recovery.write_failure assumes an error that names the stream's file"
    lines = "\n".join(refusals.last_lines(embedded.folder))
    wording = r"\[\d+\] \S+ \S+ \[ERR\] Filestore \S+ Critical write error: "
    assert re.search(wording, lines), "the broker's role assumes this line in a cluster node's log"


def test_a_reply_subject_gives_what_nats_py_reads_from_it(embedded):
    async def both(client):
        for kind in ("raw", "config", "raw", "raw"):
            await log.append(client, f"kinelive/in/a/{kind}", b"{}")
        reader = await client.jetstream().pull_subscribe("log.*.a.raw", stream=log.STREAM)
        return [(pull._parse(message, 0), message.metadata) for message in await reader.fetch(3, timeout=30)]

    deliveries = embedded.inside(both)
    assert [stored.position for (_, stored), _ in deliveries] == [1, 3, 4]
    for (number, stored), theirs in deliveries:
        ours = number, stored.position, stored.behind, stored.stored_at
        at = pytest.approx(theirs.timestamp.timestamp(), abs=2e-6, rel=0)
        expected = theirs.sequence.consumer, theirs.sequence.stream, theirs.num_pending, at
        assert ours == expected, "pull._parse assumes the order of the tokens in a reply subject"


def test_a_pull_ends_with_the_statuses_that_the_reader_knows(embedded):
    async def statuses(client):
        await log.append(client, TOPIC, bytes(1000))
        found = []
        for subject in ("log.*.a.*", "log.*.silent.*"):
            consumer = await client.jetstream().add_consumer(log.STREAM, filter_subject=subject)
            request = json.dumps({"batch": 10, "max_bytes": 500, "expires": 10**7}).encode()
            reply = await client.request(
                f"$JS.API.CONSUMER.MSG.NEXT.{log.STREAM}.{consumer.name}", request, 30
            )
            found.append((reply.headers["Status"], "MaxBytes" in str(reply.headers)))
        return found

    assumption = "pull.read_once assumes 409 with 'MaxBytes' for a large message, and 408 for an expired pull"
    assert embedded.inside(statuses) == [("409", True), ("408", False)], assumption


def test_the_broker_spells_a_topic_as_a_subject_as_we_do(embedded):
    async def subject(client):
        heard = await client.subscribe("lab.>")
        await client.flush()
        await send(embedded, "lab/v1.2//acc", b"")
        return (await heard.next_msg(30)).subject

    assumption = "topics.to_token assumes how nats-server writes a dot and an empty level"
    assert embedded.inside(subject) == topics.to_subject("lab/v1.2//acc"), assumption


def test_a_bucket_is_a_stream_that_takes_plain_messages(embedded):
    async def check(client):
        await buckets.create(client)
        await client.publish(buckets.subject(buckets.PUBLISHED, "key"), b"value")
        await client.flush()

    async def stored(client):
        bucket = await buckets.open_bucket(client, buckets.PUBLISHED)
        value = await buckets.read(bucket, "key")
        return value and ((await bucket.status()).stream_info.config.name, value)

    embedded.inside(check)
    expected = buckets.stream(buckets.PUBLISHED), b"value"
    assert until(lambda: embedded.inside(stored)) == expected, "buckets.py assumes the names in NATS's ADR-8"


def test_nats_py_reports_a_wrong_password_in_the_words_that_we_look_for(embedded):
    """Otherwise `log.connect` would try for ever."""
    with pytest.raises(InputError, match="refused the login"):
        run_loop(asyncio.wait_for(log.connect(replace(embedded.nats, password="wrong")), 30))
