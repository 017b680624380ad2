"""A real server without `--lan`: foreign pages, pushes over HTTP, and the hints for a sensor."""

import json
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import paho.mqtt.client as paho
import pytest
from playwright.sync_api import expect

from dashboard.pages.common.render import PAGES_FOLDER
from ingest.packets import MAX_PACKET_BYTES
from tests.dashboard.callers import PACKET, UPGRADE, call
from tests.servers import until

TRY_EVERYTHING = """async ([url, packet]) => {
  const outcome = (start) => new Promise((end) => start(() => end("allowed"), () => end("blocked")));
  const element = (tag, src) => outcome((onload, onerror) =>
    document.body.append(Object.assign(document.createElement(tag), { src, onload, onerror })));
  const blind = { method: "POST", body: packet, mode: "no-cors" };
  await fetch(`${url}/api/ingest?sensor=foreign`, blind).catch(() => {});
  await element("iframe", `${url}/connect`);
  return [
    await outcome((yes, no) => fetch(`${url}/api/sensors`).then(yes, no)),
    await element("script", `${url}/autoload.js?bokeh-autoload-element=a`),
    await element("img", `${url}/assets/common/logo.svg`),
    await outcome((onopen, onerror) =>
      Object.assign(new WebSocket(`${url.replace("http", "ws")}/ws`), { onopen, onerror })),
  ];
}"""


class Blank(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"<body>")


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.example"},
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "iframe"},
    ],
    ids=str,
)
def test_a_foreign_request_neither_reads_nor_changes(server, headers):
    for path in ("/", "/api/sensors", "/metrics", "/autoload.js", "/assets/common/base.css", "/healthz"):
        assert call(server, path, None, headers).status == 403
    assert call(server, "/ws", None, headers | UPGRADE).status == 403
    assert call(server, "/api/ingest?sensor=foreign", PACKET, headers).status == 403
    assert "foreign" not in server.sensors()


def test_a_link_from_elsewhere_opens_but_a_form_does_not_post(server):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "document"}
    reply = call(server, "/assets/common/logo.svg", None, link)
    assert reply.status == 200
    assert "frame-ancestors 'self'" in reply.headers["Content-Security-Policy"].split("; ")
    assert call(server, "/api/ingest?sensor=foreign", PACKET, link).status == 403


def test_a_page_on_another_port_gets_nothing_in_a_real_browser(server, page):
    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        other.shutdown()
    assert page.evaluate(TRY_EVERYTHING, [server.url, PACKET]) == ["blocked"] * 4
    assert "Connect a sensor" not in page.frames[1].content()
    assert "foreign" not in server.sensors()


def test_https_to_the_plain_port_fails_without_a_wait_so_that_phyphox_goes_on_to_http(server):
    with socket.create_connection(("127.0.0.1", server.port), 30) as line, suppress(ConnectionResetError):
        line.sendall(b"\x16\x03\x01\x02\x00\x01")  # how TLS starts; HTTP would wait for the end of the line
        assert line.recv(1) == b""


def test_a_push_is_in_the_log_when_it_is_answered(server):
    with server.paused("worker"):
        reply = call(server, "/api/ingest?sensor=l%C3%A4ufer.1", PACKET)
    assert (reply.status, json.loads(reply.body)) == (200, {"sensors": ["läufer.1"]})
    server.wait_for("läufer.1", samples=100)


def test_real_pushes_of_sensor_logger_are_taken(server, data):
    for phone in ("android", "ios_uncalibrated"):
        body = (data / "payloads" / f"sensorlogger_push_{phone}.json").read_bytes()
        for query, name in (("", json.loads(body)["deviceId"]), (f"?sensor={phone}", phone)):
            reply = call(server, f"/api/ingest{query}", body)
            assert (reply.status, json.loads(reply.body)) == (200, {"sensors": [name]})
            assert until(lambda name=name: server.wait_for(name)["intake"]["format"]) == "Sensor Logger"


@pytest.mark.parametrize(
    ("query", "body", "headers", "status", "reason"),
    [
        ("", PACKET, {}, 400, "add ?sensor=NAME"),
        ("", "[" * 5000, {}, 400, "no app's format"),
        ("?sensor=a/b", PACKET, {}, 400, "cannot name a sensor"),
        ("?sensor=no", "", {}, 400, "empty"),
        ("?sensor=no", None, {}, 405, "takes POST"),
        ("?sensor=no", PACKET, {"Content-Encoding": "gzip"}, 415, "compressed"),
        ("?sensor=no", "", {"Content-Length": 10**12}, 413, "over 1 MiB"),
        ("?sensor=no", " " * 5 * MAX_PACKET_BYTES, {}, 413, "over 1 MiB"),
        ("?sensor=no", [b" " * MAX_PACKET_BYTES] * 5, {}, 413, "over 1 MiB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_push_that_cannot_be_taken_is_told_why(server, query, body, headers, status, reason):
    reply = call(server, f"/api/ingest{query}", body, headers)
    assert (reply.status, reason in reply.error) == (status, True)
    assert "no" not in server.sensors()


def test_a_bad_packet_is_answered_and_counted_unless_a_mapping_reads_it(server, device):
    def refused(sensor, body):
        """A message has the benefit of the doubt while the worker is too slow to tell of a mapping."""
        replies.append(call(server, f"/api/ingest?sensor={sensor}", body))
        return replies[-1].status == 400

    replies = []
    until(lambda: refused("bad", '{"t": 5, "fs": 100}'))
    assert "missing required field acc" in replies[-1].error
    server.wait_for("bad", rejected=len(replies))

    odd = json.dumps({"label": "x", "left": 1, "up": 0, "fore": 0})
    until(lambda: refused("odd", odd))
    device.send("odd", "config", {"mapping": {"acc": ["left", "up", "fore"]}})
    until(lambda: call(server, "/api/ingest?sensor=odd", odd).status == 200)


def test_the_page_names_lan_an_mqtt_5_client_and_a_stray_topic(server, device, page):
    page.goto(f"{server.url}/connect")
    expect(page.locator("#setup")).to_contain_text("kinelive serve --lan")
    expect(page.locator(".qr")).to_have_count(0)
    page.get_by_role("button", name="Let phones in").click()
    expect(page.get_by_role("switch", name="Open to the local network")).to_be_visible()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Your own board").click()
    for code in ("from paho", "import machine", f"{server.url}/api/ingest?sensor=board"):
        expect(page.locator("#setup")).to_contain_text(code)

    told, client = [], paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    client.on_connect = lambda _, __, ___, reason, ____: told.append(str(reason))
    client.connect("127.0.0.1", server.mqtt_port)
    until(lambda: (client.loop(), told)[1])
    assert told == ["Unsupported protocol version"]
    expect(page.locator("#live")).to_contain_text("it speaks MQTT 5")
    until(lambda: "it speaks MQTT 5" in server.output())
    assert server.output().count("it speaks MQTT 5") == 1

    (dotted := paho.Client(paho.CallbackAPIVersion.VERSION2, "left.hip")).connect(
        "127.0.0.1", server.mqtt_port
    )
    expect(page.locator("#live")).to_contain_text("its client id has a dot")
    until(lambda: "its client id has a dot" in server.output())
    dotted.disconnect()

    until(lambda: device.publish("lab/<b", "hello") or "lab/<b" in page.locator("#live").inner_text())


def test_of_the_pages_folder_only_scripts_styles_fonts_and_images_are_served(server):
    for path in PAGES_FOLDER.rglob("*.*"):
        served = path.suffix in (".js", ".css", ".woff2", ".svg")
        reply = call(server, f"/assets/{path.relative_to(PAGES_FOLDER).as_posix()}")
        assert reply.status == (200 if served else 404), path
    for name in ("common/", "common/shell.py?.js", "common/shell.py%00.js", "common/../common/shell.js"):
        assert call(server, f"/assets/{name}").status == 404, name
