"""`/control`: quits the server, or opens it to the local network and closes it again."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import msgspec

from dashboard.api.handlers import Handler
from dashboard.server_client import Unavailable
from ingest.errors import InputError
from ingest.transport.access import LOOPBACK, Credentials, ensure_credentials, own_addresses
from recordings.recorder import requests

CONTROL = "/control"
Order = Literal["quit", "open", "close"]
_POLL_S = 0.2
_UNSUPERVISED = "this server's parts were started one by one, so only its administrator can do that"
_NO_RECORDER = "the recorder does not answer, so nothing was changed: try again in a moment"


@dataclass(eq=False)
class Supervision:
    """The line to the process that started this one. Any order ends this process."""

    send: Callable[[Order], None]
    temporary: bool  # whether the data folder goes when the server ends, as the demo's does
    sent: Order | None = None


class _ControlOrder(msgspec.Struct):
    order: Order
    confirmed: set[str] = set()  # the ids of the recordings that the user has been asked about


class ControlHandler(Handler):
    """GET tells the state. POST takes an order, or answers 409 with the recordings to ask about first."""

    def initialize(
        self, supervision: Supervision | None, sign_in: Callable[[Handler, Credentials], None]
    ) -> None:
        self._supervision, self._sign_in = supervision, sign_in

    def get(self) -> None:
        if self._supervision is None:
            return self.fail(501, _UNSUPERVISED)
        access, credentials = self.server.access, self.server.access.credentials
        local = self.request.remote_ip == LOOPBACK and self.request.host_name in (LOOPBACK, "localhost")
        port = self.request.connection.stream.socket.getsockname()[1]  # type: ignore[union-attr]
        state = {
            "lan": access.lan,
            "local": local,
            "temporary": self._supervision.temporary,
            "addresses": [f"{access.scheme}://{each}:{port}" for each in own_addresses() if access.lan],
            # Elsewhere a borrowed browser would give away more than signing out can take back.
            "password": credentials.operator if credentials and local else None,
            "changing": self._supervision.sent is not None,
        }
        return self.reply(200, state)

    async def post(self) -> None:
        if self._supervision is None:
            return self.fail(501, _UNSUPERVISED)
        try:
            await self._carry_out(
                msgspec.json.decode(self.request.body, type=_ControlOrder), self._supervision
            )
        except (msgspec.DecodeError, InputError) as error:
            self.fail(400, str(error))
        except Unavailable:
            self.fail(503, _NO_RECORDER)
        return None

    async def _carry_out(self, request: _ControlOrder, supervision: Supervision) -> None:
        order, server = request.order, self.server
        if order == ("open" if server.access.lan else "close"):  # another tab was first
            return self.reply(200, {})
        while self._is_recording() and supervision.sent is None:
            under_way = (await server.recorder_state())["open"]
            running = {row["id"]: row["name"] for row in under_way if not row["saving"]}
            if running.keys() - request.confirmed:
                return self.reply(409, {"recordings": running})
            if order != "quit":
                break
            for recording_id in running:
                await server.recorder(requests.Stop(recording_id))
            if all(row["problem"] for row in under_way):  # the next start saves them from the log
                break
            await asyncio.sleep(_POLL_S)
        if supervision.sent not in (None, order):
            return self.fail(503, "another change is under way: try again in a moment")
        if order == "open":
            self._sign_in(self, ensure_credentials(server.folder))
        self.reply(200, {})
        self.finish()
        if supervision.sent is None:
            supervision.sent = order
            supervision.send(order)
        return None

    def _is_recording(self) -> bool:
        """By the folder, so that a server whose broker is down can be quit."""
        return any(self.server.store.folder.glob("*.open"))
