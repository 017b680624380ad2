"""A server's passwords, its TLS certificate, and the addresses on which it listens."""

import hashlib
import ipaddress
import secrets
import socket
import ssl
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Self

import msgspec
import psutil

from ingest.errors import InputError
from ingest.shared_files import replace_file

LOOPBACK = "127.0.0.1"
OPERATOR, SENSOR, PHONE = "operator", "sensor", "phone"
CREDENTIALS_FILE = "credentials.json"

_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none easily confused, since it is typed on phones
_PASSWORD_CHARS, _LEAST_CHARS = 16, 8  # 79 bits
_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "vEthernet", "tun", "utun")  # no phone is on these


@dataclass(frozen=True)
class Credentials:
    """The password of each of the two users. A sensor can only send input; an operator can do everything."""

    operator: str = field(repr=False)
    sensor: str = field(repr=False)
    format: int = 1

    def checked(self, source: object) -> Self:
        if self.operator == self.sensor or min(len(self.operator), len(self.sensor)) < _LEAST_CHARS:
            raise InputError(
                f"{source} must hold two different passwords of {_LEAST_CHARS} characters or more"
            )
        return self


@dataclass(frozen=True)
class Tls:
    """The paths of a certificate and its private key."""

    cert: str
    key: str

    def context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.cert, self.key, password="")
        except OSError as error:
            cause = "they must be a matching pair of PEM files, with no passphrase"
            cause = cause if isinstance(error, ssl.SSLError) else str(error.strerror)
            raise InputError(f"cannot use --tls-cert and --tls-key: {cause}") from None
        return context


@dataclass(frozen=True)
class Access:
    """Who may reach a server. With credentials the ports are open to the network, and never without."""

    credentials: Credentials | None = None
    tls: Tls | None = None
    ticket: str | None = field(default=None, repr=False)  # signs in the browser that `serve` opens, once
    address: str | None = None  # the only one to listen on, with credentials

    @property
    def lan(self) -> bool:
        return self.credentials is not None

    @property
    def listen(self) -> str:
        return (self.address or "0.0.0.0") if self.lan else LOOPBACK

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"


@lru_cache(maxsize=4)
def phone_code(credentials: Credentials) -> str:
    """The phone page's password. It changes with the sensors', and is slow to make so as not to betray it."""
    return hashlib.pbkdf2_hmac("sha256", credentials.sensor.encode(), b"kinelive phone 1", 100_000, 12).hex()


def own_addresses() -> list[str]:
    """This machine's IPv4 addresses on its networks, the likeliest first."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    usable = [
        (name, ipaddress.IPv4Address(each.address))
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if name in up and each.family == socket.AF_INET
    ]
    usable.sort(
        key=lambda each: (each[0].startswith(_VIRTUAL), not each[1].is_private, each[1].is_link_local)
    )
    return [str(address) for _, address in usable if not address.is_loopback]


def read_credentials(folder: Path) -> Credentials | None:
    path = folder / CREDENTIALS_FILE
    try:
        credentials = msgspec.json.decode(path.read_bytes(), type=Credentials)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise InputError(f"{path} is damaged: delete it, and new passwords are made") from None
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror})") from None
    return credentials.checked(path)


def ensure_credentials(folder: Path) -> Credentials:
    """The folder's credentials, which are made on first use and readable only by this user."""
    if (credentials := read_credentials(folder)) is None:
        credentials = Credentials(_new_password(), _new_password())
        partial = folder / f".credentials-{secrets.token_hex(4)}"
        try:
            partial.touch(mode=0o600)
            partial.write_bytes(msgspec.json.format(msgspec.json.encode(credentials)))
            replace_file(partial, folder / CREDENTIALS_FILE)
        except OSError as error:
            raise InputError(
                f"cannot write to {folder} ({error.strerror}): choose another --data-dir"
            ) from None
    return credentials


def _new_password() -> str:
    return "".join(secrets.choice(_LETTERS) for _ in range(_PASSWORD_CHARS))
