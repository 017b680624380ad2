"""The HTTP routes beside the pages, and how each of them answers."""

from collections.abc import Mapping
from typing import cast

import msgspec
from tornado.http1connection import HTTP1Connection
from tornado.web import RequestHandler, stream_request_body

from dashboard.app.server_client import ServerClient
from stream_core.worker.queries import Unavailable

_STARTING = "Kinelive is starting."
_DISCARDED_BYTES, _DISCARD_S = 32 << 20, 10.0


class Linked(RequestHandler):
    def initialize(self, link: ServerClient) -> None:
        self.link = link


class Json(RequestHandler):
    error = ""

    def fail(self, status: int, error: str) -> None:
        self.error = error
        self.describe(status, {"error": error})

    def describe(self, status: int, content: object) -> None:
        body = msgspec.json.encode(content)
        self.set_status(status)
        self.set_header("Content-Type", "application/json")
        self.set_header("Content-Length", len(body))
        self.set_header("Cache-Control", "no-store")
        self.write(body)


class Health(Json, Linked):
    async def get(self) -> None:
        try:
            problem = await self.link.problem() or ("" if (await self.link.status())["ready"] else _STARTING)
        except Unavailable:
            problem = _STARTING
        self.describe(503 if problem else 200, {"error": problem} if problem else {"status": "ok"})


class Sensors(Json, Linked):
    async def get(self) -> None:
        try:
            if not (status := await self.link.status())["whole"]:
                raise Unavailable  # a shorter list would pass for the whole
            self.describe(200, status["sensors"])
        except Unavailable:
            self.fail(503, _STARTING)


@stream_request_body
class Streamed(Json):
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


class Refused(Streamed):
    """Takes the place of any route that the gate keeps a request from."""

    def initialize(self, status: int, error: str, headers: Mapping[str, str] | None) -> None:
        self._refusal = status, error, headers

    def prepare(self) -> None:
        self.refuse(*self._refusal)

    def data_received(self, chunk: bytes) -> None:
        pass

    def get(self) -> None:
        pass

    head = post = put = patch = delete = options = get


def limit_body(connection: object, size_bytes: int, seconds: float) -> None:
    cast(HTTP1Connection, connection).set_max_body_size(size_bytes)
    cast(HTTP1Connection, connection).set_body_timeout(seconds)
