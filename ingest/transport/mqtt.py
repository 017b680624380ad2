"""The address of an MQTT broker, and a client for it."""

import logging
import socket
import ssl
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import aiomqtt

from ingest.errors import InputError

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}

# Callers report failures themselves, once.
_client_log = logging.Logger("mqtt", logging.CRITICAL)


@dataclass(frozen=True)
class Broker:
    """The address of an MQTT broker, and the login to it."""

    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    own_cert: str | None = None  # of the embedded broker, which is then trusted under any name

    @classmethod
    def parse(cls, url: str) -> Self:
        # The message leaves the URL out, since it may hold a password.
        refusal = InputError(
            "--broker must look like mqtt://[user:password@]host:port, or mqtts://… for TLS, "
            "and so must KINELIVE_BROKER"
        )
        try:
            parts = urlsplit(url)
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise refusal from None
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or parts.path.strip("/") or port == 0:
            raise refusal
        user, password = (
            None if text is None else unquote(text) for text in (parts.username, parts.password)
        )
        return cls(
            parts.hostname, port or _DEFAULT_PORTS[parts.scheme], parts.scheme == "mqtts", user, password
        )

    def __str__(self) -> str:
        """The URL without credentials."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def client(self, client_id: str | None = None, **options: Any) -> aiomqtt.Client:
        """An MQTT 3.1.1 client. With a `client_id`, the broker keeps its messages while it is away."""
        return aiomqtt.Client(
            self.host,
            self.port,
            username=self.user,
            password=self.password,
            identifier=client_id,
            clean_session=client_id is None,
            tls_context=client_context(self.own_cert) if self.tls else None,
            keepalive=10,
            logger=_client_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )

    def failure(self, error: aiomqtt.MqttError) -> str:
        """A message that says why a connection failed, and what to do."""
        if any(word in str(error).lower() for word in ("authori", "password")):
            return (
                f"the MQTT broker at {self} refused the login: check user and password in --broker or "
                "KINELIVE_BROKER, or give the --data-dir of a server on this machine"
            )
        if "certificate" in str(error).lower():
            return f"the certificate of {self} is not trusted ({error}): name its authority in SSL_CERT_FILE"
        return f"no MQTT broker answers at {self} ({error}): start it, or correct --broker"


def client_context(own_cert: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=own_cert)
    if own_cert is not None:
        context.check_hostname = False
        context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
