"""`kinelive run`: one role alone, against a NATS server or cluster that exists."""

import os
import re
import secrets
import socket
import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ingest import topics
from ingest.errors import InputError
from ingest.transport import broker
from ingest.transport.access import LOOPBACK, SENSOR, Access, Credentials, ensure_credentials
from kinelive.cli import brokers, serve
from kinelive.server import child, standalone
from kinelive.server.folder import claim, default_folder
from kinelive.server.plan import Plan

_NATS_PORT, _MQTT_PORT, _MOST_REPLICAS = 4222, 1883, 3


def run(args: Namespace) -> None:
    role = args.role
    if args.check:
        return standalone.check(role)
    nats, own = _nats(args.nats or os.environ.get("KINELIVE_NATS")), brokers.named(args)
    if role == "bridge" and own is None:
        raise InputError("a bridge needs the broker to listen to: give --broker, or set KINELIVE_BROKER")
    folder, name = (
        (args.data_dir or default_folder()).expanduser().absolute(),
        args.name or socket.gethostname(),
    )
    with ExitStack() as held:
        keep_days = (
            held.enter_context(claim(folder, args.keep_days))[1] if role in ("broker", "recorder") else None
        )
        access = _access(args, folder)
        if role == "simulator" and own and own.user is None and access.credentials:
            own = replace(own, user=SENSOR, password=access.credentials.sensor)
        plan = Plan(
            *(str(folder), secrets.token_hex(8) if role == "worker" else name, "", nats, args.port),
            *(args.mqtt_port or _MQTT_PORT, own, False, access, tuple(map(topics.check_filter, args.topic))),
            *(keep_days, serve.lab_defaults(args), _secret(nats, role), own is not None),
        )
        if role == "dashboard":
            _make(folder)
            serve.check_ports({"--port": plan.port}, access.listen)
        replicas = args.replicas or min(len(nats.urls), _MOST_REPLICAS)
        sys.exit(
            child.run(
                role, standalone.play(role, _as_node(plan, args) if role == "broker" else plan, replicas)
            )
        )


def _nats(url: str | None) -> broker.Nats:
    """The message leaves the URL out, since it may hold a password."""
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


def _secret(nats: broker.Nats, role: str) -> str:
    if not nats.password and role in ("worker", "recorder"):
        print(
            "Without KINELIVE_NATS_PASSWORD to sign checkpoints, each start reads all again.", file=sys.stderr
        )
    return nats.password or secrets.token_hex(16)


def _access(args: Namespace, folder: Path) -> Access:
    address = args.listen or os.environ.get("KINELIVE_LISTEN")
    if not args.lan:
        if args.listen:
            raise InputError("--listen needs --lan, which also sets passwords")
        return Access(None, serve.tls(args))
    operator, sensor = (os.environ.get(f"KINELIVE_{user}_PASSWORD", "") for user in ("OPERATOR", "SENSOR"))
    if operator or sensor:
        credentials = Credentials(operator, sensor).checked(
            "KINELIVE_OPERATOR_PASSWORD and KINELIVE_SENSOR_PASSWORD"
        )
    else:
        credentials = ensure_credentials(_make(folder))
    return Access(credentials, serve.tls(args), address=address)


def _as_node(plan: Plan, args: Namespace) -> Plan:
    """Every node is given the same list, and reaches itself where it listens."""
    nats, access = plan.nats, plan.access
    if not nats.password or nats.tls:
        raise InputError("a broker needs KINELIVE_NATS_PASSWORD, and speaks nats:// to its peers")
    if not (nats.others and access.lan):
        raise InputError(
            "a broker is one node of a cluster: give --lan and all nodes, or use `kinelive serve`"
        )
    if not re.fullmatch(r"[\w.-]+", plan.name):
        raise InputError("a broker's --name takes letters, digits, dots and dashes")
    serve.check_ports({"--nats": nats.port, "--mqtt-port": plan.mqtt_port}, access.listen)
    node = broker.Node(plan.name, (nats.host, *(other.rpartition(":")[0] for other in nats.others)))
    own = replace(nats, host=access.address or LOOPBACK, others=())
    return replace(plan, nats=own, node=node, nats_server=str(broker.find_server(args.nats_server)))


def _make(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} ({error.strerror}): choose another --data-dir") from None
    return folder
