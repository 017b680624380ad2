"""Devices and programs that were written against the release's topics, packets and routes."""

import json
import re
import struct
import urllib.error
import urllib.request
from contextlib import ExitStack
from xml.etree import ElementTree

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.releases.agreement import CORRECTIONS, ENERGY, assert_kept
from tests.releases.version import RESULTS, packets, published
from tests.servers import Device, until

SETTINGS = {
    **{"person": "A01", "site": "lumbar", "mass_kg": 67, "height_cm": 180, "age_y": 30, "sex": "m"},
    **{"speed_kmh": 12, "grade_pct": 1, "target_min": 20, "cycling_met": 5, "range_g": 8},
    **{"counts_filter": "low_frequency", "autocalibrate": False, "simulated": True},
    "cut_points": {
        "metric": "mad_mg",
        "light": 20,
        "moderate": 100,
        "vigorous": 400,
        "name": "ours",
        "site": "hip",
    },
    "equation": {"metric": "mad_mg", "intercept": 5.1, "slope": 0.045, "quadratic": -1e-5},
    "calibration": {"offset_g": [0.01, 0, -0.01], "gain": [1, 1.01, 1]},
}
PROTOCOL = """
format = 1
name = "Every key"
description = "A walk, then two runs."
stages = [
  { name = "Warm-up", activity = "walking", met = 3.5 },
  { repeat = 2, stages = [
    { name = "Run", duration_s = 20, speed_kmh = 12, grade_pct = 1, trim_start_s = 3, trim_end_s = 1 },
    { name = "Rest", duration_s = 5, group = "still", repeat = 2 },
  ] },
]
"""


@pytest.fixture(scope="module")
def servers(release, today, tmp_path_factory):
    """The release's and today's. Each test does the same to both."""
    with ExitStack() as stack:
        folders = (tmp_path_factory.mktemp(name) for name in ("released", "today"))
        yield [
            stack.enter_context(each.server(folder))
            for each, folder in zip((release, today), folders, strict=True)
        ]


def results(servers, sensor, *sent):
    """The release's results of these messages, which today's must keep."""

    def send(device):
        for kind, payload in sent:
            device.send(sensor, kind, payload)

    was, now = (published(server, sensor, send) for server in servers)
    assert_kept(was, now, ENERGY)
    return was


def seconds(run, start, stop):
    rows = (run.acc[100 * t : 100 * t + 100].tolist() for t in range(start, stop))
    return [("raw", {"t": 1766200000 + t, "fs": 100, "acc": acc}) for t, acc in enumerate(rows, start)]


def post(server, query, body, **headers):
    request = urllib.request.Request(f"{server.url}/api/ingest{query}", body, headers)
    try:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, json.loads(text) if (text := reply.read()).startswith(b"{") else None


def test_every_input_topic_and_setting(servers, run):
    was = results(
        servers,
        "all",
        *(("config", SETTINGS), *seconds(run, 0, 7), ("reset", {}), ("config", {"mass_kg": 1})),
        *(
            ("span", {"name": "walk"}),
            ("label", {"activity": "strolling"}),
            *seconds(run, 0, 17),
            ("label", {}),
        ),
        *(
            ("span", {}),
            ("stage", {"name": "Run", "speed_kmh": 11, "trim_start_s": 2}),
            *seconds(run, 17, 30),
        ),
        *(
            ("stage", {"paused": True}),
            *seconds(run, 30, 32),
            ("stage", {"paused": False}),
            *seconds(run, 32, 36),
        ),
        # With a speed, since the release erased the wearer's own when a stage had none.
        *(
            ("stage", {"name": "Run", "again": True, "speed_kmh": 10}),
            ("label", {"forget": True}),
            *seconds(run, 36, 40),
        ),
        *(("marker", {"text": "Lace undone"}), ("stage", {}), ("config", {"sex": None}), ("unknown", {})),
    )
    assert ([kind for kind in RESULTS if not was[kind]], was["status"]["rejected"]) == (["alert"], 2)


@pytest.mark.parametrize(("unit", "per_g"), [("g", 1), ("mg", 1000), ("m/s2", 9.80665)])
def test_json_packets(servers, run, unit, per_g):
    channels = {"acc": per_g * run.acc, "gyr": run.gyr, "mag": run.mag}
    sent = (
        {"t": seq / 2, "fs": 100, "seq": seq, "unit": unit}
        | {name: rows[50 * seq : 50 * seq + 50].tolist() for name, rows in channels.items()}
        for seq in range(24)
    )
    was = results(servers, f"json-{per_g:.0f}", *(("raw", packet) for packet in sent))
    assert was["status"]["samples"] == 1200


@pytest.mark.parametrize("flags", [0, 1, 1 | 2, 1 | 2 | 4])
def test_binary_packets(servers, run, flags):
    channels = [(1000, run.acc), (2000, run.gyr), (10, run.mag)][: 1 + (flags >> 1).bit_count()]

    def packet(seq):
        parts = (
            struct.pack("<f", steps) + np.rint(steps * rows[30 * seq : 30 * seq + 30]).astype("<i2").tobytes()
            for steps, rows in channels
        )
        return b"".join(
            [struct.pack("<2sBBHIdf", b"KL", 1, flags, 30, seq * (flags & 1), 0.3 * seq, 100), *parts]
        )

    was = results(servers, f"binary-{flags}", *(("raw", packet(seq)) for seq in range(40)))
    assert (was["status"]["samples"], was["epoch"][0]["orientation"] == "low_pass") == (1200, flags < 2)


def test_other_json_through_a_mapping(servers, run):
    mapping = {"acc": "d.rows", "time": "rtc", "seq": "n", "clock_hz": 32768, "unit": 1024, "fs_hz": 100}
    counts = np.rint(1024 * run.acc).astype(int).reshape(-1, 25, 3)[:40].tolist()
    sent = (("raw", {"n": n, "rtc": 8192 * n, "d": {"rows": rows}}) for n, rows in enumerate(counts))
    assert results(servers, "mapped", ("config", {"mapping": mapping}), *sent)["status"]["samples"] == 1000


@pytest.mark.parametrize(
    ("app", "topic", "sensor"),
    [
        ("sensor-logger-android", "sensor-logger", "android"),
        ("sensor-logger-ios", "sensor-logger/named", "named"),
        ("polar", "polar_recorder/ACC/H10", "H10"),
        ("movesense", "movesense/ms", "ms"),
        ("sensorspot", "android/sensor", "sensorspot"),
        ("phyphox", "kinelive/in/phy/raw", "phy"),
        ("flat", "kinelive/in/board/raw", "board"),
    ],
)
def test_the_apps_topics(servers, release, tmp_path, app, topic, sensor):
    release.call("makers.faulty", tmp_path / "app.mcap", app, "", "walk 10")
    sent, epochs = packets(tmp_path / "app.mcap", "phone"), []
    for server in servers:
        with Device(server.mqtt_port) as device:
            for payload in sent:
                device.publish(topic, payload.replace(b'"phone"', f'"{sensor}"'.encode()))
            epochs.append(device.results(sensor, "epoch", 1)[0])
    assert_kept(*epochs, ENERGY)


def test_simulate_with_the_releases_protocol_files_and_replay(
    servers, release, today, run_csv, lab, tmp_path
):
    (tmp_path / "own.toml").write_text(PROTOCOL)
    manual = re.search(r"```toml\n(.*?)```", (release.root / "docs/protocols.md").read_text(), re.DOTALL)[1]
    (tmp_path / "manual.toml").write_text(manual)
    tiring = "--site", "lumbar", "--fs", 50, "--fatigue", 0.3, "--binary"
    commands = {
        "own": ("simulate", "--protocol", tmp_path / "own.toml", "--open-stage", 10, "--site", "lumbar"),
        "manual": ("simulate", "--protocol", tmp_path / "manual.toml", "--open-stage", 5, *tiring),
        "file": ("replay", run_csv, "--fs", 100, "--mass", 67),
        "recording": ("replay", lab / "recordings/A01.mcap"),
    }

    def sent_by(version, server, sensor):
        flags = "--sensor", sensor, "--pace", "max", "--data-dir", server.folder / "data"
        return published(server, sensor, lambda _: version.run(*commands[sensor], *flags))

    was, now = (
        {sensor: sent_by(version, server, sensor) for sensor in commands}
        for version, server in zip((release, today), servers, strict=True)
    )
    assert [len(each["stage"]) for each in was.values()] == [7, 9, 0, 3]
    assert was["manual"]["alert"]
    assert_kept(was, now, *CORRECTIONS)


def test_the_releases_example_publisher(servers, release, today):
    server = servers[-1]
    today.script(release.root / "examples/publish.py", "--port", server.mqtt_port, "--seconds", 1)
    assert server.wait_for("example", samples=100)["rejected"] == 0


def test_pushing_over_http(servers, run):
    packet = json.dumps(seconds(run, 0, 1)[0][1]).encode()
    sample = {"name": "accelerometer", "time": 1766200000 * 10**9, "values": {"x": 0, "y": 0, "z": 0.1}}
    no_gravity = json.dumps({"messageId": 0, "sessionId": "s", "deviceId": "d", "payload": [sample]}).encode()

    def replies(server):
        def push(*args, **headers):  # 503 asks for the message again
            return until(lambda: (reply := post(server, *args, **headers))[0] != 503 and reply)

        return [
            push("?sensor=pushed", packet),
            push("", no_gravity),
            push("", packet),
            push("?sensor=pushed", b"neither"),
            push("?sensor=pushed", b" " * (1 + 2**20)),
            push("?sensor=pushed", packet, **{"Content-Encoding": "gzip"}),
        ]

    was, now = map(replies, servers)
    assert [status for status, _ in was] == [200, 499, 400, 400, 413, 415]
    assert_kept(was, now)
    assert [server.wait_for("pushed", samples=100)["duration_s"] for server in servers] == [1, 1]


def test_the_other_routes(servers):
    def replies(server):
        for page in ("/", "/lab", "/group", "/recordings", "/connect"):
            assert b"<html" in server.read(f"{page}?sensor=watched")
        experiment = ElementTree.fromstring(server.read("/connect/kinelive.phyphox"))
        (connection,) = experiment.iterfind(".//{*}connection")
        sent = {each.get("id"): each.text for each in connection.iterfind("{*}send")}
        address = connection.get("address").removeprefix(server.url)
        return {"health": json.loads(server.read("/healthz")), "phyphox": [address, sent]}

    assert_kept(*map(replies, servers))


def test_prometheus_metrics(servers, run):
    results(servers, "scraped", *seconds(run, 0, 3), ("raw", "neither"))

    def series(server):
        families = text_string_to_metric_families(server.read("/metrics").decode())
        samples = ((family.type, sample) for family in families for sample in family.samples)
        return {
            (kind, sample.name, *sorted(sample.labels.items())): sample.value
            for kind, sample in samples
            if sample.labels.get("sensor", "scraped") == "scraped"
        }

    def whole():  # a role that is late to answer is left out
        found = series(servers[0])
        return len({name for _, name, *_ in found}) == 14 and found

    was = until(whole)
    now = until(lambda: (found := series(servers[1])).keys() >= was.keys() and found)
    assert_kept({key: value for key, value in was.items() if key[0] == "counter"}, now)
