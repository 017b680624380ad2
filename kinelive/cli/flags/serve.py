"""`serve` and `demo`."""

import argparse
from pathlib import Path


def add_flags(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("--port", type=_port, default=5006, help="of the dashboard (default: %(default)s)")
    add(
        "--mqtt-port",
        type=_port,
        metavar="PORT",
        help="of the embedded broker (default: 1883; none with --broker)",
    )
    add(
        "--data-dir",
        type=Path,
        metavar="DIR",
        help="for the log (default: your data folder; temporary for demo)",
    )
    add("--no-browser", action="store_true", help="do not open the page")
    add("--broker", metavar="URL", help="listen to your own broker: mqtt[s]://[user:password@]host:port")
    add("--nats-server", type=Path, metavar="PATH", help="your own nats-server program")


def _port(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 65536:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port: use 1 to 65535")
    return int(text)
