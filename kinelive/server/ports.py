"""Keeps the broker's internal port from other programs while the broker is down."""

import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ingest.transport.access import LOOPBACK


@contextmanager
def reserved(port: int = 0) -> Iterator[int]:
    """A port that the system gives to nobody who asks for any free one. Without a `port`, it chooses one.

    Only Linux lets a server listen where another socket is bound, so elsewhere the port is just free.
    """
    with socket.socket() as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with suppress(OSError):  # the broker then names the cause
            held.bind((LOOPBACK, port))
        port = port or held.getsockname()[1]
        if sys.platform != "linux":
            held.close()
        yield port
