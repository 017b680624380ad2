"""What every process of one server is told. It travels on standard input, since it holds passwords."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from ingest.transport.access import LOOPBACK, OPERATOR, SENSOR, Access
from ingest.transport.broker import Nats, Node
from ingest.transport.mqtt import Broker


@dataclass(frozen=True)
class Plan:
    folder: str
    name: str  # stays the same for one data folder
    nats_server: str
    nats: Nats
    port: int
    mqtt_port: int | None
    own_broker: Broker | None
    demo: bool
    access: Access
    topics: tuple[str, ...] = ()  # further MQTT filters to listen on
    keep_days: float | None = None
    lab_defaults: bytes = field(default=b"{}", repr=False)  # the lab's own models and settings
    secret: str = field(
        default="", repr=False
    )  # signs checkpoints. Only we can write to the embedded broker's
    bridged: bool = False  # whether a bridge listens to `own_broker`
    node: Node | None = None

    @property
    def recordings(self) -> Path:
        return Path(self.folder, "recordings")

    @property
    def url(self) -> str:
        return f"{self.access.scheme}://{LOOPBACK}:{self.port}"

    @property
    def sensors_broker(self) -> Broker:
        """Where sensors should publish."""
        if self.own_broker is not None:
            return self.own_broker
        assert self.mqtt_port is not None
        credentials, tls = self.access.credentials, self.access.tls
        user, password = (None, None) if credentials is None else (SENSOR, credentials.sensor)
        return Broker(LOOPBACK, self.mqtt_port, tls is not None, user, password, tls.cert if tls else None)

    @property
    def operators_broker(self) -> Broker:
        """The same, with a login that may also subscribe."""
        if self.own_broker is not None or self.access.credentials is None:
            return self.sensors_broker
        return replace(self.sensors_broker, user=OPERATOR, password=self.access.credentials.operator)
