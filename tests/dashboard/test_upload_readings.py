"""Heart, treadmill and gas files on the Recordings page, in a real browser."""

import os

from playwright.sync_api import expect

from tests.dashboard.test_recordings_page import JOB_MS, choose, leftovers, row, saved, store, tab  # noqa: F401
from tests.dashboard.viewers import press
from tests.ingest.files import reading_files as made
from tests.kinelive.test_with import motion, ramp
from tests.servers import files_in, until


def secrets_in(folder):
    def holds(content):
        return any(one.encode() in content for one in made.SECRETS)

    named = [parent for parent, _, _ in os.walk(folder) if holds(os.fsencode(parent))]
    return named + [path for path, content in files_in(folder) if holds(os.fsencode(path) + content)]


def test_a_cart_goes_with_an_upload_and_a_strap_is_added_later(tab, server, store):  # noqa: F811
    def form(name):
        return tab.get_by_role("form", name=f"Upload of {name}")

    tab.goto(f"{server.url}/recordings")
    choose(tab.locator("#file"), f"{made.FIRST}.csv", made.text(made.cosmed()[:3]))
    choose(tab.locator("#file"), f"{made.LAST}.txt", made.text(made.vyntus(), "\t").replace(b"FC", b"Borg"))
    choose(tab.locator("#file"), "run.csv", motion())
    expect(form(made.FIRST)).to_contain_text("The file has not been kept", timeout=JOB_MS)
    expect(form(made.LAST)).to_contain_text("Vyntus · speed, grade, VO₂, VCO₂", timeout=JOB_MS)
    assert not secrets_in(server.folder)
    press(form(made.FIRST), "Discard")
    expect(form("run").get_by_label(f"Add {made.LAST}")).to_be_checked()
    form("run").get_by_label("Offset").fill("500")
    press(form("run"), "Import")
    expect(form("run").get_by_role("alert")).to_contain_text("does not overlap", timeout=JOB_MS)
    tab.reload()
    form("run").get_by_label("Offset").fill("9,5")
    form("run").get_by_label("Maximum heart rate").fill("160")
    press(form("run"), "Import")
    expect(tab.locator("form.upload")).to_have_count(0, timeout=JOB_MS)

    choose(tab.locator("#file"), "strap.csv", ramp().encode())
    form("strap").get_by_label("Add it to").select_option(index=1)
    form("strap").get_by_label("Offset").fill("-10")
    press(form("strap"), "Add")
    expect(row(tab, "run (with table)")).to_have_count(1, timeout=JOB_MS)
    with saved(store, "strap.csv") as recording:
        epochs = list(recording.tracks[0].rows("epoch"))
        assert not [secret for secret in made.SECRETS if secret in str(recording.about)]
    assert [epoch["vo2_ml_min"] for epoch in epochs[:3]] == [None, None, 2000]
    assert (epochs[0]["hr_bpm"], epochs[0]["hr_max_pct"]) == (112, 70)
    until(lambda: not leftovers(store))
    assert not secrets_in(server.folder)
