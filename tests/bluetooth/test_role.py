"""Virtual GATT peripherals, through bleak and a real server, to the log."""

import json
import signal
from contextlib import aclosing

import numpy as np
import pytest
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason, BleakDBusError

from ingest.bluetooth import radio, remembered, requests
from ingest.errors import InputError
from ingest.transport import log
from tests.bluetooth.peripherals import Movesense, Pod, PolarH10, Strap, Treadmill, VeritySense
from tests.bluetooth.servers import BluetoothServer
from tests.servers import answer, until


async def _logged(client, sensor, kind):
    found, last = [], await log.last_position(client, sensor)
    async with aclosing(log.follow(client, 0, sensor)) as entries:
        async for entry in entries:
            found += [json.loads(entry.payload)] * (entry.kind == kind)
            if entry.position >= last:
                break
    return found


def logged(server, sensor, kind, at_least=1):
    return until(
        lambda: len(found := answer(server, _logged, sensor, kind)) >= at_least and found, every_s=0.2
    )


def forget(server, *peripherals):
    for peripheral in peripherals:
        server.bluetooth(requests.Forget(peripheral.address))
        until(lambda: not peripheral.connected)  # noqa: B023


@pytest.fixture(scope="module")
def devices():
    return {
        "strap": Strap(hr_bpm=142, rr_ms=(406.25, 437.5), every_s=0.25),
        "treadmill": Treadmill(every_s=0.25),
        "pod": Pod(every_s=0.25),
        "h10": PolarH10(),
        "bonding": PolarH10("Polar H10 00C0FFEE", needs_bond=True),
        "verity": VeritySense(),
        "movesense": Movesense(),
    }


@pytest.fixture(scope="module")
def server(tmp_path_factory, devices):
    with BluetoothServer(tmp_path_factory.mktemp("bluetooth"), devices.values()) as running:
        yield running


def test_the_adapter_is_left_alone_until_a_scan(server):
    assert (server.bluetooth(), server.air.hosts) == (requests.BluetoothState(), 0)
    assert "scan again" in server.bluetooth(requests.Pair("F0:00:00:00:01:01", ["heart_rate"])).refusal


def test_motion_arrives_sample_for_sample_at_its_true_rate_with_heart_rate_on_its_clock(server, devices):
    steps_g = {devices["h10"]: 0.001, devices["verity"]: 0.000244, devices["movesense"]: 2e-6}
    names = {device: server.pair(device, person=device.name, site="chest") for device in steps_g}
    assert list(names.values()) == ["Polar-H10-7E3A1C2B", "Polar-Sense-B5C6D72E", "Movesense-204730000081"]
    for device, sensor in names.items():
        hearts, packets = logged(server, sensor, "heart", 4), logged(server, sensor, "raw")
        acc_g = np.concatenate([packet["acc"] for packet in packets])
        np.testing.assert_allclose(acc_g, device.samples[: len(acc_g)], atol=0.51 * steps_g[device])
        assert packets[0]["t"] - 5 < hearts[-1]["t"] < packets[-1]["t"] + 5
        status = until(lambda: (row := server.sensors().get(sensor)) and row["samples"] and row)  # noqa: B023
        assert status["fs_hz"] == pytest.approx(device.fs_hz, rel=1e-3)
        assert (status["rejected"], status["stream"]["gaps"]) == (0, 0)
        assert status["settings"].get("range_g") == (None if device is devices["movesense"] else 8)
    forget(server, *names)


def test_motion_comes_back_after_a_dropout_with_a_new_clock_and_after_a_stall(server, devices):
    h10, sensor = devices["bonding"], server.pair(devices["bonding"])
    logged(server, sensor, "raw")
    server.do(h10.leave())
    until(lambda: server.state_of(h10).link == "searching")
    h10.reboot()
    h10.charging = True
    server.do(h10.come_back())
    until(lambda: server.state_of(h10).advice == ["No acceleration data: the sensor is in its charger."])
    assert until(lambda: server.state_of(h10).latest) == {"hr_bpm": 120}
    h10.charging = False
    until(lambda: server.sensors()[sensor]["stream"]["gaps"] == 1)
    h10.stop_stream()
    until(lambda: server.sensors()[sensor]["stream"]["gaps"] == 2)
    assert (server.state_of(h10).dropouts, server.sensors()[sensor]["stream"]["clock_resets"]) == (2, 0)
    forget(server, h10)


def test_a_pod_gives_way_to_its_persons_treadmill_which_is_never_written_to(server, devices, device):
    pod, treadmill = devices["pod"], devices["treadmill"]
    pod_name, name = server.pair(pod, person="Ann"), server.pair(treadmill, person="Ben")
    assert server.state_of(treadmill).profiles == ["treadmill"]
    assert {(each["speed_kmh"], each["grade_pct"]) for each in logged(server, name, "treadmill", 3)} == {
        (12, 1)
    }
    assert {each["speed_kmh"] for each in logged(server, pod_name, "treadmill", 3)} == {9}
    device.send(name, "config", {"person": "Ann"})
    until(lambda: "treadmill is sending" in "".join(server.state_of(pod).advice))
    pod.speed_kmh = 18
    until(lambda: server.state_of(pod).latest == {"speed_kmh": 18})
    assert {each["speed_kmh"] for each in logged(server, pod_name, "treadmill")} == {9}
    device.send(name, "config", {"person": "Ben"})
    until(lambda: logged(server, pod_name, "treadmill")[-1]["speed_kmh"] == 18)
    forget(server, pod, treadmill)
    assert treadmill.written == []


def test_a_strap_outlasts_bad_frames_the_adapter_the_broker_its_role_and_the_server(server, devices):
    strap = devices["strap"]
    strap.next_frames += [b"\x01\x48", b"\x10\x48\x00", b"\x01\x48"]
    sensor = server.pair(strap, person="Ann")
    assert server.state_of(strap).malformed == {
        "the frame is too short for its heart rate": 2,
        "the frame is too short for its RR interval": 1,
    }
    assert until(lambda: server.state_of(strap).battery_pct) == 80

    with server.paused("nats-server") as broker:
        count = len(strap.notified) + 12  # for longer than an append waits for its answer
        until(lambda: len(strap.notified) > count)
        broker.kill()
    messages = logged(server, sensor, "heart", len(strap.notified) + 4)
    assert {each["hr_bpm"] for each in messages} == {142}
    beats = [rr_ms for each in messages for rr_ms in each.get("rr_ms", [])]
    assert beats == ([406.25, 437.5] * len(beats))[: len(beats)]
    assert ["rr_ms" in each for each in messages] == [
        len(frame) > 4 for frame in strap.notified[: len(messages)]
    ]
    assert (np.diff([each["t"] for each in messages]) > 0).all()

    def comes_back(hr_bpm):
        strap.hr_bpm = hr_bpm
        until(lambda: logged(server, sensor, "heart")[-1]["hr_bpm"] == hr_bpm)

    server.do(server.air.switch_off())
    until(lambda: "switched off" in server.bluetooth().problem)
    server.do(server.air.switch_on())
    comes_back(143)
    assert server.bluetooth().problem == ""
    server.child("bluetooth").send_signal(signal.SIGKILL)
    until(lambda: strap.connections == 3)
    comes_back(144)
    server.stop()
    server.start()
    comes_back(145)
    stored = json.loads((server.folder / "data" / "bluetooth.json").read_bytes())
    about = {"address": strap.address, "name": "Strap", "sensor": sensor, "profiles": ["heart_rate"]}
    assert stored == {"format": 1, "devices": [about]}
    forget(server, strap)
    assert not remembered.exists(server.folder / "data")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"format": 1, "devices": [{"addr', "is damaged"),
        (
            '{"format": 1, "devices": [{"address": "a", "name": "", "sensor": "a/b", "profiles": []}]}',
            "is damaged",
        ),
        ('{"format": 2, "devices": {}}', "newer Kinelive"),
    ],
)
def test_a_file_of_devices_that_cannot_be_read_says_why(tmp_path, content, cause):
    (tmp_path / "bluetooth.json").write_text(content)
    with pytest.raises(InputError, match=cause):
        remembered.read(tmp_path)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (
            BleakBluetoothNotAvailableError("", BleakBluetoothNotAvailableReason.NO_BLUETOOTH),
            "no Bluetooth adapter",
        ),
        (BleakBluetoothNotAvailableError("", BleakBluetoothNotAvailableReason.DENIED_BY_USER), "not allowed"),
        (BleakBluetoothNotAvailableError("Odd.", BleakBluetoothNotAvailableReason.UNKNOWN), "used: Odd."),
        (BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "BlueZ"),
        (BleakDBusError("org.freedesktop.DBus.Error.AccessDenied", []), "not allowed"),
        (TimeoutError(), "no answer"),
    ],
)
def test_each_reason_for_having_no_bluetooth_is_named(error, words):
    assert words in radio.explain(error)
