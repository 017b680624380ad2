"""`POST /api/ingest`, for phones and programs that push over HTTP."""

from dashboard.link import Link
from dashboard.routes import Streamed
from ingest import adapters, topics
from ingest.errors import InputError
from ingest.packets import MAX_PACKET_BYTES
from stream_core.service.queries import Unavailable

_TOO_LARGE = f"the message is over {MAX_PACKET_BYTES >> 20} MiB: send shorter batches"


class Ingest(Streamed):
    def initialize(self, link: Link) -> None:
        self._link, self._body = link, bytearray()

    def prepare(self) -> None:
        headers = self.request.headers
        length = headers.get("Content-Length", "")
        if self.request.method != "POST":
            self.refuse(405, "this address takes POST: enter it in the sensor's app", {"Allow": "POST"})
        elif length.isdecimal() and float(length) > MAX_PACKET_BYTES:
            self.refuse(413, _TOO_LARGE)
        elif headers.get("Content-Encoding", "identity") != "identity":
            self.refuse(415, "the message is compressed: send it as it is")

    def data_received(self, chunk: bytes) -> None:
        if not self.refused:
            self._body += chunk
            if len(self._body) > MAX_PACKET_BYTES:
                self.refuse(413, _TOO_LARGE)

    async def post(self) -> None:
        if self.refused:
            return
        try:
            routed = self._route(bytes(self._body))
            for sensor, payload in routed:
                await self._link.send(sensor, "raw", payload)
        except InputError as error:
            self.describe(400, {"error": str(error)})
        except Unavailable:
            self.set_header("Retry-After", 1)
            self.describe(503, {"error": "the log does not answer: send the message again"})
        else:
            self.describe(200, {"sensors": [sensor for sensor, _ in routed]})

    head = get = put = patch = delete = options = post

    def _route(self, body: bytes) -> list[tuple[str, bytes]]:
        if not body:
            raise InputError("the message is empty: send a packet as the request's body")
        if (named := self.get_query_argument("sensor", None)) is not None:
            return [(topics.check_sensor(named), body)]
        if routed := adapters.route("", body):
            return routed
        raise InputError("the message does not say which sensor it is from: add ?sensor=NAME to the address")
