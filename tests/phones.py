"""A phone for tests: the phone page in Chromium, with emulated motion.

with Phone(browser, server.url + "/phone") as phone:
    sensor = phone.start("Ann", "lumbar")
    phone.play(gait("run 60 at 12"), pace=1)  # returns at once
    ...
    phone.finish()  # every sample is now in the log
"""

import time

import numpy as np
from playwright.sync_api import expect

from dashboard.api.phone import sensor_name
from simulators.wearer import Accelerometer, Wearer

G, RATE_HZ = 9.80665, 60
IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 Mobile/15E148"
_SENSORS = ("accelerometer", "linear-acceleration", "gyroscope")  # Chromium waits for all three

# Stamps go on from one call to the next, and are up to 6 ms late, as a timer's are.
_PLAY = """([rows, turning, pace, rateHz]) => {
  const began = performance.now(), [alpha, beta, gamma] = turning ?? [null, null, null];
  window.played = (async () => {
    for (const [index, [x, y, z]] of rows.entries()) {
      const waitMs = pace ? began + (1000 * index) / rateHz / pace - performance.now() : 0;
      if (waitMs > 0) await new Promise((wake) => setTimeout(wake, waitMs));
      const motion = { accelerationIncludingGravity: { x, y, z }, rotationRate: { alpha, beta, gamma } };
      const event = new DeviceMotionEvent("devicemotion", motion);
      const tick = (window.ticks = (window.ticks ?? 0) + 1);
      const value = (1000 * tick) / rateHz + 6 * ((tick * 0.618) % 1) ** 4;
      dispatchEvent(Object.defineProperty(event, "timeStamp", { value }));
    }
  })();
}"""


def gait(script, site="lumbar", fs=RATE_HZ):
    """A simulated wearer's acceleration in g. `Wearer(script).true_steps()` is its truth."""
    return Wearer(script).record(Accelerometer(site, fs, (10, 30, -15)))


class Phone:
    """One browser profile. `script` runs before each page's own, and `options` are Playwright's."""

    def __init__(self, browser, link, script="", **options):
        screen = {"viewport": {"width": 390, "height": 720}, "has_touch": True, "is_mobile": True}
        self.link, self.faults = link, []
        self.context = browser.new_context(**screen | {"ignore_https_errors": True} | options)
        self.context.add_init_script(f"if (location.host) {{ {script} }}")
        self.context.on("weberror", lambda fault: self.faults.append(str(fault.error)))
        self.open_tab()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.close()
        assert not self.faults

    def open_tab(self):
        self.page = self.context.new_page()
        self.page.goto(self.link)

    def tap_start(self, person, site="lumbar"):
        self.page.get_by_label("Name").fill(person)
        self.page.get_by_label("Phone worn at").select_option(site)
        self.page.get_by_role("button", name="Start").tap()

    def start(self, person, site="lumbar"):
        """Gives the sensor's name. The server hears of it with its first samples."""
        self.tap_start(person, site)
        self.wait_until_running()
        secret = self.page.evaluate("JSON.parse(localStorage['kinelive.phone.1']).secret")
        return sensor_name(secret, person)

    def wait_until_running(self):
        expect(self.page.locator("#cadence")).to_be_visible()

    def play(self, acc, pace=None, turning=None):
        """Give the page exactly these 60 Hz samples as events, however busy the machine is.

        All at once, or at a `pace` (1 is real time) while the test goes on. `turning` is in deg/s.
        """
        self.page.evaluate(_PLAY, [(np.asarray(acc) * G).tolist(), turning, pace, RATE_HZ])

    def fit_sensors(self, turning_rad_s=(0, 0, 0)):
        """Give Chromium itself sensors, in place of `play`. Call it before `start`."""
        self.tools = self.context.new_cdp_session(self.page)
        for kind, values in zip(_SENSORS, ((0, G, 0), (0, 0, 0), turning_rad_s), strict=True):
            self.tools.send("Emulation.setSensorOverrideEnabled", {"type": kind, "enabled": True})
            self._set(kind, values)

    def wear(self, acc, fs):
        """Move those sensors for as long as `acc` lasts. The browser's own timer takes the samples."""
        began = time.monotonic()
        while (index := int((time.monotonic() - began) * fs)) < len(acc):
            self._set("accelerometer", acc[index] * G)
            time.sleep(0.004)

    def _set(self, kind, values):
        reading = {"xyz": dict(zip("xyz", map(float, values), strict=True))}
        self.tools.send("Emulation.setSensorOverrideReadings", {"type": kind, "reading": reading})

    def finish(self):
        """Let `play` end, stop as a wearer does, and wait until the server has everything."""
        self.page.evaluate("window.played")
        self.page.get_by_role("button", name="Hold to stop").hover()
        self.page.mouse.down()
        expect(confirm := self.page.get_by_role("button", name="Yes, stop")).to_be_visible()
        self.page.mouse.up()
        confirm.tap()
        self.shows("All sent")

    def shows(self, state):
        expect(self.page.get_by_role("status").first).to_have_text(state, timeout=60_000)
