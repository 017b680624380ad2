"""`kinelive run`: starts a single role, against a NATS server or cluster that exists."""

import os
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import replace

from ingest.errors import InputError
from kinelive.cli import serve
from kinelive.loading import gc_paused

_ROLES = ("broker", "worker", "recorder", "router", "dashboard", "bridge", "bluetooth", "simulator")
_MOST_REPLICAS = 3


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("role", choices=_ROLES)
    add("--nats", metavar="URL", help="nats://[user@]host:port[,…] or tls://… (default: $KINELIVE_NATS)")
    add("--replicas", type=int, choices=range(1, 6), metavar="N", help="of a new log (default: up to 3)")
    add("--listen", metavar="ADDRESS", help="with --lan (default: $KINELIVE_LISTEN, or every address)")
    add("--name", help="of a broker, or of a bridge's MQTT session (default: the host's name)")
    add("--check", action="store_true", help="only tell by the exit code whether that role is well here")
    serve.add_server_flags(parser)


def run(args: Namespace) -> None:
    with gc_paused():
        import secrets
        import socket

        from ingest import topics
        from ingest.transport.access import SENSOR, Access
        from kinelive.server import brokers, child, config, folder, ports, standalone

    role = args.role
    if args.check:
        return standalone.check_health(role)
    nats, external = standalone.parse_nats(args.nats or os.environ.get("KINELIVE_NATS")), brokers.named(args)
    if role == "bridge" and external is None:
        raise InputError("a bridge needs the broker to listen to: give --broker, or set KINELIVE_BROKER")
    if args.listen and not args.lan:
        raise InputError("--listen needs --lan, which also sets passwords")
    path = (args.data_dir or folder.default_folder()).expanduser().absolute()
    name = secrets.token_hex(8) if role == "worker" else args.name or socket.gethostname()
    with ExitStack() as held:
        stores = role in ("broker", "recorder")
        keep_days = held.enter_context(folder.claim(path, args.keep_days)).keep_days if stores else None
        if role == "bluetooth":
            held.enter_context(folder.claim_role(path, role))
        credentials = standalone.credentials(path) if args.lan else None
        address = (args.listen or os.environ.get("KINELIVE_LISTEN")) if args.lan else None
        access = Access(credentials, config.checked_tls(args.tls_cert, args.tls_key), address=address)
        if role == "simulator" and external and external.user is None and credentials:
            external = replace(external, user=SENSOR, password=credentials.sensor)
        server = config.ServerConfig(
            *(str(path), name, "", nats, args.port, args.mqtt_port or brokers.MQTT_PORT, external, access),
            *(tuple(map(topics.check_filter, args.topic)), keep_days, serve.lab_defaults(args)),
            secret=nats.password or secrets.token_hex(16),
        )
        if not nats.password and role in ("worker", "recorder"):
            warning = "Without KINELIVE_NATS_PASSWORD to sign checkpoints, each start reads all again."
            print(warning, file=sys.stderr)
        if role == "dashboard":
            folder.create(path)
            ports.check_free({"--port": server.port}, access.listen)
        if role == "broker":
            server = standalone.as_node(server, args.nats_server)
        replicas = args.replicas or min(len(nats.urls), _MOST_REPLICAS)
        sys.exit(child.run(role, standalone.run(role, server, replicas)))
