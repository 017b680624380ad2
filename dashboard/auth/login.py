"""Signing in and out: how a browser gets its cookie, and gives it up."""

import re
from pathlib import Path
from typing import cast

from tornado.http1connection import HTTP1Connection
from tornado.httputil import HTTPServerRequest, split_host_and_port
from tornado.iostream import IOStream
from tornado.web import RequestHandler

from dashboard.api.handlers import Handler
from dashboard.auth.cookies import SIGNED_IN_DAYS
from dashboard.auth.passwords import PasswordChecker, TooManyGuesses
from dashboard.pages.common.inline import common_file
from dashboard.pages.common.render import templates
from ingest.transport.access import OPERATOR, SENSOR, Credentials

LOGIN, LOGOUT = "/login", "/logout"
TOO_MANY = "too many wrong passwords from this address: try again in a few seconds"
_FORM = templates.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]{0,2000}")  # browsers read `//` and `/\` as the start of a host


def cookie_name(request: HTTPServerRequest) -> str:
    """Browsers share cookies between a host's ports, and two servers can run side by side."""
    return f"kinelive-{split_host_and_port(request.host)[1] or 0}"


def cookie_of(request: HTTPServerRequest) -> str:
    return found.value if (found := request.cookies.get(cookie_name(request))) else ""


def stream_of(request: HTTPServerRequest) -> IOStream:
    """The connection that it came on, which a websocket goes on using."""
    return cast(HTTP1Connection, request.connection).stream


def sign_in(handler: Handler, credentials: Credentials) -> None:
    """Let a browser stay in while it makes the server ask for these passwords."""
    cookies = PasswordChecker(credentials, None, handler.server.folder).cookies
    if not cookies.is_valid(cookie_of(handler.request)):
        _set_cookie(handler, cookies.new(), SIGNED_IN_DAYS, tls_only=handler.server.access.tls is not None)


def _set_cookie(handler: RequestHandler, cookie: str, days: int, *, tls_only: bool) -> None:
    """Where the port speaks plain HTTP too, a Secure cookie would keep the browser from signing in there."""
    name = cookie_name(handler.request)
    handler.set_cookie(name, cookie, expires_days=days, httponly=True, samesite="Lax", secure=tls_only)


class _CookieHandler(RequestHandler):
    def initialize(self, passwords: PasswordChecker | None, tls_only: bool) -> None:
        self.passwords, self._tls_only = passwords, tls_only

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")

    @property
    def destination(self) -> str:
        wanted = self.get_argument("next", "/")
        return wanted if _OWN_PATH.fullmatch(wanted) else "/"

    def redirect_with_cookie(self, to: str, cookie: str, days: int) -> None:
        _set_cookie(self, cookie, days, tls_only=self._tls_only)
        self.redirect(to, status=303)


class LoginHandler(_CookieHandler):
    """Shows the form, and sets the cookie for the operator's password or the ticket."""

    def get(self) -> None:
        if self.passwords is None or self.current_user:
            self.redirect(self.destination, status=303)
        elif self.passwords.redeem(self.get_argument("ticket", "")):
            self.redirect_with_cookie(self.destination, self.passwords.cookies.new(), SIGNED_IN_DAYS)
        else:
            self._show_form(200)

    async def post(self) -> None:
        if self.passwords is None:
            return self.redirect(self.destination, status=303)
        password = self.get_body_argument("password", "")
        try:
            role = await self.passwords.role(str(self.request.remote_ip), "", password)
        except TooManyGuesses:
            return self._show_form(429, TOO_MANY)
        if role == OPERATOR:
            # A browser keeps to one cookie, or signing out would miss the tabs that opened with the other.
            cookie = cookie_of(self.request) if self.current_user else self.passwords.cookies.new()
            return self.redirect_with_cookie(self.destination, cookie, SIGNED_IN_DAYS)
        if role == SENSOR:
            return self._show_form(403, "that is the sensors' password, which only sends: use the operator's")
        return self._show_form(401, "that password is wrong")

    def get_current_user(self) -> bool:
        return self.passwords is not None and self.passwords.cookies.is_valid(cookie_of(self.request))

    def _show_form(self, status: int, problem: str = "") -> None:
        self.set_status(status)
        self.finish(
            _FORM.render(asset=common_file, destination=self.destination, problem=problem, user=OPERATOR)
        )


class LogoutHandler(_CookieHandler):
    """Ends the cookie, in the browser and on the server."""

    def post(self) -> None:
        if self.passwords is not None:
            self.passwords.cookies.sign_out(cookie_of(self.request), stream_of(self.request))
        self.redirect_with_cookie(LOGIN, "", -1)
