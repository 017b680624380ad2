"""A device's frames through the stamper and a sensor's intake, on a clock that the test sets."""

import json

import numpy as np
import pytest

from ingest.bluetooth.profiles.base import MotionFrame
from ingest.bluetooth.stamping import Stamper
from ingest.entry import Entry
from stream_core.sensor import Sensor
from tests.signals import still


class Session:
    def __init__(self, fs_hz=101.8, nominal_hz=100, *, last=True):
        self.fs_hz, self.nominal_hz, self.last = fs_hz, nominal_hz, last
        self.now = self.true_s = self.boot_s = 0.0
        self.stamper, self.sensor, self.sent = (
            Stamper(lambda: self.now),
            Sensor("strap", 0, windows=False),
            [],
        )
        self.stamper.connected(motion=True)
        self._random = np.random.default_rng(0)

    def log(self, messages):
        for kind, payload in messages:
            self.sent.append((kind, json.loads(payload)))
            self.sensor.apply(Entry(len(self.sent), 1e9 + self.now, "strap", kind, payload))

    def stream(self, seconds, sizes=(36,), drift=0.0):
        until_s = self.true_s + seconds
        while self.true_s < until_s:
            size = int(self._random.choice(sizes))
            stamp_s = (self.true_s + self.last * (size - 1) / self.fs_hz - self.boot_s) * (1 + drift)
            self.true_s += size / self.fs_hz
            self.now = max(self.now, self.true_s + self._random.uniform(0.01, 0.15))
            acc_g = still(size / 100, seed=len(self.sent))
            frame = MotionFrame(round(stamp_s, 9 if self.last else 3), acc_g, self.nominal_hz, self.last)
            self.log(self.stamper.motion(frame))

    def drop_out(self, seconds, *, reboot):
        self.log(self.stamper.flush())
        self.now = self.true_s = self.true_s + seconds
        self.boot_s = self.true_s - 2 if reboot else self.boot_s
        self.stamper.connected(motion=True)

    def status(self):
        return self.sensor.status(1e9 + self.now)


def test_the_rate_of_a_real_h10_is_measured():
    """The stamps of six frames of 36 samples, captured at a nominal 50 Hz."""
    stamps = "a219d97e9b 064bfca89b a4f31fd39b 541344fd9b 9e2169279c cc8390519c"
    stamper, sent = Stamper(), []
    for stamp in stamps.split():
        stamp_s = int.from_bytes(bytes.fromhex(stamp + "435208"), "little") / 1e9
        sent += stamper.motion(MotionFrame(stamp_s, np.ones((36, 3)), 50, stamps_last=True))
    assert [json.loads(payload)["fs"] for _, payload in sent] == [pytest.approx(36 / 0.707, abs=0.02)] * 6


@pytest.mark.parametrize(
    ("fs_hz", "nominal_hz", "last", "sizes"),
    [(101.8, 100, True, [36]), (52.9, 52, True, range(20, 110)), (102.1, 104, False, [8])],
    ids=["H10", "Verity Sense", "Movesense"],
)
def test_a_steady_stream_has_its_true_rate_and_no_gap_and_one_lost_frame_is_a_gap(
    fs_hz, nominal_hz, last, sizes
):
    (session := Session(fs_hz, nominal_hz, last=last)).stream(30, sizes)
    status = session.status()
    assert (status["fs_hz"], status["samples"]) == (
        pytest.approx(fs_hz, rel=1e-3),
        round(session.true_s * fs_hz),
    )
    assert not any(status["stream"].values())
    session.true_s += min(sizes) / fs_hz
    session.stream(10, sizes)
    assert session.status()["stream"]["gaps"] == 1
    assert session.status()["duration_s"] == pytest.approx(session.true_s, abs=0.05)


@pytest.mark.parametrize(("before_s", "reboot"), [(20, False), (20, True), (0.5, True)])
def test_a_dropout_keeps_its_length_and_holds_nothing_up(before_s, reboot):
    (session := Session(100)).stream(before_s)
    session.drop_out(300, reboot=reboot)
    session.stream(3)
    status = session.status()
    assert (status["stream"]["gaps"], status["stream"]["clock_resets"], status["live"]) == (1, 0, True)
    assert status["duration_s"] == pytest.approx(session.true_s, abs=0.15 if reboot else 0.001)


def test_a_busy_computer_makes_no_gap_and_a_clock_that_wraps_none_of_note():
    (session := Session()).stream(5)
    session.now += 8
    session.stream(12)
    assert not any(session.status()["stream"].values())
    session.boot_s += 2**32 / 1000
    session.stream(10)
    assert session.status()["duration_s"] == pytest.approx(session.true_s, abs=0.15)


@pytest.mark.parametrize("drift", [-5e-4, 5e-4])
def test_heart_rate_stays_on_the_clock_of_the_motion(drift):
    session = Session()
    session.log(session.stamper.values("heart", {"hr_bpm": 60}))
    assert not session.sent  # until the motion has a time
    for _ in range(2):
        session.stream(300, [250], drift)
        session.log(
            session.stamper.values("heart", {"hr_bpm": 60}) + session.stamper.values("heart", {"hr_bpm": 60})
        )
        (_, motion), (_, heart), (_, twin) = session.sent[-3:]
        assert 0 <= heart["t"] - (motion["t"] + 249 / motion["fs"]) < 0.16
        assert twin["t"] > heart["t"]
    assert session.status()["rejected"] == 0


def test_heart_rate_goes_on_without_the_motion():
    session = Session()
    for _ in range(12):
        session.log(session.stamper.values("heart", {"hr_bpm": 60}))
    assert len(session.sent) == 12
