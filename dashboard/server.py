"""Serves the pages and the routes, behind the gate."""

import asyncio
import logging
from functools import partial
from typing import Any

import panel as pn
from panel.io.server import get_server

from dashboard import push, routes
from dashboard.gate.gate import Gate
from dashboard.link import Link
from dashboard.pages import PAGES
from dashboard.render import ASSETS

# Every other path, here or added by Panel, is the operator's alone.
_PUBLIC, _FOR_SENSORS = ["/healthz"], ["/api/ingest"]
_IDLE_S = 60


def _routes(link: Link) -> list[Any]:
    """Every route beside the pages."""
    return [
        ("/healthz", routes.Health, {"link": link}),
        ("/api/sensors", routes.Sensors, {"link": link}),
        ("/api/ingest", push.Ingest, {"link": link}),
    ]


async def serve(link: Link, port: int) -> None:
    logging.getLogger("tornado.access").disabled = True  # a 503 while starting is no news
    for name in ("tornado.general", "bokeh.server.util"):  # failed handshakes, and the wildcard below
        logging.getLogger(name).setLevel(logging.ERROR)
    tls = link.access.tls
    pn.config.css_files = ["assets/page.css"]
    pn.config.sizing_mode = "stretch_width"
    server = get_server(
        {address: partial(page, link) for address, page in PAGES.items()},
        port=port,
        address=link.access.listen,
        websocket_origin="*",  # the gate checks it, under whatever name we are reached
        title="Kinelive",
        static_dirs={"assets": str(ASSETS)},
        extra_patterns=_routes(link),
        http_server_kwargs={"ssl_options": tls and tls.context(), "idle_connection_timeout": _IDLE_S},
    )
    server._http.request_callback = Gate(server._tornado, link.access, public=_PUBLIC, sensors=_FOR_SENSORS)
    server.start()
    await asyncio.Event().wait()
