"""Which MQTT broker a command means. A password in an argument can be read by the machine's other users."""

import json
import os
import socket
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ingest.errors import InputError
from ingest.transport.access import LOOPBACK, OPERATOR
from ingest.transport.broker import CONFIG_FILE
from ingest.transport.mqtt import Broker
from kinelive.cli.flags.shared import BROKER_VARIABLE, LOCAL_BROKER
from kinelive.server.folder import default_folder


def named(args: Namespace) -> Broker | None:
    url = os.environ.get(BROKER_VARIABLE) or None if args.broker is None else args.broker
    return None if url is None else Broker.parse(url)


def destination(args: Namespace) -> Broker:
    """Where to publish, with the operator's login if that is this user's own server."""
    broker, own = named(args), _running_in((args.data_dir or default_folder()).expanduser())
    if args.data_dir is not None and args.broker is None:
        if own is None:
            raise InputError(f"no server with an MQTT port is using {args.data_dir}: correct --data-dir")
        return own
    broker = broker or Broker.parse(LOCAL_BROKER)
    if own is None or broker.host not in ("localhost", LOOPBACK) or broker.port != own.port:
        return broker
    return own if broker.user is None else replace(own, user=broker.user, password=broker.password)


def _running_in(folder: Path) -> Broker | None:
    try:
        config = json.loads((folder / CONFIG_FILE).read_bytes())
        # The file outlasts its server, and another program can have the MQTT port by now.
        socket.create_connection((LOOPBACK, _port(config["listen"])), timeout=2).close()
        mqtt, users = config["mqtt"], config["authorization"]["users"]
        password = next((user["password"] for user in users if user["user"] == OPERATOR), None)
        cert = mqtt["tls"]["cert_file"] if "tls" in mqtt else None
        return Broker(
            LOOPBACK, _port(mqtt["listen"]), cert is not None, password and OPERATOR, password, cert
        )
    except (OSError, ValueError, KeyError):
        return None


def _port(address: str) -> int:
    return int(address.rpartition(":")[2])
