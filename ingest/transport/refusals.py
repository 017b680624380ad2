"""Explains why the embedded broker refuses MQTT clients, from its log file, the only place that says.

The wording is nats-server's own: `tests/ingest/test_broker.py` provokes each line from the real one.
"""

import logging
import os
import re
import time
from pathlib import Path
from typing import NamedTuple, NoReturn

from ingest.shared_files import open_shared
from ingest.transport.broker import LOG_FILE

_SHOWN_S, _LOG_EVERY_S, _POLL_S = 30.0, 60.0, 0.5
_TAIL_BYTES = 16_000
_OTHER_VERSION = "Choose MQTT 3.1.1 in the app, or run Mosquitto and start Kinelive with --broker"
_CAUSES = {
    "not supported for MQTT topics": "its topic has a space or another character that cannot be used",
    "protocol version": f"it speaks MQTT 5. {_OTHER_VERSION}",
    "older protocol": f"it speaks MQTT 3.1. {_OTHER_VERSION}",
    "character in client ID": "its client id has a dot, a space, * or >. Use letters, digits, - and _",
    "client ID is empty": "it has no client id, and asks for a lasting session. Give it an id",
    "aximum payload": "its packet is far too large",
    "authentication error": "its user name or password is wrong. Under --lan, copy both from the page "
    "'Connect a sensor'; without, leave both empty",
    "TLS handshake": "its TLS failed. It must trust this server's certificate, and use a name that is in it",
    "over websocket": "it connects by WebSocket. Choose TCP in the app",
    "first packet should be a CONNECT": "it does not speak MQTT. Send HTTP to the page's port",
    "flags 6 for packet type 10": "it uses TLS, and this server does not. Switch TLS off in the app",
}
_LINE = re.compile(r"\[\d+\] (\S+ [\d:]+)\S* \[(?:ERR|WRN)\] (\S+):\d+ - mid:\d+ - (?:\".*?\" - )?(.*)")

logger = logging.getLogger(__name__)


class RefusedClient(NamedTuple):
    """An MQTT client's address, and why it was refused."""

    address: str
    cause: str


def last_lines(folder: Path) -> list[str]:
    try:
        with open_shared(folder / LOG_FILE) as file:
            file.seek(max(os.fstat(file.fileno()).st_size - _TAIL_BYTES, 0))
            return file.read().decode(errors="replace").splitlines()
    except OSError:
        return []


def recent(folder: Path) -> list[RefusedClient]:
    """The refusals of the last half minute, oldest first."""
    # The log has only the time of day. Lines ahead of it are from before the clock was set back.
    since, until = (
        time.strftime("%Y/%m/%d %H:%M:%S", time.localtime(time.time() + s)) for s in (-_SHOWN_S, 1)
    )
    return [
        RefusedClient(line[2], cause)
        for line in map(_LINE.fullmatch, last_lines(folder))
        if line and since <= line[1] <= until
        for sign, cause in _CAUSES.items()
        if sign in line[3]
    ]


def log_forever(folder: Path) -> NoReturn:
    """Log each refusal, and once a minute at most for a client that keeps trying."""
    logged: dict[RefusedClient, float] = {}
    while True:
        now = time.monotonic()
        logged = {refusal: at for refusal, at in logged.items() if now - at < _LOG_EVERY_S}
        for refusal in recent(folder):
            if refusal not in logged:
                logged[refusal] = now
                logger.warning("Refused the MQTT client at %s: %s.", *refusal)
        time.sleep(_POLL_S)
