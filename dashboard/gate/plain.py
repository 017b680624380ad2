"""Hangs up on TLS at a plain port. phyphox tries HTTPS first, and waits for as long as we stay silent."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream

_TLS_HANDSHAKE = b"\x16"  # the first byte of its first record


def hang_up_on_tls(server: HTTPServer, idle_s: float) -> None:
    serve = server.handle_stream

    async def sort(stream: IOStream, address: Any) -> None:
        with suppress(OSError):  # which includes the timeout
            if await _first_byte(stream.socket, idle_s) != _TLS_HANDSHAKE:
                return serve(stream, address)
        return stream.close()

    server.handle_stream = sort  # type: ignore[method-assign, assignment]  # Bokeh makes the server


async def _first_byte(connection: socket.socket, seconds: float) -> bytes:
    loop, readable = IOLoop.current(), asyncio.Event()
    loop.add_handler(connection, lambda *_: readable.set(), IOLoop.READ)
    try:
        async with asyncio.timeout(seconds):
            await readable.wait()
    finally:
        loop.remove_handler(connection)
    return connection.recv(1, socket.MSG_PEEK)
