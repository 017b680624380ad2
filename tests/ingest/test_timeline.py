import numpy as np
import pytest

from ingest.block import Block
from ingest.timing.timeline import Timeline


def place(*packets, fs=100):
    """Seconds since the first sample at which each (t, samples[, seq]) lands, and the timeline."""
    timeline, landed = Timeline(5), []
    for t, samples, *seq in packets:
        placed = timeline.place(Block(t, fs, {"acc": np.ones((samples, 3))}, seq=seq[0] if seq else None))
        landed.append(placed and round(placed.grid.origin_s + placed.index / fs, 6))
    return landed, timeline


def test_on_an_exact_clock_one_lost_sample_is_a_gap():
    assert place((1766200000.12, 10), (1766200000.22, 10), (1766200000.33, 10))[0] == [0, 0.1, 0.21]


def test_jitter_is_no_gap_but_a_lost_packet_is():
    jitter = np.random.default_rng(0).uniform(-0.015, 0.015, 200)
    landed, timeline = place(*((0.1 * i + jitter[i], 10) for i in range(200) if i != 150))
    assert landed[:150] == pytest.approx(np.arange(150) / 10)
    assert landed[150] == pytest.approx(15.1, abs=0.03)
    assert (timeline.counts["gaps"], timeline.rate_error) == (1, 0)


def test_sequence_numbers_tell_jitter_from_loss():
    assert place((0, 10, 0), (0.2031, 10, 1), (0.3242, 10, 3))[0] == [0, 0.1, 0.22]


def test_repeated_late_and_overlapping_packets_add_each_sample_once():
    landed, timeline = place((0, 100), (2, 100), (0, 100), (1, 100), (2.5, 100))
    assert landed == [0, 2, None, None, 3]
    assert (timeline.counts["duplicates"], timeline.counts["late"]) == (1, 1)


@pytest.mark.parametrize("t", [0.0, 1766200000.0])
def test_a_restarted_or_set_clock_goes_on_at_the_next_epoch(t):
    landed, timeline = place((500, 120), (t, 100), (t + 1, 100))
    assert (landed, timeline.counts["clock_resets"]) == ([0, 5, 6], 1)


def test_a_wrong_stated_rate_is_measured():
    _, timeline = place(*((i * 10 / 97, 10) for i in range(3000)))
    assert timeline.rate_error == pytest.approx(0.03, abs=0.002)
