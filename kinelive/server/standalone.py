"""Runs a role without the supervisor, as in a container: it creates its streams and writes a heartbeat."""

import asyncio
import logging
import os
import re
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from nats.aio.client import Client

from ingest.errors import InputError
from ingest.packets import MAX_PACKET_BYTES
from ingest.shared_files import read_shared, replace_file
from ingest.transport import broker, log, router
from ingest.transport.access import LOOPBACK, Credentials, ensure_credentials
from ingest.transport.pull import OUTAGES
from kinelive.server import broker_role, folder, ports, roles
from kinelive.server.config import ServerConfig

_NATS_PORT = 4222
_BEAT_S, _HEALTHY_S, _WARN_AFTER_S = 1.0, 15.0, 10.0

logger = logging.getLogger(__name__)


def parse_nats(url: str | None) -> broker.Nats:
    """The nodes of `--nats`. An error leaves the URL out, since it may hold a password."""
    form = "nats://[user@]host:port[,host:port…], with the password in KINELIVE_NATS_PASSWORD"
    try:
        first, *others = (node.strip() for node in (url or "").split(","))
        parts = urlsplit(first)
        nodes = [parts, *(urlsplit(node if "://" in node else f"//{node}") for node in others)]
        (host, port), *further = [(node.hostname or "", node.port or _NATS_PORT) for node in nodes]
        if parts.scheme not in ("nats", "tls") or not all(node.hostname for node in nodes):
            raise ValueError
    except ValueError:
        raise InputError(f"give --nats or set KINELIVE_NATS, as {form}") from None
    password = os.environ.get("KINELIVE_NATS_PASSWORD") or unquote(parts.password or "")
    user, rest = unquote(parts.username or "kinelive"), tuple(f"{host}:{port}" for host, port in further)
    return broker.Nats(port, password, host, user, rest, parts.scheme == "tls")


def credentials(path: Path) -> Credentials:
    """The passwords in the environment, or else those of the data folder."""
    names = "KINELIVE_OPERATOR_PASSWORD", "KINELIVE_SENSOR_PASSWORD"
    operator, sensor = (os.environ.get(name, "") for name in names)
    if operator or sensor:
        return Credentials(operator, sensor).checked(" and ".join(names))
    return ensure_credentials(folder.create(path))


def as_node(config: ServerConfig, program: Path | None) -> ServerConfig:
    """A broker's configuration. Every node is given the same list, and reaches itself where it listens."""
    nats, access = config.nats, config.access
    if not nats.password or nats.tls:
        raise InputError("a broker needs KINELIVE_NATS_PASSWORD, and speaks nats:// to its peers")
    if not (nats.others and access.lan):
        raise InputError(
            "a broker is one node of a cluster: give --lan and all nodes, or use `kinelive serve`"
        )
    if not re.fullmatch(r"[\w.-]+", config.name):
        raise InputError("a broker's --name takes letters, digits, dots and dashes")
    ports.check_free({"--nats": nats.port, "--mqtt-port": config.mqtt_port}, access.listen)
    node = broker.Node(config.name, (nats.host, *(other.rpartition(":")[0] for other in nats.others)))
    itself = replace(nats, host=access.address or LOOPBACK, others=())
    return replace(config, nats=itself, node=node, nats_server=str(broker.find_server(program)))


async def run(role: str, config: ServerConfig, replicas: int) -> None:
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(roles.run(role, config))
            if role != "simulator":  # which is a sensor like any other
                await _connect_and_beat(role, config, replicas)
    finally:
        _heartbeat_file(role).unlink(missing_ok=True)


def check_health(role: str) -> None:
    with suppress(OSError, ValueError):
        if 0 <= time.monotonic() - float(read_shared(_heartbeat_file(role))) < _HEALTHY_S:
            return
    raise InputError(f"no {role} here has reached the log in the last {_HEALTHY_S:g} s")


async def _connect_and_beat(role: str, config: ServerConfig, replicas: int) -> None:
    nodes, loop = ", ".join(config.nats.urls), asyncio.get_running_loop()
    waiting = loop.call_later(_WARN_AFTER_S, logger.warning, "Waiting for NATS at %s.", nodes)
    client = await log.connect(config.nats)
    waiting.cancel()
    if client.max_payload < 2 * MAX_PACKET_BYTES:
        raise InputError("NATS's max_payload is too small for packets and checkpoints: set it to 16MB")
    await _create_streams(client, role, config, replicas)
    while True:
        with suppress(*OUTAGES, OSError):
            await log.size(client)
            partial = _heartbeat_file(role).with_suffix(f".{os.getpid()}")
            partial.write_bytes(b"%f" % time.monotonic())
            replace_file(partial, _heartbeat_file(role))
        await asyncio.sleep(_BEAT_S)


async def _create_streams(client: Client, role: str, config: ServerConfig, replicas: int) -> None:
    warn_at = time.monotonic() + _WARN_AFTER_S  # a new cluster takes seconds to elect its leader
    while True:
        try:
            await broker_role.create_streams(client, replicas)
            if role == "router":
                await router.create(client, config.topics, replicas)
            return
        except OUTAGES as error:
            if time.monotonic() > warn_at:
                cause = getattr(error, "description", None) or "JetStream does not answer"
                logger.warning("Cannot make the log with %d replicas (%s). Trying again.", replicas, cause)
                warn_at += 6 * _WARN_AFTER_S
        await asyncio.sleep(0.2)


def _heartbeat_file(role: str) -> Path:
    return Path(tempfile.gettempdir(), f"kinelive-{role}.alive")
