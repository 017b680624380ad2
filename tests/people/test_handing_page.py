"""Handing a sensor over in a browser."""

from playwright.sync_api import expect

from tests.dashboard.viewers import figure, press, screen, scrolls, show, tab  # noqa: F401
from tests.people.wearing import ANNA, BEN, on_roster, run, settled
from tests.servers import until

# ruff: noqa: F811


def test_two_taps_hand_over_a_sensor_with_its_strap_and_one_undoes_it(tab, server, device):
    on_roster(server, lambda roster: roster.add("<b>Ben</b>", BEN))
    device.send("belt", "wearer", {"person": "Anna", "site": "lumbar", **ANNA})
    device.send("chest", "config", {"person": "Anna"})
    device.send("chest", "heart", {"hr_bpm": 120})
    run(device, "belt", 60)
    minutes = f"{server.wait_for('belt', samples=6000)['mvpa_min']:.1f}"
    until(lambda: server.sensors()["chest"]["channels"])
    show(tab, server, "belt")
    expect(figure(tab, "mvpa_min")).to_have_text(minutes)

    press(tab, "Hand over")
    expect(tab.get_by_label("With chest")).to_be_checked()
    tab.get_by_role("button", name="<b>Ben</b>").dblclick()
    expect(tab.locator("h1")).to_have_text("<b>Ben</b>")
    expect(figure(tab, "mvpa_min")).to_have_text("0.0")
    settled(server, "belt", **BEN)
    settled(server, "chest", person="<b>Ben</b>")

    tab.reload()
    press(tab, "Undo")
    expect(tab.locator("h1")).to_have_text("Anna")
    expect(figure(tab, "mvpa_min")).to_have_text(minutes)
    settled(server, "chest", person="Anna")

    tab.set_viewport_size({"width": 390, "height": 800})
    tab.keyboard.press("h")
    dialog = tab.locator("#handover")
    dialog.get_by_label("Name", exact=True).fill("anna")
    dialog.get_by_label("Mass (kg)").fill("61,5")
    assert not scrolls(tab)[0]
    tab.keyboard.press("Enter")
    expect(tab.locator("#toast")).to_contain_text("now with anna (2)")
    assert settled(server, "belt", person="anna (2)")["settings"] == {
        "person": "anna (2)",
        "site": "lumbar",
        "mass_kg": 61.5,
    }


def test_a_name_typed_under_wearer_is_the_next_runner_or_a_correction(tab, server, device):
    def type_in(name, mass=None):
        press(tab, "Wearer")
        tab.get_by_label("Person", exact=True).fill(name)
        if mass:
            tab.locator("#wearer").get_by_label("Mass (kg)").fill(mass)

    device.send("pod", "config", {"person": "Cy", "site": "lumbar", **BEN})
    run(device, "pod", 10)
    server.wait_for("pod", samples=1000)
    show(tab, server, "pod")
    type_in("Dea", "50")
    tab.get_by_text("Start from zero", exact=True).click()
    press(tab, "Yes, start again")
    status = server.wait_for("pod", samples=0, settings={"person": "Dea", "site": "lumbar", "mass_kg": 50})
    expect(tab.locator("h1")).to_have_text("Dea")

    type_in("Dee")
    press(tab, "Save wearer")
    press(tab, "The same person: correct the name")
    assert settled(server, "pod", person="Dee", mass_kg=50)["person_id"] == status["person_id"]
    expect(tab.locator("h1")).to_have_text("Dee")

    type_in("cy")
    press(tab, "Save wearer")
    expect(tab.get_by_text("Cy is on the roster already")).to_be_visible()
    press(tab, "That Cy")
    settled(server, "pod", person="Cy", **BEN)
    assert on_roster(server)["Dee"].body == {"mass_kg": 50}


def test_a_whole_class_is_one_tap_away_below_what_goes_along(tab, server, device):
    pupils = [f"Élève {number}" for number in range(1, 33)]

    async def add_all(roster):
        for name in pupils:
            await roster.add(name)

    on_roster(server, add_all)
    for sensor in ("hip", "wrist"):
        device.send(sensor, "config", {"person": "Teacher", "site": sensor})
    server.wait_for("wrist")
    tab.set_viewport_size({"width": 390, "height": 800})
    show(tab, server, "hip")
    press(tab, "Hand over")
    expect(tab.locator(".roster button", has_text="Élève")).to_have_text(pupils)
    expect(tab.get_by_label("With wrist")).to_be_in_viewport(ratio=1)
    tab.get_by_label("With wrist").uncheck()
    tab.get_by_label("Find a person").fill("eleve 32")
    expect(tab.locator(".roster button")).to_have_text(["Élève 32"])
    press(tab, "Élève 32")
    settled(server, "hip", person="Élève 32")
    assert server.sensors()["wrist"]["settings"]["person"] == "Teacher"
