"""Serves the pages, their files and the API, behind the access check."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from panel.io.application import build_applications
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream
from tornado.web import StaticFileHandler
from tornado.websocket import WebSocketClosedError

from dashboard.api import control, push, status
from dashboard.auth.login import sign_in
from dashboard.auth.router import AuthRouter
from dashboard.pages.coach.page import CoachPage
from dashboard.pages.common import render
from dashboard.pages.common.shell import Page
from dashboard.pages.connect import address
from dashboard.pages.connect.page import ConnectPage
from dashboard.pages.group.page import GroupPage
from dashboard.pages.lab.page import LabPage
from dashboard.pages.recordings import downloads, upload
from dashboard.pages.recordings.job_queue import queue_of
from dashboard.pages.recordings.page import RecordingsPage
from dashboard.server_client import ServerClient

PAGES: dict[str, type[Page]] = {
    "/": CoachPage,
    "/lab": LabPage,
    "/group": GroupPage,
    "/recordings": RecordingsPage,
    "/connect": ConnectPage,
}
# Every other path, here or added by Bokeh, is the operator's alone.
_PUBLIC, _FOR_SENSORS = ["/healthz"], [push.INGEST, address.EXPERIMENT]
_IDLE_S = 60
_TLS_HANDSHAKE = b"\x16"  # the first byte of its first record


class _AssetHandler(StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        # Left to guess, a browser would keep an earlier release's files for days.
        self.set_header("Cache-Control", "no-cache")


_ROUTES: list[Any] = [
    # Python and templates lie in the same folders, so the pattern names what may be served.
    (r"/assets/((?:\w+/)+\w+\.(?:js|css|woff2|svg))", _AssetHandler, {"path": str(render.PAGES_FOLDER)}),
    ("/healthz", status.HealthHandler),
    ("/api/sensors", status.SensorsHandler),
    ("/metrics", status.MetricsHandler),
    (push.INGEST, push.PushHandler),
    (address.EXPERIMENT, address.ExperimentHandler),
    ("/recordings/upload", upload.UploadHandler),
    *downloads.ROUTES,
]


class _PlainHttpServer(HTTPServer):
    """Hangs up on TLS. phyphox tries HTTPS first, and waits for as long as a plain port stays silent."""

    async def handle_stream(self, stream: IOStream, address: Any) -> None:  # type: ignore[override]
        with suppress(OSError):  # which includes the timeout
            if await _first_byte(stream.socket) != _TLS_HANDSHAKE:
                return super().handle_stream(stream, address)
        return stream.close()


async def _first_byte(connection: socket.socket) -> bytes:
    loop, readable = IOLoop.current(), asyncio.Event()
    loop.add_handler(connection, lambda *_: readable.set(), IOLoop.READ)
    try:
        async with asyncio.timeout(_IDLE_S):
            await readable.wait()
    finally:
        loop.remove_handler(connection)
    return connection.recv(1, socket.MSG_PEEK)


def _report_exception(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Panel leaves a write unawaited when its tab closes in mid-frame."""
    if not isinstance(context.get("exception"), WebSocketClosedError):
        loop.default_exception_handler(context)


async def serve(server: ServerClient, port: int, supervision: control.Supervision | None) -> None:
    def factory(page: type[Page]) -> Callable[[], Any]:
        return lambda: page(server).template()  # Panel calls a function, but would display a `partial`

    asyncio.get_running_loop().set_exception_handler(_report_exception)
    for name in ("tornado.general", "bokeh.server.util"):  # failed handshakes, and the wildcard below
        logging.getLogger(name).setLevel(logging.ERROR)
    settings.resources = "server"  # whatever the environment says, as a page may ask no other host
    controls = control.CONTROL, control.ControlHandler, {"supervision": supervision, "sign_in": sign_in}
    application = BokehTornado(
        build_applications({path: factory(page) for path, page in PAGES.items()}, title="Kinelive"),
        extra_websocket_origins=["*"],  # the router checks the origin, under whatever name we are reached
        extra_patterns=[*_ROUTES, controls],
        log_function=push.note_refusal,  # in place of the access log
        server=server,
    )
    tls = server.access.tls
    http = (HTTPServer if tls else _PlainHttpServer)(
        AuthRouter(application, server.access, server.folder, public=_PUBLIC, sensors=_FOR_SENSORS),
        ssl_options=tls.context() if tls else None,
        idle_connection_timeout=_IDLE_S,
    )
    http.listen(port, server.access.listen)
    upload.resume(queue_of(server.store))
    BaseServer(IOLoop.current(), application, http).start()
    await asyncio.Event().wait()
