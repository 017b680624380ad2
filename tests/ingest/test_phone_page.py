"""The phone page's batches to samples, with the faults of a browser's timer."""

import numpy as np
import pytest

from ingest.errors import InputError
from tests.streams import NOW_S, receive

G = 9.80665


def batches(t_s, **more):
    """Each sample's x is its true time, so that its place can be checked."""
    parts = np.array_split(np.asarray(t_s), len(t_s) // 30)
    return [
        (
            NOW_S + part[-1],
            {"kinelive_phone": 1, "seq": seq, "t": (NOW_S + part).tolist()}
            | {"acc": [[t * G, 0, G] for t in part], **{key: [row] * len(part) for key, row in more.items()}},
        )
        for seq, part in enumerate(parts)
    ]


def timer(seconds, late_ms, stall_share, stall_ms):
    """When a 60 Hz timer fires, that skips the ticks for which it is too late."""
    random, ticks, due = np.random.default_rng(0), [], 0
    while due < 60 * seconds:
        late_s = random.exponential(late_ms / 1000) + (random.random() < stall_share) * stall_ms / 1000
        ticks.append(due / 60 + late_s)
        due += 1 + int(late_s * 60)
    return np.round(ticks, 4), due - len(ticks)


def worst_error_s(received):
    true_s = received.acc[:, 0]
    return np.abs(received.t_s - (true_s - true_s[0])).max()


def test_a_tick_that_is_only_late_is_no_gap():
    t_s, missed = timer(120, 0.2, 0.01, 11)
    received = receive(batches(t_s))
    assert (missed, len(received.acc), received.counts) == (0, 7200, {})
    assert {block.fs_hz for block in received.placed} == {60}


@pytest.mark.parametrize("faults", [(4, 0, 0), (1, 0.02, 30), (2, 0.05, 20), (1, 0.002, 200), (8, 0.1, 50)])
def test_missed_ticks_are_lost_time_and_the_axis_keeps_to_the_clock(faults):
    t_s, missed = timer(120, *faults)
    received = receive(batches(t_s))
    assert len(received.acc) == len(t_s)
    assert received.timeline.lost_s * 60 == pytest.approx(missed, abs=1.01)
    assert worst_error_s(received) < 2 / 60
    assert {block.fs_hz for block in received.placed} == {60}


@pytest.mark.parametrize("fs_hz", [30, 50, 62.5, 100])
def test_a_browser_with_another_rate_is_followed(fs_hz):
    received = receive(batches(np.round(np.arange(60 * fs_hz) / fs_hz, 3)))
    assert received.placed[-1].fs_hz == pytest.approx(fs_hz, rel=0.001)
    assert received.counts == {}


def test_events_that_queued_up_are_no_gap():
    t_s = np.arange(600) / 60
    t_s[305:312] = t_s[312] - 0.001 * np.arange(7, 0, -1)
    assert receive(batches(t_s)).counts == {}


@pytest.mark.parametrize("gap_s", [0.3, 47.0, 86_400.0])
def test_a_pause_is_one_gap_of_its_length(gap_s):
    t_s = np.arange(1200) / 60
    t_s[615:] += gap_s
    received = receive(batches(t_s))
    assert received.counts == {"gaps": 1}
    assert worst_error_s(received) < 1e-4


def test_batches_that_come_again_count_once():
    sent = batches(np.arange(3600) / 60)
    received = receive([(NOW_S, message) for _, message in sent[:70] + sent[30:]])
    assert (len(received.acc), received.counts) == (3600, {"duplicates": 40})


@pytest.mark.parametrize(("ios", "up"), [(False, 1), (True, -1)])
def test_units_and_signs(ios, up):
    sent = batches(np.arange(120) / 60, acc=[0, 0, up * G], gyr=[180, -90, 0])
    received = receive([(at, message | {"ios": ios}) for at, message in sent])
    np.testing.assert_allclose(received.acc, [[0, 0, 1]] * 120)
    np.testing.assert_allclose(received.placed[-1].gyr[-1], [np.pi, -np.pi / 2, 0])


@pytest.mark.parametrize("fault", [{"t": []}, {"acc": [[0, 0, 1]]}, {"gyr": []}, {"kinelive_phone": 2}])
def test_a_faulty_batch_is_refused(fault):
    with pytest.raises(InputError, match="bad message from the phone page"):
        receive([(NOW_S, batches(np.arange(30) / 60)[0][1] | fault)])


@pytest.mark.parametrize("ticks", np.arange(60, 61, 0.1).round(1))
def test_a_break_of_any_length_brings_no_second_gap(ticks):
    on_time = np.arange(1800) + ticks * (np.arange(1800) // 610)
    received = receive(batches(on_time / 60 + 0.006 * (np.arange(1800) * 0.618 % 1) ** 4))
    assert received.counts == {"gaps": 2}
    assert worst_error_s(received) < 2 / 60
