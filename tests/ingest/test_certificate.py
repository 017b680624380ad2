"""The server's own certificate, as OpenSSL's strict client judges it."""

import ssl
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509

from ingest.transport import certificate
from ingest.transport.certificate import CERTIFICATE_FILE, OwnCertificate, self_signed

LAB, HOME = "192.168.1.20", "10.0.0.2"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(certificate, "own_addresses", lambda: [LAB])
    return tmp_path / CERTIFICATE_FILE


def shake_hands(context, path, name):
    """In memory, with a client that trusts this file alone."""
    trusting, there, back = ssl.create_default_context(cafile=path), ssl.MemoryBIO(), ssl.MemoryBIO()
    trusting.verify_flags |= ssl.VERIFY_X509_STRICT
    client = trusting.wrap_bio(back, there, server_hostname=name)
    for side in (client, context.wrap_bio(there, back, server_side=True)):
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    client.do_handshake()


def test_it_meets_apples_rules_and_only_its_user_reads_it(path):
    context = OwnCertificate(path.parent).context(LAB)
    for name in (LAB, "127.0.0.1", "localhost"):
        shake_hands(context, path, name)
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(context, path, HOME)
    made = x509.load_pem_x509_certificate(path.read_bytes())
    assert made.not_valid_after_utc - made.not_valid_before_utc <= timedelta(days=825)
    usage = made.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    assert [each.dotted_string for each in usage] == ["1.3.6.1.5.5.7.3.1"]  # serverAuth
    assert made.signature_hash_algorithm.name == "sha256"
    assert path.stat().st_mode & 0o077 == 0
    assert list(path.parent.iterdir()) == [path]


def test_it_is_kept_until_a_new_address_is_used_and_then_names_both(path, monkeypatch):
    OwnCertificate(path.parent)
    first = path.read_bytes()
    monkeypatch.setattr(certificate, "own_addresses", lambda: [HOME])
    (own := OwnCertificate(path.parent)).context(LAB)
    assert path.read_bytes() == first
    for name in (HOME, LAB):
        shake_hands(own.context(HOME), path, name)


def made_ago(days):
    return self_signed(["127.0.0.1", LAB], datetime.now(UTC) - timedelta(days=days))


@pytest.mark.parametrize(
    "content",
    [
        lambda: made_ago(400),
        lambda: made_ago(380),
        lambda: made_ago(-10),
        lambda: b"",
        lambda: made_ago(0)[:-60],
        lambda: made_ago(0).partition(b"-----BEGIN PRIVATE")[0] + made_ago(0),
    ],
    ids=["expired", "nearly expired", "from the future", "empty", "cut", "another's key"],
)
def test_an_unusable_one_is_replaced(path, content):
    path.write_bytes(before := content())
    shake_hands(OwnCertificate(path.parent).context(LAB), path, LAB)
    assert path.read_bytes() != before


def test_a_folder_that_cannot_take_it_costs_only_the_keeping(path, caplog):
    path.mkdir()
    own = OwnCertificate(path.parent)
    assert own.context(LAB) is own.context(LAB) is not None
    assert caplog.text.count("Cannot write") == 1
