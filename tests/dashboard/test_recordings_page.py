"""Recording, protocols, uploads and the Recordings page, in a real browser."""

import asyncio
import csv
import http.client
import io
import json
import re
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from ingest.errors import InputError
from recordings import jobs
from recordings.recorder import requests
from recordings.report.formatting import date
from recordings.storage.names import file_name
from recordings.storage.reader import Recording
from recordings.storage.store import Store
from simulators.script import Bout
from tests.dashboard.viewers import press, sending
from tests.recordings.made import Document, record, samples
from tests.servers import gone, tell, until
from tests.signals import bouncing, still

HOSTILE = '<img src=x onerror=alert(1)> "Zoë" ../{{ 7*7 }}'
JOB_MS = 120_000  # jobs give way to every other process
PROTOCOL = """name = "Short <test>"
stages = [
  { name = "Settle", duration_s = 1 },
  { name = "Walk", speed_kmh = 5 },
  { name = "Run", duration_s = 3600, speed_kmh = 12 },
  { name = "Sprint", duration_s = 3600 },
  { name = "Cool-down" },
]"""


@pytest.fixture
def tab(page):
    errors = []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("dialog", lambda dialog: errors.append(dialog.message) or dialog.dismiss())
    page.set_viewport_size({"width": 1100, "height": 500})  # little to paint
    page.set_default_timeout(JOB_MS)
    yield page
    assert not errors


@pytest.fixture
def store(server):
    (folder := server.folder / "data" / "recordings").mkdir(exist_ok=True)  # the recorder starts last
    return Store(folder)


def answer(tab, label):
    press(tab.locator("#dialog"), label)
    expect(tab.locator("#dialog dialog")).to_have_count(0)


def choose(field, name, content):
    field.set_input_files({"name": name, "mimeType": "application/octet-stream", "buffer": content})


def download(tab, label):
    with tab.expect_download() as started:
        tab.get_by_role("link", name=label, exact=True).click()
    return started.value


def row(tab, text):
    return tab.locator("#saved tbody tr", has_text=text)


def saved(store, search):
    (listed,) = until(lambda: [listed for listed in store.find() if listed.matches(search)])
    return Recording(store.path(listed.id))


def leftovers(store):
    return list(store.folder.glob(".partial*"))


def test_a_lab_runs_a_protocol_and_downloads_its_report(tab, server, device, store):
    control, dialog = tab.locator("#control"), tab.locator("#dialog")
    stage = control.locator(".stage-name")

    def go_on():
        expect(control.get_by_role("timer")).not_to_contain_text("00:00")
        control.get_by_role("button", name="Next").evaluate("twice => { twice.click(); twice.click() }")

    def starts_anyway():
        """The box unticks if the first sensor is seen silent, as for a moment after its reset."""
        dialog.get_by_label("Start anyway").check()
        press(dialog, "Start protocol")
        expect(dialog.locator("[name=anyway]:checked")).to_have_count(0)
        return not dialog.locator("dialog").count()

    for sensor, person in (("back", "A01"), ("shin", "A01"), ("spare", "B02")):
        device.send(sensor, "config", {"person": person})
        server.wait_for(sensor)
    with sending(server, "back", bouncing(0.5, 200, fs=40), 0.0, fs=40, size=20):
        server.wait_for("back", live=True)
        tab.goto(f"{server.url}/lab?sensor=back")
        press(control, "Run a protocol")
        dialog.get_by_label("Name", exact=True).fill("Visit 1")
        dialog.get_by_label("From zero").check()
        press(dialog, "Start recording")

        choose(dialog.get_by_label("Or your own"), "bad.toml", b'name = "x"\nstages = [{ nme = "Walk" }]')
        expect(dialog.get_by_role("alert")).to_contain_text("unknown key 'nme'")
        choose(dialog.get_by_label("Or your own"), "short.toml", PROTOCOL.encode())
        expect(dialog).to_contain_text("Cool-down")
        expect(dialog.locator("[name=protocol]")).to_have_value("uploaded:Short <test>")
        dialog.get_by_label("Countdown").select_option("none")
        expect(control).to_contain_text("1 sensor")
        press(dialog, "Start protocol")  # nobody has switched the second sensor on
        expect(dialog.get_by_role("alert")).to_contain_text(re.compile("No usable data .* shin"))
        until(starts_anyway)
        expect(control.get_by_role("alert")).to_contain_text("shin")

        expect(stage).to_have_text("Walk")
        press(tab, "Wearer")
        tab.get_by_text("Start from zero", exact=True).click()
        press(tab, "Yes, start again")
        expect(tab.locator("#toast")).to_contain_text("A01 is in the protocol “Short <test>”")
        tab.keyboard.press("Escape")
        tab.keyboard.press("m")
        expect(tab.locator("#toast")).to_contain_text("Marked")
        go_on()
        expect(stage).to_have_text("Run")
        press(control, "Pause")
        expect(control.get_by_role("timer")).to_contain_text("Paused")
        held = control.get_by_role("timer").text_content()
        tab.reload()
        expect(control.get_by_role("timer")).to_have_text(held)
        press(control, "Resume")
        control.get_by_label("Marker text").fill(HOSTILE)
        tab.keyboard.press("Enter")
        expect(tab.locator("#toast")).to_contain_text(HOSTILE)

        press(control, "Repeat")
        dialog.get_by_role("combobox").select_option("Walk")
        answer(tab, "Repeat it")
        expect(stage).to_have_text("Walk")
        go_on()
        expect(control.get_by_role("timer")).to_contain_text(re.compile(r"5\d:\d\d"))
        press(control, "Next")  # which would cut a timed stage short, so it asks
        dialog.get_by_role("combobox").select_option("Cool-down")
        answer(tab, "Go on")
        expect(stage).to_have_text("Cool-down")

        tab.locator("[data-action=sensor]").select_option("spare")
        press(control, "Record")
        dialog.get_by_label("A01").check()
        dialog.get_by_label("From zero").check()
        press(dialog, "Start recording")
        expect(dialog.get_by_role("alert")).to_contain_text("would cut “Visit 1” in two")
        answer(tab, "Cancel")
        tab.locator("[data-action=sensor]").select_option("back")

        press(control, "Stop recording")
        expect(dialog).to_contain_text("protocol has not finished")
        tab.keyboard.press("Enter")  # on Cancel
        expect(dialog.locator("dialog")).to_have_count(0)
        press(control, "End")
        answer(tab, "End protocol")
        expect(control).to_contain_text("is over")
        press(control, "Stop recording")
        answer(tab, "Stop and save")
        report = download(tab, "Download report")

    assert report.suggested_filename == "Visit-1-report.html"
    document = Document(report.path().read_text())
    assert all(text in document.text for text in ("Visit 1", "Short <test>", "Cool-down", HOSTILE))
    with saved(store, "visit") as recording:
        (track,) = recording.tracks
        assert [(row["name"], row["superseded"]) for row in track.rows("stage")] == [
            *(("Settle", False), ("Walk", True), ("Run", True)),
            *(("Walk", False), ("Run", False), ("Cool-down", False)),
        ]
        by_key, typed = (row["text"] for row in track.rows("marker"))
        assert (by_key[:7], typed) == ("Marker ", HOSTILE)


def test_leave_to_start_anyway_holds_until_another_sensor_fails(tab, server, device):
    control, dialog = tab.locator("#control"), tab.locator("#dialog")
    sensors = dialog.get_by_role("group", name="Sensors").locator("tr")
    box = dialog.get_by_label("Start anyway")
    for sensor in ("off-1", "off-2"):
        device.send(sensor, "config", {"person": "C03"})
    tab.goto(f"{server.url}/lab?sensor=off-1")
    expect(tab.locator("optgroup[label=C03] option")).to_have_count(2)
    press(control, "Run a protocol")
    press(dialog, "Start recording")
    expect(sensors).to_have_count(2)
    box.check()
    for person, count, ticked in (("D04", 1, True), ("C03", 2, False)):
        device.send("off-2", "config", {"person": person})
        expect(sensors).to_have_count(count)
        expect(box).to_be_checked(checked=ticked)
    answer(tab, "Cancel")
    press(control, "Stop recording")
    answer(tab, "Stop and save")


def test_someone_uploads_a_file_and_scrubs_through_it(tab, server, store):
    np.savetxt(table := io.BytesIO(), np.vstack([still(20, fs=50), bouncing(20, 300, fs=50)]), "%.4f", ",")
    tab.goto(f"{server.url}/recordings")
    expect(tab.get_by_text("up to 2 GB")).to_be_visible()
    choose(tab.locator("#file"), "../<b>field test.csv", table.getvalue())
    form = tab.locator("form.upload")
    expect(form.get_by_role("alert")).to_contain_text("--fs", timeout=JOB_MS)  # it has no time column
    expect(form.get_by_role("heading")).to_have_text("../<b>field test.csv")
    form.get_by_label("Sample rate").fill("50")
    form.get_by_label("Mass").fill("700")
    press(form, "Check again")
    expect(form.locator(".detected")).to_contain_text("50 Hz · g", timeout=JOB_MS)
    tab.reload()
    expect(form.get_by_label("Sample rate")).to_have_value("50")
    press(form, "Import")
    expect(tab.locator("#toast")).to_contain_text("Mass (kg) must be at most 350")
    form.get_by_label("Mass").fill("61,5")
    form.get_by_label("Sensor worn at").select_option("hip")
    form.get_by_label("When it began").fill("2024-05-06T07:08")
    press(form, "Import")
    expect(row(tab, "field test")).to_contain_text("2024-05-06 07:08", timeout=JOB_MS)
    with saved(store, "field") as recording:
        assert recording.tracks[0].summary["methods"]["settings"] == {"site": "hip", "mass_kg": 61.5}
    until(lambda: not leftovers(store))

    tab.locator("#jobs").get_by_role("link", name="Replay").click()
    press(tab, "Pause")
    for t_s, mad_mg in ((35, "(29\\d|30\\d)"), (15, "\\d")):
        tab.get_by_label("Position").fill(str(t_s))
        expect(tab.locator("#now")).to_contain_text(re.compile(rf"MAD\s*{mad_mg}\s*mg"))
    expect(tab.locator("#control")).to_have_count(0)
    assert not [sensor for sensor in server.sensors() if "field" in sensor]


def test_recordings_are_found_renamed_reanalysed_compared_and_deleted(tab, server, store):
    run, dialog = samples([Bout("run", 15, 12)]), tab.locator("#dialog")
    record(store.folder / "old #1.mcap", ("hip", 0, [{"person": "Bo", "mass_kg": 50}, run]), name="Monday")
    record(store.folder / "new.mcap", ("hip", 9000, [{"person": "Bo"}, run]), name="Friday", notes="windy")
    (store.folder / "junk.mcap").write_text("not one")
    tab.goto(f"{server.url}/recordings?search=junk")
    expect(tab.locator("#saved tbody tr")).to_have_text([re.compile("not a recording")])
    tab.get_by_label("Search").fill("WINDY bo")
    expect(tab.locator("#saved tbody th b")).to_have_text(["Friday"])
    press(tab, "More")
    earlier = dialog.get_by_role("link", name="Bo against 1 earlier").get_attribute("href")
    dialog.get_by_label("Name", exact=True).fill(HOSTILE)
    answer(tab, "Save name and notes")
    expect(tab.locator("#saved tbody th b")).to_have_text([HOSTILE], timeout=JOB_MS)

    tab.get_by_label("Search").fill("bo 2025")
    for name in ("Monday", "Zoë"):
        row(tab, name).get_by_role("checkbox").check()
    expect(tab.get_by_role("link", name="Compare 2")).to_have_attribute("href", earlier)
    compared = Document(download(tab, "Download comparison").path().read_text())
    assert all(name in compared.text for name in ("Monday", HOSTILE))

    press(row(tab, "Zoë"), "More")
    copy = download(tab, "Recording (MCAP)")
    assert copy.suggested_filename == "img-src-x-onerror-alert-1-Zoë-.-7-7.mcap"
    assert copy.path().read_bytes() == (store.folder / "new.mcap").read_bytes()
    press(dialog, "Delete")
    expect(dialog.get_by_role("heading")).to_have_text(f"Delete “{HOSTILE}”?")
    assert (store.folder / "new.mcap").exists()
    answer(tab, "Delete for good")
    expect(row(tab, "Zoë")).to_have_count(0)
    assert not (store.folder / "new.mcap").exists()

    press(row(tab, "Monday"), "More")
    press(dialog, "Re-analyse")
    dialog.get_by_placeholder("was 50").fill("100")
    answer(tab, "Re-analyse")
    press(row(tab, "re-analysed"), "More")
    heavier = list(csv.DictReader(download(tab, "steps.csv").path().read_text().splitlines()))
    with Recording(store.folder / "old #1.mcap") as original:
        lighter = list(original.tracks[0].rows("step"))
    assert float(heavier[-1]["kvert_kn_m"]) == pytest.approx(2 * lighter[-1]["kvert_kn_m"], rel=1e-3)


def test_long_names_stay_apart_enter_imports_and_a_file_is_known_again(tab, server, store):
    def upload(number, content):
        choose(tab.locator("#file"), f"{name % number}.csv", content)
        expect(form.get_by_role("heading")).to_have_text(f"{name % number}.csv")

    name, form = (
        "Zoe\u0308 treadmill study 2026 participant P%03d second visit after the break",
        tab.locator("form.upload"),
    )
    rows = np.column_stack([np.arange(300) / 50, bouncing(6, 300, fs=50)])
    np.savetxt(table := io.BytesIO(), rows, "%.4f", ",", header="t,x,y,z", comments="")
    tab.goto(f"{server.url}/recordings?search={quote('Zoë lower back')}")
    expect(tab.locator("#saved h2")).to_be_visible()
    for number in (17, 18):
        upload(number, table.getvalue())
        again = form.locator("[data-field=again]")
        expect(again).to_contain_text(f"imported before, as “{name % 17}”" if number == 18 else "")
        expect(again).to_be_visible(visible=number == 18)
        form.get_by_label("Sensor worn at").select_option("lumbar")
        form.get_by_label("Mass").press("Enter")  # while the file is still being looked at
        expect(row(tab, f"P0{number}").locator(".who")).to_contain_text(f"P0{number}", timeout=JOB_MS)
        expect(form).to_have_count(0)
    with saved(store, "P017") as recording:
        assert recording.about.origin == f"{name % 17}.csv"
        choose(
            tab.locator("#file"),
            "copy.mcap",
            store.path(next(each.id for each in store.find() if each.matches("P017"))).read_bytes(),
        )
    expect(tab.locator("#jobs")).to_contain_text(
        f"You had this data already, as “{name % 17}”", timeout=JOB_MS
    )

    press(row(tab, "P018"), "More")
    press(tab.locator("#dialog"), "Re-analyse")
    expect(tab.get_by_label("Name of the new recording")).to_be_visible()
    store.delete(next(listed.id for listed in store.find() if listed.matches("P018")))
    press(tab.locator("#dialog"), "Re-analyse")
    expect(tab.locator("#dialog")).to_contain_text("has been deleted meanwhile")
    assert len({file_name("歩" * 50 + ending) for ending in ("P017", "P018")}) == 2


def test_a_reanalysis_of_one_track_tells_its_progress_or_that_its_source_is_gone(tmp_path):
    def reanalyse():
        job = jobs.Reanalyse(str(tmp_path / "new.mcap"), str(source), "New", {})
        with ThreadPoolExecutor() as apart:  # a browser's driver may hold this thread's event loop
            apart.submit(asyncio.run, jobs.run(job, shares.append)).result()

    source, shares = tmp_path / "old.mcap", []
    record(source, ("hip", 0, [samples("walk 21")]))
    reanalyse()
    assert shares == pytest.approx(np.arange(1, 21) / 20, abs=0.05)
    source.unlink()
    with pytest.raises(InputError, match="the recording has been deleted meanwhile"):
        reanalyse()


@pytest.mark.parametrize(
    ("zone", "winter", "summer"),
    [
        ("UTC0", "12:00 UTC", "12:00 UTC"),
        ("CET-1CEST,M3.5.0,M10.5.0", "13:00 UTC+1", "14:00 UTC+2"),
        ("NST3:30", "08:30 UTC-3:30", "08:30 UTC-3:30"),
    ],
)
def test_a_date_names_its_time_zone(monkeypatch, zone, winter, summer):
    with monkeypatch.context() as changed:
        changed.setenv("TZ", zone)
        time.tzset()
        found = [date(1_767_268_800), date(1_782_907_200)]
    time.tzset()
    assert found == [f"2026-01-01 {winter}", f"2026-07-01 {summer}"]


def test_data_that_nobody_recorded_can_be_kept(tab, server, device, store):
    device.send("forgot", "config", {"person": HOSTILE})
    device.stream("forgot", bouncing(10, 200))
    server.wait_for("forgot", samples=1000)
    tab.goto(f"{server.url}/recordings")
    unrecorded = tab.locator("#unrecorded")
    expect(unrecorded).to_contain_text(re.compile(r"kept for \d+ days"))
    unrecorded.locator("tr", has_text=HOSTILE).get_by_role("checkbox").check()
    press(unrecorded, "Keep as a recording")
    tab.get_by_label("Notes").fill("from the log")
    answer(tab, "Keep")
    expect(row(tab, "from the log")).to_contain_text("00:10")
    expect(unrecorded).not_to_contain_text("forgot")
    with saved(store, "from the log") as recording:
        assert recording.tracks[0].summary["samples"] == 1000


def test_a_live_sensor_is_unticked_once_its_start_is_kept(tab, server):
    with sending(server, "going", bouncing(1, 200), 0.0):
        tab.goto(f"{server.url}/recordings")
        (box := tab.get_by_role("checkbox", name="Keep going")).check()
        press(tab, "Keep as a recording")
        answer(tab, "Keep")
        expect(tab.locator("#unrecorded tr", has_text="going")).to_contain_text("Its start is saved")
        expect(box).not_to_be_checked()


def test_a_rename_keeps_the_notes_that_another_tab_has_written(tab, browser, server, device, store):
    record(store.folder / "twice.mcap", ("hip", 0, [samples("walk 1")]), name="Twice done")
    device.stream("twice", still(1))
    server.wait_for("twice", samples=100)
    active = tell(server, requests.Start("Twice open", sensors=("twice",)))

    def about():
        (row,) = (row for row in tell(server, requests.State())["open"] if row["id"] == active)
        with Recording(store.path("twice")) as recording:
            return [(recording.about.name, recording.about.notes), (row["name"], row["notes"])]

    with browser.new_page() as second:
        for each in (tab, second):
            each.goto(f"{server.url}/recordings?search=twice")
        for place, (opens, saves) in enumerate((("More", "Save name and notes"), ("Name and notes", "Save"))):
            for each, label, text in ((tab, "Name", "Twice renamed"), (second, "Notes", "left\nknee")):
                press(each, opens)
                each.locator(f"#dialog [name={label.lower()}]").fill(text)
            answer(second, saves)
            until(lambda: about()[place][1] == "left\nknee", 120)  # noqa: B023
            expect(tab.locator("#jobs .job")).to_have_count(0)
            answer(tab, saves)
            until(lambda: about()[place][0] == "Twice renamed", 120)  # noqa: B023
    assert about() == [("Twice renamed", "left\nknee")] * 2
    tell(server, requests.Stop(active))


@contextmanager
def uploading(server, method, length):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.putrequest(method, "/recordings/upload?name=a.csv")
        connection.putheader("Content-Length", length)
        connection.endheaders()
        yield connection


@pytest.mark.parametrize(
    ("method", "length", "status", "cause"),
    [("GET", 0, 405, "POST"), ("POST", 0, 400, "empty"), ("POST", 2 * 10**9 + 1, 413, "over 2 GB")],
)
def test_an_upload_is_refused_before_its_body(server, method, length, status, cause):
    with uploading(server, method, length) as connection:
        reply = connection.getresponse()
        assert reply.status == status
        assert cause in json.load(reply)["error"]


def test_an_upload_goes_to_disk_as_it_comes_and_a_broken_one_leaves_nothing(server, store):
    with uploading(server, "POST", 500_000_000) as connection:
        connection.send(b"0,0,1\n" * 200_000)
        until(lambda: [path for path in store.folder.glob(".partial*/a.csv") if path.stat().st_size > 10**6])
    until(lambda: not leftovers(store))


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_restart_takes_an_import_up_again_and_names_an_upload_that_it_cut(page, server, store, how):
    def analysing():
        return [job for job in server.child("dashboard").children() if job not in earlier and not gone(job)]

    earlier = server.child("dashboard").children()  # such as the process that works out a replay's windows
    np.savetxt(table := io.BytesIO(), bouncing(20, 300, fs=50), "%.4f", ",")
    page.goto(f"{server.url}/recordings?search={how.name}")
    choose(page.locator("#file"), f"{how.name}.csv", table.getvalue())
    form = page.locator("form.upload")
    form.get_by_label("Sample rate").fill("50", timeout=JOB_MS)
    form.get_by_label("Mass").fill("61")
    with uploading(server, "POST", 10**6):
        until(lambda: list(store.folder.glob(".partial*/a.csv")))
        press(form, "Import")
        (job,) = until(analysing, every_s=0.005)
        if how == signal.SIGKILL:
            for process in (server.child("dashboard"), job):
                process.kill()
        else:
            server.stop()
            server.__enter__()
    expect(row(page, how.name)).to_have_count(1, timeout=JOB_MS)
    with saved(store, how.name) as recording:
        assert recording.tracks[0].summary["methods"]["settings"] == {"mass_kg": 61}
    notice = page.locator("#jobs [role=alert]")
    expect(notice).to_contain_text("The import of “a.csv” was cut off by a restart")
    press(notice, "Dismiss")
    expect(notice).to_have_count(0)
    until(lambda: not list(store.folder.glob(".*.job")))


@pytest.mark.parametrize("name", ["missing", "../outside", "*", "<script>"])
def test_only_listed_recordings_are_served(server, store, name):
    shutil.copy(__file__, store.folder.parent / "outside.mcap")
    for path in (f"{quote(name, safe='')}/recording.mcap", f"compare?id={quote(name)}"):
        status, body = server.get(f"/recordings/{path}")
        assert status == 404
        assert b"no such recording" in body
