"""Serves plain HTTP and HTTPS on one port, told apart by a connection's first byte."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream, SSLIOStream

IDLE_S = 60
_TLS_HANDSHAKE = b"\x16"  # the first byte of its first record


class HttpAndHttpsServer(HTTPServer):
    """`tls_for` gives the TLS context for one of our addresses. Without one, TLS is hung up on.

    phyphox tries HTTPS first. It goes on to HTTP after a hang-up or a certificate that it does not trust,
    but waits for as long as a plain port stays silent.
    """

    tls_for: Callable[[str], ssl.SSLContext | None] | None = None

    async def handle_stream(self, stream: IOStream, address: Any) -> None:  # type: ignore[override]
        with suppress(OSError):  # which includes the timeout
            if await _first_byte(stream.socket) != _TLS_HANDSHAKE:
                return super().handle_stream(stream, address)
            if self.tls_for and (context := self.tls_for(stream.socket.getsockname()[0])):
                secured = context.wrap_socket(stream.socket, server_side=True, do_handshake_on_connect=False)
                return super().handle_stream(SSLIOStream(secured), address)
        return stream.close()


async def _first_byte(connection: socket.socket) -> bytes:
    loop, readable = IOLoop.current(), asyncio.Event()
    loop.add_handler(connection, lambda *_: readable.set(), IOLoop.READ)
    try:
        async with asyncio.timeout(IDLE_S):
            await readable.wait()
    finally:
        loop.remove_handler(connection)
    return connection.recv(1, socket.MSG_PEEK)
