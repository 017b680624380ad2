import asyncio

from ingest.transport import audit, log, tally
from ingest.transport.access import Access
from tests.ingest.test_assumptions import TOPIC, logged, send
from tests.ingest.test_broker import running


def test_what_mqtt_acknowledged_and_the_log_did_not_take_is_counted(tmp_path, monkeypatch):
    async def check(client):
        jetstream, auditor = client.jetstream(), audit.Audit(client)
        config, task = (await jetstream.stream_info(log.STREAM)).config, asyncio.create_task(auditor.run())
        async with asyncio.timeout(60):
            while not auditor._position:  # until it listens
                await send(server, TOPIC, b"first")
                await asyncio.sleep(0.05)
            await send(server, TOPIC, b"stored")
            await logged(client, 2)
            await jetstream.update_stream(config, max_msg_size=100)
            await send(server, TOPIC, *(bytes([number]) * 200 for number in range(3)), b"small enough")
            while auditor._waiting or not tally._tallies:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        task.cancel()

    monkeypatch.setattr(audit, "_SETTLE_S", 1.0)
    monkeypatch.setattr(tally, "_tallies", {})
    with running(tmp_path, Access()) as server:
        server.inside(check)
    assert "Lost: 3 messages from a," in tally._tallies["not_stored"].loss("not_stored").text
