"""A real server under `--lan` with TLS, reached through loopback."""

import json
import re
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit
from xml.etree import ElementTree

import paho.mqtt.client as paho
import pytest
from bokeh.util.token import generate_jwt_token, get_token_payload
from playwright.sync_api import expect

from dashboard.app.server import PAGES
from kinelive.cli import main, parser
from kinelive.server import brokers
from tests.dashboard.callers import FORM, PACKET, UPGRADE, basic, bearer, call
from tests.servers import Server, gone, until
from tests.signals import simulated

ROUTES = [
    *PAGES,
    *("/recordings/upload", "/recordings/compare.html", "/recordings/a/report"),
    *("/ws", "/lab/ws", "/autoload.js", "/metadata", "/favicon.ico", "/static/js/bokeh.min.js"),
    *("/static/extensions/panel/panel.min.js", "/components/panel.custom/x", "/assets/common/base.css"),
    *("/api/sensors", "/metrics", "/logout", "/unknown", "/healthz/", "//healthz", "/healthz/../api/sensors"),
]


class Lan(Server):
    def __init__(self, folder):
        cert, key, browser = folder / "cert.pem", folder / "key.pem", folder / "browser"
        new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=kinelive"
        names = ("-addext", "subjectAltName=IP:127.0.0.1")
        subprocess.run([*new.split(), *names, "-out", cert, "-keyout", key], check=True, capture_output=True)
        browser.write_text('#!/bin/sh\necho "$1" > opening && mv opening opened\n')
        browser.chmod(0o700)
        super().__init__(folder, flags=("--lan", "--tls-cert", cert, "--tls-key", key))
        self._command = [
            "env",
            f"BROWSER={browser}",
            *(word for word in self._command if word != "--no-browser"),
        ]
        self.url, self.tls = f"https://127.0.0.1:{self.port}", ssl.create_default_context(cafile=cert)

    @property
    def passwords(self):
        return json.loads((self.folder / "data" / "credentials.json").read_text())

    def call(self, *args, **options):
        return call(self, *args, **options, tls=self.tls)

    def get(self, path):
        try:
            reply = self.call(path, None, {} if path == "/healthz" else bearer(self.passwords["operator"]))
        except OSError:
            return None, b""
        return reply.status, reply.body


@pytest.fixture(scope="module")
def lan(tmp_path_factory):
    with Lan(tmp_path_factory.mktemp("lan")) as running:
        yield running


def sensor_logger(device, acc, second, names=("accelerometer", "gravity")):
    """One second as an iPhone sends it: in m/s², and with gravity apart."""
    gravity, rows = acc.mean(axis=0), acc[100 * second : 100 * second + 100]
    entries = [
        {
            "name": name,
            "time": 1_766_200_000 * 10**9 + (100 * second + index) * 10**7,
            "values": dict(
                zip("xyz", 9.80665 * (gravity if name == "gravity" else row - gravity), strict=True)
            ),
        }
        for index, row in enumerate(rows)
        for name in names
    ]
    return json.dumps({"messageId": second, "sessionId": "s", "deviceId": device, "payload": entries})


def test_only_the_page_and_mqtt_are_open_to_the_network(lan):
    assert {port for ip, port in lan.listeners() if ip != "127.0.0.1"} == {lan.port, lan.mqtt_port}


def test_strangers_and_sensors_read_nothing_but_the_health_check(lan):
    until(lambda: lan.call("/healthz").status == 200)
    for headers, status in (({}, 401), (basic("sensor", lan.passwords["sensor"]), 403)):
        for path in ROUTES:
            for method, more in (("GET", UPGRADE if path.endswith("ws") else {}), ("POST", {})):
                assert lan.call(path, None, headers | more, method).status == status, (method, path)
    assert lan.call("/api/ingest?sensor=stranger", PACKET).status == 401
    assert lan.call("/connect/kinelive.phyphox").status == 401
    assert "stranger" not in lan.sensors()


def test_the_operator_is_served_under_any_name_but_not_to_a_foreign_page(lan):
    operator = bearer(lan.passwords["operator"]) | {"Host": "lab.example:8443"}
    until(lambda: lan.call("/api/sensors", None, operator).status == 200)
    opening = operator | UPGRADE | {"Sec-WebSocket-Protocol": f"bokeh, {generate_jwt_token('a-session')}"}
    for origin, status in (("https://lab.example:8443", 101), ("https://lab.example", 403)):
        assert lan.call("/connect/ws", None, opening | {"Origin": origin}).status == status


def test_phyphox_gets_a_file_whose_address_takes_its_pushes(lan):
    key = lan.passwords["sensor"]
    file = lan.call(f"/connect/kinelive.phyphox?key={key}", None, {"Host": "lab.example:8443"}).body
    address = urlsplit(ElementTree.fromstring(file).find("network/connection").get("address"))
    assert address[:2] == ("https", "lab.example:8443")
    buffers = {"acc_t": [n / 100 for n in range(300)], "acc_x": [0] * 300, "acc_y": [0] * 300}
    push = json.dumps(buffers | {"acc_z": [9.81] * 300, "phyphox": "f00d"})
    assert lan.call(f"{address.path}?{address.query}", push).status == 200
    lan.wait_for("f00d", samples=300)


def simulate(*flags):
    with ThreadPoolExecutor() as apart:  # the browser owns this thread's event loop
        return apart.submit(main, ["simulate", "--script", "stand 2", "--pace", "max", *flags]).result()


def test_simulate_finds_the_password_and_certificate_in_the_data_folder(lan):
    assert simulate("--sensor", "local", "--data-dir", str(lan.folder / "data")) == 0
    lan.wait_for("local", samples=200)


def test_the_broker_can_be_named_in_the_environment(lan, monkeypatch, capsys):
    url = f"mqtts://sensor:{lan.passwords['sensor']}@127.0.0.1:{lan.mqtt_port}"
    monkeypatch.setenv("KINELIVE_BROKER", url)
    monkeypatch.setenv("SSL_CERT_FILE", str(lan.folder / "cert.pem"))
    assert simulate("--sensor", "env") == 0
    lan.wait_for("env", samples=200)
    for command in ("serve", "demo", "simulate", "replay"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    assert lan.passwords["sensor"] not in "".join(capsys.readouterr())
    assert brokers.named(parser().parse_args(["serve"])).password == lan.passwords["sensor"]
    assert brokers.named(parser().parse_args(["serve", "--broker", "mqtt://lab"])).host == "lab"


def test_the_folders_password_goes_to_its_own_running_server_only(lan, monkeypatch, tmp_path):
    def password(url):
        return brokers.destination(parser().parse_args(["simulate", "--broker", url])).password

    monkeypatch.setattr(brokers, "default_folder", lambda: lan.folder / "data")
    assert password(f"mqtt://localhost:{lan.mqtt_port}") == lan.passwords["operator"]
    assert password(f"mqtt://lab.example:{lan.mqtt_port}") is None
    assert password(f"mqtt://localhost:{lan.port}") is None

    stopped = json.loads((lan.folder / "data" / "broker.conf").read_text())
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        stopped["listen"] = f"127.0.0.1:{silent.getsockname()[1]}"
        (tmp_path / "broker.conf").write_text(json.dumps(stopped))
        monkeypatch.setattr(brokers, "default_folder", lambda: tmp_path)
        assert password(f"mqtt://localhost:{lan.mqtt_port}") is None


def test_neither_port_speaks_without_tls(lan):
    with pytest.raises(OSError):  # noqa: PT011 - the system chooses between a reset and an empty reply
        call(lan, "/healthz")
    plain = paho.Client(paho.CallbackAPIVersion.VERSION2)
    plain.username_pw_set("sensor", lan.passwords["sensor"])
    plain.connect("127.0.0.1", lan.mqtt_port)
    until(lambda: plain.loop() != paho.MQTT_ERR_SUCCESS)
    assert not plain.is_connected()


def test_a_client_that_distrusts_the_certificate_gets_a_hint(lan):
    wary = paho.Client(paho.CallbackAPIVersion.VERSION2)
    wary.tls_set()
    with pytest.raises(ssl.SSLCertVerificationError):
        wary.connect("127.0.0.1", lan.mqtt_port)
    until(lambda: "must trust this server's certificate" in lan.output())


def test_a_phone_is_connected_from_the_page_and_the_login_outlasts_a_restart(lan, browser):
    until((lan.folder / "opened").exists)
    ticket, faults = (lan.folder / "opened").read_text().strip(), []
    with browser.new_context(ignore_https_errors=True) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.goto(f"{ticket}&next=/connect")
        (cookie,) = context.cookies()
        assert (cookie["httpOnly"], cookie["secure"]) == (True, True)
        expect(page.locator("dt:text-is('Link') + dd")).to_contain_text(re.compile(r"^https://.*/phone#\w+$"))
        expect(page.locator("#warning")).to_have_count(0)  # the certificate is the user's own
        page.get_by_role("button", name="Sensor Logger").click()
        push = urlsplit(page.locator("dt:text-is('Push URL') + dd").inner_text())
        push, check, acc = f"{push.path}?{push.query}", page.locator("#live"), simulated("run 20")

        assert lan.call("/api/ingest?key=an-old-one", PACKET).status == 401
        expect(check).to_contain_text("the password is missing or wrong")
        told = lan.call(push, sensor_logger("<phone", acc, 0, ["accelerometer"]))
        assert (told.status, b"switch on Gravity" in told.body) == (499, True)
        expect(check).to_contain_text("switch on Gravity")
        for second in range(1, 20):
            assert lan.call(push, sensor_logger("<phone", acc, second)).status == 200
        steps = lan.wait_for("<phone", samples=1900)["steps"]
        assert steps > 30
        expect(check.locator("[data-field=steps]")).to_have_text(str(steps))
        expect(check).not_to_contain_text("switch on Gravity")

        page.select_option("[name=site]", "lumbar")
        page.fill("[name=mass_kg]", "5")
        page.get_by_role("button", name="Save and open Coach").click()
        expect(page.locator("#toast")).to_contain_text("Mass (kg) must be at least 10")
        page.fill("[name=mass_kg]", "61,5")
        page.get_by_role("button", name="Save and open Coach").click()
        expect(page).to_have_url(f"{lan.url}/?sensor=%3Cphone")
        lan.wait_for("<phone", settings={"site": "lumbar", "mass_kg": 61.5})
        page.close()

    (dashboard := lan.child("dashboard")).kill()
    until(lambda: gone(dashboard) and lan.healthy())
    signed_in = {"Cookie": f"{cookie['name']}={cookie['value']}"}
    until(lambda: lan.call("/api/sensors", None, signed_in).status == 200)
    assert "Set-Cookie" not in lan.call(ticket.removeprefix(lan.url)).headers
    assert not faults


def test_signing_out_ends_control_in_every_tab_of_that_browser(lan, browser):
    def opened(context, path):
        (page := context.new_page()).on("console", lambda message: said.append(message.text))
        page.goto(lan.url + path)
        if "/login" in page.url:
            page.get_by_label("Operator's password").fill(lan.passwords["operator"])
            page.keyboard.press("Enter")
        expect(page.locator("#subject h1, #setup details").last).to_be_visible()
        return page

    said = []
    assert lan.call("/api/ingest?sensor=kept", PACKET, bearer(lan.passwords["sensor"])).status == 200
    contexts = [browser.new_context(ignore_https_errors=True) for _ in range(2)]
    leaving = opened(contexts[0], "/connect")
    (cookie,) = contexts[0].cookies()
    ended, staying = (opened(context, "/?sensor=kept") for context in contexts)
    leaving.get_by_text("Watch on a tablet").click()
    leaving.get_by_role("button", name="Sign out").click()
    for page in (leaving, ended):
        expect(page.get_by_label("Operator's password")).to_be_visible()
    staying.get_by_role("button", name="Faster").click()
    lan.wait_for("kept", settings={"speed_kmh": 8})
    assert not [text for text in said if "Content Security Policy" in text]
    for context in contexts:
        context.close()

    (dashboard := lan.child("dashboard")).kill()
    until(lambda: gone(dashboard) and lan.healthy())
    assert lan.call("/api/sensors", None, {"Cookie": f"{cookie['name']}={cookie['value']}"}).status == 401


def test_secrets_stay_out_of_logs_arguments_and_pages(lan):
    login = lan.call("/login", f"password={lan.passwords['operator']}", FORM)
    cookie = login.headers["Set-Cookie"].partition(";")[0]
    html = lan.call("/", None, bearer(lan.passwords["operator"]) | {"Cookie": cookie}).body.decode()
    session = get_token_payload(re.search(r'"token":\s*"([^"]+)"', html)[1])
    assert "Host" in session["headers"]
    arguments = lan.arguments()
    shown = f"{lan.output()} {(lan.folder / 'data' / 'broker.log').read_text()} {arguments} {html} {session}"
    for secret in (lan.passwords["operator"], lan.passwords["sensor"], cookie.rpartition("|")[2].strip('"')):
        assert secret not in shown
    for name in ("credentials.json", "broker.conf"):
        assert (lan.folder / "data" / name).stat().st_mode & 0o077 == 0
