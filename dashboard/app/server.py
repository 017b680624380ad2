"""Serves the pages and the routes, behind the gate."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from panel import Template
from panel.io.server import get_server
from tornado.websocket import WebSocketClosedError

from dashboard import metrics, push, routes, static
from dashboard.app.server_client import ServerClient
from dashboard.connect import address
from dashboard.gate.gate import Gate
from dashboard.gate.plain import hang_up_on_tls
from dashboard.library.routes import patterns as library_patterns
from dashboard.pages import PAGES
from dashboard.render import ASSETS

# Every other path, here or added by Panel, is the operator's alone.
_PUBLIC, _FOR_SENSORS = ["/healthz"], [push.INGEST, address.EXPERIMENT]
_IDLE_S = 60


def _routes(link: ServerClient) -> list[Any]:
    """Every route beside the pages."""
    return [
        ("/assets/(.*)", static.Assets, {"path": str(ASSETS)}),
        ("/healthz", routes.Health, {"link": link}),
        ("/api/sensors", routes.Sensors, {"link": link}),
        ("/metrics", metrics.Metrics, {"link": link}),
        (push.INGEST, push.Ingest, {"link": link}),
        (address.EXPERIMENT, address.Experiment, {"link": link}),
        *library_patterns(link),
    ]


def _bound(page: Callable[[ServerClient], Template], link: ServerClient) -> Callable[[], Template]:
    return lambda: page(link)  # Panel calls a function, but would display a `partial`


def _report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Panel leaves a write unawaited when its tab closes in mid-frame."""
    if not isinstance(context.get("exception"), WebSocketClosedError):
        loop.default_exception_handler(context)


async def serve(link: ServerClient, port: int) -> None:
    asyncio.get_running_loop().set_exception_handler(_report)
    for name in ("tornado.general", "bokeh.server.util"):  # failed handshakes, and the wildcard below
        logging.getLogger(name).setLevel(logging.ERROR)
    tls = link.access.tls
    server = get_server(
        {path: _bound(page, link) for path, page in PAGES.items()},
        port=port,
        address=link.access.listen,
        websocket_origin="*",  # the gate checks it, under whatever name we are reached
        title="Kinelive",
        extra_patterns=_routes(link),
        http_server_kwargs={"ssl_options": tls and tls.context(), "idle_connection_timeout": _IDLE_S},
    )
    server._tornado.settings["log_function"] = push.note  # in place of the access log
    server._http.request_callback = Gate(server._tornado, link.access, public=_PUBLIC, sensors=_FOR_SENSORS)
    if tls is None:
        hang_up_on_tls(server._http, _IDLE_S)
    server.start()
    await asyncio.Event().wait()
