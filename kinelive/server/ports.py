"""Checks that a server's ports are free, and reserves the broker's internal one while the broker is down."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ingest.errors import InputError
from ingest.transport.access import LOOPBACK


def check_free(by_flag: dict[str, int | None], host: str) -> int:
    """Refuse a port that cannot be used, and give one more that is free."""
    with ExitStack() as held:
        for flag, port in by_flag.items():
            try:
                if port is not None:
                    held.enter_context(socket.create_server((host, port)))
            except OSError as error:
                denied = isinstance(error, PermissionError)
                cause = "needs administrator rights" if denied else "is already in use"
                raise InputError(f"port {port} {cause}: choose another with {flag}") from None
        return int(held.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1])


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
