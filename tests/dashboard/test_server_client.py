"""The client through a recorder's late start and its outages."""

import asyncio
from types import SimpleNamespace

import pytest

from dashboard.server_client import ServerClient
from recordings.recorder import requests
from stream_core.worker import queries
from stream_core.worker.queries import Unavailable


class LateRecorder:
    """A connection on which the recorder misses the first questions."""

    is_connected = True

    def __init__(self, missed, result=b'"new"'):
        self.missed, self.result, self.received = missed, result, []

    async def request(self, subject, payload, **_):
        if self.missed:
            self.missed -= 1
            raise TimeoutError
        self.received.append(payload)
        return SimpleNamespace(data=b'{"result": %b}' % self.result)


def test_a_request_waits_for_the_recorder_to_start_but_not_through_a_later_outage(tmp_path):
    client = LateRecorder(missed=2)
    server = ServerClient(client, None, False, None, tmp_path, None)
    assert asyncio.run(server.recorder(requests.Start("First"))) == "new"
    assert sum(b"First" in payload for payload in client.received) == 1
    client.missed = 1
    with pytest.raises(Unavailable):
        asyncio.run(server.recorder(requests.State()))


def test_a_click_outlasts_a_short_outage_and_gives_up_on_a_long_one(tmp_path, monkeypatch):
    client = LateRecorder(missed=0, result=b'{"open": [{"saving": false}]}')
    server = ServerClient(client, None, False, None, tmp_path, None)
    asyncio.run(server.recorder(requests.State()))
    client.missed = 2
    assert asyncio.run(server.active_recordings()) == [{"saving": False}]
    monkeypatch.setattr(queries, "_RETRY_FOR_S", 0.3)
    client.missed = 1000
    with pytest.raises(Unavailable):
        asyncio.run(server.active_recordings())
