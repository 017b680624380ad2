"""Frozen values earn nothing, and the honest repeats of a resting, sleeping or coarse sensor are spared."""

import numpy as np
import pytest

from ingest.block import checked_block
from ingest.timing.timeline import Timeline
from stream_core.quality.frozen import FrozenDetector
from tests.signals import run, simulated, still


def held(acc, samples):
    return acc[np.arange(len(acc)) // samples * samples]


def frozen_s(acc, fs, size=1000):
    """Of each 5 s, asked after the block that holds its last sample."""
    detector, timeline, found = FrozenDetector(5), Timeline(5), []
    for start in range(0, len(acc), size):
        detector.update(timeline.place(checked_block(start / fs, fs, acc[start : start + size])))
        while (end_s := 5 * len(found) + 5) * fs <= min(start + size, len(acc)):
            found.append(detector.seconds(end_s - 5, end_s))
    return np.array(found)


@pytest.mark.parametrize("site", ["hip", "wrist"])
@pytest.mark.parametrize("activity", ["walk", "run"])
@pytest.mark.parametrize("seconds", [0.21, 1.07, 3.1])
def test_a_reading_that_is_repeated_in_movement_is_flagged_and_earns_nothing(site, activity, seconds):
    epochs, summary = run(held(simulated(f"{activity} 60", site), round(100 * seconds)), site=site)
    assert [row["flags"] for row in epochs] == [["frozen"]] * 12
    assert (summary["mvpa_min"], summary["kcal"]) == (None, None)


@pytest.mark.parametrize("reading", [(0.3, 1.1, 0.2), (0.2, 1.9, 0), (0, 0.5, 0), (0, 0, 0)])
def test_a_sensor_that_sticks_counts_again_once_it_recovers(reading):
    walk = simulated("run 20", "wrist")
    epochs, summary = run(walk, np.tile(reading, (6000, 1)), walk, site="wrist")
    assert ["frozen" in row["flags"] for row in epochs] == [False] * 4 + [True] * 12 + [False] * 4
    assert summary["mvpa_min"] == pytest.approx(40 / 60)


@pytest.mark.parametrize("pull", [(0, 0, 1), (0, 0.6, 0.9)])
def test_idle_sleep_is_rest_even_on_a_sensor_that_is_80_mg_off(pull):
    rest = still(10, pull)
    epochs, _ = run(
        simulated("walk 10"), rest, np.tile(rest[-1], (6000, 1)), simulated("walk 10"), site="hip"
    )
    assert [row["intensity"] for row in epochs[2:-2]] == ["sedentary"] * 14


def test_a_faster_poll_than_the_sensor_is_not_frozen():
    assert not frozen_s(held(simulated("walk 20, run 20"), 4), 100).any()


def test_packet_boundaries_change_nothing():
    acc = np.vstack(
        [simulated("walk 5"), held(simulated("walk 10"), 70), held(still(5), 90), simulated("run 5")]
    )
    whole = frozen_s(acc, 100, len(acc))
    assert whole[1] > 4
    for size in (1, 7, 70):
        assert frozen_s(acc, 100, size).tolist() == whole.tolist()


@pytest.mark.parametrize("name", ["wisdm", "selfback", "motionsense"])
def test_real_people_on_a_coarse_sensor_are_not_taken_for_frozen(data, name):
    """Rounded to the 64 steps per g of an Empatica E4."""
    fs, found = {"wisdm": 20, "selfback": 100, "motionsense": 50}[name], []
    for path in sorted((data / "activity" / name).glob("*.npz"))[:6]:
        with np.load(path) as person:
            found += [frozen_s(np.round(person[key] * 0.064) / 64, fs) for key in person if "/" in key]
    assert (np.concatenate(found) > 0.5).mean() < 0.002
