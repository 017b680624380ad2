"""The self-signed certificate that a server makes for itself, since phones give motion only to HTTPS."""

import logging
import secrets
import ssl
import tempfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import IPv4Address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ingest.errors import InputError
from ingest.shared_files import replace_file
from ingest.transport.access import LOOPBACK, Tls, own_addresses

CERTIFICATE_FILE = "certificate.pem"  # with its key, so that one move replaces both
_LIFETIME = timedelta(days=397)  # iOS refuses over 825 days (support.apple.com/103769)
_MARGIN = timedelta(days=2)  # at each end, for a phone whose clock is off
_RENEWED_AT_START = timedelta(days=30)  # before its end, so that this seldom falls into a session
_ADDRESSES_KEPT = 32

logger = logging.getLogger(__name__)


class OwnCertificate:
    """Keeps a certificate in the data folder, and renews it only when it must.

    A new one cuts off every phone until its user has accepted the browser's warning again. So a new address
    counts only once somebody connects to it, and earlier addresses stay in.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / CERTIFICATE_FILE
        self._addresses: list[str] = []
        self._from = self._until = datetime.fromtimestamp(0, UTC)
        self._context: ssl.SSLContext | None = None
        with suppress(OSError, ValueError, InputError, x509.ExtensionNotFound, x509.InvalidVersion):
            self._load(self._path)
        self.context(LOOPBACK, _RENEWED_AT_START)

    def context(self, address: str, lasting: timedelta = _MARGIN) -> ssl.SSLContext | None:
        """For a connection to one of this machine's addresses. `None` if no file can be written at all."""
        if address not in self._addresses or not self._from <= datetime.now(UTC) <= self._until - lasting:
            addresses = dict.fromkeys([address, LOOPBACK, *own_addresses(), *self._addresses])
            self._store(self_signed(list(addresses)[:_ADDRESSES_KEPT], datetime.now(UTC)))
        return self._context

    def _store(self, pem: bytes) -> None:
        try:
            self._load(_write_private(self._path, pem))
        except OSError as error:
            logger.warning("Cannot write %s (%s), so phones will warn again.", self._path, error.strerror)
            with suppress(OSError), tempfile.TemporaryDirectory() as folder:  # `ssl` reads only files
                self._load(_write_private(Path(folder, CERTIFICATE_FILE), pem))

    def _load(self, path: Path) -> None:
        certificate = x509.load_pem_x509_certificate(path.read_bytes())
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        self._context = Tls(str(path), str(path)).context()
        self._addresses = [str(address) for address in names.get_values_for_type(x509.IPAddress)]
        self._from, self._until = certificate.not_valid_before_utc, certificate.not_valid_after_utc


def self_signed(addresses: list[str], now: datetime) -> bytes:
    """A new key and its certificate, as PEM. It is no authority, so trusting it trusts nothing else."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Kinelive")])
    names = [x509.DNSName("localhost"), *(x509.IPAddress(IPv4Address(each)) for each in addresses)]
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _MARGIN)
        .not_valid_after(now - _MARGIN + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem) + private


def _write_private(path: Path, content: bytes) -> Path:
    partial = path.with_name(f".certificate-{secrets.token_hex(4)}")
    try:
        partial.touch(mode=0o600)
        partial.write_bytes(content)
        replace_file(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    return path
