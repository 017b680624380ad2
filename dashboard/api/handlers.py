"""Base classes of the HTTP routes: JSON replies, and refusing a request before its body."""

from collections.abc import Mapping
from typing import cast
from urllib.parse import quote

import msgspec
from tornado.http1connection import HTTP1Connection
from tornado.web import RequestHandler, stream_request_body

from dashboard.server_client import ServerClient

_DISCARDED_BYTES, _DISCARD_S = 32 << 20, 10.0


class Handler(RequestHandler):
    """A route that can ask the `server`, and answer in JSON."""

    error = ""

    @property
    def server(self) -> ServerClient:
        return cast(ServerClient, self.settings["server"])

    def fail(self, status: int, error: str) -> None:
        self.error = error
        self.reply(status, {"error": error})

    def name_file(self, name: str, *, save: bool) -> None:
        """`name` must come from `file_name`."""
        plain = "".join(char if char.isascii() else "_" for char in name)
        names = f"filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
        self.set_header("Content-Disposition", f"{'attachment' if save else 'inline'}; {names}")

    def reply(self, status: int, content: object) -> None:
        body = msgspec.json.encode(content)
        self.set_status(status)
        self.set_header("Content-Type", "application/json")
        self.set_header("Content-Length", len(body))
        self.set_header("Cache-Control", "no-store")
        self.write(body)


@stream_request_body
class StreamingHandler(Handler):
    """A route that can refuse a request before it has the body."""

    def refuse(self, status: int, error: str, headers: Mapping[str, str] | None = None) -> None:
        """Answer now, and discard what still comes: a client that is cut off never reads the reason."""
        self.fail(status, error)
        for name, value in (headers or {}).items():
            self.set_header(name, value)
        if "Expect" in self.request.headers:  # it has sent no body yet
            self.finish()
        else:
            limit_body(self.request.connection, _DISCARDED_BYTES, _DISCARD_S)
            self.flush()


def limit_body(connection: object, size_bytes: int, seconds: float) -> None:
    cast(HTTP1Connection, connection).set_max_body_size(size_bytes)
    cast(HTTP1Connection, connection).set_body_timeout(seconds)
