"""Stands before every route and the websocket, and decides on the headers alone, before a body is read."""

import base64
from collections.abc import Awaitable, Collection, Coroutine
from typing import Any, NamedTuple
from urllib.parse import urlencode

from tornado.httputil import (
    HTTPHeaders,
    HTTPMessageDelegate,
    HTTPServerRequest,
    RequestStartLine,
    ResponseStartLine,
)
from tornado.routing import Router
from tornado.web import Application

from dashboard.gate import browsers
from dashboard.gate.keys import LONGEST_WAIT_S, Keys, TooManyGuesses
from dashboard.gate.signin import LOGIN, LOGOUT, TOO_MANY, Login, Logout, cookie_name
from dashboard.routes import Refused, limit_body
from ingest.transport.access import OPERATOR, SENSOR, Access

_STRANGERS_BYTES, _STRANGERS_S = 8192, 10.0  # for the body of a request that needs no credentials


class _Refusal(NamedTuple):
    status: int
    error: str
    headers: dict[str, str] | None = None


class Gate(Router):
    """A path is the operator's alone, unless it is named as `public` or as open to `sensors`."""

    def __init__(
        self, application: Application, access: Access, *, public: Collection[str], sensors: Collection[str]
    ) -> None:
        self._application, self._public, self._sensors = application, {*public, LOGIN}, sensors
        self._keys = None if access.credentials is None else Keys(access.credentials, access.ticket)
        doors = {LOGIN: Login, LOGOUT: Logout}
        application.add_handlers(".*", [(path, door, {"keys": self._keys}) for path, door in doors.items()])
        application.add_transform(browsers.Shield)

    def find_handler(self, request: HTTPServerRequest, **_: Any) -> HTTPMessageDelegate:
        return _Awaited(self._admit(request))

    async def _admit(self, request: HTTPServerRequest) -> HTTPMessageDelegate:
        refusal = await self._refusal(request)
        _hide_secrets(request)
        if refusal is None:
            return self._application.find_handler(request)
        return self._application.get_handler_delegate(request, Refused, refusal._asdict())

    async def _refusal(self, request: HTTPServerRequest) -> _Refusal | None:
        if self._keys is None and browsers.is_foreign_host(request):
            return _Refusal(403, "Open Kinelive as localhost or 127.0.0.1.")
        if browsers.is_foreign_page(request):
            return _Refusal(403, "Kinelive answers no page but its own")
        if request.path in self._public:
            limit_body(request.connection, _STRANGERS_BYTES, _STRANGERS_S)
            return None
        try:
            role = OPERATOR if self._keys is None else await self._role(request, self._keys)
        except TooManyGuesses:
            return _Refusal(429, TOO_MANY, {"Retry-After": f"{LONGEST_WAIT_S:.0f}"})
        if role == OPERATOR or (role == SENSOR and request.path in self._sensors):
            return None
        if role == SENSOR:
            return _Refusal(403, "the sensors' password only sends input: use the operator's")
        return self._challenge(request)

    async def _role(self, request: HTTPServerRequest, keys: Keys) -> str | None:
        if (cookie := request.cookies.get(cookie_name(request))) and keys.signed_in(cookie.value):
            return OPERATOR
        user, password = _login(request.headers.get("Authorization", ""))
        if not password and request.path in self._sensors:
            password = request.query_arguments.get("key", [b""])[0].decode(errors="replace")
        return await keys.role(str(request.remote_ip), user, password) if password else None

    def _challenge(self, request: HTTPServerRequest) -> _Refusal:
        if request.path in self._sensors:
            cure = "copy the address again from the page 'Connect a sensor'"
        elif request.method == "GET" and "text/html" in request.headers.get("Accept", ""):
            _hide_secrets(request)
            return _Refusal(303, "sign in first", {"Location": f"{LOGIN}?{urlencode({'next': request.uri})}"})
        else:
            cure = f"send the {OPERATOR}'s, with Basic or Bearer authorization"
        # Basic would make a browser open its own password box over our page.
        scheme = "Bearer" if "Referer" in request.headers else "Basic"
        challenge = {"WWW-Authenticate": f'{scheme} realm="Kinelive"'}
        return _Refusal(401, f"the password is missing or wrong: {cure}", challenge)


def _login(authorization: str) -> tuple[str, str]:
    """The user, if one is named, and the password."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return "", value.strip()
    try:
        user, _, password = (
            base64.b64decode(value if scheme.lower() == "basic" else "").decode().partition(":")
        )
    except ValueError:
        return "", ""
    return user, password


def _hide_secrets(request: HTTPServerRequest) -> None:
    """Tornado logs the URL of a request that fails, and Bokeh writes headers and cookies into the page."""
    request.headers.pop("Authorization", None)
    if request.path != LOGIN:
        request.headers.pop("Cookie", None)
        request.cookies.clear()
    if {"key", "ticket"} & request.query_arguments.keys():
        request.uri = request.path


class _Awaited(HTTPMessageDelegate):
    """Lets the choice of a handler take time. Tornado reads none of the body meanwhile."""

    def __init__(self, choice: Coroutine[None, None, HTTPMessageDelegate]) -> None:
        self._choice, self._chosen = choice, HTTPMessageDelegate()

    async def headers_received(
        self, start_line: RequestStartLine | ResponseStartLine, headers: HTTPHeaders
    ) -> None:
        self._chosen = await self._choice
        if (prepared := self._chosen.headers_received(start_line, headers)) is not None:
            await prepared

    def data_received(self, chunk: bytes) -> Awaitable[None] | None:
        return self._chosen.data_received(chunk)

    def finish(self) -> None:
        self._chosen.finish()

    def on_connection_close(self) -> None:
        self._chosen.on_connection_close()
