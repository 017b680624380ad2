"""Tells who a password, a cookie or a ticket belongs to."""

import asyncio
import hashlib
import hmac
import time
from collections import deque
from dataclasses import dataclass, field

from tornado.web import create_signed_value, decode_signed_value

from ingest.transport.access import OPERATOR, SENSOR, Credentials

SIGNED_IN_DAYS = 30
PAUSE_S, FREE_TRIES, LONGEST_WAIT_S = 0.5, 5, 10.0
_TICKET_S = 600.0
_CALLERS_KEPT, _WRONG_KEPT = 4096, 16


class TooManyGuesses(Exception):
    """So many passwords from this address await their turn that one more is not even looked at."""


@dataclass
class _Caller:
    busy_until: float = 0.0
    right: dict[bytes, str] = field(default_factory=dict)
    wrong: deque[bytes] = field(default_factory=lambda: deque(maxlen=_WRONG_KEPT))


class Keys:
    def __init__(self, credentials: Credentials, ticket: str | None) -> None:
        # Derived, so that cookies outlast a restart and end with the password. Slow, so that a cookie
        # is no short cut to guessing it.
        self._secret = hashlib.pbkdf2_hmac("sha256", credentials.operator.encode(), b"kinelive 1", 100_000)
        passwords = {OPERATOR: credentials.operator, SENSOR: credentials.sensor}
        self._logins = [
            (self._digest(user, password), role)
            for role, password in passwords.items()
            for user in (role, "")
        ]
        self._ticket, self._ticket_ends = ticket, time.monotonic() + _TICKET_S
        self._callers: dict[str, _Caller] = {}

    async def role(self, address: str, user: str, password: str) -> str | None:
        """Whose login this is. The user's name can be empty.

        New passwords from one address are looked at in turn, the right one too, or a quick answer would
        give it away. One that the address has sent before is no guess: so a phone with an old password
        delays nobody, and nobody delays a phone that works.
        """
        caller, digest = self._caller(address), self._digest(user, password)
        if digest in caller.right or digest in caller.wrong:
            return caller.right.get(digest)
        now = time.monotonic()
        turn = max(caller.busy_until, now)
        if (wait_s := turn - now - FREE_TRIES * PAUSE_S) > LONGEST_WAIT_S:
            raise TooManyGuesses
        caller.busy_until = turn + PAUSE_S
        if wait_s > 0:
            await asyncio.sleep(wait_s)
        for login, role in self._logins:
            if hmac.compare_digest(login, digest):
                return caller.right.setdefault(digest, role)
        caller.wrong.append(digest)
        return None

    def cookie(self) -> str:
        return create_signed_value(self._secret, OPERATOR, OPERATOR).decode()

    def signed_in(self, cookie: str) -> bool:
        return decode_signed_value(self._secret, OPERATOR, cookie, SIGNED_IN_DAYS, min_version=2) is not None

    def redeem(self, ticket: str) -> bool:
        if not self._ticket or not hmac.compare_digest(ticket.encode(), self._ticket.encode()):
            return False
        self._ticket = None
        return time.monotonic() < self._ticket_ends

    def _digest(self, user: str, password: str) -> bytes:
        return hmac.digest(self._secret, f"{user}:{password}".encode(), "sha256")

    def _caller(self, address: str) -> _Caller:
        self._callers[address] = caller = self._callers.pop(address, None) or _Caller()
        if len(self._callers) > _CALLERS_KEPT:
            del self._callers[next(iter(self._callers))]
        return caller
