"""The addresses at which a phone finds this server, and the experiment file that tells phyphox."""

from urllib.parse import urlencode

from tornado.httputil import split_host_and_port

from dashboard.api import phone
from dashboard.api.handlers import Handler
from dashboard.api.push import INGEST
from dashboard.server_client import ServerClient
from ingest.adapters import setup
from ingest.transport.access import LOOPBACK, own_addresses, phone_code

EXPERIMENT = "/connect/kinelive.phyphox"
_THIS_MACHINE = ("localhost", LOOPBACK)


def hosts(server: ServerClient, opened_as: str) -> list[str]:
    """Each `host:port` to show, the likeliest first. In a container, only the browser's own name is true."""
    name, port = split_host_and_port(opened_as)
    if server.access.lan and name not in _THIS_MACHINE:
        return [opened_as]
    listen = server.access.listen
    names = own_addresses() if listen == "0.0.0.0" else [listen]
    return [f"{name}:{port}" if port else name for name in names or [LOOPBACK]]


def is_local(host: str) -> bool:
    return split_host_and_port(host)[0] in _THIS_MACHINE


def target(server: ServerClient, host: str) -> setup.Target:
    broker, credentials, url = server.broker, server.access.credentials, f"{server.access.scheme}://{host}"
    key = "" if credentials is None else "?" + urlencode({"key": credentials.sensor})
    # A lab's own broker has logins of its own for sensors, and the one that Kinelive uses can read.
    own_login = server.bridged and broker.user is not None
    return setup.Target(
        host=split_host_and_port(host)[0] if broker.host in _THIS_MACHINE else broker.host,
        mqtt_port=broker.port,
        push_url=url + INGEST + key,
        experiment_url=url + EXPERIMENT + key,
        phone_url=_phone_url(server, host),
        user="as set in your broker" if own_login else broker.user,
        password="as set in your broker" if own_login else broker.password,
        tls=broker.tls,
    )


def _phone_url(server: ServerClient, host: str) -> str:
    """The code follows a `#`, which a browser sends to no server and no proxy."""
    scheme, credentials = server.access.scheme if is_local(host) else "https", server.access.credentials
    return f"{scheme}://{host}{phone.PAGE}" + ("" if credentials is None else f"#{phone_code(credentials)}")


class ExperimentHandler(Handler):
    """Serves phyphox's file. Sensors may ask: it holds only the address and key that it was asked with."""

    def get(self) -> None:
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Cache-Control", "no-store")
        self.write(setup.phyphox_experiment(target(self.server, self.request.host)))
