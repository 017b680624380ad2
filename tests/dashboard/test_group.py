"""A teacher's keys and second thoughts, in a real browser."""

import re
import time

from playwright.sync_api import expect

from tests.dashboard import viewers
from tests.dashboard.viewers import press, sending, show
from tests.people.wearing import on_roster
from tests.signals import bouncing, still

screen, tab = viewers.screen, viewers.tab


def next_epoch():
    """A stream that begins then and lasts whole epochs leaves none of them open."""
    return 5 * (time.time() // 5 + 1)


def test_tiles_count_a_lesson_that_is_run_by_keys_resumed_and_deleted(tab, server, device):
    device.send("ida", "config", {"person": "Ida", "site": "hip", "target_min": 1})
    device.send("spare", "config", {"site": "hip"})
    device.stream("ida", bouncing(60, 200), t0=next_epoch() - 3600, size=3000)
    server.wait_for("ida", samples=6000)
    tab.goto(f"{server.url}/group")
    expect(minutes := tab.locator(".tile .minutes")).to_have_text(["1.0 of 1 min ✓", "0.0 of 30 min"])

    expect(tab.get_by_role("button", name="Start lesson")).to_be_visible()
    (order := tab.get_by_label("Order")).dispatch_event("pointerdown")
    order.focus()
    order.select_option("minutes")
    tab.keyboard.press("s")
    order.select_option("name")
    expect(tally := tab.locator("#tally")).to_contain_text(re.compile("0 at their target.*this lesson", re.S))
    expect(minutes).to_have_text(["0.0 of 1 min", "0.0 of 30 min"])
    for sensor in ("ida", "spare"):
        device.stream(sensor, bouncing(30, 200), t0=next_epoch(), size=3000)
    expect(minutes).to_have_text(in_lesson := ["0.5 of 1 min", "0.5 of 30 min"])

    tab.keyboard.press("t")
    expect(table := tab.locator("#period_table")).to_contain_text("so far")
    tab.evaluate("window.prints = 0; window.print = () => prints++; null")
    tab.keyboard.press("p")
    assert tab.evaluate("prints") == 1
    tab.keyboard.press("b")
    expect(table).to_be_hidden()

    tab.keyboard.press("e")
    tab.get_by_role("button", name="Go on with it").dblclick()
    expect(tab.get_by_role("button", name="End lesson")).to_be_visible()
    tab.reload()
    expect(minutes).to_have_text(in_lesson)
    press(tab, "End lesson")
    table.get_by_text("Delete this lesson").click()
    address, download = tab.url, table.get_by_role("link", name="CSV").get_attribute("href")
    tab.get_by_role("button", name="Yes, delete it").dblclick()
    expect(minutes).to_have_text(["1.5 of 1 min ✓", "0.5 of 30 min"])
    expect(tally).not_to_contain_text("lesson")
    expect(tab.get_by_label("Past lessons")).to_have_count(0)
    assert server.get(download)[0] == 404
    tab.goto(address)
    expect(table).to_contain_text("There is no such lesson")


def test_one_person_may_wear_two_sensors_and_keys_go_round_those_who_are_live(tab, server, device):
    for sensor, person in (("left", "Jo"), ("right", "Jo"), ("third", "Kit"), ("flat", "Lee")):
        device.send(sensor, "config", {"person": person, "site": "hip"})
    with (
        sending(server, "left", still(1), 0.0),
        sending(server, "right", still(1), 0.0),
        sending(server, "third", still(1), 0.0),
    ):
        tab.goto(f"{server.url}/group")
        press(tab, "It is one person")
        expect(notice := tab.locator("[data-field=namesake]")).to_have_count(0)
        show(tab, server, "left")
        for key, name in (("n", "Kit"), ("n", "Jo"), ("p", "Kit"), ("p", "Jo")):
            expect(tab.locator("#subject option", has_text=re.compile(r"· hip$"))).to_have_count(3)  # live
            tab.keyboard.press(key)
            expect(tab.locator("h1")).to_have_text(name)
        assert notice.count() == 0
        tab.keyboard.press("s")
        expect(tab.locator("#sound")).to_have_text("Sound on")
        tab.keyboard.press("t")
        expect(tab.locator("#targets")).to_be_visible()
    assert [name for name in on_roster(server) if "Jo" in name] == ["Jo"]
