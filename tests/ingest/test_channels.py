"""A channel with times of its own, beside a sensor's motion."""

import json

import numpy as np
import pytest

from ingest.channels import HEART, Channel
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.intake import Intake
from ingest.packets import encode_readings
from ingest.settings import Settings
from ingest.timing.timeline import Timeline
from tests.signals import still
from tests.streams import NOW_S, arrivals

AIR = Channel("air", "°C", ("dry_c", "wet_c"), limits=(-40, 60))


def moving(form="json", *faults, seconds=6):
    intake = Intake(Timeline(5), [AIR, HEART])
    for arrived_s, payload in arrivals(still(seconds), form, *faults):
        intake.push(payload, arrived_s, Settings())
    intake.flush()
    return intake


def read(intake, message, kind="air"):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return intake.read(Entry(1, NOW_S, "a", kind, payload), Settings())


@pytest.mark.parametrize(
    ("message", "t_s"),
    [
        ({"t": NOW_S + 2.5, "dry_c": 20}, [2.5]),
        ({"t": [NOW_S + 1, NOW_S + 7], "dry_c": [20, 21]}, [1, 7]),
        ({"t": NOW_S + 1, "fs": 4, "dry_c": [20, 21]}, [1, 1.25]),
        ({"dry_c": 20}, [6]),
        ({"fs": 0.5, "dry_c": [20, 21]}, [4, 6]),
        ({"t": [NOW_S - 1, NOW_S], "dry_c": [19, 20]}, [0]),
    ],
)
def test_samples_land_at_their_time_on_the_motions_axis(message, t_s):
    (block,) = read(moving(), message)
    assert block.t_s.tolist() == pytest.approx(t_s)
    assert block.channels["air"][0, 0] == 20
    assert np.isnan(block.channels["air"][:, 1]).all()


@pytest.mark.parametrize("stamp", [NOW_S + 2.5, (NOW_S + 2.5) * 1e9])
def test_an_apps_clock_is_followed_in_its_own_unit_or_in_seconds(stamp):
    (block,) = read(moving("sensor-logger-android"), {"t": stamp, "wet_c": 12})
    assert block.t_s[0] == pytest.approx(2.5, abs=0.002)


def test_a_message_that_comes_twice_counts_once():
    intake, message = moving(), {"t": NOW_S + 2, "dry_c": 20}
    assert [len(read(intake, message)) for _ in range(2)] == [1, 0]
    assert intake.timeline.counts["duplicates"] == 1


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "empty"),
        (b"[20]", "JSON object of numbers"),
        ({"dry_c": "warm"}, "JSON object of numbers"),
        ({"dry": 20}, "unknown key 'dry': use t, fs, dry_c, wet_c"),
        ({"t": NOW_S}, "give dry_c or wet_c"),
        ({"dry_c": []}, "give dry_c or wet_c"),
        ({"fs": 1, "dry_c": [1, 2], "wet_c": [1]}, "one length"),
        ({"dry_c": [20, 21]}, "a t for each value"),
        ({"t": [1, 2], "fs": 1, "dry_c": [20, 21]}, "at most one t"),
        ({"fs": 0, "dry_c": 20}, "fs must be a rate"),
        ({"dry_c": 99}, "99 is outside -40 to 60 °C"),
        ({"t": 12, "dry_c": 20}, "use one clock"),
        ({"t": 1e308, "dry_c": 20}, "use one clock"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(message, cause):
    with pytest.raises(InputError, match=cause):
        read(moving(), message)


def test_an_unknown_topic_ending_is_told_the_channels():
    with pytest.raises(InputError, match=r"use one of raw, .*, air, heart"):
        moving().read(Entry(1, NOW_S, "a", "wind", b"{}"), Settings())


def test_intervals_end_at_the_one_stamp_and_come_back_the_same_from_a_replay():
    intake, message = moving(), {"t": NOW_S + 3, "hr_bpm": 142, "rr_ms": [500, 421, 419]}
    (block,) = read(intake, message, "heart")
    assert block.t_s.tolist() == [2.16, 2.581, 3]
    np.testing.assert_array_equal(block.channels["heart"], [[np.nan, 500], [np.nan, 421], [142, 419]])
    (again,) = read(moving(), encode_readings(block, NOW_S), "heart")
    np.testing.assert_array_equal(
        [*again.channels["heart"].T, again.t_s], [*block.channels["heart"].T, block.t_s]
    )


def test_two_messages_of_one_moment_both_count():
    intake, messages = (
        moving(),
        ({"t": NOW_S + 3, "hr_bpm": 142, "rr_ms": []}, {"t": NOW_S + 3, "rr_ms": 421}),
    )
    assert [len(read(intake, message, "heart")) for message in messages] == [1, 1]
