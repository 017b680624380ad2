"""Checks passwords and the one-time ticket."""

import asyncio
import hashlib
import hmac
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from dashboard.auth.cookies import Cookies
from ingest.transport.access import OPERATOR, PHONE, SENSOR, Credentials, phone_code

PAUSE_S, FREE_TRIES, LONGEST_WAIT_S = 0.5, 5, 10.0
_TICKET_S = 600.0
_ADDRESSES_KEPT, _WRONG_KEPT = 4096, 16


class TooManyGuesses(Exception):
    """So many passwords from this address wait to be checked that one more is refused unseen."""


@dataclass
class _Attempts:
    busy_until: float = 0.0
    right: dict[bytes, str] = field(default_factory=dict)
    wrong: deque[bytes] = field(default_factory=lambda: deque(maxlen=_WRONG_KEPT))


class PasswordChecker:
    """Tells whose a password is, and slows down guessing from each address. `folder` is the data folder."""

    def __init__(self, credentials: Credentials, ticket: str | None, folder: Path) -> None:
        # Derived, so that cookies outlast a restart and end with the password. Slow, so that a cookie
        # is no short cut to guessing it.
        self._secret = hashlib.pbkdf2_hmac("sha256", credentials.operator.encode(), b"kinelive 1", 100_000)
        self.cookies = Cookies(self._secret, folder / "signed_out.json")
        passwords = {
            OPERATOR: credentials.operator,
            SENSOR: credentials.sensor,
            PHONE: phone_code(credentials),
        }
        self._logins = [
            (self._hash(user, password), role) for role, password in passwords.items() for user in (role, "")
        ]
        self._ticket, self._ticket_ends = ticket, time.monotonic() + _TICKET_S
        self._attempts: dict[str, _Attempts] = {}

    async def role(self, address: str, user: str, password: str) -> str | None:
        """Whose login this is. The user's name can be empty.

        New passwords from one address are looked at in turn, the right one too, or a quick answer would
        give it away. One that the address has sent before is no guess: so a phone with an old password
        delays nobody, and nobody delays a phone that works.
        """
        attempts, hashed = self._attempts_of(address), self._hash(user, password)
        if hashed in attempts.right or hashed in attempts.wrong:
            return attempts.right.get(hashed)
        now = time.monotonic()
        start_at = max(attempts.busy_until, now)
        if (wait_s := start_at - now - FREE_TRIES * PAUSE_S) > LONGEST_WAIT_S:
            raise TooManyGuesses
        attempts.busy_until = start_at + PAUSE_S
        if wait_s > 0:
            await asyncio.sleep(wait_s)
        for login, role in self._logins:
            if hmac.compare_digest(login, hashed):
                return attempts.right.setdefault(hashed, role)
        attempts.wrong.append(hashed)
        return None

    def redeem(self, ticket: str) -> bool:
        if not self._ticket or not hmac.compare_digest(ticket.encode(), self._ticket.encode()):
            return False
        self._ticket = None
        return time.monotonic() < self._ticket_ends

    def _hash(self, user: str, password: str) -> bytes:
        return hmac.digest(self._secret, f"{user}:{password}".encode(), "sha256")

    def _attempts_of(self, address: str) -> _Attempts:
        self._attempts[address] = attempts = self._attempts.pop(address, None) or _Attempts()
        if len(self._attempts) > _ADDRESSES_KEPT:
            del self._attempts[next(iter(self._attempts))]
        return attempts
