"""Serves the pages, their files and the API, behind the access check."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from panel.io.application import build_applications
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.web import StaticFileHandler
from tornado.websocket import WebSocketClosedError

from dashboard.api import control, lists, phone, push, sessions, status
from dashboard.app.listener import IDLE_S, HttpAndHttpsServer
from dashboard.auth.login import sign_in
from dashboard.auth.router import AuthRouter
from dashboard.pages.coach import target_store
from dashboard.pages.coach.page import CoachPage
from dashboard.pages.common import render
from dashboard.pages.common.job_queue import queue_of
from dashboard.pages.common.shell import Page
from dashboard.pages.connect import address
from dashboard.pages.connect.page import ConnectPage
from dashboard.pages.explorer import routes as explorer
from dashboard.pages.explorer.page import ExplorerPage
from dashboard.pages.group import downloads as group_downloads
from dashboard.pages.group.page import GroupPage
from dashboard.pages.lab.page import LabPage
from dashboard.pages.people import export as person_export
from dashboard.pages.people.page import people_page
from dashboard.pages.phone.page import PUBLIC, PhonePageHandler
from dashboard.pages.recordings import downloads, upload
from dashboard.pages.recordings.page import RecordingsPage
from dashboard.pages.study import routes as study
from dashboard.pages.study.page import StudyPage
from dashboard.pages.study.saved import studies_of
from dashboard.server_client import ServerClient

PAGES: dict[str, Callable[[ServerClient], Page]] = {
    "/": CoachPage,
    "/lab": LabPage,
    "/group": GroupPage,
    "/people": people_page,
    "/recordings": RecordingsPage,
    "/explorer": ExplorerPage,
    "/study": StudyPage,
    "/connect": ConnectPage,
}
# Every other path, here or added by Bokeh, is the operator's alone.
_PUBLIC, _FOR_SENSORS, _FOR_PHONES = ["/healthz", *PUBLIC], [push.INGEST, address.EXPERIMENT], [phone.SEND]


class _AssetHandler(StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        # Left to guess, a browser would keep an earlier release's files for days.
        self.set_header("Cache-Control", "no-cache")


_ROUTES: list[Any] = [
    # Python and templates lie in the same folders, so the pattern names what may be served.
    (r"/assets/((?:\w+/)+\w+\.(?:js|css|woff2|svg))", _AssetHandler, {"path": str(render.PAGES_FOLDER)}),
    ("/healthz", status.HealthHandler),
    ("/api/sensors", status.SensorsHandler),
    ("/api/people", lists.PeopleHandler),
    ("/api/recordings", lists.RecordingsHandler),
    ("/metrics", status.MetricsHandler),
    (push.INGEST, push.PushHandler),
    (phone.PAGE, PhonePageHandler),
    (phone.SEND, phone.PhoneHandler),
    (address.EXPERIMENT, address.ExperimentHandler),
    ("/recordings/upload", upload.UploadHandler),
    *downloads.ROUTES,
    *sessions.ROUTES,
    *person_export.ROUTES,
    *group_downloads.ROUTES,
    *explorer.ROUTES,
    *study.ROUTES,
]


def _report_exception(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Panel leaves a write unawaited when its tab closes in mid-frame."""
    if not isinstance(context.get("exception"), WebSocketClosedError):
        loop.default_exception_handler(context)


def _http_server(router: AuthRouter, server: ServerClient) -> HTTPServer:
    if tls := server.access.tls:
        return HTTPServer(router, ssl_options=tls.context(), idle_connection_timeout=IDLE_S)
    http = HttpAndHttpsServer(router, idle_connection_timeout=IDLE_S)
    if server.access.lan:
        from ingest.transport.certificate import OwnCertificate  # a plain start need not wait for it

        http.tls_for = OwnCertificate(server.folder).context
    return http


async def serve(server: ServerClient, port: int, supervision: control.Supervision | None) -> None:
    def factory(page: Callable[[ServerClient], Page]) -> Callable[[], Any]:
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
    router = AuthRouter(
        application, server.access, server.folder, public=_PUBLIC, sensors=_FOR_SENSORS, phones=_FOR_PHONES
    )
    http = _http_server(router, server)
    http.listen(port, server.access.listen)
    upload.resume(queue_of(server.store))
    studies_of(server.folder, server.store).resume()
    BaseServer(IOLoop.current(), application, http).start()
    await target_store.keep(server)
