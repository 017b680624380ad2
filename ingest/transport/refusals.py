"""Why the embedded broker turns MQTT clients away. Its own log is the only place that says."""

import logging
import os
import re
import time
from pathlib import Path
from typing import NamedTuple, NoReturn

from ingest.transport.broker import LOG_FILE

_SHOWN_S, _TOLD_EVERY_S, _LOOK_EVERY_S = 30.0, 60.0, 0.5
_TAIL_BYTES = 16_000
_OTHER_VERSION = "Choose MQTT 3.1.1 in the app, or run Mosquitto and start Kinelive with --broker"
_CAUSES = {
    "not supported for MQTT topics": "its topic has a space or another character that cannot be used",
    "protocol version": f"it speaks MQTT 5. {_OTHER_VERSION}",
    "older protocol": f"it speaks MQTT 3.1. {_OTHER_VERSION}",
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


class Refusal(NamedTuple):
    address: str
    cause: str


def last_lines(folder: Path) -> list[str]:
    try:
        with (folder / LOG_FILE).open("rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - _TAIL_BYTES, 0))
            return file.read().decode(errors="replace").splitlines()
    except OSError:
        return []


def recent(folder: Path) -> list[Refusal]:
    """The refusals of the last half minute, oldest first."""
    since = time.strftime("%Y/%m/%d %H:%M:%S", time.localtime(time.time() - _SHOWN_S))
    return [
        Refusal(line[2], cause)
        for line in map(_LINE.fullmatch, last_lines(folder))
        if line and line[1] >= since
        for sign, cause in _CAUSES.items()
        if sign in line[3]
    ]


def tell(folder: Path) -> NoReturn:
    """Log each refusal, and once a minute at most for a client that keeps trying."""
    told: dict[Refusal, float] = {}
    while True:
        now = time.monotonic()
        told = {refusal: at for refusal, at in told.items() if now - at < _TOLD_EVERY_S}
        for refusal in recent(folder):
            if refusal not in told:
                told[refusal] = now
                logger.warning("Refused the MQTT client at %s: %s.", *refusal)
        time.sleep(_LOOK_EVERY_S)
