"""Which address and login the page shows to a phone."""

from types import SimpleNamespace

import pytest

from dashboard.pages.connect import address
from ingest.adapters import setup
from ingest.transport.access import Access, Credentials
from ingest.transport.mqtt import Broker

LAN = Access(Credentials("the operator's", "a b&c=d/e"))


@pytest.mark.parametrize(
    ("access", "opened_as", "shown"),
    [
        (Access(), "localhost:5006", ["127.0.0.1:5006"]),
        (LAN, "127.0.0.1:5006", ["192.168.1.20:5006", "10.0.0.2:5006"]),
        (LAN, "lab.example", ["lab.example"]),
        (Access(LAN.credentials, address="10.0.0.2"), "localhost:80", ["10.0.0.2:80"]),
    ],
)
def test_the_address_is_one_that_the_server_answers_at(monkeypatch, access, opened_as, shown):
    monkeypatch.setattr(address, "own_addresses", lambda: ["192.168.1.20", "10.0.0.2"])
    assert address.hosts(SimpleNamespace(access=access), opened_as) == shown


def test_the_login_to_a_labs_own_broker_is_never_shown():
    server = SimpleNamespace(
        access=LAN, bridged=True, broker=Broker.parse("mqtt://reader:hunter2@localhost:1884")
    )
    target = address.target(server, "192.168.1.20:5006")
    assert (target.host, target.mqtt_port) == ("192.168.1.20", 1884)
    assert target.push_url == "http://192.168.1.20:5006/api/ingest?key=a+b%26c%3Dd%2Fe"
    assert "hunter2" not in str([guide.fields for guide in setup.guides(target)])
