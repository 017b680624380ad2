"""`kinelive serve` and `kinelive demo`."""

import secrets
import socket
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import aiomqtt

from ingest import topics
from ingest.errors import InputError
from ingest.transport import broker
from ingest.transport.access import LOOPBACK, Access, Tls, ensure_credentials
from ingest.transport.mqtt import Broker
from kinelive.cli import brokers
from kinelive.loop import run_loop
from kinelive.server.folder import claim, default_folder
from kinelive.server.plan import Plan
from kinelive.server.supervisor import supervise


def run(args: Namespace) -> None:
    demo = args.command == "demo"
    own = brokers.named(args)
    mqtt_port = args.mqtt_port or (None if own else 1883)
    offered, secure, extra = lab_defaults(args), tls(args), tuple(map(topics.check_filter, args.topic))
    program = broker.find_server(args.nats_server)
    if own is not None:
        run_loop(_check_broker(own))
    with ExitStack() as cleanup:
        folder = args.data_dir or default_folder()
        if demo and args.data_dir is None:  # simulated wearers stay out of a lab's real log
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="kinelive-demo-")))
        folder = folder.expanduser().absolute()
        name, keep_days = cleanup.enter_context(claim(folder, args.keep_days))
        ticket = secrets.token_urlsafe(24) if args.lan and not args.no_browser else None
        access = Access(ensure_credentials(folder) if args.lan else None, secure, ticket)
        spare = check_ports({"--port": args.port, "--mqtt-port": mqtt_port}, access.listen)
        nats = broker.Nats(spare, secrets.token_hex(16))
        plan = Plan(
            *(str(folder), name, str(program), nats, args.port, mqtt_port, own, demo),
            *(access, extra, keep_days, offered),
            bridged=own is not None,
        )
        run_loop(supervise(plan, workers=args.workers, browser=not args.no_browser))


def tls(args: Namespace) -> Tls | None:
    if args.tls_cert is None and args.tls_key is None:
        return None
    if args.tls_cert is None or args.tls_key is None:
        raise InputError("TLS needs both --tls-cert and --tls-key")
    pair = Tls(str(args.tls_cert.absolute()), str(args.tls_key.absolute()))
    pair.context()
    return pair


def lab_defaults(args: Namespace) -> bytes:
    if not (args.model or args.settings):
        return b"{}"
    from kinelive.cli import own  # it loads the maths, which a plain start need not wait for

    return own.lab_defaults(args.model, args.settings).payload


def check_ports(wanted: dict[str, int | None], host: str) -> int:
    """Make sure that the ports are free, and give one more that is."""
    with ExitStack() as held:
        for flag, port in wanted.items():
            try:
                if port is not None:
                    held.enter_context(socket.create_server((host, port)))
            except OSError as error:
                cause = (
                    "needs administrator rights"
                    if isinstance(error, PermissionError)
                    else "is already in use"
                )
                raise InputError(f"port {port} {cause}: choose another with {flag}") from None
        spare: int = held.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1]
        return spare


async def _check_broker(own: Broker) -> None:
    try:
        async with own.client():
            pass
    except aiomqtt.MqttError as error:
        raise InputError(own.failure(error)) from None
