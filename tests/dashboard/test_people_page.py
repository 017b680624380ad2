"""The roster and a person's page, in a real browser. The histories are made by hand."""

import datetime
import re
import zipfile

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from dashboard.pages.people.measures import goal_minutes
from recordings.people.records import Amounts, PersonWeek
from recordings.people.store import write_session
from tests.dashboard import viewers
from tests.dashboard.viewers import press, scrolls
from tests.people.wearing import on_roster, run, settled
from tests.recordings.people.rows import epochs
from tests.servers import until

screen, tab = viewers.screen, viewers.tab
NAME = "Zoë <b>$$x$$</b>"
_VIEW = """(name) => [...window.Bokeh?.index?.all_views() ?? []].find((view) =>
    view.model.type === "Figure" && view.model.name === name && view.has_finished())"""
_COLUMN = f"([name, key]) => Array.from(({_VIEW})(name)?.model.renderers[0].data_source.data[key] ?? [])"


def add(server, name, **body):
    return on_roster(server, lambda roster: roster.add(name, body))[name]


def store(server, person_id, when, rows, **settings):
    settings = {"site": "lumbar", "mass_kg": 60.0} | settings
    return write_session(server.folder / "data", person_id, when.timestamp(), rows, settings)


def plotted(tab, name, key):
    return tab.evaluate(_COLUMN, [name, key])


def row(tab, name):
    return tab.locator("#roster tr", has=tab.get_by_role("link", name=name, exact=True))


def test_an_empty_roster_explains_itself_and_a_second_ben_gets_a_number(server, tab):
    tab.goto(f"{server.url}/people")
    expect(tab.locator("#roster")).to_contain_text("Nobody is here yet")
    dialog = tab.locator("#dialog dialog")
    for typed, told in (("Ben", "Added Ben."), (" ben ", "already, so this one is ben (2).")):
        press(tab, "Add a person")
        dialog.get_by_label("Name").fill(typed)
        dialog.get_by_label("Mass (kg)").fill("heavy")
        press(dialog, "Add")
        expect(dialog.get_by_role("alert")).to_have_text("Mass (kg) must be a number")
        dialog.get_by_label("Mass (kg)").fill("81,5")
        dialog.get_by_role("button", name="Add", exact=True).dblclick()
        expect(tab.locator("#toast")).to_contain_text(told)
    assert {name: each.body for name, each in on_roster(server).items()} == {
        name: {"mass_kg": 81.5} for name in ("Ben", "ben (2)")
    }

    press(tab, "Edit ben (2)")
    dialog.get_by_label("Name").fill("Ben")
    dialog.get_by_label("Mass (kg)").fill("")
    dialog.get_by_label("Age (years)").fill("12")
    press(dialog, "Save")
    expect(dialog.get_by_role("alert")).to_contain_text("Somebody else is called Ben")
    dialog.get_by_label("Name").fill("Bénédicte")
    press(dialog, "Save")
    expect(row(tab, "Bénédicte")).to_contain_text("0 of 420")
    assert on_roster(server)["Bénédicte"].body == {"age_y": 12}

    tab.get_by_label("Search").fill("bene")
    expect(tab).to_have_url(re.compile("search=bene"))
    tab.reload()
    expect(tab.locator("#roster tbody th")).to_have_text(["Bénédicte"])


def test_a_wearer_is_shown_with_their_sensor_targets_and_lessons(server, device, tab):
    device.send("belt", "config", {"site": "lumbar", "person": "Cleo", "mass_kg": 58})
    device.send("belt", "label", {"activity": "skipping"})
    run(device, "belt", 20)
    server.wait_for("belt", samples=2000)
    device.send("belt", "label", {"activity": None})
    cleo, targets = on_roster(server)["Cleo"], {"contact_s": (None, 0.24), "cadence_spm": (170.0, 180.0)}
    on_roster(server, lambda roster: roster.change(cleo.id, lambda each: replace(each, targets=targets)))
    tab.goto(f"{server.url}/people")
    expect(row(tab, "Cleo").locator(".worn")).to_contain_text("belt")
    tab.get_by_role("link", name="Cleo").click()
    for text in ("58 kg", "Ground contact at most 240 ms", "Cadence 170 to 180", "Lower back: skipping"):
        expect(tab.locator(".profile")).to_contain_text(text)
    press(tab, "Edit")
    tab.get_by_label("Mass (kg)").fill("59")
    press(tab, "Save")
    settled(server, "belt", mass_kg=59)


@pytest.fixture(scope="module")
def zoe(server):
    """Three days in each of two months, each with 2 min at 12 km/h and 1 min at 15."""
    person = add(server, NAME, age_y=30)
    for month, cadences in ((2, (170, 172, 174)), (3, (176, 178, 180))):
        for day, cadence in enumerate(cadences, 3):
            steady = {"gait": "running", "intensity": "vigorous", "contact_s": 0.24 + day / 1000}
            rows = epochs(2, cadence_spm=cadence, speed_kmh=12.0, **steady)
            rows += epochs(1, 120, cadence_spm=cadence + 10, speed_kmh=15.0, **steady)
            store(server, person.id, datetime.datetime(2025, month, day, 9), rows)
    return f"{server.url}/people?person={person.id}&month=2025-03"


def test_a_trend_and_its_months_keep_to_a_speed_in_the_viewers_units_through_a_reload(tab, zoe):
    tab.goto(f"{zoe}&speed=nan&tolerance=-1&day=never&field=x&compare=gone")
    expect(tab.locator("h1")).to_have_text(NAME)
    until(lambda: plotted(tab, "trend", "value") == [170, 172, 174, 176, 178, 180])
    until(lambda: [minutes for minutes in plotted(tab, "weeks", "active") if minutes] == [18, 18])
    expect(tab.locator("#changes [data-field=cadence_spm] td")).to_have_text(
        ["172.0", "178.0", "+6.0", "Higher by more than their own variation of ±4.5"]
    )
    expect(tab.locator("#changes [data-field=contact_s]")).to_contain_text(
        "Within their own variation of ±2.3"
    )

    tab.get_by_label("Units of speed").select_option("min/km")
    tab.get_by_label("At (min/km)").fill("4:00")
    press(tab, "Show")
    expect(tab.locator("#remarks")).to_contain_text("running at 3:52 to 4:08 min/km, lower back")
    tab.reload()
    expect(tab.get_by_label("At (min/km)")).to_have_value("4:00")
    until(lambda: plotted(tab, "trend", "value") == [180, 182, 184, 186, 188, 190])

    tab.get_by_label("At (min/km)").fill("7:00")
    press(tab, "Show")
    expect(tab.locator("#remarks")).to_contain_text("No session has this figure for running at 6:37 to 7:26")
    until(lambda: plotted(tab, "trend", "value") == [])
    press(tab, "Any")
    expect(tab.locator("#remarks")).to_contain_text("This mixes all speeds")
    press(tab, "Earlier month")
    expect(tab.locator("#changes").get_by_text("No verdict")).to_have_text(
        ["No verdict: each month needs 3 days. January has 0, and February has 3."]
    )
    tab.get_by_label("Figure").select_option("hr_bpm")
    expect(tab.locator("#remarks")).to_contain_text("Heart rate is in none of their sessions")


def test_a_month_that_has_just_begun_shows_its_whole_week_and_leads_to_the_last(server, tab):
    gil = add(server, "Gil")
    for month, day in ((4, 1), (4, 2), (4, 29), (5, 1)):
        store(server, gil.id, datetime.datetime(2025, month, day, 9), epochs(day + 1, cadence_spm=120))
    tab.goto(f"{server.url}/people?person={gil.id}&month=2025-05")
    until(lambda: plotted(tab, "calendar", "day")[:5] == ["28", "29", "30", "1", "2"])
    until(lambda: plotted(tab, "calendar", "minutes")[:5] == ["", "30", "", "2", ""])
    press(tab, "Show April")
    expect(tab.locator("#changes h2")).to_have_text("April against March")


@pytest.mark.parametrize(("minutes", "shown"), [(76.6, 77), (149.6, 149), (150, 150), (150.6, 151)])
def test_a_week_is_rounded_like_its_minutes_but_not_up_to_its_goal(minutes, shown):
    week = PersonWeek(monday=datetime.date(2025, 3, 3), totals=Amounts(moderate_min=minutes))
    assert goal_minutes(week) == shown


def test_on_a_phone_a_day_is_tapped_and_two_sessions_stand_side_by_side_in_both_themes(tab, zoe):
    tab.set_viewport_size({"width": 390, "height": 844})
    tab.goto(zoe)
    until(lambda: plotted(tab, "calendar", "minutes")[6:11] == ["", "3", "3", "3", ""])
    until(lambda: plotted(tab, "trend", "value"))
    place = f"""() => {{ const frame = ({_VIEW})("calendar")?.frame;
        return frame && {{ x: frame.x_scale.compute(1), y: frame.y_scale.compute(1) }} }}"""
    tab.locator("[data-slot=calendar] .bk-events").click(position=until(lambda: tab.evaluate(place)))
    expect(tab.locator("#sessions tbody th")).to_have_text(["Tue 4 Mar 2025, 09:00"])
    tab.get_by_label("Tue 4 Mar 2025").check()
    press(tab, "All days")
    tab.get_by_label("Mon 3 Feb 2025").check()
    expect(tab).to_have_url(re.compile(r"compare=\w+%2C\w+"))
    tab.reload()
    expect(tab.locator("#pair [data-field=cadence_spm] td")).to_have_text(["170.0", "178.0", "+8.0"])
    until(lambda: plotted(tab, "pair", "y") == [170] * 8 + [180] * 4)
    card = f"() => ({_VIEW})('pair')?.model.background_fill_color"
    assert (until(lambda: tab.evaluate(card)), scrolls(tab)[0]) == ("#fff", False)
    press(tab, "Dark theme")
    until(lambda: tab.evaluate(card) == "#181c23")


def test_a_nameless_session_is_given_to_somebody_moved_on_and_deleted(server, tab):
    dana, emil = add(server, "Dana"), add(server, "Emil")
    store(server, None, datetime.datetime(2025, 5, 6, 9), epochs(7))
    tab.goto(f"{server.url}/people")
    press(tab.locator("#nameless tr", has_text="6 May 2025"), "Give to…")
    tab.get_by_label("Give it to").select_option(label="Dana")
    press(tab, "Give")
    expect(row(tab, "Dana")).to_contain_text("Tue 6 May 2025")

    tab.goto(f"{server.url}/people?person={dana.id}")
    press(tab.locator("#sessions"), "More")
    for link, sign in (("Summary", b"Dana"), ("FIT file", b".FIT")):
        assert sign in server.read(
            tab.locator("#dialog").get_by_role("link", name=link).get_attribute("href")
        )
    press(tab, "Move to somebody else…")
    tab.get_by_label("Give it to").select_option(label="Emil")
    press(tab, "Move")
    expect(tab.locator("#person")).to_contain_text("No session yet")

    tab.goto(f"{server.url}/people?person={emil.id}")
    expect(tab.locator("#sessions tbody td").nth(1)).to_have_text("07:00")
    press(tab.locator("#sessions"), "More")
    press(tab, "Delete…")
    press(tab, "Delete for good")
    expect(tab.locator("#person")).to_contain_text("No session yet")


def test_a_person_is_exported_and_then_erased_after_being_told_what_goes(server, tab):
    finn = add(server, "Finn", mass_kg=77)
    store(server, finn.id, datetime.datetime(2025, 6, 3, 9), epochs(2), person="Finn")
    tab.goto(f"{server.url}/people?person={finn.id}")
    with tab.expect_download(timeout=60_000) as started:
        tab.get_by_role("link", name="Export", exact=True).click()
    with zipfile.ZipFile(started.value.path()) as archive:
        assert (started.value.suggested_filename, archive.read("epochs.csv").count(b"\n")) == ("Finn.zip", 25)
    press(tab, "Erase…")
    expect(tab.locator("#dialog")).to_contain_text("1 session, the last on Tue 3 Jun 2025")
    press(tab, "Erase for good")
    expect(tab.locator("#toast")).to_have_text("Erased Finn.")
    expect(tab.locator("#person")).to_contain_text("not on the roster")
    expect(tab.locator(".history")).to_be_hidden()
    assert (server.get(f"/people/export?person={finn.id}")[0], "Finn" in on_roster(server)) == (404, False)
