"""`POST /api/ingest`, for phones and programs that push over HTTP."""

import time
from collections import deque

from tornado.web import RequestHandler

from dashboard.api.handlers import Handler, StreamingHandler
from dashboard.server_client import Unavailable
from ingest import adapters, topics
from ingest.adapters.base import NoSamples
from ingest.errors import InputError
from ingest.packets import MAX_PACKET_BYTES

INGEST = "/api/ingest"
_SHOWN_BY_SENSOR_LOGGER = 499
_REFUSAL_SHOWN_S = 15.0
_TOO_LARGE = f"the message is over {MAX_PACKET_BYTES >> 20} MiB: send shorter batches"

_refused: deque[tuple[float, str]] = deque(maxlen=1)


def note_refusal(finished: RequestHandler) -> None:
    """Keep the reason for a refused push, the router's too, since most apps do not show it."""
    pushed = (finished.request.method, finished.request.path) == ("POST", INGEST)
    if pushed and isinstance(finished, Handler) and finished.error:
        _refused.append((time.monotonic(), finished.error))


def refusal() -> str:
    return next((error for at, error in _refused if time.monotonic() - at < _REFUSAL_SHOWN_S), "")


class MessageHandler(StreamingHandler):
    """A route that takes a POST of at most a packet's size, for the log."""

    def prepare(self) -> None:
        self._body = bytearray()
        headers = self.request.headers
        length = headers.get("Content-Length", "")
        if self.request.method != "POST":
            self.refuse(405, "this address takes POST: enter it in the sensor's app", {"Allow": "POST"})
        elif length.isdecimal() and float(length) > MAX_PACKET_BYTES:
            self.refuse(413, _TOO_LARGE)
        elif headers.get("Content-Encoding", "identity") != "identity":
            self.refuse(415, "the message is compressed: send it as it is")

    def data_received(self, chunk: bytes) -> None:
        if not self.error:
            self._body += chunk
            if len(self._body) > MAX_PACKET_BYTES:
                self.refuse(413, _TOO_LARGE)

    async def post(self) -> None:
        try:
            if not self.error:
                await self.take(bytes(self._body))
        except InputError as error:
            self.fail(400, str(error))
        except Unavailable:
            self.set_header("Retry-After", 1)
            self.fail(503, "the log does not answer: send the message again")

    head = get = put = patch = delete = options = post

    async def take(self, body: bytes) -> None:
        raise NotImplementedError


class PushHandler(MessageHandler):
    """Appends one message to the log, and answers once it is stored."""

    async def take(self, body: bytes) -> None:
        routed = self._route(body)
        for sensor, payload in routed:  # a bad one too, to be counted under `rejected`
            await self.server.send(sensor, "raw", payload)
        advice = [await self._advice(sensor, payload) for sensor, payload in routed]
        if any(advice):
            self.set_status(_SHOWN_BY_SENSOR_LOGGER, "Advice")
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            return self.write("".join(advice))
        return self.reply(200, {"sensors": [sensor for sensor, _ in routed]})

    def _route(self, body: bytes) -> list[tuple[str, bytes]]:
        if not body:
            raise InputError("the message is empty: send a packet as the request's body")
        named = self.get_query_argument("sensor", "")
        if routed := adapters.route("", body, sensor=named and topics.check_sensor(named)):
            return routed
        raise InputError(
            "the message is in no app's format and names no sensor: add ?sensor=NAME to the address"
        )

    async def _advice(self, sensor: str, payload: bytes) -> str:
        """Raises `InputError` for a message that cannot be read. Nothing here tells of other messages."""
        try:
            adapters.read(payload)
        except NoSamples as lack:  # other lacks are normal, as in the app's test message
            return lack.advice if lack.advice and "no gravity" in lack.advice else ""
        except InputError:
            if not await self._may_have_mapping(sensor):
                raise
        return ""

    async def _may_have_mapping(self, sensor: str) -> bool:
        try:
            rows = (await self.server.polled_status())["sensors"]
        except Unavailable:
            return True
        return any(row["sensor"] == sensor and "mapping" in row["settings"] for row in rows)
