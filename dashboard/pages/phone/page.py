"""Serves the phone page. It holds no data, so anybody may load it: the code comes with what it sends."""

from tornado.web import RequestHandler

from dashboard.api.phone import PAGE
from dashboard.pages.common import render
from dashboard.pages.common.inline import common_file
from ingest.settings import SITES

_FILES = [path for path in (render.PAGES_FOLDER / "phone").iterdir() if path.suffix in (".js", ".css")]
PUBLIC = [PAGE, *(f"/assets/phone/{path.name}" for path in _FILES)]
_USUAL_SITES = ("lumbar", "pocket", "hip")


class PhonePageHandler(RequestHandler):
    """Plain HTML with no Panel session, since it has to go on without the server."""

    def get(self) -> None:
        self.set_header("Cache-Control", "no-cache")
        self.write(render.html("phone/page", asset=common_file, sites=dict.fromkeys(_USUAL_SITES + SITES)))
