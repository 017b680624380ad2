"""Finds the MQTT broker that a command means, with its login, which need not show in the process list."""

import json
import os
import socket
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import aiomqtt

from ingest.errors import InputError
from ingest.transport.access import LOOPBACK, OPERATOR
from ingest.transport.broker import CONFIG_FILE
from ingest.transport.mqtt import Broker
from kinelive.server.folder import default_folder

MQTT_PORT = 1883


def named(args: Namespace) -> Broker | None:
    url = os.environ.get("KINELIVE_BROKER") or None if args.broker is None else args.broker
    return None if url is None else Broker.parse(url)


def destination(args: Namespace) -> Broker:
    """Where to publish, with the operator's login if that is this user's running server."""
    broker, local = named(args), _running_in((args.data_dir or default_folder()).expanduser())
    if args.data_dir is not None and args.broker is None:
        if local is None:
            raise InputError(f"no server with an MQTT port is using {args.data_dir}: correct --data-dir")
        return local
    broker = broker or Broker.parse(f"mqtt://{LOOPBACK}:{MQTT_PORT}")
    if local is None or broker.host not in ("localhost", LOOPBACK) or broker.port != local.port:
        return broker
    return local if broker.user is None else replace(local, user=broker.user, password=broker.password)


async def check_reachable(broker: Broker) -> None:
    try:
        async with broker.client():
            pass
    except aiomqtt.MqttError as error:
        raise InputError(broker.failure(error)) from None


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
