"""Checks access to every route and the websocket, on the headers alone, before a body is read."""

import base64
from collections.abc import Awaitable, Collection, Coroutine
from pathlib import Path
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

from dashboard.api.handlers import StreamingHandler, limit_body
from dashboard.auth import origins
from dashboard.auth.login import LOGIN, LOGOUT, TOO_MANY, LoginHandler, LogoutHandler, cookie_of, stream_of
from dashboard.auth.passwords import LONGEST_WAIT_S, PasswordChecker, TooManyGuesses
from ingest.transport.access import OPERATOR, PHONE, SENSOR, Access

_PUBLIC_BYTES, _PUBLIC_S = 8192, 10.0  # for the body of a request that needs no credentials


class _Denial(NamedTuple):
    status: int
    error: str
    headers: dict[str, str] | None = None


class _DenialHandler(StreamingHandler):
    def initialize(self, denial: _Denial) -> None:
        self._denial = denial

    def prepare(self) -> None:
        self.refuse(*self._denial)

    def data_received(self, chunk: bytes) -> None:
        pass

    def get(self) -> None:
        pass

    head = post = put = patch = delete = options = get


class AuthRouter(Router):
    """Lets only the operator reach a path, unless it is `public`, or open to `sensors` or `phones`."""

    def __init__(
        self,
        application: Application,
        access: Access,
        folder: Path,
        *,
        public: Collection[str],
        sensors: Collection[str],
        phones: Collection[str] = (),
    ) -> None:
        self._application, self._public, self._sensors = application, {*public, LOGIN}, sensors
        self._phones, credentials = phones, access.credentials
        self._passwords = PasswordChecker(credentials, access.ticket, folder) if credentials else None
        arguments = {"passwords": self._passwords, "tls_only": access.tls is not None}
        application.add_handlers(".*", [(LOGIN, LoginHandler, arguments), (LOGOUT, LogoutHandler, arguments)])
        application.add_transform(origins.SecurityHeaders)

    def find_handler(self, request: HTTPServerRequest, **_: Any) -> HTTPMessageDelegate:
        return _DeferredDelegate(self._admit(request))

    async def _admit(self, request: HTTPServerRequest) -> HTTPMessageDelegate:
        if self._passwords is not None:
            self._passwords.cookies.note_request(stream_of(request), cookie_of(request))
        denial = await self._check(request)
        _hide_secrets(request)
        if denial is None:
            return self._application.find_handler(request)
        return self._application.get_handler_delegate(request, _DenialHandler, {"denial": denial})

    async def _check(self, request: HTTPServerRequest) -> _Denial | None:
        if self._passwords is None and origins.is_foreign_host(request):
            return _Denial(403, "Open Kinelive as localhost or 127.0.0.1.")
        if origins.is_foreign_page(request):
            return _Denial(403, "Kinelive answers no page but its own")
        if request.path in self._public:
            limit_body(request.connection, _PUBLIC_BYTES, _PUBLIC_S)
            return None
        try:
            role = OPERATOR if self._passwords is None else await self._role(request, self._passwords)
        except TooManyGuesses:
            return _Denial(429, TOO_MANY, {"Retry-After": f"{LONGEST_WAIT_S:.0f}"})
        if role == OPERATOR or (role == SENSOR and request.path in self._sensors):
            return None
        if role == PHONE:
            return None if request.path in self._phones else _Denial(403, "a phone's code only sends motion")
        if role == SENSOR:
            return _Denial(403, "the sensors' password only sends input: use the operator's")
        return self._challenge(request)

    async def _role(self, request: HTTPServerRequest, passwords: PasswordChecker) -> str | None:
        if passwords.cookies.is_valid(cookie_of(request)):
            return OPERATOR
        user, password = _login(request.headers.get("Authorization", ""))
        if not password and request.path in self._sensors:
            password = request.query_arguments.get("key", [b""])[0].decode(errors="replace")
        return await passwords.role(str(request.remote_ip), user, password) if password else None

    def _challenge(self, request: HTTPServerRequest) -> _Denial:
        if request.path in self._sensors or request.path in self._phones:
            cure = "copy the address again from the page 'Connect a sensor'"
        elif request.path == LOGOUT and "text/html" in request.headers.get("Accept", ""):
            return _Denial(303, "this browser is signed out already", {"Location": LOGIN})
        elif request.method == "GET" and "text/html" in request.headers.get("Accept", ""):
            _hide_secrets(request)
            return _Denial(303, "sign in first", {"Location": f"{LOGIN}?{urlencode({'next': request.uri})}"})
        else:
            cure = f"send the {OPERATOR}'s, with Basic or Bearer authorization"
        # Basic would make a browser open its own password box over our page.
        scheme = "Bearer" if "Referer" in request.headers else "Basic"
        challenge = {"WWW-Authenticate": f'{scheme} realm="Kinelive"'}
        return _Denial(401, f"the password is missing or wrong: {cure}", challenge)


def _login(authorization: str) -> tuple[str, str]:
    """The user, if one is named, and the password."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return "", value.strip()
    try:
        pair = base64.b64decode(value if scheme.lower() == "basic" else "").decode()
    except ValueError:
        return "", ""
    user, _, password = pair.partition(":")
    return user, password


def _hide_secrets(request: HTTPServerRequest) -> None:
    """Tornado logs the URL of a request that fails, and Bokeh writes headers and cookies into the page."""
    request.headers.pop("Authorization", None)
    if request.path not in (LOGIN, LOGOUT):
        request.headers.pop("Cookie", None)
        request.cookies.clear()
    if {"key", "ticket"} & request.query_arguments.keys():
        request.uri = request.path


class _DeferredDelegate(HTTPMessageDelegate):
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
