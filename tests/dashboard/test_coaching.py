"""A run and a class, in a real browser. The tests share one server, which ends restarted."""

import csv
import io
import re
from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import expect

from recordings.recorder import requests
from simulators.script import Bout
from stream_core.worker.roster import Roster
from tests.dashboard import viewers
from tests.dashboard.clipping import cut_off
from tests.dashboard.viewers import card, press, sending, show
from tests.servers import answer, tell, until
from tests.signals import bouncing, simulated, still

pytestmark = pytest.mark.usefixtures("midday")
tab = viewers.tab
LONG_NAME = "Maximiliana Wolfeschlegelsteinhausenbergerdorff-Featherstonehaugh de la Santísima Trinidad"
LONG_SENSOR = "movesense-224830000315-left-of-the-lower-back"
_LISTEN = """() => {
    const { start } = OscillatorNode.prototype;
    window.tones = [];
    OscillatorNode.prototype.start = function (at) {
        tones.push([this.frequency.value, at]);
        start.call(this, at);
    };
}"""


@pytest.fixture(scope="module")
def screen(browser):
    """In a context that can open a second tab."""
    return browser.new_context(reduced_motion="reduce").new_page()


@pytest.fixture
def second(tab):
    with tab.context.new_page() as other:
        yield other


async def _people(client):
    await (roster := Roster(client)).refresh()
    return {person.name: person for person in roster.people}


async def _rename(client, person_id, name):
    await Roster(client).rename(person_id, name)


def set_targets(tab, **texts):
    press(tab, "Targets")
    for label, text in texts.items():
        tab.get_by_label(label.replace("_", " ")).fill(text)
    press(tab, "Save targets")


def times(tab, frequency_hz):
    return [at for each, at in tab.evaluate("tones") if each == frequency_hz]


def test_targets_follow_the_person_and_the_metronome_follows_the_target(tab, second, server, device):
    with sending(server, "belt", simulated("walk 20 at 2", "lumbar"), 0.0):  # too slowly to earn minutes
        show(tab, server, "belt")
        expect(metronome := tab.get_by_role("button", name="Metronome")).to_be_hidden()
        set_targets(tab, Cadence_from="170", Cadence_to="1800")
        expect(tab.locator("#toast")).to_contain_text("outside what a human does")
        tab.get_by_label("Cadence to").fill("190")
        press(tab, "Save targets")
        expect(card(tab, "cadence_spm")).to_contain_text("170–190")

        device.send("belt", "config", {"person": "Ada"})
        ada = until(lambda: (found := answer(server, _people).get("Ada")) and found.targets and found)
        assert ada.targets == {"cadence_spm": (170, 190)}
        expect(link := tab.locator("#so_far a")).to_have_attribute("href", f"/people?person={ada.id}")
        expect(link).to_have_text("MVPA today 0 min · this week 0 min")
        expect(metronome).to_have_text("180")
        tab.evaluate(_LISTEN)
        tab.keyboard.press("m")
        ticks = until(lambda: len(found := times(tab, 1200)) > 6 and found)
        beats = np.diff(ticks) / (60 / 180)
        assert (beats, min(beats)) == (pytest.approx(beats.round(), abs=1e-6), pytest.approx(1))

        answer(server, _rename, ada.id, "Ada L.")
        expect(tab.locator("h1")).to_have_text("Ada L.")
        expect(card(tab, "cadence_spm")).to_contain_text("170–190")
        show(second, server, "belt")
        press(second, "Metronome")
        expect(metronome).to_have_attribute("aria-pressed", "false")
        device.send("belt", "wearer", {"person": "Bea"})
        expect(second.locator("#metronome")).to_have_attribute("aria-pressed", "false")
        expect(metronome).to_be_hidden()
        device.send("belt", "wearer", {"person": "Ada L."})
        metronome.click()
        expect(second.locator("h1")).to_have_text("Ada L.")
        press(second, "Targets")
        press(second, "Clear all")
        expect(tab.locator("#metronome")).to_have_attribute("aria-pressed", "false")
    assert [person.targets for person in answer(server, _people).values()] == [{}, {}]

    tab.keyboard.press("?")
    expect(tab.get_by_role("dialog")).to_contain_text(re.compile(r"S\s*Sound.*T\s*Target bands.*\+\s*Faster"))


def test_an_alert_is_dismissed_everywhere_ends_and_comes_again(tab, second, server, device):
    bouts = [
        Bout("run", s, 12, 0.24, step_s) for s, step_s in ((130, 0.36), (70, 0.39), (70, 0.36), (80, 0.39))
    ]
    acc, sent_s = simulated(bouts, "lumbar", 50), 0

    def run_until(seen, most_s, step_s=16):
        """What is seen, in steps, each of which the page has drawn before the next."""
        nonlocal sent_s
        while not (found := seen()):
            assert sent_s < most_s
            device.stream("fading", acc[50 * sent_s :][: 50 * step_s], 50, sent_s, 50 * step_s)
            sent_s += step_s
            expect(tab.locator("[data-field=clock]")).to_have_text(f"{sent_s // 60:02}:{sent_s % 60:02}")
        return found

    device.send("fading", "config", {"person": "Cat", "site": "lumbar", "speed_kmh": 12})
    device.stream("fading", acc[: 50 * (sent_s := 124)], 50, size=1000)
    show(tab, server, "fading")
    expect(tab.locator("#so_far")).to_contain_text("today 2 min · this week 2 min")
    set_targets(tab, Cadence_from="161", Cadence_to="175")
    expect(card(tab, "cadence_spm")).to_contain_text("161–175")
    press(tab, "Targets")
    tab.get_by_label("sound a cue").check()
    tab.keyboard.press("Escape")
    expect(tab.locator("#sound")).to_have_text("Sound on")
    tab.evaluate(_LISTEN)
    run_until(lambda: times(tab, 392), 160, step_s=4)
    run_until((alert := tab.locator(".notice.alert")).count, 200)
    assert len(times(tab, 392)) == 2  # one cue of two tones

    show(second, server, "fading", "/lab")
    expect(second.locator(".notice.alert")).to_contain_text("Cadence down")
    tab.keyboard.press("d")
    for each in (tab, second):
        expect(each.locator(".notice.alert")).to_have_count(0)
    second.goto("about:blank")
    tab.reload()
    expect(card(tab, "cadence_spm")).to_be_visible()
    assert alert.count() == 0

    (text,) = run_until((ended := tab.locator(".notice.ended")).all_inner_texts, 280)
    ended_s = sent_s
    assert re.fullmatch(r"✓ Cadence back to normal at 0[34]:\d\d", text)
    run_until(alert.count, 350)
    assert len(device.results("fading", "alert", 2)) == 2

    recording = tell(server, requests.Start("Fading", sensors=("fading",)))
    tell(server, requests.Stop(recording))
    until((server.folder / "data" / "recordings" / f"{recording}.mcap").exists)
    tab.goto(f"{server.url}/?recording={recording}&t={ended_s}")
    expect(ended).to_have_text(text)
    expect(tab.locator("#so_far a")).to_have_count(0)


def test_coach_explains_the_site_the_activity_and_the_energy(tab, server, device):
    device.send("ankle", "config", {"person": "Dee", "site": "wrist"})
    device.stream("ankle", simulated("run 40", "ankle"), size=2000)
    show(tab, server, "ankle")
    press(tab, "Set it to ankle")
    server.wait_for("ankle", settings={"person": "Dee", "site": "ankle"})

    device.send("back", "config", {"person": "Dee", "site": "lumbar"})
    with (
        sending(server, "back", simulated("walk 30", "lumbar"), 0.0),
        sending(server, "ankle", simulated("walk 30", "ankle"), 40.0),
    ):
        show(tab, server, "back")
        expect(tab.locator("[data-field=activity]")).to_contain_text(re.compile(r"Walking\s+by all sensors"))
        expect(tab.locator("[data-field=met_range]")).to_have_text(re.compile(r"\d\.\d–\d\.\d"))
        expect(tab.locator("[data-field=namesake]")).to_have_count(0)
    press(tab, "Wearer")
    tab.get_by_text("Posture, and a measured ground contact").click()
    tab.get_by_label("Posture now").select_option("standing")
    tab.get_by_label("Measured contact (ms)").fill("245")
    tab.get_by_label("It was measured at (km/h)").fill("12")
    press(tab, "Save wearer")
    given = {"posture": "standing", "contact_ms": 245, "contact_at_kmh": 12}
    until(lambda: given.items() <= server.sensors()["back"]["settings"].items())

    device.send("rider", "config", {"site": "hip"})
    device.stream("rider", simulated("sit 15, cycle 10"), size=2500)
    show(tab, server, "rider")
    expect(tab.locator("[data-field=ride]")).to_have_text("A ride counts after 15 s of a steady beat")


def test_no_label_is_cut_off_at_any_width(tab, server, device):
    acc = simulated([Bout("run", 130, 12, 0.24, 0.36), Bout("run", 90, 12, 0.265, 0.36)], "lumbar", 50)
    stage = {
        "name": "Tempo run at the second threshold",
        "duration_s": 600,
        "speed_kmh": 12,
        "grade_pct": 1.5,
    }
    for sensor in (LONG_SENSOR, "twin"):
        device.send(sensor, "config", {"person": LONG_NAME, "site": "lumbar", "simulated": True})
    device.send(LONG_SENSOR, "stage", stage)
    device.stream(LONG_SENSOR, acc[:9500], 50, size=1000)
    found = {}
    with sending(server, LONG_SENSOR, acc[9500:], 190.0, 50, 25), ExitStack() as twin:
        show(tab, server, LONG_SENSOR)
        expect(tab.locator(".notice.alert")).to_be_visible()
        found["Coach"] = cut_off(tab)
        twin.enter_context(sending(server, "twin", still(1), 0.0))
        set_targets(tab, Cadence_from="170", Cadence_to="180", Ground_contact_to="250", Effort_from="10.5")
        for kind, reading in (("heart", {"hr_bpm": 152}), ("treadmill", {"speed_kmh": 12, "grade_pct": 1.5})):
            device.send(LONG_SENSOR, kind, reading)
        for shown in ("#metronome", "[data-field=namesake]", ".card[data-field=hr_bpm]", "#distance .value"):
            expect(tab.locator(shown)).to_be_visible()
        found["Coach with everything"] = cut_off(tab)
        press(tab, "Targets")
        found["Targets"] = cut_off(tab)
        tab.goto(f"{server.url}/group")
        expect(tab.locator("[data-field=namesake]")).to_be_visible()
        found["Group"] = cut_off(tab)
    tab.set_viewport_size({"width": 320, "height": 640})
    expect(link := tab.get_by_role("link", name="Connect a sensor")).to_be_hidden()
    press(tab, "More")
    expect(link).to_be_in_viewport(ratio=1)
    found["More"] = cut_off(tab, [(320, 640)])
    assert {page: faults for page, faults in found.items() if faults} == {}


def test_two_pupils_of_one_name_are_told_apart_once(tab, second, server, device):
    for sensor in ("ben-1", "ben-2"):
        device.send(sensor, "config", {"person": "Ben"})
    device.stream("ben-1", still(3), size=300)
    with sending(server, "ben-1", still(1), 3.0), sending(server, "ben-2", still(1), 0.0):
        show(second, server, "ben-1")
        expect(second.locator("[data-field=namesake]")).to_contain_text("Ben has two live sensors")
        tab.goto(f"{server.url}/group?find=ben")
        # Group has everybody's notices, so this waits until the sensors of other tests are silent.
        expect(tab.locator("[data-field=namesake]")).to_have_text([re.compile("Ben has two live sensors")])
        with server.paused("worker"):  # so that both tabs still ask
            for each in (tab, second):
                expect(each.locator("#outage")).not_to_be_empty()  # which moves the button
                each.get_by_role("button", name="They are two people").dblclick()
                expect(each.locator("#toast")).not_to_be_empty()
        expect(tab.locator(".tile h2")).to_have_text(["Ben", "Ben (2)"])
    server.wait_for("ben-2", settings={"person": "Ben (2)"})
    assert sorted(name for name in answer(server, _people) if "Ben" in name) == ["Ben", "Ben (2)"]


def test_a_lesson_has_one_table_for_everybody_through_a_restart(tab, second, server, device):
    pupils = {"c-early": "=Eli", "c-late": "Lou", "c-silent": "Sam", "c-nameless": None}
    crowd = 40 - len(pupils) - len({status["lead"] for status in server.sensors().values()})
    pupils |= {f"p{number}": f"Pupil {number}" for number in range(crowd)}
    for sensor, person in pupils.items():
        if sensor != "c-late":
            device.send(sensor, "config", {"person": person, "site": "hip"})
        if sensor not in ("c-late", "c-nameless"):
            device.stream(sensor, still(1))
    # Before the lesson. What follows counts when it arrives only as long as it is ahead of the clock.
    device.stream("c-early", bouncing(179, 200), t0=1.0, size=3000)
    server.wait_for("c-early", samples=18_000)

    tab.goto(f"{server.url}/group")
    expect(tab.locator(".tile")).to_have_count(39)
    names = tab.locator(".tile h2").all_inner_texts()
    tab.keyboard.press("/")
    tab.keyboard.type("c-")
    tab.get_by_label("Order").select_option("minutes")
    tab.get_by_label("Below target").check()
    expect(tab).to_have_url(re.compile("find=c-&sort=minutes&below=target"))
    tab.reload()
    expect(tab.locator(".tile h2")).to_have_text(["=Eli", "c-nameless", "Sam"])
    expect(tab.get_by_label("Order")).to_have_value("minutes")

    tab.get_by_label("The lesson's name").fill("7b <games>")
    tab.get_by_role("button", name="Start lesson").dblclick()
    second.goto(f"{server.url}/group")
    expect(second.locator("[data-field=lesson]")).to_contain_text("7b <games>")
    device.stream("c-early", np.vstack([bouncing(60, 200), still(30)]), t0=180.0, size=3000)
    server.wait_for("c-early", samples=27_000)
    for each in (tab, second):
        each.goto("about:blank")
    server.stop()
    server.__enter__()
    device.send("c-late", "config", {"person": "Lou", "site": "hip"})
    for sensor in ("c-late", "c-nameless"):
        device.stream(sensor, bouncing(1, 200))  # which dates its start
        device.stream(sensor, bouncing(29, 200), t0=1.0, size=2900)
        server.wait_for(sensor, samples=3000)

    tab.goto(f"{server.url}/group")
    expect(tab.locator(".tile")).to_have_count(40)
    assert set(tab.locator(".tile h2").all_inner_texts()) == {*names, "Lou"}
    assert cut_off(tab, [(320, 640), (1920, 1080)]) == {}
    expect(tab.locator(".tile:has(h2:text-is('Sam'))")).to_contain_text(
        re.compile("No data for.*Silent: c-silent", re.S)
    )
    tab.get_by_role("button", name="End lesson").dblclick()
    expect(rows := tab.locator("#period_table tbody tr")).to_have_count(40)
    for name, minutes in {"=Eli": "1.0", "Lou": "0.5", "c-nameless": "0.5", "Sam": "–"}.items():
        expect(rows.filter(has_text=name).locator("[data-field=mvpa_min]")).to_have_text(minutes)
    assert cut_off(tab) == {}

    second.goto(f"{server.url}/group")
    expect(past := second.get_by_label("Past lessons")).to_contain_text("7b <games>")
    expect(past.locator("option")).to_have_count(2)
    past.select_option(index=1)
    text = server.read(second.get_by_role("link", name="CSV").get_attribute("href")).decode("utf-8-sig")
    table = {row["person"]: row for row in csv.DictReader(io.StringIO(text))}
    eli, sam = table["'=Eli"], table["Sam"]
    assert (len(table), eli["moderate_min"], eli["sedentary_min"]) == (40, "1.0", "0.5")
    assert (sam["steps"], sam["no_signal_min"]) == ("", sam["lesson_min"])
    second.emulate_media(media="print")
    expect(second.locator("#period_table table")).to_be_visible()
    expect(second.locator(".top")).to_be_hidden()
