import asyncio
import shutil
from types import SimpleNamespace

import pytest

from ingest.transport import disk
from kinelive.server import broker_role


def test_a_stop_for_a_full_disk_is_explained_and_lasts_though_stopping_frees_a_little(monkeypatch, caplog):
    free_mb, started_with = [1000, 110, 120, 200, 200], []

    async def serve_until_full(_):
        started_with.append(list(free_mb))
        if len(started_with) == 2:
            raise broker_role.BrokerFailed

    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_mb.pop(0) << 20))
    monkeypatch.setattr(broker_role, "_serve_until_full", serve_until_full)
    with pytest.raises(broker_role.BrokerFailed):
        asyncio.run(broker_role.run(SimpleNamespace(folder=".")))
    assert started_with[1] == []
    assert caplog.messages == [disk.FULL, "There is room on the disk again."]
