import asyncio
from types import SimpleNamespace

import pytest

from dashboard.link import Link
from recordings.service import requests
from stream_core.service.queries import Unavailable


class LateRecorder:
    """A connection on which the recorder misses the first questions."""

    is_connected = True

    def __init__(self, missed):
        self.missed, self.taken = missed, []

    async def request(self, subject, payload, **_):
        if self.missed:
            self.missed -= 1
            raise TimeoutError
        self.taken.append(payload)
        return SimpleNamespace(data=b'{"result": "new"}')


def test_a_request_waits_for_the_recorder_to_start_but_not_through_a_later_outage(tmp_path):
    client = LateRecorder(missed=2)
    link = Link(client, None, False, None, tmp_path, None)
    assert asyncio.run(link.recorder(requests.Start("First"))) == "new"
    assert sum(b"First" in payload for payload in client.taken) == 1
    client.missed = 1
    with pytest.raises(Unavailable):
        asyncio.run(link.recorder(requests.State()))
