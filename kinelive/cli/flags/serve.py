"""`serve` and `demo`."""

import argparse
import math
from pathlib import Path
from typing import Any

from kinelive.cli.flags.shared import BROKER_VARIABLE, one_to

_MOST_WORKERS = 16  # the log's partitions
_port = one_to(65535, "a port")


def add_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--no-browser", action="store_true", help="do not open the page")
    sub.add_argument(
        "--workers",
        type=one_to(_MOST_WORKERS, "a number of workers"),
        default=1,
        metavar="N",
        help="processes that share the sensors, for large groups (default: %(default)s)",
    )
    add_server_flags(sub)


def add_server_flags(sub: argparse.ArgumentParser) -> None:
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
    add("--lan", action="store_true", help="open the page and MQTT to the local network, with passwords")
    add(
        "--tls-cert",
        type=Path,
        metavar="FILE",
        help="serve the page and MQTT over TLS, with this certificate",
    )
    add("--tls-key", type=Path, metavar="FILE", help="and its key")
    add("--topic", action="append", default=[], metavar="FILTER", help="also take sensors from these topics")
    add(
        "--broker",
        metavar="URL",
        help=f"listen to your own broker: mqtt[s]://[user:password@]host:port (default: ${BROKER_VARIABLE})",
    )
    add("--nats-server", type=Path, metavar="PATH", help="your own nats-server program")
    add(
        "--keep-days",
        type=_days,
        metavar="DAYS",
        help="of data that no recording names, or 'all'; remembered (default: 30)",
    )
    own: dict[str, Any] = {"type": Path, "action": "append", "default": [], "metavar": "FILE"}
    add("--model", **own, help="an activity model from `kinelive train`; one for each site")
    add("--settings", **own, help="default settings, as from `kinelive fit`; one file for each site")


def _days(text: str) -> float:
    try:
        days = math.inf if text == "all" else float(text)
    except ValueError:
        days = 0.0
    if not days > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of days: use one above 0, or all")
    return days
