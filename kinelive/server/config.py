"""The configuration that all processes of a server share."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from ingest.errors import InputError
from ingest.transport.access import LOOPBACK, OPERATOR, SENSOR, Access, Tls
from ingest.transport.broker import Nats, Node
from ingest.transport.mqtt import Broker

WORKERS_ORDER = "workers"  # a worker prints this and a number, to have that many


@dataclass(frozen=True)
class ServerConfig:
    """A server's folder, ports and logins. A child reads it from standard input, since it holds passwords."""

    folder: str
    name: str  # stays the same for one data folder
    nats_server: str
    nats: Nats
    port: int
    mqtt_port: int | None
    external_broker: Broker | None  # the user's MQTT broker, in place of the embedded one
    access: Access
    topics: tuple[str, ...] = ()  # further MQTT filters to listen on
    keep_days: float | None = None
    lab_defaults: bytes = field(default=b"{}", repr=False)  # the lab's own models and settings
    secret: str = field(default="", repr=False)  # signs checkpoints, where others could write them
    node: Node | None = None
    temporary: bool = False  # whether the folder goes when the server ends
    relief: bool = False  # of a worker that is started because the others have too many sensors

    @property
    def bridged(self) -> bool:
        return self.external_broker is not None

    @property
    def recordings(self) -> Path:
        return Path(self.folder, "recordings")

    @property
    def url(self) -> str:
        return f"{self.access.scheme}://{LOOPBACK}:{self.port}"

    @property
    def sensors_broker(self) -> Broker:
        """Where sensors should publish."""
        if self.external_broker is not None:
            return self.external_broker
        assert self.mqtt_port is not None
        credentials, tls = self.access.credentials, self.access.tls
        user, password = (None, None) if credentials is None else (SENSOR, credentials.sensor)
        return Broker(LOOPBACK, self.mqtt_port, tls is not None, user, password, tls.cert if tls else None)

    @property
    def operators_broker(self) -> Broker:
        """The same, with a login that may also subscribe."""
        if self.external_broker is not None or self.access.credentials is None:
            return self.sensors_broker
        return replace(self.sensors_broker, user=OPERATOR, password=self.access.credentials.operator)


def checked_tls(cert: Path | None, key: Path | None) -> Tls | None:
    if cert is None and key is None:
        return None
    if cert is None or key is None:
        raise InputError("TLS needs both --tls-cert and --tls-key")
    pair = Tls(str(cert.absolute()), str(key.absolute()))
    pair.context()
    return pair
