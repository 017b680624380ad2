"""Where a joined device's readings land on a sensor's time axis, whatever the clocks and the network do."""

import json
import pickle

import pytest

from ingest.entry import Entry
from stream_core.results import Results
from stream_core.sensor import Sensor
from tests.signals import still
from tests.streams import NOW_S

SECOND = still(1, fs=20).round(3).tolist()


def moves(seconds, arriving=lambda second: second + 1.0, clock=lambda second: second):
    return [(arriving(s), "raw", {"t": clock(s), "fs": 20, "seq": s, "acc": SECOND}) for s in seconds]


def strap(seconds, name="strap", clock=None, arriving=lambda t: t + 0.05, more=0):
    """Its rate tells in which epoch each value was measured."""
    stamped = ({} if clock is None else {"t": clock(s + 0.5)} for s in seconds)
    kind = f"heart/{name}" if name else "heart"
    return [
        (arriving(s + 0.5), kind, t | {"hr_bpm": 60 + s // 5 + more})
        for s, t in zip(seconds, stamped, strict=True)
    ]


def rates(*streams):
    """Each epoch's rate by its start, less what it should be, and the sensor's status."""
    sensor, results = Sensor("hip", 0, windows=False), Results()
    messages = sorted((each for stream in streams for each in stream), key=lambda each: each[0])
    for position, (at, kind, content) in enumerate(messages, 1):
        results += sensor.apply(Entry(position, NOW_S + at, "hip", kind, json.dumps(content).encode()))
    off = {row["t_s"]: row["hr_bpm"] and row["hr_bpm"] - 60 - row["t_s"] // 5 for row in results.epochs}
    return off, sensor.status(0.0)


@pytest.mark.parametrize(
    "clock", [None, lambda t: t + 7777, lambda t: NOW_S + t + 200, lambda t: (NOW_S + t) * 1e3]
)
def test_any_clock_or_none_lands_in_the_right_epoch(clock):
    off, status = rates(moves(range(40)), strap(range(10, 40), clock=clock))
    assert off == {0: None, 5: None} | dict.fromkeys(range(10, 40, 5), 0)
    assert (status["channels"], status["rejected"]) == ({}, 0)


@pytest.mark.parametrize("name", ["strap", ""])
def test_readings_wait_for_motion_that_comes_twelve_minutes_late(name):
    phone = moves(range(760), lambda s: 740 + s / 1000 if 20 <= s < 739 else s + 1.0)
    off, _ = rates(phone, strap(range(10, 760), name))
    assert [off[t_s] for t_s in range(10, 760, 5)] == [0] * 150


def test_what_a_device_sends_again_keeps_its_time_and_counts_once():
    def late(t):
        return 40 + t / 1000 if 20 <= t < 40 else t + 0.05

    phone = moves(range(60), lambda s: 42 + s / 1000 if 20 <= s < 41 else s + 1.0)
    again = strap(range(18, 20), clock=lambda t: t + 500, arriving=lambda t: 39.9)
    off, _ = rates(phone, strap(range(10, 60), clock=lambda t: t + 500, arriving=late), again)
    assert [off[t_s] for t_s in range(10, 60, 5)] == [0] * 10


def test_readings_from_a_silence_that_a_new_clock_closes_up_are_not_used_later():
    before, after = moves(range(20), clock=lambda s: 900 + s), moves(range(200, 240), clock=lambda s: s - 200)
    off, _ = rates(
        before, [(at, kind, m | {"seq": m["seq"] - 200}) for at, kind, m in after], strap(range(240))
    )
    assert [off[t_s] for t_s in range(30, 55, 5)] == pytest.approx(
        [36] * 5, abs=1
    )  # 180 s are not on the axis


def test_a_second_strap_waits_until_the_first_has_gone():
    off, _ = rates(moves(range(70)), strap(range(10, 30)), strap(range(11, 70), "spare", more=50))
    assert ([off[t_s] for t_s in range(10, 30, 5)], off[45], off[65]) == ([0] * 4, 50, 50)


def test_the_sensors_own_channel_outranks_a_joined_one():
    off, _ = rates(moves(range(40)), strap(range(5, 40), more=50), strap(range(20, 40), "", arriving=float))
    assert (off[10], off[20], off[35]) == (50, 0, 0)


def test_a_joined_devices_bad_message_counts_against_it_alone():
    _, status = rates(moves(range(10)), [(5.5, "heart/strap", {"pulse": 70})])
    assert status["rejected"] == 0


def test_a_device_without_motion_keeps_its_last_values_and_no_more():
    off, status = rates(strap(range(300), ""))
    assert (off, status["motionless"]) == ({}, True)
    assert status["channels"] == {"heart": {"heard_at": NOW_S + 299.55, "hr_bpm": 119}}


def test_a_flood_that_waits_for_motion_takes_bounded_memory():
    sensor, payload = (
        Sensor("hip", 0),
        json.dumps({"fs": 1000, "hr_bpm": [70] * 1000}).encode().ljust(1 << 20),
    )
    for position in range(1, 40):
        sensor.apply(Entry(position, NOW_S, "hip", "heart", bytes(bytearray(payload))))
    assert (sensor.status(0.0)["rejected"], len(pickle.dumps(sensor)) < 10 << 20) == (0, True)
