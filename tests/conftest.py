import os
import shutil
import time

import pytest
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

from kinelive.loading import compile_loops
from tests.servers import Device, Server
from validation.data import data_dir

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
expect.set_options(timeout=30_000)

# Chromium gives each document a new frame, and a request to close a tab or its context is lost with the old
# one, so closing hangs if the tab is on its way to another page. The first feature makes it keep the frame.
# The others are Playwright's own, which this flag replaces.
_FEATURES = "RenderDocument:level/crashed-frame,CDPScreenshotNewSurface,SkipListAccountsWithoutGaiaCookies"


def pytest_collection_finish(session):
    """Compiles the loops once, outside any test's time limit, for the processes that tests start too."""
    if session.items and not session.config.option.collectonly:
        compile_loops()


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    if not (data_dir() / "outdoor_run").is_dir():
        pytest.skip("the reference data is absent: set KINELIVE_DATA to its folder")
    return data_dir()


@pytest.fixture(scope="module")
def midday():
    """A time zone in which it is past noon, so that no day or week ends during a file's tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", f"NOON{time.gmtime().tm_hour - 12}")
        time.tzset()
        yield
    time.tzset()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A server that the tests of one file share, each with sensors of its own."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def device(server):
    with Device(server.mqtt_port) as connected:
        yield connected


@pytest.fixture(scope="session")
def mosquitto_program():
    found = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
    return found or pytest.skip("Mosquitto is not installed")


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("KINELIVE_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not installed: put it on PATH, or name it in KINELIVE_CHROMIUM")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", f"--enable-features={_FEATURES}"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def page(browser):
    """A tab that must raise no script error, and ask nothing of another machine."""
    tab, faults = browser.new_page(viewport={"width": 1500, "height": 1400}), []
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on(
        "request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:", "blob:")) or faults.append(r.url)
    )
    yield tab
    tab.close()
    assert not faults


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report
