"""The phone page in Chromium, against a `--lan` server with its own certificate, reached through loopback."""

import json
import re
import ssl
from urllib.parse import urlsplit
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

from ingest.transport.access import phone_code, read_credentials
from simulators.wearer import Wearer
from tests.dashboard.callers import FORM, PACKET, basic, bearer, call
from tests.dashboard.test_lan import ROUTES
from tests.phones import IPHONE, G, Phone, gait
from tests.servers import Device, Server, until

CLEAN = {"duplicates": 0, "late": 0, "gaps": 0, "clock_resets": 0}
RUN = "run 20 at 12"
BATCH = {"kinelive_phone": 1, "seq": 0, "t": [n / 60 for n in range(60)], "acc": [[0, 0, G]] * 60}
DELIVERY = {"secret": "s" * 32, "person": "Eve", "site": "hip", "start": True, "batches": [BATCH]}
HIDE = """(hidden) => {
  Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
  document.dispatchEvent(new Event("visibilitychange", { bubbles: true }));
}"""
SET_CLOCK = "(byMs) => { const now = Date.now; Date.now = () => now() + byMs; }"


class OpenServer(Server):
    def __init__(self, folder):
        super().__init__(folder, flags=["--lan"])

    @property
    def credentials(self):
        return read_credentials(self.folder / "data")

    @property
    def link(self):
        return f"https://127.0.0.1:{self.port}/phone#{phone_code(self.credentials)}"

    def get(self, path):
        return super().get(path, **({} if path == "/healthz" else bearer(self.credentials.operator)))

    def deliver(self, **changes):
        return call(self, "/phone/send", json.dumps(DELIVERY | changes), bearer(phone_code(self.credentials)))


@pytest.fixture(scope="module")
def lan(tmp_path_factory):
    with OpenServer(tmp_path_factory.mktemp("lan")) as running:
        yield running


@pytest.fixture
def phone(lan, browser):
    with Phone(browser, lan.link) as opened:
        yield opened


def true_cadence(script):
    return 60 / np.mean([step.step_s for step in Wearer(script).true_steps()])


def logged(phone):
    """The batches that the page sends from now on."""
    batches = []
    phone.page.on("request", lambda r: r.method == "POST" and batches.extend(r.post_data_json["batches"]))
    return batches


def test_from_the_connect_page_past_the_warning_to_a_cadence_from_chromiums_own_sensors(lan, browser):
    with browser.new_context(extra_http_headers=bearer(lan.credentials.operator)) as operator:
        (page := operator.new_page()).goto(f"{lan.url}/connect")
        expect(page.locator(".choices button").first).to_have_attribute("aria-pressed", "true")
        link = urlsplit(page.locator("dt:text-is('Link') + dd a").get_attribute("href"))
        if link.hostname != "127.0.0.1":  # this machine is on a network
            assert link.scheme == "https"
            expect(page.locator("#warning")).to_contain_text(re.compile("iPhone.*Android", re.S))
            expect(page.get_by_alt_text("QR code that sets up A phone")).to_be_visible()
    with Phone(browser, "about:blank", ignore_https_errors=False) as phone:
        with pytest.raises(Exception, match="ERR_CERT_AUTHORITY_INVALID"):
            phone.page.goto(f"https://127.0.0.1:{lan.port}{link.path}#{link.fragment}")
        for step in ("#details-button", "#proceed-link"):
            phone.page.locator(step).click()
        expect(phone.page.get_by_label("Name")).to_be_visible()
        phone.fit_sensors(turning_rad_s=(0.01, 0.02, -0.03))
        sent, sensor, acc = logged(phone), phone.start("Ann"), gait("run 10 at 12", fs=500)

        def shows_the_cadence():
            phone.wear(acc, 500)
            shown = phone.page.locator("#cadence").inner_text()
            return shown.isdigit() and abs(int(shown) - true_cadence("run 10 at 12")) < 4

        until(shows_the_cadence, 120)
        phone.context.set_offline(True)
        phone.tools.send("Debugger.enable")
        phone.tools.send("Debugger.pause")  # the page stands still, as when the browser suspends it
        phone.wear(acc[:1500], 500)
        phone.tools.send("Debugger.disable")
        expect(phone.page.locator("#gaps")).to_contain_text("gap")
        phone.shows("No connection")
        phone.context.set_offline(False)
        phone.finish()
        stamps = sorted({t for batch in sent for t in batch["t"]})
        status = lan.wait_for(sensor, samples=len(stamps))
    assert (status["fs_hz"], status["stream"]["clock_resets"], status["stream"]["late"]) == (60, 0, 0)
    assert status["duration_s"] == pytest.approx(stamps[-1] - stamps[0], abs=0.15)
    assert status["settings"] == {"person": "Ann", "site": "lumbar"}
    assert status["intake"]["format"] == "Phone page"
    assert sent[-1]["gyr"][-1] == pytest.approx(np.degrees([0.01, 0.02, -0.03]), abs=0.1)


def test_six_minutes_without_a_network_and_a_restart_lose_and_double_nothing(lan, phone):
    script = "run 400 at 12"
    acc, sensor = gait(script), phone.start("Ben")
    phone.play(acc[:1200])
    until(lambda: lan.sensors().get(sensor, {}).get("samples", 0) > 1100)
    phone.context.set_offline(True)
    phone.play(acc[1200:22_800])
    phone.shows("No connection")
    expect(phone.page.locator("#detail")).to_contain_text(re.compile(r"(5 min 59|6 min [01]) s kept"))
    expect(phone.page.locator("#cadence")).to_have_text("–")
    certificate = (lan.folder / "data" / "certificate.pem").read_bytes()
    lan.stop()
    phone.context.set_offline(False)
    phone.play(acc[22_800:])
    lan.__enter__()
    phone.finish()
    status = lan.wait_for(sensor, samples=len(acc))
    assert status["stream"] | {"duplicates": 0} == CLEAN
    assert (status["fs_hz"], status["duration_s"]) == (60, 400)
    assert status["steps"] == pytest.approx(len(Wearer(script).true_steps()), abs=6)
    assert status["latest"]["cadence_spm"] == pytest.approx(true_cadence(script), rel=0.01)
    assert (lan.folder / "data" / "certificate.pem").read_bytes() == certificate


def test_batches_whose_answer_was_lost_count_once(lan, phone):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    sensor = phone.start("Cy")
    phone.page.route("**/phone/send", lose_the_answer, times=3)
    phone.play(gait(RUN))
    phone.finish()
    assert lan.wait_for(sensor, samples=1200)["stream"] == CLEAN | {"duplicates": 3}


def test_what_is_held_outlasts_a_reload_and_a_second_tab_takes_over(lan, phone):
    acc, sensor = gait("run 30 at 12"), phone.start("Di")
    phone.context.route("**/phone/send", lambda route: route.abort())
    phone.play(acc[:610])
    phone.page.reload()
    phone.wait_until_running()
    phone.play(acc[610:1220])
    expect(phone.page.locator("#detail")).to_contain_text("20 s kept")
    first = phone.page
    phone.open_tab()
    expect(first.get_by_text("open in another tab")).to_be_visible()
    phone.wait_until_running()
    second, phone.page = phone.page, first
    phone.play(acc[:300])  # the old tab measures no more
    phone.page = second
    phone.play(acc[1220:])
    phone.context.unroute("**/phone/send")
    phone.finish()
    assert lan.wait_for(sensor, samples=1800)["stream"] == CLEAN | {"gaps": 2}


def test_sleep_is_a_gap_of_its_length_and_setting_the_clock_is_none(lan, browser):
    with Phone(browser, "about:blank", "Date.now = () => 1.8e12") as phone:  # only the test moves it
        phone.page.goto(lan.link)
        acc, sensor = gait("run 40 at 12"), phone.start("Ed")
        for part, by_ms in zip(np.split(acc[:1800], 3), (3_600_000, -7_200_000, 0), strict=True):
            phone.play(part)
            phone.page.evaluate(SET_CLOCK, by_ms)
        expect(phone.page.locator("#gaps")).to_be_hidden()
        phone.page.evaluate(HIDE, True)
        phone.page.evaluate(SET_CLOCK, 95_000)  # while events' stamps stand still
        phone.page.evaluate(HIDE, False)
        phone.play(acc[1800:])
        expect(phone.page.locator("#gaps")).to_contain_text("A gap of 1 min 35 s")
        phone.finish()
    status = lan.wait_for(sensor, samples=2400)
    assert status["stream"] == CLEAN | {"gaps": 1}
    assert status["duration_s"] == pytest.approx(135, abs=0.04)


def test_a_full_phone_says_so_and_keeps_what_it_has(lan, phone):
    phone.start("Flo")
    phone.context.set_offline(True)
    phone.page.evaluate("""() => {
      const motion = { accelerationIncludingGravity: { x: 0, y: 0, z: 9.8 } };
      for (let n = 0; n < 3700 * 10; n++) {
        const event = new DeviceMotionEvent("devicemotion", motion);
        dispatchEvent(Object.defineProperty(event, "timeStamp", { value: 100 * n }));
      }
    }""")
    phone.shows("Phone full")
    expect(phone.page.locator("#detail")).to_contain_text("60 min 0 s kept")
    expect(phone.page.locator("#gaps")).to_contain_text(re.compile(r"1 min (39|40) s was lost"))


def test_each_wearer_and_each_phone_is_a_sensor_of_its_own(lan, phone, browser):
    def measured(device, person, site, seconds):
        sensor = device.start(person, site)
        device.play(gait(f"run {seconds} at 12"))
        device.finish()
        return sensor

    gus = measured(phone, "Gus", "pocket", 6)
    with Device(lan.mqtt_port, login=("operator", lan.credentials.operator)) as operator:
        operator.send(gus, "config", {"mass_kg": 95})
    phone.page.reload()
    expect(phone.page.get_by_label("Name")).to_have_value("Gus")
    expect(phone.page.get_by_label("Phone worn at")).to_have_value("pocket")
    phone.context.route("**/phone/send", lambda route: route.abort(), times=1)
    hal = measured(phone, "<b>Hål", "hip", 4)
    assert measured(phone, "Gus", "lumbar", 2) == gus
    with Phone(browser, lan.link) as other:
        second = measured(other, "Gus", "chest", 3)
    lan.wait_for(gus, samples=480, settings={"person": "Gus", "site": "lumbar", "mass_kg": 95})
    lan.wait_for(hal, samples=240, settings={"person": "<b>Hål", "site": "hip"})
    lan.wait_for(second, samples=180, settings={"person": "Gus", "site": "chest", "mass_kg": 95})


def test_an_iphone_is_asked_during_the_tap_and_its_signs_are_marked(lan, browser):
    prompt = """DeviceMotionEvent.requestPermission = async () => {
      if (window.event?.type !== "submit") throw new DOMException("no tap", "NotAllowedError");
      return window.answer ?? "denied";
    }"""
    with Phone(browser, lan.link, prompt, user_agent=IPHONE) as phone:
        phone.tap_start("Ivy")
        expect(phone.page.get_by_role("alert")).to_contain_text("Motion access was refused")
        phone.page.evaluate("window.answer = 'granted'")
        sent, sensor = logged(phone), phone.start("Ivy")
        phone.play(-gait(RUN))
        until(lambda: phone.page.evaluate("1") and sent)
        phone.page.reload()
        expect(phone.page.get_by_role("alert")).to_contain_text("Tap Start to go on")
        phone.shows("All sent")
    assert {batch["ios"] for batch in sent} == {True}
    lan.wait_for(sensor, samples=1200)


def test_the_screen_is_kept_awake_again_after_hiding_or_else_there_is_advice(lan, browser):
    watch = """window.locks = [];
      navigator.wakeLock.request = async () => {
        if (window.saving) throw new DOMException("battery", "NotAllowedError");
        locks.push({ released: false, release() { this.released = true; } });
        return locks.at(-1);
      }"""
    with Phone(browser, lan.link, watch) as phone:
        phone.start("Jo")
        until(lambda: phone.page.evaluate("locks.length") == 1)
        phone.page.evaluate("window.saving = true; locks[0].release()")
        expect(phone.page.locator("#advice")).to_contain_text("does not keep the screen on")
        phone.page.evaluate(HIDE, True)
        phone.page.evaluate("window.saving = false")
        phone.page.evaluate(HIDE, False)
        expect(phone.page.locator("#advice")).to_be_hidden()
        phone.play(gait("stand 1"))
        phone.finish()
        assert phone.page.evaluate("locks.map((lock) => lock.released)") == [True, True]


def test_no_sensor_is_named_and_a_tap_does_not_stop(lan, phone):
    sensor = phone.start("Kim")
    phone.shows("No motion data")
    expect(phone.page.locator("#detail")).to_contain_text("This device gives no motion")
    phone.page.get_by_role("button", name="Hold to stop").tap()
    expect(phone.page.get_by_role("button", name="Yes, stop")).to_be_hidden()
    assert sensor not in lan.sensors()


def test_an_old_code_is_named_and_a_new_one_sends_what_was_held(lan, browser):
    with Phone(browser, lan.link + "0") as phone:
        sensor = phone.start("Lu")
        phone.play(gait(RUN))
        phone.shows("Code not valid")
        phone.page.goto(lan.link)
        phone.finish()
    lan.wait_for(sensor, samples=1200, stream=CLEAN)


def test_the_code_reads_nothing_and_opens_no_other_door(lan):
    code = phone_code(lan.credentials)
    for path in (*ROUTES, "/control", "/api/ingest?sensor=x", "/connect/kinelive.phyphox"):
        for body in (None, PACKET):
            assert call(lan, path, body, bearer(code)).status == 403, path
    assert call(lan, f"/api/ingest?sensor=x&key={code}", PACKET).status == 403
    for user in ("operator", "sensor"):
        assert call(lan, "/api/sensors", None, basic(user, code)).status == 401
    assert call(lan, "/login", f"password={code}", FORM).status == 401
    assert call(lan, "/phone/send", json.dumps(DELIVERY)).status == 401
    for user in ("phone", "sensor"):
        with pytest.raises(TimeoutError):
            Device(lan.mqtt_port, login=(user, code), patience_s=0.5)


def test_the_code_sets_only_the_name_and_site_of_its_own_sensor(lan):
    assert call(lan, "/api/ingest?sensor=strap", PACKET, bearer(lan.credentials.sensor)).status == 200
    for fault in (
        *({"sensor": "strap"}, {"mass_kg": 200}, {"reset": {}}, {"site": "ear"}, {"person": ""}),
        *({"secret": "short"}, {"batches": [json.loads(PACKET)]}, {"batches": [BATCH | {"device": "strap"}]}),
    ):
        reply = lan.deliver(**fault)
        assert (reply.status, reply.error[:31]) == (400, "bad message from the phone page"), fault
    reply = json.loads(lan.deliver(person="strap").body)
    assert reply.keys() == {"sensor", "cadence_spm", "advice"}
    assert re.fullmatch(r"phone-\w{10}", reply["sensor"])
    lan.wait_for(reply["sensor"], samples=60, settings={"person": "strap", "site": "hip"})
    lan.wait_for("strap", samples=100, settings={})


def test_phyphox_distrusts_the_certificate_and_goes_on_over_http(lan):
    path = f"/connect/kinelive.phyphox?key={lan.credentials.sensor}"
    with pytest.raises(ssl.SSLCertVerificationError):
        call(lan, path, tls=ssl.create_default_context())
    address = ElementTree.fromstring(call(lan, path).body).find("network/connection").get("address")
    assert address.startswith(f"{lan.url}/api/ingest")


def test_a_sign_in_over_https_holds_for_http_too_and_a_plain_page_cannot_use_https(lan):
    tls = ssl.create_default_context(cafile=lan.folder / "data" / "certificate.pem")
    cookie = call(lan, "/login", f"password={lan.credentials.operator}", FORM, tls=tls).headers["Set-Cookie"]
    assert "secure" not in cookie.lower()
    signed_in = {"Cookie": cookie.partition(";")[0]}
    assert [call(lan, "/control", None, signed_in, tls=each).status for each in (tls, None)] == [200, 200]
    assert call(lan, "/control", None, signed_in | {"Origin": lan.url}, tls=tls).status == 403
