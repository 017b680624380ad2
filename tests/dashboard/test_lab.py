"""The Lab view as a researcher treats it: with reloads, double clicks, and several sensors on one person."""

import re

import pytest
from bokeh.util.token import generate_jwt_token
from playwright.sync_api import expect

from dashboard.pages.common.shell import NAVIGATION
from ingest import packets
from ingest.block import Block
from ingest.commands import StageCommand
from ingest.transport import log, losses
from recordings.recorder import requests
from tests.dashboard import viewers
from tests.dashboard.callers import call
from tests.dashboard.viewers import painted, plotted, press, scrolls, sending, show
from tests.recordings.made import record, said, samples
from tests.servers import answer, tell, until
from tests.signals import bouncing, still

screen, tab = viewers.screen, viewers.tab
_TWICE = "(button) => { button.click(); button.click() }"
_SHADED = """(canvas, share) => {
    const { data } = canvas.getContext("2d").getImageData(share * canvas.width, 0, 1, canvas.height);
    return data.filter((alpha, index) => index % 4 === 3 && alpha).length > canvas.height / 2;
}"""
_WITH_TOKEN = """WebSocket = class extends WebSocket {
    constructor(url) { super(url, ["bokeh", "%s"]) }
}"""  # of a session that is gone, as in a tab that was slow to connect
_REFUSED = """async (address) => {
    const refused = [], note = (event) => refused.push(event.effectiveDirective);
    addEventListener("securitypolicyviolation", note);
    document.head.append(Object.assign(document.createElement("script"), { textContent: "window.ran = 1" }));
    new Image().src = address;
    await fetch(address).catch(() => null);
    while (refused.length < 3) await new Promise((resolve) => setTimeout(resolve, 10));
    return refused.sort();
}"""


@pytest.fixture
def folder(server):
    (path := server.folder / "data" / "recordings").mkdir(exist_ok=True)
    return path


def rows(tab, table):
    return tab.locator(f"[data-field={table}] tr")


def width_s(tab, chart):
    return painted(tab, chart, "to") - painted(tab, chart, "from")


def test_no_page_or_download_may_ask_another_host(page, server, folder):
    record(folder / "policy.mcap", ("hip", 0, [samples("walk 1")]))
    for path in ("/", "/lab", "/recordings/policy/recording.mcap", "/recordings/none/report", "/healthz"):
        (policy,) = call(server, path).headers.get_all("Content-Security-Policy")
        rules = {name: sources for name, *sources in map(str.split, policy.split("; "))}
        assert rules["default-src"] == rules["base-uri"] == ["'none'"]
        assert set(rules.pop("style-src", ())) <= {"'self'", "'unsafe-inline'"}
        sources = {source for each in rules.values() for source in each if not source.startswith("'nonce-")}
        assert sources <= {"'none'", "'self'", "blob:", "data:"}

    page.add_init_script(_WITH_TOKEN % generate_jwt_token("expired"))
    with page.expect_request(re.compile("loading.css")) as asked:
        page.goto(f"{server.url}/group")
    assert (asked.value.url.startswith(server.url), asked.value.response().status) == (True, 200)


def test_the_browser_enforces_the_policy(browser, server):
    with browser.new_page() as page:
        page.goto(f"{server.url}/recordings/none/report")
        other_name = f"http://localhost:{server.port}/healthz"
        assert page.evaluate(_REFUSED, other_name) == ["connect-src", "img-src", "script-src-elem"]


def test_a_reload_keeps_freeze_zoom_the_span_and_an_empty_chart_list(tab, server, device):
    for sensor in ("kept", "kept-arm"):
        device.send(sensor, "config", {"person": "K"})
        device.stream(sensor, bouncing(10, 200), size=1000)
    server.wait_for("kept-arm", samples=1000)
    show(tab, server, "kept", "/lab", "&tab=movement")
    expect(tab.locator("#traces figure")).to_have_count(2)
    tab.get_by_label("New span").fill("lap")
    tab.get_by_role("button", name="Start span").dblclick()
    expect(rows(tab, "spans")).to_have_count(1)
    for sensor in ("kept-arm", "kept"):
        device.stream(sensor, bouncing(3, 200), t0=10.0, size=300)
    until(lambda: painted(tab, "trace:kept", "newest") == 12.99)
    canvas = tab.locator(".plot[data-key='trace:kept'] canvas")
    until(lambda: any(canvas.evaluate(_SHADED, share) for share in (0.80, 0.81)))
    assert not all(canvas.evaluate(_SHADED, share) for share in (0.10, 0.11))

    tab.get_by_label("Quantile curves over").select_option(index=2)
    tab.get_by_role(
        "button", name="Remove ENMO"
    ).dblclick()  # the next chart's button moves under the pointer
    expect(tab.locator("#trends figure")).to_have_count(1)
    press(tab, "Remove MAD")
    expect(tab).to_have_url(re.compile("over=10-lap&metrics=$"))
    tab.get_by_role("button", name="Zoom in").first.dblclick()
    tab.get_by_role("button", name="Freeze").dblclick()
    until(lambda: width_s(tab, "trace:kept") == pytest.approx(2))
    frozen = [painted(tab, "trace:kept", what) for what in ("from", "to", "newest")]
    device.stream("kept", bouncing(2, 200), t0=13.0, size=200)
    server.wait_for("kept", samples=1500)

    tab.reload()
    expect(tab.get_by_role("button", name="Freeze")).to_have_attribute("aria-pressed", "true")
    until(lambda: [painted(tab, "trace:kept", what) for what in ("from", "to", "newest")] == frozen)
    expect(tab.get_by_label("Quantile curves over").locator(":checked")).to_contain_text("lap, from")
    expect(tab.locator("#trends figure")).to_have_count(0)
    press(tab, "Freeze")
    until(lambda: painted(tab, "trace:kept", "newest") == 14.99)
    assert width_s(tab, "trace:kept") == pytest.approx(2)

    tab.get_by_label("Sensor", exact=True).select_option("kept-arm")
    expect(tab.locator("#tabs form")).to_have_attribute("data-sensor", "kept-arm")
    expect(rows(tab, "spans")).to_have_text([re.compile("to now\\s*lap")])
    for number in range(11):
        device.send("kept-arm", "span", {"name": f"lap {number}"})
        device.stream("kept-arm", still(1), t0=13.0 + number)
    expect(rows(tab, "spans")).to_have_count(12)
    tab.set_viewport_size({"width": 390, "height": 844})
    assert scrolls(tab)[0] is False


def test_what_is_pressed_twice_acts_once_but_each_step_of_speed_counts(tab, server, device):
    for sensor in ("once", "once-other"):
        device.stream(sensor, still(1))
        server.wait_for(sensor, samples=100)
    recording = tell(server, requests.Start("Once", sensors=("once", "once-other")))
    show(tab, server, "once", "/lab", "&tab=teach")
    markers = rows(tab, "markers").locator("td:not(.remove)")
    tab.get_by_label("Marker text").fill("cone")
    with server.paused("recorder"):
        for _ in range(2):
            tab.keyboard.press("Enter")
    for count, text in enumerate(("cone", "gate"), 1):  # the same text again is a marker of its own
        expect(markers).to_have_count(count)
        expect(tab.get_by_label("Marker text")).to_have_value("")
        tab.get_by_label("Marker text").fill(text)
        tab.get_by_role("button", name="Mark", exact=True).evaluate(_TWICE)
    expect(markers).to_have_text(["cone", "cone", "gate"])
    tab.get_by_role("button", name="Remove the marker").first.dblclick(delay=100)
    expect(markers).to_have_text(["cone", "gate"])

    tab.get_by_role("button", name="Walking").dblclick(delay=100)
    expect(tab.locator("#subject")).to_contain_text("Teaching “walking”")
    press(tab, "Stop teaching")
    expect(tab.locator("#subject")).not_to_contain_text("Teaching")
    tab.get_by_label("Another activity").fill("WALKING")
    press(tab, "Teach it")
    expect(tab.locator(".lessons [aria-pressed=true]")).to_contain_text("Walking")
    expect(tab.locator(".lessons button", has_text="walking")).to_have_count(1)

    tab.get_by_label("Sensor", exact=True).select_option("once-other")
    expect(tab.locator("h1")).to_have_text("once-other")
    expect(markers).to_have_text(["cone", "gate"])
    tell(server, requests.Stop(recording))
    tab.get_by_role("link", name="Coach").click()
    tab.get_by_role("button", name="Faster").click(click_count=3)
    server.wait_for("once-other", settings={"speed_kmh": 9})


def test_methods_says_in_plain_words_what_is_wrong(tab, server, device):
    device.stream("plain", still(1))
    show(tab, server, "plain", "/lab", "&tab=methods")
    tab.get_by_label("Cut-points", exact=True).select_option("Our own")
    for label, value, words in (
        ("Moderate from", "5", "Cut-points: “Light from” must be given"),
        ("Light from", "-1", "Cut-points: “Light from” must be above 0"),
        ("Light from", "much", "Cut-points: “Light from” must be a number"),
        ("Light from", "9", "Cut-points: “Vigorous from” must be given"),
        ("Vigorous from", "2e6", "Cut-points: “Vigorous from” must be at most 1000000"),
        ("Vigorous from", "20", "Cut-points must rise from light to moderate to vigorous"),
    ):
        tab.get_by_label(label).fill(value)
        press(tab, "Save methods")
        expect(tab.locator("#toast")).to_have_text(words)


def test_two_sensors_of_one_person_show_one_time_live(tab, server, device):
    for sensor in ("early", "late"):
        device.send(sensor, "config", {"person": "T"})
    device.stream("early", still(130, fs=20), fs=20, size=2600)
    device.stream("late", still(10, fs=20), fs=20, size=200)
    for sensor in ("early", "late"):
        device.send(sensor, "marker", {"text": "go"})
        device.send(sensor, "stage", {"name": "Jog"})
    zeros = [
        server.wait_for(name, samples=count)["zero_at"] for name, count in (("early", 2600), ("late", 200))
    ]
    offset_s = zeros[1] - zeros[0]
    assert offset_s >= 120
    show(tab, server, "late", "/lab")
    until(lambda: painted(tab, "trace:late", "to") == pytest.approx(offset_s + 9.95, abs=0.01))
    for place in (rows(tab, "markers"), rows(tab, "stages").last, tab.locator("#timeline header")):
        expect(place).to_contain_text(re.compile(r"0[23]:\d\d"))


def test_two_sensors_of_one_person_show_one_time_in_a_replay(tab, server, folder):
    def wearing(person, seconds):
        walk, at = samples(f"walk {seconds + 10}", fs_hz=20), 20 * seconds
        events = [said("marker", text="go"), said("span", name="lap"), said("stage", name="Jog")]
        return [
            {"person": person},
            walk.cut(0, at),
            *events,
            walk.cut(at, at + 120),
            said("stage"),
            walk.cut(at + 120),
        ]

    streams = ("bo", 0, wearing("Bo", 90)), ("hip", 20, wearing("Al", 70)), ("arm", 80, wearing("Al", 10))
    record(folder / "two.mcap", *streams)
    tab.goto(f"{server.url}/lab?recording=two&t=100")
    for sensor, moment, end in (
        ("arm", "01:10", "01:20"),
        ("bo", "01:30", "01:40"),
        ("hip", "01:10", "01:20"),
    ):
        tab.get_by_label("Sensor", exact=True).select_option(sensor)
        expect(tab.locator("#stages .note").last).to_contain_text(f"from {sensor}")
        for table in ("markers", "spans", "stages"):
            expect(rows(tab, table).last).to_contain_text(moment)
        expect(tab.locator(".ribbon.stages span")).to_have_attribute("title", f"{moment} Jog")
        expect(tab.locator("#timeline header")).to_contain_text(f"00:00 to {end}")
        expect(tab.locator(".player .time")).to_have_text(f"{end} / {end}")
        expect(tab.get_by_label("Jump to")).to_contain_text(f"{moment} ◆ go")
    until(lambda: painted(tab, "trace:arm", "to") == pytest.approx(79.95))
    tab.goto(f"{server.url}/?recording=two&t=100&sensor=arm")
    expect(tab.locator("[data-field=clock]")).to_have_text("01:20")
    expect(tab.locator(".ribbon.activities span").first).to_have_attribute("title", re.compile("^01:00"))


def test_the_stage_table_shows_outages_and_pauses_and_keeps_protocols_apart(tab, server, device):
    device.send("staged", "config", {"person": "S"})
    device.stream("staged", still(1))
    server.wait_for("staged", samples=100)
    recording = tell(server, requests.Start("Two", sensors=("staged",)))
    show(tab, server, "staged", "/lab")
    table = tab.locator("[data-field=stages]")
    with sending(server, "staged", still(1), 1.0) as sent:
        for name in ("First", "Second"):
            tell(server, requests.RunProtocol(recording, name, (StageCommand(name="Sit"),), 0, anyway=True))
            expect(table).to_contain_text(name)
        expect(table.locator("tbody th")).to_contain_text(["First", "Sit", "Second", "Sit"])
        tell(server, requests.ControlProtocol(recording, "pause"))
        expect(table.locator("[data-field=paused_s]")).to_have_count(1)
        tell(server, requests.ControlProtocol(recording, "resume"))
        expect(table).to_contain_text("Under way")
    device.stream("staged", still(10), t0=21 + sent.samples / 100, size=1000)
    expect(table.locator("[data-field=missing_s]")).to_have_text(re.compile(r"No data for 00:[12]\d"))

    press(tab, "Wearer")
    tab.get_by_text("Start from zero", exact=True).click()
    with server.paused("recorder"):  # the stage itself then says whose it is
        press(tab, "Yes, start again")
        expect(tab.locator("#toast")).to_contain_text("S is in the protocol “Second”")
    tell(server, requests.Stop(recording))
    press(tab, "Yes, start again")
    server.wait_for("staged", samples=0)


@pytest.mark.parametrize("count", [2, 150])
def test_a_recording_of_under_one_epoch_replays(tab, server, folder, count):
    record(folder / f"short-{count}.mcap", ("hip", 0, [samples("walk 3").cut(0, count)]))
    tab.goto(f"{server.url}/?recording=short-{count}")
    expect(tab.locator("#subject h1")).to_have_text("hip")
    tab.get_by_role("link", name="Lab").click()
    for title in ("Minutes and energy", "Movement metrics", "Signal quality", "Calibration", "Methods"):
        press(tab, title)
        expect(tab.locator(".tabs [aria-current]")).to_have_text(title)
    tab.keyboard.press("l")
    until(lambda: sum(y is not None for y in plotted(tab, "trace:hip").get("x", {}).get("y", ())) == count)
    expect(tab.locator("#outage")).to_be_empty()


def test_a_notice_of_lost_data_is_on_every_page_until_it_is_dismissed(tab, server):
    for text in ("First.", "Second.", "Third.", "970 samples of <b>hip</b> are lost."):
        losses.store(server.folder / "data", losses.Loss(text))
    notices = tab.locator("#losses")
    for path in NAVIGATION.values():  # the tab fails the test if one asks another host, or breaks the policy
        tab.goto(server.url + path)
        expect(notices.get_by_text("970 samples of <b>hip</b> are lost.")).to_be_visible()
    notices.get_by_role("button", name="Dismiss").dblclick(delay=100)
    expect(notices.locator("p span")).to_have_text(["Third.", "Second.", "First.", ""])
    notices.get_by_text("2 earlier notices").click()
    press(notices, "Dismiss all")
    expect(notices).to_be_empty()
    assert not losses.current(server.folder / "data")


def test_a_backlog_is_not_blamed_on_the_sensor(tab, server, device):
    async def drain(client):
        await client.jetstream().purge_stream(log.STREAM, subject="log.*.backlog.raw")

    device.stream("backlog", still(1))
    server.wait_for("backlog", samples=100)
    recording = tell(server, requests.Start("Backlog", sensors=("backlog",)))
    show(tab, server, "backlog", "/lab")
    expect(tab.locator("#control")).to_contain_text("Check backlog")
    with server.paused("worker"):
        minute = {"acc": bouncing(60, 200, fs=25)}
        for t_s in range(1, 86_400, 60):  # more than a fast worker gets through before the page shows it
            device.send("backlog", "raw", packets.encode_binary(Block(float(t_s), 25, minute)))
        expect(tab.locator("#outage")).not_to_be_empty()
    expect(tab.locator("#subject")).to_contain_text("Catching up")
    expect(tab.locator("#control")).to_contain_text("The figures of backlog are catching up")
    answer(server, drain)
    tell(server, requests.Stop(recording))
