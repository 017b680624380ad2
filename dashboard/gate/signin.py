"""How a browser gets its cookie, and gives it up."""

import re

from tornado.httputil import HTTPServerRequest, split_host_and_port
from tornado.web import RequestHandler

from dashboard.gate.keys import SIGNED_IN_DAYS, Keys, TooManyGuesses
from dashboard.render import ASSETS, html
from ingest.transport.access import OPERATOR, SENSOR

LOGIN, LOGOUT = "/login", "/logout"
TOO_MANY = "too many wrong passwords from this address: try again in a few seconds"
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]{0,2000}")  # browsers read `//` and `/\` as the start of a host


def cookie_name(request: HTTPServerRequest) -> str:
    """Browsers share cookies between a host's ports, and two servers can run side by side."""
    return f"kinelive-{split_host_and_port(request.host)[1] or 0}"


def _asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


class _Door(RequestHandler):
    def initialize(self, keys: Keys | None) -> None:
        self.keys = keys

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")

    @property
    def destination(self) -> str:
        wanted = self.get_argument("next", "/")
        return wanted if _OWN_PATH.fullmatch(wanted) else "/"

    def leave(self, to: str, cookie: str, days: int) -> None:
        name, secure = cookie_name(self.request), self.request.protocol == "https"
        self.set_cookie(name, cookie, expires_days=days, httponly=True, samesite="Lax", secure=secure)
        self.redirect(to, status=303)


class Login(_Door):
    def get(self) -> None:
        if self.keys is None or self.current_user:
            self.redirect(self.destination, status=303)
        elif self.keys.redeem(self.get_argument("ticket", "")):
            self.leave(self.destination, self.keys.cookie(), SIGNED_IN_DAYS)
        else:
            self._ask(200)

    async def post(self) -> None:
        if self.keys is None:
            return self.redirect(self.destination, status=303)
        try:
            role = await self.keys.role(
                str(self.request.remote_ip), "", self.get_body_argument("password", "")
            )
        except TooManyGuesses:
            return self._ask(429, TOO_MANY)
        if role == OPERATOR:
            return self.leave(self.destination, self.keys.cookie(), SIGNED_IN_DAYS)
        if role == SENSOR:
            return self._ask(403, "that is the sensors' password, which only sends: use the operator's")
        return self._ask(401, "that password is wrong")

    def get_current_user(self) -> bool:
        return self.keys is not None and self.keys.signed_in(self.get_cookie(cookie_name(self.request), ""))

    def _ask(self, status: int, problem: str = "") -> None:
        self.set_status(status)
        self.finish(html("login", asset=_asset, destination=self.destination, problem=problem, user=OPERATOR))


class Logout(_Door):
    def post(self) -> None:
        self.leave(LOGIN, "", -1)
