"""Coach, Lab and Group in a real browser. They share one server, which begins empty and ends restarted."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import kinelive as api
from ingest.commands import StageCommand
from recordings.recorder import requests
from recordings.storage.reader import Recording
from simulators.script import Bout
from tests.dashboard import viewers
from tests.dashboard.viewers import card, figure, painted, plotted, press, scrolls, sending, show
from tests.recordings.made import VERSION_1
from tests.servers import tell, until
from tests.signals import bouncing, simulated, still

screen, tab = viewers.screen, viewers.tab
STALE = "document.body.classList.contains('stale')"
_SERVER_GONE = "ERR_CONNECTION|ERR_EMPTY_RESPONSE|status of 503"  # what asking a stopped or stopping one logs
_COPY_AS_SILENT = """(tile) => {
    const copy = Object.assign(document.createElement("div"), { id: "silent", innerHTML: tile.innerHTML });
    copy.dataset.silent = 3;
    return Boolean(tile.dataset.silent && document.querySelector("main").appendChild(copy));
}"""
_HOLD = "(dialog) => !dialog.open || dialog.querySelector('[value=hold]').click()"
_THIN = """async (line) =>
    (await import('/assets/views/charts/plot.js')).thinned(line, {from: 0, to: 1e4}, (x) => x / 100)"""
_LISTEN = """() => {
    const { start } = OscillatorNode.prototype;
    window.tones = [];
    OscillatorNode.prototype.start = function (at) {
        tones.push(this.frequency.value);
        start.call(this, at);
    };
}"""


def test_from_nothing_to_a_faulty_sensor_with_notices(tab, server, device):
    tab.goto(server.url)
    expect(tab.locator(".empty")).to_contain_text(server.broker)
    device.send("faulty", "raw", {"t": 0, "fs": 100, "acc": [[0, 0, 1]], "unit": "<b>"})
    expect(tab.locator("[data-field=rejected]")).to_contain_text("unknown unit '<b>'")
    press(tab, "Hide until the next one")
    expect(tab.locator("[data-field=rejected]")).to_be_hidden()
    expect(tab.locator(".empty")).to_be_hidden()
    device.stream("faulty", 9.81 * simulated("run 5"))
    expect(tab.locator("#notices")).to_contain_text("the unit is probably wrong")
    for field in ("intensity", "cadence_spm", "mvpa_min"):
        expect(figure(tab, field)).to_have_text("–")
    device.send("faulty", "config", {"person": "F", "site": "wrist"})
    device.send("faulty-back", "config", {"person": "F", "site": "lumbar"})
    with sending(server, "faulty-back", still(1), 0.0):
        expect(tab).to_have_url(re.compile("sensor=faulty-back"))
    device.send("left hip", "raw", {}, qos=0)
    expect(tab.get_by_text("The broker disconnected a sensor")).to_contain_text("space")


def test_a_coach_watches_a_run_and_gets_a_drift_alert(tab, server, device):
    acc = simulated([Bout("run", 180, 12, 0.24, 0.36), Bout("run", 90, 12, 0.26, 0.36)], "lumbar")
    device.send("tiring", "config", {"site": "lumbar"})
    device.send("tiring", "stage", {"name": "Tempo", "duration_s": 600, "speed_kmh": 12})
    device.stream("tiring", acc[:18_000], size=2000)
    show(tab, server, "tiring")
    expect(tab.locator("#stage")).to_contain_text(re.compile(r"Tempo\s+07:00"))
    assert float(figure(tab, "contact_s").inner_text()) == pytest.approx(240, abs=8)
    assert float(figure(tab, "cadence_spm").inner_text()) == pytest.approx(60 / 0.36, abs=4)
    expect(card(tab, "kcal")).to_contain_text("mass assumed")
    expect(tab.locator("[data-field=activity]")).to_contain_text(re.compile(r"Running\s+\d+ % sure"))
    expect(tab.locator("[data-field=activity_min]")).to_contain_text(re.compile(r"Running [23]\.\d min"))

    expect(card(tab, "contact_s")).to_contain_text(re.compile(r"aseline 2[23]\d–2[45]\d"))
    expect(card(tab, "cadence_spm").locator(".spark rect")).to_be_visible()

    press(tab, "Targets")
    tab.get_by_label("Ground contact to").fill("250")
    press(tab, "Save targets")
    expect(card(tab, "contact_s")).to_contain_text("up to 250")
    press(tab, "Sound off")
    expect(tab.locator("#sound")).to_have_text("Sound on")
    tab.evaluate(_LISTEN)
    device.stream("tiring", acc[18_000:25_000], t0=180.0, size=1000)
    with sending(server, "tiring", acc[25_000:], 250.0):
        expect(tab.locator(".notice.alert")).to_contain_text(
            re.compile(r"Ground contact up \d % since 0[23]:")
        )
        expect(card(tab, "contact_s")).to_contain_text("▲ Above target")
        expect(tab.locator("#subject").get_by_text("● Live")).to_be_visible()
        assert tab.evaluate("tones").count(880) == 3
        tab.keyboard.press("t")
        expect(targets := tab.locator("#targets")).to_be_visible()
        until(lambda: targets.evaluate(_HOLD), every_s=0.5)  # it is refused at a moment of silence
        expect(card(tab, "contact_s")).to_contain_text(re.compile(r"✓ In target 2[45]\d–2[67]\d"))
        for width, height in ((1920, 1080), (1920, 940), (1280, 720), (820, 1180), (390, 844)):
            tab.set_viewport_size({"width": width, "height": height})
            assert scrolls(tab)[0] is False
            if width > height:
                assert scrolls(tab)[1] is False
                expect(tab.locator("#timeline")).to_be_in_viewport(ratio=1)
    expect(tab.locator("#subject")).to_contain_text("No data for")
    expect(figure(tab, "contact_s")).to_have_css("text-decoration-line", "line-through")
    expect(figure(tab, "kcal")).to_have_css("text-decoration-line", "none")
    expect(card(tab, "contact_s")).not_to_contain_text("✓")


def test_a_real_run_shows_its_numbers_and_the_keyboard_is_enough(tab, server, device, data):
    acc = np.loadtxt(data / "outdoor_run" / "hip_100hz.csv", delimiter=",", skiprows=48_001, max_rows=2000)
    body = {"site": "hip", "mass_kg": 67, "height_cm": 180}
    expected = api.analyze(acc, fs_hz=100, **body)
    epoch = expected.epochs[-1]
    assert epoch["cadence_spm"] == pytest.approx(156, abs=5)
    device.send("running", "config", body)
    device.stream("running", acc, size=1000)
    show(tab, server, "running")
    for field, text in {
        "cadence_spm": f"{epoch['cadence_spm']:.0f}",
        "contact_s": f"{1000 * epoch['contact_s']:.0f}",
        "kvert_kn_m": f"{epoch['kvert_kn_m']:.1f}",
        "intensity": epoch["intensity"].capitalize(),
        "kcal": f"{expected.summary['kcal']:.1f}",
        "mvpa_min": f"{expected.summary['mvpa_min']:.1f}",
    }.items():
        expect(figure(tab, field)).to_have_text(text)
    assert plotted(tab, "trace:running")["y"]["y"][-800:] == acc[-800:, 1].tolist()

    tab.keyboard.press("Tab")
    expect(tab.get_by_role("link", name="Skip to the content")).to_be_focused()
    tab.keyboard.press("Enter")
    until(lambda: tab.keyboard.press("Tab") or tab.locator(":focus").all_inner_texts() == ["Ground contact"])
    tab.keyboard.press("Enter")
    expect(tab.get_by_role("dialog")).to_contain_text(re.compile(r"Ground contact \(ms\).*Fukuchi", re.S))
    for key in ("Escape", "+", "+", "+", "-"):
        tab.keyboard.press(key)
    server.wait_for("running", settings=body | {"speed_kmh": 8.5})
    tab.get_by_label("Units of speed").select_option("min/km")
    expect(tab.get_by_label("Speed (min/km)")).to_have_value("7:04")
    tab.get_by_label("Speed (min/km)").fill("5:00")
    tab.keyboard.press("Enter")
    server.wait_for("running", settings=body | {"speed_kmh": 12})
    expect(speed := tab.get_by_label("Speed (min/km)")).not_to_be_focused()
    expect(speed).to_have_attribute("value", "5:00")  # as the server has it
    speed.press_sequentially("4")  # typed, and then put back as it was
    speed.fill("5:00")
    speed.blur()
    for kmh, pace in ((10, "6:00"), (12, "5:00")):
        device.send("running", "config", {"speed_kmh": kmh})
        expect(speed).to_have_value(pace)
    press(tab, "Dark theme")
    tab.reload()
    expect(tab.get_by_label("Speed (min/km)")).to_have_value("5:00")
    expect(tab.locator("html")).to_have_attribute("data-theme", "dark")

    recording = tell(server, requests.Start("Test", sensors=("running",)))
    stages = tuple(
        StageCommand(name=name, speed_kmh=kmh) for name, kmh in (("Jog", 10), ("Run", 12), ("Dash", 15))
    )
    tell(server, requests.RunProtocol(recording, "Test", stages, countdown_s=600, anyway=True))
    expect(tab.locator("#stage")).to_contain_text(re.compile("Get ready.*Rec.*Next: Jog, 6:00 min/km", re.S))
    tell(server, requests.ControlProtocol(recording, "next", 2))
    tell(server, requests.ControlProtocol(recording, "repeat", 0))
    expect(tab.locator("#stage")).to_contain_text(re.compile("^\\s*Jog.*Next: Dash, 4:00 min/km", re.S))
    tell(server, requests.Stop(recording))


def test_from_a_tile_to_the_wearer_form(tab, server, device):
    name = '<img src=x onerror="throw 1"> &amp; {{x}}'
    for sensor, site in (("form", "hip"), ("form-wrist", "wrist")):
        device.send(sensor, "config", {"person": "P1", "site": site})
        device.stream(sensor, bouncing(15, 200), size=1500)
        server.wait_for(sensor, samples=1500)
    others = 40 - len({status["lead"] for status in server.sensors().values()})
    for index in range(others):
        device.send(f"pupil-{index}", "config", {"person": f"Pupil {index}"})
    tab.goto(f"{server.url}/group")
    expect(tab.locator(".tile")).to_have_count(40)
    expect(tab.locator(".tile").last).to_be_visible()
    assert tab.locator("#tiles").bounding_box()["height"] < 1000
    expect(tile := tab.get_by_role("link", name="P1")).to_contain_text(
        re.compile("Moderate.*0.2 of 30 min", re.S)
    )
    with sending(server, "form", bouncing(15, 200), 15.0) as sent:
        expect(tile).to_have_attribute("data-silent", re.compile(r"^[012]\.\d$"))
        until(lambda: tile.evaluate(_COPY_AS_SILENT))  # the server would undo the tile's own silence
        expect(tile.get_by_text("● Live")).to_be_visible()
        expect(tab.locator("#silent").get_by_text("Not live")).to_be_visible()
    tab.locator("#silent").evaluate("copy => copy.remove()")
    tile.click()

    press(tab, "Wearer")
    tab.get_by_label("Person", exact=True).fill(name)
    tab.get_by_label("Mass (kg)").fill("6700")
    press(tab, "Save wearer")
    expect(tab.locator("#toast")).to_have_text("Mass (kg) must be at most 350")
    tab.get_by_label("Mass (kg)").fill("67,5")
    tab.get_by_label("Sensor worn at").select_option("lower back")
    device.send("form", "config", {"age_y": 40})  # someone else's change must not undo the edits
    expect(tab.get_by_label("Age (years)")).to_have_value("40")
    press(tab, "Save wearer")
    press(tab, "The same person: correct the name")
    server.wait_for("form", settings={"person": name, "site": "lumbar", "mass_kg": 67.5, "age_y": 40})
    server.wait_for("form-wrist", settings={"person": name, "site": "wrist", "mass_kg": 67.5, "age_y": 40})
    expect(tab.locator("h1")).to_have_text(name)

    expect(tab.locator("optgroup", has_text="form-wrist").locator("option")).to_have_count(2)
    press(tab, "Wearer")
    tab.get_by_text("Start from zero", exact=True).click()
    server.wait_for("form", samples=1500 + sent.samples)
    press(tab, "Yes, start again")
    expect(figure(tab, "mvpa_min")).to_have_text("0.0")
    server.wait_for("form-wrist", samples=0)


def test_the_lab_follows_stages_spans_and_lessons_and_freezes(tab, server, device):
    acc = simulated("walk 10, run 20")
    expected = api.analyze(acc[:2000], fs_hz=100, spans=[(10, 20)], site="hip")
    for sensor, site in (("lab", "hip"), ("lab-wrist", "wrist")):
        device.send(sensor, "config", {"person": "L1", "site": site})
    device.stream("lab", acc[:1000], size=1000)
    device.stream("lab-wrist", acc[:400], size=400)
    device.stream("lab-wrist", acc[500:1000], t0=5.0, size=500)
    show(tab, server, "lab", "/lab", "&tab=movement")
    expect(tab.locator("[data-field=marin]")).to_contain_text(f"{expected.epochs[1]['vm_rms_ms2']:.3f}")
    expect(tab.locator("[data-field=vector_cpm]")).to_contain_text(f"{expected.epochs[1]['vector_cpm']:.0f}")
    expect(tab.locator("#traces figure").last).to_contain_text("10.0 % lost")
    until(lambda: painted(tab, "trace:lab", "to") == painted(tab, "trace:lab-wrist", "to"))

    tab.get_by_label("New span").fill("run")
    press(tab, "Start span")
    expect(tab.get_by_text("The span “run” is running")).to_be_visible()
    press(tab, "Teach")
    tab.get_by_label("Another activity").fill("skipping")
    press(tab, "Teach it")
    expect(tab.locator("#subject")).to_contain_text("Teaching “skipping”")
    device.send("lab", "stage", {"name": "Jog", "duration_s": 60})
    device.send("lab", "marker", {"text": "<i>go</i>"})
    expect(stages := tab.locator("[data-field=stages]")).to_contain_text("01:00 left")
    expect(tab.locator("[data-field=markers]")).to_contain_text("<i>go</i>")
    press(tab, "Freeze")
    device.stream("lab", acc[1000:2000], t0=10.0, size=1000)
    expect(stages).to_contain_text("00:50 left")
    expect(stages).to_contain_text(f"{np.mean([row['mad_mg'] for row in expected.epochs[2:]]):.0f}")
    expect(tab.locator(".lessons [aria-pressed=true]")).to_contain_text(re.compile(r"[1-9]0? s taught"))
    press(tab, "Stop teaching")
    expect(tab.locator("#subject")).not_to_contain_text("Teaching")

    tab.keyboard.press("+")
    until(lambda: painted(tab, "trace:lab", "to") - painted(tab, "trace:lab", "from") == pytest.approx(4))
    assert (painted(tab, "trace:lab", "newest"), plotted(tab, "trace:lab")["x"]["x"][-1]) == (9.99, 19.99)
    tab.keyboard.press("f")
    until(lambda: painted(tab, "trace:lab", "newest") == 19.99)

    tab.get_by_label("Quantile curves over").select_option("run, from 00:10")
    until(lambda: plotted(tab, "quantiles")["VA"]["y"] == expected.summary["spans"][1]["quantiles"]["va"])
    spectrum = plotted(tab, "spectrum")["lab"]
    assert 60 * spectrum["x"][np.argmax(spectrum["y"])] == pytest.approx(
        expected.epochs[3]["cadence_spm"], abs=6
    )
    tab.get_by_label("Metric", exact=True).select_option("Ground contact")
    press(tab, "Add chart")
    contact_ms = until(lambda: plotted(tab, "trend:contact_s").get("lab", {}).get("y"))[-1]
    assert contact_ms == pytest.approx(1000 * expected.epochs[3]["contact_s"], rel=1e-5)
    press(tab, "Minutes and energy")
    assert until(lambda: plotted(tab, "mvpa"))["MVPA"]["y"][1:] == [
        row["mvpa_min"] for row in expected.epochs
    ]
    expect(tab).to_have_url(re.compile("tab=energy.*contact_s"))
    spiky = {"x": list(range(10_000)), "y": [0] * 5001 + [9, -7] + [0] * 4997}
    assert [value for _, value in tab.evaluate(_THIN, spiky) if value] == [9, -7]


def test_own_cut_points_and_the_guided_calibration(tab, page, server, device):
    device.stream("guided", bouncing(5, 200), size=500)
    show(tab, server, "guided", "/lab", "&tab=methods")
    table = tab.get_by_label("Cut-points", exact=True)
    table.select_option("Montoye 2020 · wrist · vector counts/min · adults")
    with server.paused("worker"):  # so that the next choice is made before the first comes back
        press(tab, "Save methods")
        table.select_option("Our own")
    server.wait_for("guided", settings={"cut_points": "montoye"})
    device.stream("guided", bouncing(5, 200), t0=5.0, size=500)
    expect(tab.get_by_text("made for another part of the body")).to_be_visible()
    expect(table.locator("[selected]")).to_have_attribute("value", "montoye")
    expect(table).to_have_value("(own)")
    tab.get_by_label("Cut-points: metric").select_option("MAD, mg")
    for label, value in (("Light from", "20"), ("Moderate from", "300"), ("Vigorous from", "600")):
        tab.get_by_label(label).fill(value)
    press(tab, "Save methods")
    own = {"metric": "mad_mg", "light": 20, "moderate": 300, "vigorous": 600}
    server.wait_for("guided", settings={"cut_points": own | {"name": "own cut-points", "site": None}})
    device.stream("guided", bouncing(5, 200), t0=10.0, size=500)
    expect(figure(tab, "intensity")).to_have_text("Light")
    expect(table.locator("[selected]")).to_have_attribute("value", "(own)")
    device.send("guided", "config", {"cut_points": "montoye"})  # a saved field follows the server again
    expect(table).to_have_value("montoye")

    offset, gain = np.array([0.04, -0.03, 0.02]), np.array([1.02, 0.97, 1.01])
    press(tab, "Calibration")
    press(tab, "Start calibration")
    press(tab, "Apply calibration")
    expect(tab.locator("#toast")).to_contain_text("finish all six positions first")
    press(tab, "Cancel calibration")
    expect(tab.get_by_text("○ +x up")).to_be_hidden()
    press(tab, "Start calibration")
    expect(tab.get_by_text("○ +x up")).to_be_visible()
    t0 = 15.0
    for index, face in enumerate(np.vstack([np.eye(3), -np.eye(3)])):
        side = still(4, face / gain - offset, seed=index)
        device.stream("guided", side, t0=t0, size=400)
        with sending(server, "guided", side, t0 + 4) as sent:
            expect(tab.get_by_text("✓")).to_have_count(index + 1)
        t0 += 4 + sent.samples / 100
        if index == 2:  # half done, it outlasts a reload and shows in a second tab
            tab.reload()
            page.goto(tab.url)
            for each in (tab, page):
                expect(each.get_by_text("✓")).to_have_text(["✓ +x up", "✓ +y up", "✓ +z up"])
    tab.get_by_role("button", name="Apply calibration").dblclick(delay=100)
    expect(tab.locator("#toast")).to_contain_text(re.compile(r"It was \d\d mg off"))
    for each in (tab, page):
        expect(each.get_by_text("In use: the stored calibration")).to_be_visible()
        expect(each.get_by_text("✓")).to_have_count(0)
    stored = server.wait_for("guided")["settings"]["calibration"]
    assert stored["offset_g"] == pytest.approx(offset, abs=0.001)
    assert stored["gain"] == pytest.approx(gain, abs=0.001)


def test_a_replay_shows_the_stored_numbers_and_sends_nothing(tab, server):
    (folder := server.folder / "data" / "recordings").mkdir(exist_ok=True)
    shutil.copy(VERSION_1, folder / "old.mcap")
    with Recording(VERSION_1) as recording:
        windows = {row["end_s"]: row for row in recording.tracks[0].rows("window")}
        stage = list(recording.tracks[0].rows("stage"))[-1]
    before = {name: (status["settings"], status["rejected"]) for name, status in server.sensors().items()}
    tab.goto(f"{server.url}/?recording=old&sensor=back&t=30")
    expect(figure(tab, "contact_s")).to_have_text(f"{1000 * windows[30]['contact_s']:.0f}")
    expect(tab.locator("#subject")).to_contain_text(re.compile("Replay.*Simulated", re.S))
    expect(tab.locator("form, [data-action=speed]")).to_have_count(0)
    assert scrolls(tab) == [False, False]
    tab.evaluate("async () => (await import('/assets/common/connection.js')).act('reset', {sensor: 'back'})")
    tab.keyboard.press("j")
    expect(figure(tab, "cadence_spm")).to_have_text(f"{windows[20]['cadence_spm']:.0f}")
    expect(tab).to_have_url(re.compile("t=20"))

    tab.get_by_role("link", name="Lab").click()
    expect(figure(tab, "enmo_mg")).to_have_text(f"{windows[20]['enmo_mg']:.0f}")
    for title in ("Minutes and energy", "Movement metrics", "Signal quality", "Calibration", "Methods"):
        press(tab, title)
        expect(tab.locator(".tabs [aria-current]")).to_have_text(title)
    tab.get_by_label("Jump to").select_option(str(stage["t_s"]))
    expect(tab.locator(".player .time b")).to_have_text(f"00:{stage['t_s']:02.0f}")
    tab.get_by_label("Position").fill("8")
    expect(figure(tab, "enmo_mg")).to_have_text(f"{windows[8]['enmo_mg']:.0f}")
    tab.get_by_label("Speed of replay").select_option("Maximum")
    press(tab, "Play")
    expect(figure(tab, "enmo_mg")).to_have_text(f"{windows[40]['enmo_mg']:.0f}")
    expect(tab.get_by_role("button", name="Play", exact=True)).to_be_visible()
    assert {name: (each["settings"], each["rejected"]) for name, each in server.sensors().items()} == before
    tab.goto(f"{server.url}/group?recording=gone")
    expect(tab.locator(".empty")).to_contain_text("no such recording")


def test_nothing_passes_for_live_when_the_server_hangs_or_goes_and_the_page_recovers(tab, server, device):
    acc = bouncing(30, 200)
    device.stream("steady", acc, size=3000)
    tab.clock.install()
    show(tab, server, "steady")
    live = tab.locator("#subject").get_by_text("● Live")
    with sending(server, "steady", acc, 30.0):
        for role, banner in (("dashboard", "#lost"), ("worker", "#outage p")):
            expect(live).to_be_visible()
            with server.paused(role):
                if role == "dashboard":
                    tab.clock.run_for(3000)  # the page's own clock, so that a busy machine cannot matter
                    assert tab.evaluate(STALE)
                expect(tab.locator(banner)).to_be_visible()
                expect(live).to_be_hidden()
                expect(figure(tab, "intensity")).to_have_css("text-decoration-line", "line-through")
            expect(tab.locator(banner)).to_be_hidden()
        expect(live).to_be_visible()
    assert not tab.faults
    server.stop()
    expect(tab.locator("#lost")).to_be_visible()
    assert tab.evaluate(STALE)
    server.__enter__()
    expect(tab.locator("#lost")).to_be_hidden()
    expect(figure(tab, "intensity")).to_have_text("Moderate")
    tab.faults[:] = [fault for fault in tab.faults if not re.search(_SERVER_GONE, fault)]
