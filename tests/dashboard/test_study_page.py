"""The Study page in a real browser."""

import csv
import io
import urllib.error
import urllib.request
import zipfile

import pytest
from playwright.sync_api import expect

from tests.dashboard.test_explorer import downloaded
from tests.dashboard.test_recordings_page import HOSTILE, JOB_MS, store, tab  # noqa: F401
from tests.dashboard.viewers import press, scrolls
from tests.ingest.files import reading_files
from tests.recordings.made import record, samples
from tests.servers import until


def table(content):
    return list(csv.DictReader(io.StringIO(content.decode())))


@pytest.fixture
def lab(tmp_path):
    """A sheet, a logger's 60 s from 23:59:30 in Oslo, its stages, and a bad file."""
    acc = samples("stand 20, walk 40", fs_hz=30).channels["acc"].tolist()
    rows = [["time", *"xyz"], *([round(1_766_271_570 + at / 30, 4), *row] for at, row in enumerate(acc))]
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw" / "Zoë hip.csv").write_bytes(reading_files.text(rows))
    (tmp_path / "raw" / "bad.csv").write_text("Dear Sir\n")
    (tmp_path / "stages.csv").write_text("name,from_s,to_s\n<b>Walk</b>,20,60\n")
    sheet = "file,person,site,stages\nraw/Zoë hip.csv,007,hip,stages.csv\nraw/bad.csv,008,hip,\n"
    (tmp_path / "sheet.csv").write_text(sheet, encoding="utf-8")
    return tmp_path


def test_an_uploaded_study_outlasts_a_restart_and_gives_its_tables(tab, server, lab):  # noqa: F811
    tab.goto(f"{server.url}/recordings")
    tab.get_by_role("link", name="Study").click()
    press(tab, "Upload files")
    tab.locator("#folder").set_input_files(lab)
    expect(tab.get_by_role("group", name="Uploaded files")).to_contain_text("4 files")
    expect(tab.locator("[data-action=sheet]")).to_have_value("sheet.csv")
    tab.get_by_label("Time zone").fill("Oslo")
    press(tab, "Run the study")
    expect(tab.locator("#toast")).to_contain_text("Unknown time zone")
    tab.get_by_label("Time zone").fill("europe/oslo")
    tab.get_by_label("Hours of wear").fill("0,005")
    tab.get_by_label("Name", exact=True).fill(HOSTILE)
    press(tab, "Run the study")
    expect(tab.get_by_role("button", name="Stop")).to_be_visible()
    address = tab.url
    tab.goto("about:blank")
    server.stop()
    server.__enter__()
    tab.goto(address)
    expect(tab.locator("#results")).to_contain_text("1 of 2 files analysed", timeout=JOB_MS)
    expect(tab.locator("[data-field=failed]")).to_contain_text("raw/bad.csv: ")
    expect(tab.locator(".tabulator-cell[tabulator-field=name]")).to_have_text("<b>Walk</b>")
    assert tab.locator(".tabulator-col").count() < 20  # all of them would freeze a slow computer's tab
    press(tab, "Days 2")
    expect(tab.locator(".tabulator-cell[tabulator-field=date]")).to_have_text(["2025-12-20", "2025-12-21"])
    expect(tab.locator(".tabulator-cell[tabulator-field=person]")).to_have_text(["007", "007"])
    days = table(downloaded(tab, tab.get_by_role("link", name="days.csv")))
    assert [(day["wear_min"], day["valid"].lower()) for day in days] == [("0.5", "true")] * 2
    with zipfile.ZipFile(io.BytesIO(downloaded(tab, tab.get_by_text("Download all")))) as archive:
        assert {"codebook.csv", "people.parquet"} < set(archive.namelist())
        assert "Europe/Oslo" in archive.read("methods.md").decode()
    tab.set_viewport_size({"width": 390, "height": 800})
    until(lambda: not scrolls(tab)[0])

    expect(tab.locator("#outdated")).to_be_empty()
    press(tab, "Remove raw/bad.csv")
    expect(tab.locator("#outdated")).to_contain_text("earlier run")
    study = tab.locator("h1").get_attribute("data-study")
    with pytest.raises(urllib.error.HTTPError, match="400"):
        urllib.request.urlopen(f"{server.url}/study/upload?study={study}&name=../study.json", b"{}")
    press(tab, "Delete")
    press(tab.locator("#dialog"), "Delete")
    until(lambda: not list((server.folder / "data" / "studies").iterdir()))


def test_saved_recordings_make_a_study(tab, server, store):  # noqa: F811
    record(store.folder / "named.mcap", ("hip", 0, [{"person": "Ann"}, samples("walk 15")]), name="Named")
    record(store.folder / "unnamed.mcap", ("hip", 0, [samples("run 15")]), name=HOSTILE)
    tab.goto(f"{server.url}/study?table=people")
    press(tab, "Run the study")
    expect(tab.locator("#toast")).to_contain_text("Tick the recordings")
    tab.get_by_label("All 2").check()
    expect(tab.locator("#source")).to_contain_text("2 ticked")
    tab.get_by_text("Run the study").dblclick()
    expect(tab.get_by_role("button", name="Stop")).to_be_visible()
    tab.reload()
    people = tab.locator(".tabulator-cell[tabulator-field=person]")
    expect(people).to_have_count(2, timeout=JOB_MS)
    assert set(people.all_inner_texts()) == {"Ann", HOSTILE}

    press(tab, "A folder on this computer")
    tab.get_by_label("The whole path").fill("nowhere")
    press(tab, "Run the study")
    expect(tab.locator("#toast")).to_contain_text("no such folder or sheet")
    (folder := server.folder / "empty").mkdir()
    tab.get_by_label("The whole path").fill(str(folder))
    press(tab, "Run the study")
    expect(tab.locator("#run")).to_contain_text("holds no sensor's file", timeout=JOB_MS)
