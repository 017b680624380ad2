"""`kinelive serve` and `kinelive demo`: start a whole server on this machine."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from kinelive.cli import flags
from kinelive.loading import gc_paused

_MOST_WORKERS = 16  # the log's partitions


def add_flags(parser: ArgumentParser) -> None:
    add, workers = parser.add_argument, flags.one_to(_MOST_WORKERS, "a number of workers")
    add("--no-browser", action="store_true", help="do not open the page")
    add("--workers", type=workers, metavar="N", help="processes for the sensors (default: 1, more if needed)")
    add_server_flags(parser)


def add_server_flags(parser: ArgumentParser) -> None:
    add, port = parser.add_argument, flags.one_to(65535, "a port")
    days = flags.number_or("all", sys.float_info.min, "a number of days: use one above 0")
    add("--port", type=port, default=5006, help="of the dashboard (default: %(default)s)")
    add("--mqtt-port", type=port, metavar="PORT", help="for sensors (default: 1883; none with --broker)")
    add("--data-dir", type=Path, metavar="DIR", help="(default: your data folder; temporary for demo)")
    add("--lan", action="store_true", help="open the page and MQTT to the local network, with passwords")
    add("--tls-cert", type=Path, metavar="FILE", help="a certificate, to serve the page and MQTT over TLS")
    add("--tls-key", type=Path, metavar="FILE", help="and its key")
    add("--topic", action="append", default=[], metavar="FILTER", help="also take sensors from these topics")
    add(
        "--broker",
        metavar="URL",
        help="listen to your own broker: mqtt[s]://[user:password@]host:port (default: $KINELIVE_BROKER)",
    )
    add("--nats-server", type=Path, metavar="PATH", help="your own nats-server program")
    add("--keep-days", type=days, metavar="DAYS", help="of unnamed data, or 'all'; remembered (default: 30)")
    paths: dict[str, Any] = {"type": Path, "action": "append", "default": [], "metavar": "FILE"}
    add("--model", **paths, help="an activity model from `kinelive train`; one for each site")
    add("--settings", **paths, help="default settings, as from `kinelive fit`; one file for each site")


def run(args: Namespace) -> None:
    with gc_paused():
        import secrets
        import tempfile

        from ingest import topics
        from ingest.transport.access import Access, ensure_credentials
        from ingest.transport.broker import Nats, find_server
        from kinelive.loop import run_loop
        from kinelive.server import brokers, config, folder, ports, supervisor

    demo, external = args.command == "demo", brokers.named(args)
    mqtt_port = args.mqtt_port or (None if external else brokers.MQTT_PORT)
    defaults, tls = lab_defaults(args), config.checked_tls(args.tls_cert, args.tls_key)
    filters, program = tuple(map(topics.check_filter, args.topic)), find_server(args.nats_server)
    if external is not None:
        run_loop(brokers.check_reachable(external))
    with ExitStack() as held:
        path = (args.data_dir or folder.default_folder()).expanduser().absolute()
        if temporary := demo and args.data_dir is None:  # simulated wearers stay out of a lab's real log
            path = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="kinelive-demo-"))).absolute()
        new = folder.is_new(path)
        name, keep_days = held.enter_context(folder.claim(path, args.keep_days))
        ticket = secrets.token_urlsafe(24) if args.lan and not args.no_browser else None
        access = Access(ensure_credentials(path) if args.lan else None, tls, ticket)
        spare = ports.check_free({"--port": args.port, "--mqtt-port": mqtt_port}, access.listen)
        nats = Nats(held.enter_context(ports.reserved(spare)), secrets.token_hex(16))
        server = config.ServerConfig(
            *(str(path), name, str(program), nats, args.port, mqtt_port, external),
            *(access, filters, keep_days, defaults),
            temporary=temporary,
        )
        if demo and new:
            folder.mark_as_demo(path)
        elif not demo:  # it may hold real people from now on
            (path / folder.DEMO_MARK).unlink(missing_ok=True)
        serving = supervisor.supervise(server, workers=args.workers, demo=demo, browser=not args.no_browser)
        run_loop(serving, subprocesses=True)


def lab_defaults(args: Namespace) -> bytes:
    """The models and settings of `--model` and `--settings`, as the message that sensors get."""
    if not (args.model or args.settings):
        return b"{}"  # a plain start need not wait for the imports below
    from ingest.errors import InputError, naming
    from ingest.settings import Settings
    from ingest.transport.broker import MAX_MESSAGE_BYTES
    from kinelive.analysis import read_model
    from kinelive.cli.files import read_settings
    from stream_core.lab_defaults import LabDefaults

    models, settings = [read_model(path).content for path in args.model], []
    for path in args.settings:
        changes = read_settings(path)
        with naming(path.name):
            settings.append(Settings().changed(changes).given())
    if len(payload := LabDefaults.of(models, settings).payload) > (limit := MAX_MESSAGE_BYTES - (1 << 20)):
        most_mb = 0.75 * limit / 1e6  # before Base64
        raise InputError(f"the models take over {most_mb:.0f} MB together: give fewer or smaller ones")
    return payload
