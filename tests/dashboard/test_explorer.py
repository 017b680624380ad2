"""The Explorer in a real browser, with real dragging."""

import csv
import re
import struct

import numpy as np
import pytest
from playwright.sync_api import expect

from recordings.storage.reader import Recording
from tests.dashboard.test_recordings_page import HOSTILE, JOB_MS, choose, leftovers, store, tab  # noqa: F401
from tests.dashboard.viewers import press, scrolls
from tests.ingest.files import reading_files
from tests.recordings.explore.trials import cart_csv, motion
from tests.recordings.made import record
from tests.servers import until

_VIEW = "async () => (await import('/assets/explorer/view.js')).view"
_LINE = """(name) => {
  const data = [...Bokeh.documents[0]?.all_models ?? []].findLast((model) => model.name === name)?.data;
  return data ? [Array.from(data.t), Array.from(data.y)] : [[], []];
}"""


@pytest.fixture
def opened(tab, server, store, request):  # noqa: F811
    path = store.folder / f"{request.node.name[:30]}.mcap"
    record(path, ("hip", 0, [{"site": "hip"}, motion()]), name=HOSTILE, file_clock="2026-03-04T10:00:00")
    tab.set_viewport_size({"width": 1200, "height": 900})
    tab.goto(f"{server.url}/recordings")
    tab.locator(f"tr[data-key='{path.stem}']").get_by_role("link", name="Explore").click()
    expect(tab.locator("h1")).to_have_text(HOSTILE, timeout=JOB_MS)
    until(lambda: line(tab, "acc track-0 0 1")[0])
    return path


def line(tab, name):  # noqa: F811
    return tab.evaluate(_LINE, name)


def drag(tab, element, from_s, to_s, release=True):  # noqa: F811
    """Along an element's height, between two times."""
    element.scroll_into_view_if_needed()
    view, box, own = tab.evaluate(_VIEW), tab.locator("#extent").bounding_box(), element.bounding_box()
    first, last = (
        box["x"] + box["width"] * (t - view["from"]) / (view["to"] - view["from"]) for t in (from_s, to_s)
    )
    tab.mouse.move(first, y := own["y"] + own["height"] / 2)
    tab.mouse.down()
    tab.mouse.move(last, y, steps=4)
    if release:
        tab.mouse.up()


def runs(tab, name, start, end):  # noqa: F811
    expect(tab.get_by_label(f"Start of {name}", exact=True)).to_have_value(start)
    expect(tab.get_by_label(f"End of {name}", exact=True)).to_have_value(end)


def enter(field, text):
    field.fill(text)
    field.press("Enter")


def downloaded(tab, control):  # noqa: F811
    with tab.expect_download() as download:
        control.click()
    return download.value.path().read_bytes()


def test_stages_are_dragged_typed_undone_and_kept(tab, opened, server, browser):  # noqa: F811
    strip, before = tab.locator("[data-drag=add]"), opened.read_bytes()
    drag(tab, strip, 60, 100)
    expect(bar := tab.locator(".bar[data-drag=place]")).to_have_attribute("data-from", "60.0")
    runs(tab, "Stage 1", "10:01:00", "10:01:40")
    expect(tab.locator("#stages [data-field=covered_s]")).to_have_text("40.0")
    walking = tab.locator("#stages [data-field=enmo_mg]").inner_text()
    drag(tab, strip, 80, 160, release=False)  # the table follows before the button is let go
    until(lambda: float(tab.locator("#stages [data-field=enmo_mg]").inner_text()) > 2 * float(walking))
    tab.mouse.up()
    expect(bar).to_have_attribute("data-from", "140.0")
    drag(tab, strip, 179, 199)
    runs(tab, "Stage 1", "10:02:20", "10:03:20")
    enter(tab.get_by_label("Name of Stage 1"), HOSTILE)
    enter(tab.get_by_label(f"Start of {HOSTILE}", exact=True), "10:09")
    expect(tab.locator("#toast")).to_contain_text("must end at least 1 s after")
    runs(tab, HOSTILE, "10:02:20", "10:03:20")
    enter(tab.get_by_label(f"Start of {HOSTILE}", exact=True), "125")
    tab.get_by_label("Times").select_option("elapsed")
    runs(tab, HOSTILE, "2:05", "3:20")

    other = browser.new_page()
    other.goto(f"{server.url}/explorer?recording={opened.stem}")
    press(other, f"Delete {HOSTILE}")
    expect(tab.locator("#stages")).to_contain_text("none yet")
    other.close()
    tab.wait_for_url(re.compile("time=elapsed"))
    tab.reload()
    press(tab, "Undo")
    runs(tab, HOSTILE, "2:05", "3:20")
    tab.keyboard.press("Control+z")
    runs(tab, HOSTILE, "2:20", "3:20")
    press(tab, "Redo")
    runs(tab, HOSTILE, "2:05", "3:20")

    tab.get_by_label("From", exact=True).fill("0:10")
    enter(tab.get_by_label("To", exact=True), "45")
    runs(tab, "Stage 1", "0:10", "0:45")
    expect(tab.get_by_label("To", exact=True)).to_have_value("")

    tab.locator("h1").scroll_into_view_if_needed()
    chart = tab.locator("#charts").bounding_box()
    tab.mouse.move(chart["x"] + 600, chart["y"] + 90)

    def zoomed_to_samples():
        tab.mouse.wheel(0, -400)
        expect(tab.locator("#charts")).to_have_attribute("aria-busy", "false")
        return "Every value is drawn" in tab.locator("#span").inner_text()

    until(zoomed_to_samples)
    t_s, values = line(tab, "acc track-0 0 1")
    assert values == pytest.approx(motion().channels["acc"][[round(30 * t) for t in t_s], 1])
    scale = {
        float(one.inner_text().replace("−", "-")): float(one.evaluate("one => one.offsetTop + 8"))
        for one in tab.locator("#labels div").first.locator("i").all()
    }
    values, drawn_px = tab.evaluate(_LINE.replace("data.t", "data.px"), "acc track-0 0 1")[::-1]
    labelled_px = np.polyval(np.polyfit(list(scale), list(scale.values()), 1), values)
    assert drawn_px == pytest.approx(labelled_px, abs=1.5)  # the scale is HTML, and the line is Bokeh's
    press(tab, "Show all")
    tab.get_by_label("Add a chart").select_option("activity")
    until(lambda: line(tab, "activity track-0 0 0")[0])
    expect(tab.locator("#labels")).to_contain_text("running")  # the tab hears of its choices with these
    svg = downloaded(tab, tab.get_by_text("Save as SVG"))
    assert (b"&lt;img src=x" in svg, b">running<" in svg, b">2:00<" in svg) == (True, True, True)
    png = downloaded(tab, tab.get_by_text("Save as PNG"))
    assert (png[:4], struct.unpack(">I", png[16:20])[0], len(png) > 30_000) == (b"\x89PNG", 3000, True)
    tab.set_viewport_size({"width": 390, "height": 800})
    until(lambda: not scrolls(tab)[0])
    assert opened.read_bytes() == before


def test_a_protocol_a_cart_and_a_logger_are_slid_into_line_and_saved(tab, opened, server, store):  # noqa: F811
    stages = '[{ name = "Walk", duration_s = 70, speed_kmh = 5 }, { name = "Run", duration_s = 90 }]'
    choose(tab.locator("#own-protocol"), "two.toml", f'name = "Two"\nstages = {stages}'.encode())
    runs(tab, "Run", "10:01:10", "10:02:40")
    drag(tab, tab.locator(".bar.all"), 20, 70)
    runs(tab, "Run", "10:02:00", "10:03:30")

    choose(tab.locator("#file"), "letter.txt", b"Dear Sir")
    expect(tab.locator("#adding")).to_contain_text("Not added", timeout=JOB_MS)
    choose(tab.locator("#file"), "no rate.csv", b"x,y,z\n" + b"0.01,0.02,1\n" * 300)
    expect(tab.locator("#adding")).to_contain_text("add it here as a saved recording", timeout=JOB_MS)
    choose(tab.locator("#file"), "cart.csv", cart_csv(33).encode())
    cart = tab.get_by_role("group", name="VO₂")
    expect(cart).to_contain_text("Clear match", timeout=JOB_MS)
    suggested_s = float(cart.get_by_label("Offset").input_value())
    assert suggested_s == pytest.approx(33, abs=8)
    uptake = tab.locator("#stages [data-field=vo2_ml_min]").last
    in_line = int(uptake.inner_text())
    drag(tab, tab.locator(".bar.source"), 100, 160)
    until(lambda: int(uptake.inner_text()) < 0.7 * in_line)
    until(lambda: float(cart.get_by_label("Offset").input_value()) == pytest.approx(suggested_s + 60, abs=1))
    cart.get_by_role("button", name="Suggested").click()
    expect(uptake).to_have_text(str(in_line))

    ankle = motion("ankle", 15).channels["acc"]
    tab.locator("#site").select_option("ankle")
    rows = [["time", *"xyz"], *([round(at / 30, 4), *row] for at, row in enumerate(ankle.tolist()))]
    choose(tab.locator("#file"), "foot.csv", reading_files.text(rows))
    logger = tab.get_by_role("group", name="foot")
    expect(logger).to_contain_text("Clear match", timeout=JOB_MS)
    assert float(logger.get_by_label("Offset").input_value()) == pytest.approx(15, abs=1)
    enter(logger.get_by_label("Offset"), "15")
    expect(tab.locator(".bar.source").last).to_have_attribute("data-offset", "15.0")

    address = tab.url
    tab.goto("about:blank")
    server.stop()
    server.__enter__()
    tab.goto(address)
    expect(logger.get_by_label("Offset")).to_have_value("15")
    table = downloaded(tab, tab.get_by_text("Download the stages")).decode("utf-8-sig").splitlines()
    assert [(row["name"], row["from_s"]) for row in csv.DictReader(table)] == [
        ("Walk", "50.0"),
        ("Run", "120.0"),
    ]
    tab.get_by_label("Name of the new recording").fill("In line")
    tab.get_by_text("Save as a new recording").dblclick()
    expect(tab.locator("#saving")).to_contain_text("In line is ready", timeout=JOB_MS)
    (made,) = [listed for listed in store.find() if listed.about.name == "In line"]
    with Recording(store.path(made.id)) as recording:
        hip, foot = recording.tracks
        assert (foot.info.site, foot.offset_s) == ("ankle", pytest.approx(15, abs=1e-3))
        assert [row["t_s"] for row in foot.rows("stage")] == pytest.approx([35, 105], abs=1e-3)
        assert round(list(hip.rows("stage"))[1]["vo2_ml_min"]) == in_line
    until(lambda: not leftovers(store))
    store.delete(opened.stem)
    expect(tab.locator("#opening")).to_contain_text("no such recording")
