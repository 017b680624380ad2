"""The cookies of signed-in browsers, and the list of those that have signed out."""

import hashlib
import logging
import secrets
import time
from pathlib import Path
from typing import Literal
from weakref import WeakKeyDictionary

import msgspec
from tornado.iostream import IOStream
from tornado.web import create_signed_value, decode_signed_value

from ingest.shared_files import replace_file
from ingest.transport.access import OPERATOR

SIGNED_IN_DAYS = 30
_REMEMBERED_S = 2 * SIGNED_IN_DAYS * 86_400  # well past a cookie's own end, even if the clock is set back

logger = logging.getLogger(__name__)


class _SignedOutFile(msgspec.Struct, kw_only=True):
    format: Literal[1]
    scope: str  # is signed with each cookie, so another one ends them all
    signed_out_at: dict[str, float]  # by the cookie's hash


class Cookies:
    """Issues and checks cookies. Signing out ends a cookie, every copy of it, and its open connections."""

    def __init__(self, secret: bytes, path: Path) -> None:
        self._secret, self._path = secret, path
        self._connections: WeakKeyDictionary[IOStream, str] = WeakKeyDictionary()
        self._stored = _SignedOutFile(format=1, scope=OPERATOR, signed_out_at={})
        try:
            self._stored = msgspec.json.decode(path.read_bytes(), type=_SignedOutFile)
        except FileNotFoundError:
            pass
        except (OSError, ValueError, msgspec.DecodeError):
            logger.warning("%s cannot be read, so every browser has to sign in again.", path)
            self._stored.scope = secrets.token_hex(8)
            self._save()

    def new(self) -> str:
        return create_signed_value(self._secret, self._stored.scope, secrets.token_hex(16)).decode()

    def is_valid(self, cookie: str) -> bool:
        value = decode_signed_value(self._secret, self._stored.scope, cookie, SIGNED_IN_DAYS, min_version=2)
        return value is not None and _hash(cookie) not in self._stored.signed_out_at

    def note_request(self, connection: IOStream, cookie: str) -> None:
        """A connection belongs to its latest request, as a proxy reuses one for several browsers."""
        self._connections[connection] = cookie

    def sign_out(self, cookie: str, asking: IOStream) -> None:
        """Close the cookie's connections too, except the one that is `asking` and waits for its answer."""
        if not self.is_valid(cookie):
            return
        now, before = time.time(), self._stored.signed_out_at
        recent = {hashed: at for hashed, at in before.items() if now - at < _REMEMBERED_S}
        self._stored.signed_out_at = recent | {_hash(cookie): now}
        for connection, its in list(self._connections.items()):
            if its == cookie and connection is not asking:
                connection.close()
        self._save()

    def _save(self) -> None:
        try:
            (draft := self._path.with_suffix(".new")).write_bytes(msgspec.json.encode(self._stored))
            replace_file(draft, self._path)
        except OSError as error:
            logger.warning("Signing out holds only until a restart: %s (%s).", self._path, error.strerror)


def _hash(cookie: str) -> str:
    return hashlib.sha256(cookie.encode()).hexdigest()
