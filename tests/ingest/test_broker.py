"""What each MQTT login can do at the embedded broker, and what a refused client is told."""

import asyncio
import queue
import socket
import ssl
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import paho.mqtt.client as paho
import pytest

from ingest.transport import broker, log, refusals
from ingest.transport.access import Access, Credentials, Tls
from kinelive.loop import run_loop
from tests.servers import free_ports, until

PASSWORDS = {"operator": "the operator's", "sensor": "the sensors'"}
RESULTS_AND_STORES = [
    "kinelive/out/a/epoch",
    f"$JS/API/STREAM/PURGE/{log.STREAM}",
    "$KV/KINELIVE_LESSONS/key",
    "$MQTT/msgs/kinelive/out/a/epoch",
    "_kinelive/recorder",
    "_INBOX/reply",
]
SERVERS_OWN = [f"kinelive/in/a/{kind}" for kind in ("_offer", "_lesson", "_still", "_calibrate")]


class Embedded:
    def __init__(self, folder, access):
        nats_port, self.port = free_ports(2)
        self.folder, self.nats = folder, broker.Nats(nats_port, "internal")
        broker.write_config(folder, self.nats, self.port, access, ["sensor-logger"])
        self.process = subprocess.Popen([broker.find_server(), "--config", folder / broker.CONFIG_FILE])

    def inside(self, job):
        """Run a job with the connection that Kinelive's own processes have."""

        async def run():
            client = await log.connect(self.nats)
            try:
                return await job(client)
            finally:
                await client.close()

        return run_loop(run())

    def logged(self, sensor):
        async def count(client):
            info = await client.jetstream().stream_info(log.STREAM, f"log.*.{sensor}.*")
            return sum((info.state.subjects or {}).values())

        return self.inside(count)


class Client:
    def __init__(self, port, user, password, client_id, protocol, will):
        keep = {"clean_session": False} if client_id else {}
        self.paho = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False, **keep
        )
        self.messages, self._answers = queue.Queue(), queue.Queue()
        self.paho.on_message = lambda _, __, message: self.messages.put(message)
        self.paho.on_connect = lambda _, __, ___, reason, ____: self._answers.put(reason)
        self.paho.on_disconnect = lambda *_: self._answers.put("closed")
        self.paho.on_subscribe = lambda _, __, ___, reasons, ____: self._answers.put(reasons[0])
        if user:
            self.paho.username_pw_set(user, password or PASSWORDS[user])
        if will:
            self.paho.will_set(will, b"last words", qos=1)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        self.told = str(self._answers.get(timeout=30))

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()

    def subscribe(self, topic, qos=1):
        self.paho.subscribe(topic, qos)
        return not self._answers.get(timeout=30).is_failure

    def publish(self, topic, qos=1, retain=False):
        sent = self.paho.publish(topic, b"{}", qos, retain)
        sent.wait_for_publish(30)
        assert sent.is_published()

    def topics_before(self, last):
        return list(iter(lambda: self.messages.get(timeout=30).topic, last))


@contextmanager
def running(folder, access):
    server = Embedded(folder, access)
    try:
        server.inside(log.create)
        yield server
    finally:
        server.process.terminate()
        server.process.wait(30)


def hints(server, hint):
    return sum(hint in refusal.cause for refusal in refusals.recent(server.folder))


def assert_explained(server, hint, before=0):
    try:
        until(lambda: hints(server, hint) > before)
    except AssertionError:
        lines = "\n".join(refusals.last_lines(server.folder)[-5:])
        pytest.fail(f"refusals.py assumes nats-server's wording for {hint!r}, but it logged:\n{lines}")


@pytest.fixture(scope="module")
def lan(tmp_path_factory):
    with running(tmp_path_factory.mktemp("lan"), Access(Credentials(**PASSWORDS))) as server:
        yield server


@pytest.fixture(scope="module")
def loopback(tmp_path_factory):
    with running(tmp_path_factory.mktemp("loopback"), Access()) as server:
        yield server


@pytest.fixture
def connect():
    with ExitStack() as cleanup:

        def connected(server, user=None, *, password=None, client_id="", protocol=paho.MQTTv311, will=None):
            client = Client(server.port, user, password, client_id, protocol, will)
            cleanup.callback(client.close)
            return client

        yield connected


@pytest.mark.parametrize(
    ("user", "password"),
    [
        (None, None),
        ("sensor", "wrong"),
        ("operator", PASSWORDS["sensor"]),
        ("kinelive", "internal"),
        (broker.LISTENER, "internal"),
    ],
)
def test_a_stranger_is_refused(lan, connect, user, password):
    assert connect(lan, user, password=password).told == "Not authorized"
    assert_explained(lan, "password is wrong")


def test_the_internal_port_takes_no_mqtt_login(lan):
    with socket.create_connection(("127.0.0.1", lan.nats.port), 30) as line, line.makefile("rb") as replies:
        line.sendall(b'CONNECT {"user": "operator", "pass": "%s"}\r\n' % PASSWORDS["operator"].encode())
        assert b"Authorization Violation" in replies.read()


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_sensor_sends_at_every_qos_and_an_operator_hears_it(lan, connect, qos):
    operator, topic = connect(lan, "operator"), f"kinelive/in/qos{qos}/raw"
    assert operator.subscribe(topic, 2)
    connect(lan, "sensor", client_id=f"board{qos}").publish(topic, qos)
    assert operator.messages.get(timeout=30).qos == qos
    assert until(lambda: lan.logged(f"qos{qos}")) == 1


def test_retained_messages_and_persistent_sessions_work(lan, connect):
    away = connect(lan, "operator", client_id="away")
    assert away.subscribe("kinelive/in/kept/raw", 2)
    away.close()
    sensor = connect(lan, "sensor")
    sensor.publish("kinelive/in/kept/raw", qos=2)
    sensor.publish("kinelive/in/kept/config", retain=True)

    back = connect(lan, "operator", client_id="away")
    assert back.messages.get(timeout=30).topic == "kinelive/in/kept/raw"
    until(lambda: back.subscribe("kinelive/in/kept/config") and not back.messages.empty())
    assert back.messages.get().retain


def test_a_sensor_reads_nothing_even_under_an_operators_client_id(lan, connect):
    viewer = connect(lan, "operator", client_id="viewer")
    assert viewer.subscribe("kinelive/in/private/raw")
    viewer.close()
    sensor = connect(lan, "sensor", client_id="viewer")
    for topic in ("#", "+/#", "kinelive/out/#", "kinelive/in/private/raw", "$MQTT/#", "$MQTT/sub/#", "$KV/#"):
        assert not sensor.subscribe(topic, 0)
        assert not sensor.subscribe(topic, 1)
    connect(lan, "operator").publish("kinelive/in/private/raw")
    sensor.publish("kinelive/in/private/raw")  # its answer would come behind any message
    sensor.close()
    assert sensor.messages.empty()
    assert connect(lan, "operator", client_id="viewer").messages.get(timeout=30)


@pytest.mark.parametrize(("where", "user"), [("lan", "sensor"), ("lan", "operator"), ("loopback", None)])
def test_no_client_can_forge_results_or_touch_the_stores(request, connect, where, user):
    server, last = request.getfixturevalue(where), f"kinelive/in/{user}/raw"
    denied = RESULTS_AND_STORES + SERVERS_OWN * (user == "sensor")
    reader = where == "lan" and "operator"
    client, watcher = connect(server, user), connect(server, reader)
    assert watcher.subscribe("kinelive/+/a/+", 2)
    assert watcher.subscribe(last, 2)
    client.publish(f"kinelive/in/before-{user}/raw")

    def send():
        for topic in denied:
            for qos in (0, 1, 2):
                client.publish(topic, qos, retain=True)
        dying = connect(server, user, will="kinelive/out/a/will")
        dying.paho.socket().shutdown(socket.SHUT_RDWR)
        until(lambda: "out.a.will" in (server.folder / broker.LOG_FILE).read_text())
        client.publish(last, qos=2)

    async def overhear(inside):
        heard = await inside.subscribe(">")
        await inside.flush()
        await asyncio.to_thread(send)
        subjects = set()
        while (subject := (await heard.next_msg(30)).subject) != last.replace("/", "."):
            subjects.add(subject)
        return subjects

    assert not server.inside(overhear) & {topic.replace("/", ".") for topic in denied}
    assert watcher.topics_before(last) == []
    assert (server.logged(f"before-{user}"), server.logged("a")) == (1, 0)
    late = connect(server, reader)
    assert late.subscribe("kinelive/+/a/+")
    assert late.subscribe(last)
    client.publish(last)
    assert late.topics_before(last) == []


def test_no_client_overhears_the_servers_own_traffic(loopback, connect):
    client = connect(loopback)
    for topic in ("#", "+/#", "$KV/#", "$JS/#", "_kinelive/#", "_INBOX/#"):
        client.subscribe(topic, 0)

    async def talk(inside):
        listener = await log.connect(replace(loopback.nats, user=broker.LISTENER))
        overheard = await listener.subscribe(">")
        await listener.flush()
        bucket = await inside.jetstream().create_key_value(bucket="PRIVATE")
        await bucket.put("key", b"value")
        await bucket.get("key")
        await bucket.history("key")
        await log.append(inside, "kinelive/in/b/raw", b"{}")
        await (await inside.jetstream().pull_subscribe("", stream=log.STREAM)).fetch(timeout=30)
        await inside.publish("_kinelive.status", b"")
        await inside.publish("the.end", b"")
        first = await overheard.next_msg(30)
        await listener.close()
        return first.subject

    assert loopback.inside(talk) == "the.end"
    assert set(client.topics_before("the/end")) == {"kinelive/in/b/raw"}


@pytest.mark.parametrize(
    ("protocol", "told", "hint"),
    [(paho.MQTTv5, "Unsupported protocol version", "MQTT 5."), (paho.MQTTv31, "closed", "MQTT 3.1.")],
)
def test_another_version_of_mqtt_gets_a_hint(loopback, connect, protocol, told, hint):
    assert connect(loopback, protocol=protocol).told == told
    assert_explained(loopback, f"speaks {hint}")


def tls_hello():
    sent = ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        ssl.create_default_context().wrap_bio(
            ssl.MemoryBIO(), sent, server_hostname="localhost"
        ).do_handshake()
    return sent.read()


@pytest.mark.parametrize(
    ("opening", "hint"),
    [
        (b"GET /mqtt HTTP/1.1\r\nUpgrade: websocket\r\n\r\n", "Choose TCP"),
        (b"POST /api/ingest HTTP/1.1\r\n\r\n", "the page's port"),
        (tls_hello(), "Switch TLS off"),
    ],
    ids=["websocket", "http", "tls"],
)
def test_another_protocol_on_the_mqtt_port_gets_a_hint(loopback, opening, hint):
    before = hints(loopback, hint)
    with socket.create_connection(("127.0.0.1", loopback.port), 30) as line:
        line.sendall(opening)
        assert_explained(loopback, hint, before)


@pytest.mark.parametrize("client_id", ["left.hip", "left hip", "a*", "a>"])
def test_an_unusable_client_id_gets_a_hint(loopback, connect, client_id):
    before = hints(loopback, "client id has a dot")
    assert connect(loopback, client_id=client_id).told == "Client identifier not valid"
    assert_explained(loopback, "client id has a dot", before)


def test_a_lasting_session_without_a_client_id_gets_a_hint(loopback):
    with socket.create_connection(("127.0.0.1", loopback.port), 30) as line:
        line.sendall(b"\x10\x0c\x00\x04MQTT\x04\x00\x00\x3c\x00\x00")
        assert_explained(loopback, "no client id")


def test_a_topic_with_a_space_gets_a_hint(loopback, connect):
    connect(loopback).paho.publish("kinelive/in/my phone/raw", b"{}")
    assert_explained(loopback, "has a space")


def test_a_packet_past_the_brokers_limit_gets_a_hint(loopback, connect):
    connect(loopback).paho.publish("kinelive/in/huge/raw", bytes(broker.MAX_MESSAGE_BYTES + 1))
    assert_explained(loopback, "far too large")


def test_a_failed_handshake_gets_a_hint(tmp_path):
    tls = Tls(str(tmp_path / "cert.pem"), str(tmp_path / "key.pem"))
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
    subprocess.run([*command, "-out", tls.cert, "-keyout", tls.key], check=True, capture_output=True)
    with running(tmp_path, Access(tls=tls)) as server:
        line = socket.create_connection(("127.0.0.1", server.port), 30)
        with line, pytest.raises(ssl.SSLCertVerificationError):
            ssl.create_default_context().wrap_socket(line, server_hostname="localhost")
        assert_explained(server, "its TLS failed")


def test_only_fresh_refusals_count_wherever_they_are_in_the_log(tmp_path):
    now = time.strftime("%Y/%m/%d %H:%M:%S")
    (tmp_path / broker.LOG_FILE).write_text(
        '[1] 2020/01/01 00:00:00.000001 [ERR] 10.0.0.1:5 - mid:1 - "" - authentication error\n'
        f'[1] {now}.000001 [ERR] 10.0.0.2:5 - mid:2 - "" - unacceptable protocol version of 5\n'
        f'[1] {now}.000002 [ERR] 10.0.0.3:5 - mid:3 - "TLS handshake" - Publish Violation - Subject "a"\n'
    )
    assert [refusal.address for refusal in refusals.recent(tmp_path)] == ["10.0.0.2"]
