"""`kinelive demo`: its people and their past, summaries and FIT files, and what a visitor changes."""

import fitdecode
import pytest
from playwright.sync_api import expect

from kinelive.server.folder import DEMO_MARK
from recordings.people.reader import HistoryReader
from stream_core.worker.roster import Roster
from tests.recordings.made import Document, record, samples
from tests.servers import Device, Server, answer, until


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo"), "demo") as server:
        yield server


async def people(client):
    await (roster := Roster(client)).refresh()
    return {person.name: person.id for person in roster.people}


async def rename(client, person_id, name):
    await Roster(client).rename(person_id, name)


def past(demo):
    """Each person's finished sessions, once they are all there."""
    until(lambda: not (demo.folder / "data" / DEMO_MARK).exists(), 200)
    history = HistoryReader(demo.folder / "data")
    return {
        name: [each for each in history.sessions(person_id) if each.totals.minutes > 20]
        for name, person_id in answer(demo, people).items()
    }


def test_the_first_screen_is_the_runners_and_everybody_has_a_simulated_past(demo, page):
    page.goto(demo.url)
    expect(page.locator("#subject h1")).to_contain_text("Simulated runner")
    found = past(demo)
    assert len(found) == 6
    for name, sessions in found.items():
        assert name.startswith("Simulated")
        assert all(each.simulated for each in sessions)
        assert (sessions[-1].date - sessions[0].date).days >= 7


def test_a_session_has_a_summary_and_a_fit_file(demo, page):
    session = max(past(demo)["Simulated runner"], key=lambda each: each.totals.minutes)
    page.goto(f"{demo.url}/people/summary?session={session.id}&units=min/mi")
    expect(page.locator("body")).to_contain_text(f"{session.totals.distance_m / 1609.344:.2f} mi")
    for words in ("ground contact rose", "heart rate rose", "not a real person"):
        expect(page.locator("body")).to_contain_text(words)
    page.get_by_role("link", name="By speed").click()
    expect(page.locator("tbody tr").last).to_contain_text("8:03")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download this page").click()
    saved = Document(download.value.path().read_text(encoding="utf-8"))
    assert ("Splits by speed" in saved.text, "a" in saved.tags) == (True, False)
    frames = fitdecode.FitReader(demo.read(f"/people/fit?session={session.id}"))
    [whole] = (frame for frame in frames if hasattr(frame, "get_value") and frame.name == "session")
    assert whole.get_value("start_time").timestamp() == session.started_at
    assert whole.get_value("total_distance") == pytest.approx(session.totals.distance_m, abs=1)
    wrong = ("summary?session=none", "fit", f"summary?session={session.id}&units=knots")
    assert [demo.get(f"/people/{each}")[0] for each in wrong] == [404, 404, 400]


def test_the_session_that_is_under_way_has_them_with_each_moment_once(demo):
    history, person_id = HistoryReader(demo.folder / "data"), answer(demo, people)["Simulated runner"]
    [session] = until(lambda: [s for s in history.sessions(person_id) if s.open and len(s.sensors) == 2])
    assert "steps/min" in Document(demo.read(f"/people/summary?session={session.id}").decode()).text
    frames = fitdecode.FitReader(demo.read(f"/people/fit?session={session.id}"))
    [whole] = (frame for frame in frames if hasattr(frame, "get_value") and frame.name == "session")
    assert whole.get_value("total_timer_time") == whole.get_value("total_elapsed_time")
    assert whole.get_value("total_distance") / whole.get_value("total_timer_time") < 15 / 3.6


def test_each_person_of_a_recording_has_them_too(demo, page):
    (folder := demo.folder / "data" / "recordings").mkdir(exist_ok=True)
    streams = ("a", 0, [{"person": "Zoë & co"}, samples("run 20")]), ("b", 0, [samples("walk 20")])
    record(demo.folder / "two.mcap", *streams).rename(folder / "two.mcap")
    page.goto(f"{demo.url}/recordings")
    page.locator("#units").select_option("mph")
    page.get_by_role("button", name="More", exact=True).click()
    with page.expect_download(timeout=120_000) as download:
        page.get_by_role("link", name="FIT file").last.click()
    assert download.value.suggested_filename == "Trial-Wearer-of-b.fit"
    assert download.value.path().read_bytes()[8:12] == b".FIT"
    link = page.get_by_role("link", name="One-page summary").first.get_attribute("href")
    assert "units=mph" in link
    page.goto(demo.url + link, timeout=120_000)
    expect(page.locator("h1")).to_have_text("Zoë & co")


def test_what_a_visitor_changes_holds_and_the_past_is_written_once(demo):
    def held():
        sensors = demo.sensors()
        runner, walker, student = (
            sensors[f"sim-{each}"] for each in ("runner-lumbar", "walker-hip", "student-1")
        )
        return (
            [runner["settings"][key] for key in ("person", "mass_kg")] == ["Rita", 55]
            and runner["latest"]["speed_kmh"] == 9  # her treadmill follows
            and walker["settings"]["speed_kmh"] == 8
            and walker["latest"]["activity"] == "running"
            and student["settings"].get("person") == "Visitor"
            and "mass_kg" not in student["settings"]
        )

    before = past(demo)
    answer(demo, rename, answer(demo, people)["Simulated runner"], "Rita")
    with Device(demo.mqtt_port) as device:
        device.send("sim-runner-lumbar", "config", {"mass_kg": 55, "speed_kmh": 9})
        device.send("sim-walker-hip", "config", {"speed_kmh": 8})
        device.send("sim-student-1", "wearer", {"person": "Visitor"})
    until(held)
    demo.stop()
    demo.__enter__()
    for name in ("sim-runner-lumbar", "sim-walker-hip", "sim-student-1"):
        so_far = demo.wait_for(name, live=True)["samples"]
        until(lambda: demo.sensors()[name]["samples"] > so_far + 200)  # noqa: B023
    until(held)
    before |= {"Rita": before.pop("Simulated runner"), "Visitor": []}
    assert past(demo) == before


def test_a_folder_that_was_in_use_gets_no_simulated_past(tmp_path):
    (tmp_path / "data" / "recordings").mkdir(parents=True)
    with Server(tmp_path, "demo"):
        assert not (tmp_path / "data" / DEMO_MARK).exists()
