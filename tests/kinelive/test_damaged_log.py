"""The broker's files, written by the real nats-server, damaged, and given to the broker's role."""

import asyncio
import shutil
from contextlib import aclosing, contextmanager
from threading import Thread

import pytest

from ingest.transport import ack_recovery, broker, filestore, inventory, log, losses, pull, router
from ingest.transport.access import Access
from kinelive.loop import run_loop
from kinelive.server import broker_role
from kinelive.server.config import ServerConfig
from kinelive.server.repair import StreamRepair
from stream_core.worker import buckets
from tests.servers import Device, Server, ask, free_ports, listening, until
from tests.signals import simulated

SENT = [(sensor, b"%03d" % number * 30) for number in range(150) for sensor in ("hip", "wrist")]
DAMAGE = {
    "cut": lambda data: data[: len(data) * 4 // 5],
    "emptied": lambda data: b"",
    "zeroed": lambda data: bytes(len(data)),
    "holed": lambda data: (
        data[: len(data) // 2] + bytes(len(data) // 9) + data[len(data) // 2 + len(data) // 9 :]
    ),
    "flipped": lambda data: (
        data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]
    ),
    "deleted": None,
}


def damage(path, how):
    path.unlink() if DAMAGE[how] is None else path.write_bytes(DAMAGE[how](path.read_bytes()))


@contextmanager
def running(folder):
    """The role in a thread. As under the supervisor, it starts again when it fails."""
    (port, mqtt_port), ending = free_ports(2), []
    nats = broker.Nats(port, "internal")
    config = ServerConfig(str(folder), "test", str(broker.find_server()), nats, 0, mqtt_port, None, Access())

    async def role():
        for _ in range(3):
            task = asyncio.create_task(broker_role.run(config))
            while not (task.done() or ending):
                await asyncio.wait([task], timeout=0.02)
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
            if ending:
                return

    (thread := Thread(target=run_loop, args=(role(),))).start()
    try:
        until(lambda: listening(mqtt_port) or not thread.is_alive())
        assert thread.is_alive(), "the broker cannot start"
        yield config
    finally:
        ending.append(True)
        thread.join()


async def stored(client):
    count = (await log.size(client)).entries
    async with asyncio.timeout(30), aclosing(pull.read(client, log.STREAM, "log.>", 0)) as messages:
        return [await anext(messages) for _ in range(count)]


def contents(config):
    return [(each.subject.split(".")[2], each.data) for each in ask(config.nats, stored)]


async def fill(client):
    for number, (sensor, payload) in enumerate(SENT):  # some with headers
        await log.append(client, f"kinelive/in/{sensor}/raw", payload, str(number) if number % 3 else None)
    for bucket in (buckets.LESSONS, buckets.CHECKPOINTS, buckets.PUBLISHED):
        await (await buckets.open_bucket(client, bucket)).put("key", b"value" * 20)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    with running(folder := tmp_path_factory.mktemp("written")) as config, Device(config.mqtt_port):
        ask(config.nats, fill)
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "data")


def log_file(folder, name="msgs/1.blk", stream=log.STREAM):
    return filestore.streams_folder(folder) / stream / name


def test_the_files_are_read_as_the_broker_reads_them(folder):
    assumption = "filestore.py assumes this layout of nats-server's files"
    records = filestore.intact(log_file(folder).read_bytes(), log.STREAM, 1)
    assert all(map(filestore.has_sound_metadata, filestore.streams_folder(folder).iterdir())), assumption
    assert log_file(folder, filestore.INDEX_FILE).exists(), assumption
    with running(folder) as config:
        theirs = [(each.position, each.subject) for each in ask(config.nats, stored)]
    assert [(each.position, each.subject.decode()) for each in records] == theirs, assumption
    assert (len(theirs), losses.current(folder)) == (len(SENT), [])


@pytest.mark.parametrize("how", DAMAGE)
def test_all_that_is_intact_stays_and_the_rest_is_counted(folder, how, caplog):
    damage(block := log_file(folder), how)
    left = block.read_bytes() if block.exists() else None
    with running(folder) as config:
        found = contents(config)
        assert ask(config.nats, log.append, "kinelive/in/hip/raw", b"new") == len(SENT) + 1
    lost = {"cut": range(59, 63), "holed": range(32, 37), "flipped": [1]}.get(how, [len(SENT)])
    (notice,) = losses.current(folder)
    assert notice.messages == len(SENT) - len(found) in lost
    assert found == [each for each in SENT if each in found]
    assert f"Lost: {notice.messages} message" in notice.text
    assert notice.text in caplog.text
    assert [path.read_bytes() for path in folder.glob("damaged/**/1.blk")] == [left] * (left is not None)
    with running(folder) as config:
        assert contents(config) == [*found, ("hip", b"new")]
    assert losses.current(folder) == [notice]


@pytest.mark.parametrize(
    ("name", "how"),
    [("meta.inf", "cut"), ("meta.inf", "deleted"), ("meta.sum", "zeroed"), (filestore.INDEX_FILE, "holed")],
)
def test_every_stream_outlasts_damage_to_what_describes_it(folder, name, how):
    async def lesson(client):
        return await buckets.read(await buckets.open_bucket(client, buckets.LESSONS), "key")

    for path in filestore.streams_folder(folder).glob(f"*/{name}"):
        damage(path, how)
    with running(folder) as config, Device(config.mqtt_port) as device:
        assert (contents(config), ask(config.nats, lesson)) == (SENT, b"value" * 20)
        device.send("hip", "raw", b"new")
        until(lambda: len(contents(config)) == len(SENT) + 1)
    assert ["cost no samples" in each.text for each in losses.current(folder)] == [True] * name.startswith(
        "meta"
    )


def test_a_server_goes_on_from_what_is_left_of_its_log(tmp_path):
    acc, server = simulated("walk 30").round(4), Server(tmp_path)
    with server, Device(server.mqtt_port) as device:
        device.stream("hip", acc[:2000], qos=0)  # of which the broker has no second copy
        server.wait_for("hip", samples=2000)
    damage(log_file(tmp_path / "data"), "cut")
    with server, Device(server.mqtt_port) as device:
        (notice,) = losses.current(tmp_path / "data")
        assert notice.messages in (4, 5)
        device.stream("hip", acc[2000:], t0=20.0)
        until(lambda: 25 in [row["t_s"] for row in device.received["kinelive/out/hip/epoch"]])
        status = server.sensors()["hip"]  # which keeps as many of the lost as its last checkpoint had
        assert status["samples"] in range(3000 - 100 * notice.messages, 3001, 100)
        assert status["stream"]["gaps"] == (status["samples"] < 3000)
    assert notice.text in server.output()


def test_lost_teaching_is_named(folder):
    damage(log_file(folder, stream=buckets.stream(buckets.LESSONS)), "zeroed")
    with running(folder) as config:
        assert contents(config) == SENT
    assert ["teach their activities again" in each.text for each in losses.current(folder)] == [True]


@pytest.mark.parametrize("how", ["cut", "zeroed"])
def test_damage_is_reported_without_notes_as_in_a_folder_of_the_first_release(folder, how):
    shutil.rmtree(folder / inventory.FOLDER)
    damage(log_file(folder), how)
    with running(folder):
        assert ["An unknown number" in each.text for each in losses.current(folder)] == [True]


def test_damage_under_a_running_broker_is_found(folder):
    with running(folder) as config:
        damage(log_file(folder), "cut")
        (notice,) = until(lambda: losses.current(folder))
        until(lambda: listening(config.mqtt_port))
        assert len(contents(config)) == len(SENT) - notice.messages < len(SENT)


@pytest.mark.parametrize("kept", [0, 20])
def test_expiry_and_a_torn_last_write_are_no_damage(folder, kept):
    with running(folder) as config:
        inventory.note_expiry(folder, ["raw"], len(SENT) - kept)
        ask(config.nats, log.forget, ["raw"], len(SENT) - kept)
        ask(config.nats, log.append, "kinelive/in/hip/raw", b"new")
    newest = filestore.block_path(stream := log_file(folder, ""), max(filestore.block_numbers(stream)))
    with newest.open("ab") as file:
        file.write((200).to_bytes(4, "little") + bytes(range(1, 40)))
    with running(folder) as config:
        assert contents(config) == [*SENT[len(SENT) - kept :], ("hip", b"new")]
    assert losses.current(folder) == []


def test_the_files_of_an_untested_broker_are_left_alone(folder, monkeypatch):
    monkeypatch.setattr(broker, "TESTED_VERSION", (2, 14))
    monkeypatch.setattr(filestore, "checksums", lambda _, messages: [b"another?"] * len(messages))
    before = log_file(folder).read_bytes()
    with running(folder) as config:
        assert contents(config) == SENT
    assert (log_file(folder).read_bytes(), losses.current(folder)) == (before, [])


def test_a_start_reads_only_the_newest_of_unchanged_files_and_the_rest_later(tmp_path, monkeypatch):
    async def fill_blocks(client):
        for number in range(40):
            await log.append(client, "kinelive/in/hip/raw", bytes([number]) * 500_000)

    with running(tmp_path) as config:
        ask(config.nats, fill_blocks)
    monkeypatch.setattr("kinelive.server.repair._UNCHANGED_S", 0)
    oldest = log_file(tmp_path)
    stamp, real_stamp = inventory.stamp(oldest), inventory.stamp
    damage(oldest, "flipped")
    with monkeypatch.context() as decay:  # of the disk, which changes no file's times
        decay.setattr(inventory, "stamp", lambda path: stamp if path == oldest else real_stamp(path))
        (repair := StreamRepair(tmp_path)).repair()
        assert losses.current(tmp_path) == []
        assert any(repair.finds_damage() for _ in range(10))
        with running(tmp_path) as config:
            assert len(contents(config)) == 39
    assert [each.messages for each in losses.current(tmp_path)] == [1]


def test_an_apps_message_that_was_acknowledged_and_not_stored_is_recovered(folder):
    async def lose_and_recover(client):
        await client.jetstream().purge_stream(router.STREAM)
        await ack_recovery.recover(client, router.subjects(()))
        return (await client.jetstream().stream_info(router.STREAM)).state.messages

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ack_recovery, "BACKUP_S", 600)
        with running(folder) as config:
            with Device(config.mqtt_port) as device:
                reading = {"name": "accelerometer", "time": 10**18, "values": {"x": 0, "y": 0, "z": 1}}
                device.publish("sensor-logger", {"deviceId": "phone", "messageId": 0, "payload": [reading]})
            assert ask(config.nats, lose_and_recover) == 1
