"""Real processes for the end-to-end tests, each on a free loopback port."""

import asyncio
import errno
import json
import os
import random
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

import paho.mqtt.client as paho
import psutil
from prometheus_client.parser import text_string_to_metric_families

from ingest.errors import InputError
from ingest.transport import log
from ingest.transport.broker import Nats
from ingest.transport.pull import OUTAGES
from kinelive.loop import run_loop
from recordings.recorder import requests
from stream_core.worker.queries import Unavailable

KINELIVE = (sys.executable, "-P", "-m", "kinelive")
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_PORTS = range(20_000, 32_768)  # below those that systems give to outgoing connections and to port 0
_claims = []


def free_ports(count):
    """Ports that stay ours while this process lives. Holding their UDP twins keeps other test runs off."""
    ports = []
    while len(ports) < count:
        address = "127.0.0.1", random.SystemRandom().choice(_PORTS)
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(address)
            socket.create_server(address).close()
        except OSError as error:
            claim.close()
            if error.errno != errno.EADDRINUSE:
                raise
        else:
            _claims.append(claim)
            ports.append(address[1])
    return ports


def until(condition, seconds=60, every_s=0.05):
    """The first true value of `condition()`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(every_s)
    return value


def kinelive(*args, **options):
    return subprocess.run(
        [*KINELIVE, *map(str, args)], capture_output=True, text=True, timeout=120, **options
    )


def listening(port, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def files_in(folder):
    """Each file's path and content. A running server deletes files and folders at any moment."""
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            with suppress(FileNotFoundError):
                yield path, path.read_bytes()


def ask(nats, question, *args):
    async def connected():
        client = await asyncio.wait_for(log.connect(nats), 30)
        try:
            return await question(client, *args)
        finally:
            await client.close()

    with ThreadPoolExecutor() as apart:  # a browser's driver may hold this thread's event loop
        return apart.submit(run_loop, connected()).result()


def answer(server, question, *args):
    """The answer to a question that can be asked twice, as soon as one comes."""

    def attempt():
        with suppress(Unavailable, *OUTAGES):
            return [server.ask(question, *args)]

    return until(attempt)[0]


def tell(server, request):
    """A request to the recorder. It is sent again only if the recorder asks for that."""

    def attempt():
        answer(server, requests.ask, requests.State())
        try:
            return [server.ask(requests.ask, request)]
        except InputError as error:
            if "try again in a moment" not in str(error):
                raise

    return until(attempt)[0]


class Server:
    def __init__(self, folder, command="serve", broker=None, program=KINELIVE, flags=(), environment=None):
        self._environment = environment or {}
        self.folder, (self.port, self.mqtt_port) = folder, free_ports(2)
        self.url, self.broker = (
            f"http://127.0.0.1:{self.port}",
            broker or f"mqtt://127.0.0.1:{self.mqtt_port}",
        )
        mqtt = ("--broker", broker) if broker else ("--mqtt-port", self.mqtt_port)
        flags = ("--no-browser", "--port", self.port, "--data-dir", folder / "data", *mqtt, *flags)
        self._command = [*map(str, (*program, command, *flags))]
        folder.mkdir(exist_ok=True)

    def launch(self):
        with (self.folder / "output").open("a") as output:
            options = {"cwd": self.folder, "env": os.environ | self._environment}
            self.process = subprocess.Popen(self._command, stdout=output, stderr=output, **options)

    def __enter__(self):
        self.launch()
        try:
            until(lambda: self.process.poll() is not None or self.healthy())
            assert self.process.poll() is None, self.output()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        assert "Traceback" not in self.output(), self.output()

    def stop(self, how=signal.SIGINT):
        if self.process.poll() is None:
            children = self.children()
            self.process.send_signal(how)
            self.process.wait(30)
            until(lambda: all(map(gone, children)), 30)
        return self.process.returncode

    def output(self):
        return (self.folder / "output").read_text(encoding="utf-8")

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def of_children(self, question):
        """Each living child's answer. Short-lived ones, such as a browser's starter, end at any moment."""
        answers = {}
        for child in self.children():
            try:
                answer = question(child)
            except psutil.NoSuchProcess:
                continue
            if not gone(child):
                answers[child] = answer
        return answers

    def roles(self):
        """The processes by role, and under "nats-server" the broker's own."""
        names = self.of_children(lambda child: (child.name(), *child.cmdline()[-1:]))
        return {name: child for child in reversed(names) for name in names[child]}

    def child(self, role):
        return until(lambda: self.roles().get(role), every_s=0.01)

    @contextmanager
    def paused(self, role):
        (process := self.child(role)).suspend()
        try:
            until(lambda: process.status() == psutil.STATUS_STOPPED, every_s=0.005)
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.resume()

    def listeners(self):
        """The addresses that the server listens on, once its last role has started."""
        self.child("recorder")
        sockets = chain(*self.of_children(psutil.Process.net_connections).values())
        return [connection.laddr for connection in sockets if connection.status == psutil.CONN_LISTEN]

    def arguments(self):
        return " ".join(chain(*self.of_children(psutil.Process.cmdline).values()))

    def get(self, path, **headers):
        try:
            with _direct.open(urllib.request.Request(self.url + path, headers=headers), timeout=10) as reply:
                return reply.status, reply.read()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read()
        except OSError:
            return None, b""

    def nats(self):
        config = json.loads((self.folder / "data" / "broker.conf").read_bytes())
        port, password = config["listen"].rpartition(":")[2], config["authorization"]["users"][0]["password"]
        return Nats(int(port), password)

    def ask(self, question, *args):
        """The result of `await question(client, *args)`, on the server's own NATS port."""
        return ask(self.nats(), question, *args)

    def healthy(self):
        return self.get("/healthz")[0] == 200

    def read(self, path):
        """The body, as soon as the route gives one. On a busy machine any role can be late to answer."""
        return until(lambda: (reply := self.get(path))[0] == 200 and reply)[1]

    def sensors(self):
        return {entry["sensor"]: entry for entry in json.loads(self.read("/api/sensors"))}

    def metrics(self):
        """Each value by its name and its labels' values. A role that is late to answer is left out."""
        families = text_string_to_metric_families(self.read("/metrics").decode())
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    def wait_for(self, sensor, **expected):
        """The sensor's status, once it has the expected values."""
        seen = {}

        def reached():
            seen.update(self.sensors().get(sensor, {}))
            return seen and all(seen[key] == value for key, value in expected.items())

        try:
            until(reached)
        except AssertionError:
            raise AssertionError(f"{sensor} has {seen}, not {expected}\n{self.output()}") from None
        return seen


class Mosquitto:
    def __init__(self, program, folder, settings="allow_anonymous true"):
        (self.port,) = free_ports(1)
        self.url, config = f"mqtt://127.0.0.1:{self.port}", folder / "mosquitto.conf"
        # As root it would switch to its own user, who cannot read the test's folder.
        config.write_text(f"listener {self.port} 127.0.0.1\nuser root\nlog_dest none\n{settings}\n")
        self._command = [program, "-c", config]

    def __enter__(self):
        self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        until(lambda: listening(self.port))
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(10)


class Device:
    """An outside MQTT program. It shares no code with Kinelive."""

    def __init__(self, port, host="127.0.0.1", login=None, patience_s=60):
        self.received = defaultdict(list)
        self._client, subscribed = paho.Client(paho.CallbackAPIVersion.VERSION2), threading.Event()
        self._client.on_message = lambda _, __, m: self.received[m.topic].append(json.loads(m.payload))
        self._client.on_connect = lambda client, *_: client.subscribe("kinelive/out/#")
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.reconnect_delay_set(0.1, 0.1)
        if login is not None:
            self._client.username_pw_set(*login)
        self._client.connect(host, port)
        self._client.loop_start()
        if not subscribed.wait(patience_s):
            self.__exit__()
            raise TimeoutError(f"the broker at {host}:{port} granted no subscription")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, qos=1, retain=False):
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        sent = self._client.publish(topic, payload, qos, retain)
        if qos and sent.rc == paho.MQTT_ERR_NO_CONN:
            sent.rc = paho.MQTT_ERR_SUCCESS  # it is queued, and goes out once the broker is back
        sent.wait_for_publish(60)
        assert sent.is_published()

    def send(self, sensor, kind, payload, **options):
        self.publish(f"kinelive/in/{sensor}/{kind}", payload, **options)

    def stream(self, sensor, acc, fs=100, t0=0.0, size=100, **options):
        for start in range(0, len(acc), size):
            packet = {"t": t0 + start / fs, "fs": fs, "acc": acc[start : start + size].tolist()}
            self.send(sensor, "raw", packet, **options)

    def results(self, sensor, kind, count):
        rows = self.received[f"kinelive/out/{sensor}/{kind}"]
        until(lambda: len(rows) >= count)
        return rows
