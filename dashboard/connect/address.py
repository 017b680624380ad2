"""Where a phone finds this server, and the file that tells phyphox."""

from urllib.parse import urlencode

from tornado.httputil import split_host_and_port

from dashboard.app.server_client import ServerClient
from dashboard.push import INGEST
from dashboard.routes import Linked
from ingest.adapters import setup
from ingest.transport.access import LOOPBACK, own_addresses

EXPERIMENT = "/connect/kinelive.phyphox"
_THIS_MACHINE = ("localhost", LOOPBACK)


def hosts(link: ServerClient, opened_as: str) -> list[str]:
    """Each `host:port` to offer, the likeliest first. In a container, only the browser's own name is true."""
    name, port = split_host_and_port(opened_as)
    if link.access.lan and name not in _THIS_MACHINE:
        return [opened_as]
    listen = link.access.listen
    names = own_addresses() if listen == "0.0.0.0" else [listen]
    return [f"{name}:{port}" if port else name for name in names or [LOOPBACK]]


def is_local(host: str) -> bool:
    return split_host_and_port(host)[0] in _THIS_MACHINE


def target(link: ServerClient, host: str) -> setup.Target:
    broker, credentials, url = link.broker, link.access.credentials, f"{link.access.scheme}://{host}"
    key = "" if credentials is None else "?" + urlencode({"key": credentials.sensor})
    # A lab's own broker has logins of its own for sensors, and the one that Kinelive uses can read.
    own_login = link.bridged and broker.user is not None
    return setup.Target(
        host=split_host_and_port(host)[0] if broker.host in _THIS_MACHINE else broker.host,
        mqtt_port=broker.port,
        push_url=url + INGEST + key,
        experiment_url=url + EXPERIMENT + key,
        user="as set in your broker" if own_login else broker.user,
        password="as set in your broker" if own_login else broker.password,
        tls=broker.tls,
    )


class Experiment(Linked):
    """Open to sensors: it holds nothing but the address and the key that it was asked for with."""

    def get(self) -> None:
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Cache-Control", "no-store")
        self.write(setup.phyphox_experiment(target(self.link, self.request.host)))
