"""A coach's whole job in a browser: three athletes share one sensor, and the server restarts between them."""

import json
import signal

import pytest
from playwright.sync_api import expect

import kinelive
from tests.dashboard.viewers import figure, press, show
from tests.people.wearing import ANNA, BEN, run, running, settled
from tests.servers import Device, Server, until

CY = {"mass_kg": 71, "height_cm": 176, "age_y": 33, "sex": "m"}
BODIES = {"Anna": ANNA, "Ben": BEN, "Cy": CY}
TURNS = {"Anna": (60, 30), "Ben": (120,), "Cy": (180,)}  # seconds of running
LABELS = {"mass_kg": "Mass (kg)", "height_cm": "Height (cm)", "age_y": "Age (years)"}


def truth(name, key):
    """What a file of each of their turns gives, with their body data."""
    turns = (kinelive.analyze(running(s), fs_hz=100, site="lumbar", **BODIES[name]) for s in TURNS[name])
    return sum(each.summary[key] for each in turns)


def type_body(form, body):
    for key, label in LABELS.items():
        form.get_by_label(label).fill(str(body[key]))
    form.get_by_label("Sex").select_option(body["sex"])


def add_and_hand_over(page, name, body=None):
    press(page, "Hand over")
    (dialog := page.locator("#handover")).get_by_label("Name", exact=True).fill(name)
    if body:
        type_body(dialog, body)
    press(dialog, "Add and hand over")
    expect(page.locator("#subject h1")).to_have_text(name)


def test_each_athlete_has_only_their_own_minutes_body_data_history_and_summary(page, tmp_path):
    def turn(seconds, t0):
        expect(figure(page, "mvpa_min")).to_have_text("0.0")
        run(device, "belt", seconds, t0)
        server.wait_for("belt", samples=100 * seconds)
        expect(figure(page, "mvpa_min")).to_have_text(f"{seconds / 60:.1f}")

    with (server := Server(tmp_path)), Device(server.mqtt_port) as device:
        device.send("belt", "config", {"site": "lumbar"})
        show(page, server, "belt")
        add_and_hand_over(page, "Anna", ANNA)
        turn(60, t0=0)
        add_and_hand_over(page, "Ben", BEN)
        run(device, "belt", 120, t0=60)
        server.wait_for("belt", samples=12_000)
        page.goto("about:blank")
        server.stop(signal.SIGKILL)

    with server, Device(server.mqtt_port) as device:
        show(page, server, "belt")
        expect(page.locator("#subject h1")).to_have_text("Ben")
        expect(figure(page, "mvpa_min")).to_have_text("2.0")
        add_and_hand_over(page, "Cy")
        turn(180, t0=180)
        press(page, "Wearer")  # his body data come late
        type_body(page.locator("#wearer"), CY)
        press(page, "Save wearer")
        settled(server, "belt", **CY)
        press(page, "Hand over")
        press(page.locator("#handover"), "Anna")
        settled(server, "belt", person="Anna", **ANNA)
        turn(30, t0=360)

        def complete():
            people = {each["person"]: each for each in json.loads(server.read("/api/people"))}
            sessions = [session for each in people.values() for session in each["sessions"]]
            is_whole = sum(each["minutes"] for each in sessions) == pytest.approx(6.5)
            return is_whole and not any(each["correcting"] or each["assumed"] for each in sessions) and people

        people = until(complete, 120)
        assert people.keys() == BODIES.keys()
        for name, person in people.items():
            assert [each["minutes"] for each in person["sessions"]] == pytest.approx(
                [s / 60 for s in TURNS[name]]
            )
            for holder in (person, *person["sessions"]):
                assert {key: holder[key] for key in BODIES[name]} == BODIES[name]
            for key in ("mvpa_min", "kcal", "steps"):  # the last steps of a turn come after its last epoch
                total = sum(each[key] for each in person["sessions"])
                assert total == pytest.approx(truth(name, key), rel=0.03 if key == "steps" else 1e-3)

            page.goto(f"{server.url}/people")
            page.get_by_role("link", name=name, exact=True).click()
            expect(page.locator(".profile summary")).to_contain_text(f"{BODIES[name]['mass_kg']} kg")
            expect(summaries := page.get_by_role("link", name="Summary")).to_have_count(len(TURNS[name]))
            page.goto(server.url + summaries.last.get_attribute("href"))
            text = page.locator("body").inner_text()
            assert [other for other in BODIES if other in text] == [name]
            assert f"{TURNS[name][0] // 60:02}:00" in text or f"{TURNS[name][0] // 60}:00" in text
