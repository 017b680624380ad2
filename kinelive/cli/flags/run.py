"""`run`."""

import argparse

from kinelive.cli.flags import serve

ROLES = ("broker", "worker", "recorder", "router", "dashboard", "bridge", "simulator")


def add_flags(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("role", choices=ROLES)
    add(
        "--nats",
        metavar="URL",
        help="nats://[user@]host:port[,host:port…], or tls://… (default: $KINELIVE_NATS)",
    )
    add(
        "--replicas", type=int, choices=range(1, 6), metavar="N", help="of a new log (default: up to 3 nodes)"
    )
    add("--listen", metavar="ADDRESS", help="with --lan (default: $KINELIVE_LISTEN, or every address)")
    add("--name", help="of a broker, or of a bridge's MQTT session (default: the host's name)")
    add("--check", action="store_true", help="only tell by the exit code whether that role is well here")
    serve.add_server_flags(sub)
