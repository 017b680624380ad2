"""HTTP and websocket requests exactly as a test writes them, to a server on loopback."""

import base64
import http.client
import json
from typing import NamedTuple

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
PACKET = json.dumps({"t": 0, "fs": 100, "acc": [[0, 0, 1]] * 100})


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def error(self):
        return json.loads(self.body)["error"]


def call(server, path, body=None, headers=(), method=None, tls=None):
    options = {"timeout": 60} | ({"context": tls} if tls else {})
    kind = http.client.HTTPSConnection if tls else http.client.HTTPConnection
    line = kind("127.0.0.1", server.port, **options)
    try:
        line.request(method or ("GET" if body is None else "POST"), path, body, dict(headers))
        reply = line.getresponse()
        return Reply(reply.status, reply.headers, reply.read())
    finally:
        line.close()


def bearer(password):
    return {"Authorization": f"Bearer {password}"}


def basic(user, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}
