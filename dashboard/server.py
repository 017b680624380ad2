"""Serves the page and the routes, on loopback."""

import asyncio
import logging
from functools import partial

import panel as pn
from panel.io.server import get_server

from dashboard import routes
from dashboard.link import Link
from dashboard.pages import PAGES
from dashboard.render import ASSETS
from ingest.access import LOOPBACK

_HOSTS = ("localhost", LOOPBACK)


async def serve(link: Link, port: int) -> None:
    logging.getLogger("tornado.access").disabled = True  # a 503 while starting is no news
    pn.config.css_files = ["assets/page.css"]
    pn.config.sizing_mode = "stretch_width"
    server = get_server(
        {address: partial(page, link) for address, page in PAGES.items()},
        port=port,
        address=LOOPBACK,
        websocket_origin=[f"{host}:{port}" for host in _HOSTS],
        title="Kinelive",
        static_dirs={"assets": str(ASSETS)},
        extra_patterns=[
            ("/healthz", routes.Health, {"link": link}),
            ("/api/sensors", routes.Sensors, {"link": link}),
        ],
    )
    ours = "|".join(host.replace(".", r"\.") for host in _HOSTS)
    server._tornado.add_handlers(f"(?!({ours})$).*", [(".*", routes.ForeignHost)])
    server.start()
    await asyncio.Event().wait()
