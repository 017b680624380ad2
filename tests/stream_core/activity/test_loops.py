"""The compiled loops and the short cuts, against the plain way of doing the same."""

import numpy as np
import pytest
from scipy.signal import lfilter, lfilter_zi

from ingest.block import Block
from ingest.channels import HEART, TREADMILL
from ingest.commands import StageCommand
from ingest.settings import Settings
from stream_core.activity import tone
from stream_core.activity.features import motion
from stream_core.activity.features.windows import SlidingWindows
from stream_core.filters import low_pass
from stream_core.pipeline import SensorPipeline
from stream_core.results import Results
from tests.readings import readings
from tests.signals import simulated
from tests.stream_core.activity import numpy_motion
from validation.drive import placed


def whole(acc, fs_hz):
    return placed(np.arange(len(acc)) / fs_hz, fs_hz, 0, acc)


def windows_of(acc, fs_hz):
    (sliding := SlidingWindows(4, 1.5)).update(whole(acc, fs_hz))
    return sliding.pop(int(len(acc) / fs_hz))


def test_a_window_holds_the_low_passed_signal_of_a_tenth_of_a_second_earlier():
    acc, (b, a) = simulated("run 10", fs=100), low_pass(4, 8, 100)
    passed, _ = lfilter(b, a, acc, 0, np.outer(lfilter_zi(b, a), acc[0]))
    windows, end_s = windows_of(acc, 100)
    assert end_s.tolist() == list(range(2, 11))
    assert pytest.approx(passed[590:990:4], abs=1e-9) == windows[-1].T
    assert (windows[0, :, :53] == windows[0, :, 47:]).all(), "the first 47 ticks repeat themselves"


@pytest.mark.parametrize("fs_hz", [25, 30, 80, 100, 102.5])
def test_features_are_numpys_even_where_a_sensor_sleeps(fs_hz):
    awake = simulated("walk 12, run 12, sit 30, lie 30", fs=fs_hz).round(3)
    parts = [
        np.vstack((part, np.tile(part[-1], (round(9 * fs_hz), 1)))) for part in np.array_split(awake, 14)
    ]
    windows, _ = windows_of(np.vstack(parts), fs_hz)
    assert (np.ptp(windows, axis=2).max(axis=1) < 1e-12).sum() > 20
    for found, expected in zip(motion.motion(windows), numpy_motion.described(windows), strict=False):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("on_leg", [False, True])
def test_the_spectrum_rules_out_no_tone_that_a_fit_would_find(on_leg):
    """The disturbance is a short burst, which in the window's middle is the worst case."""
    rng, n, t_s = np.random.default_rng(0), 3000, np.arange(100) / 25
    hz, size_g = np.exp(rng.uniform(np.log((0.3, 0.01)), np.log((12, 1)), (n, 2))).T[..., None, None]
    sine = np.sin(2 * np.pi * hz * t_s + rng.uniform(0, 7, (n, 3, 1))) * rng.normal(size=(n, 3, 1))
    burst = rng.normal(size=(n, 3, 100)) * (abs(t_s - rng.normal(2, 0.4, (n, 1, 1))) < 0.3)
    windows = size_g * (sine + burst * rng.uniform(0, 0.8, (n, 1, 1))) + [[0], [0], [1]]
    power = motion.motion(windows).power
    fitted = tone.is_machine(windows, np.zeros_like(power), on_leg=on_leg)
    assert tone.is_machine(windows, power, on_leg=on_leg) == fitted
    assert 0.2 * n < sum(fitted) < 0.8 * n


@pytest.mark.parametrize("lesson", [None, "sitting"])
@pytest.mark.parametrize("epoch_s", [1, 5, 7, 29, 45])
def test_epochs_that_wait_for_each_other_are_those_that_do_not(epoch_s, lesson):
    acc = simulated("sit 22, walk 21, run 33, stand 24, cycle 40", fs=25)

    def outcome(packet_s):
        pipeline, results = SensorPipeline(Settings(site="hip"), epoch_s, windows=False), Results()
        pipeline.teach(lesson)
        pipeline.steer(StageCommand(name="all"))
        pipeline.push(readings(TREADMILL, range(20, 80), np.linspace(4, 12, 60)))
        pipeline.push(readings(HEART, range(200), np.linspace(70, 170, 200)))
        for start_s, end_s, gap_s in ((0, 83, 0), (83, 140, 50)):
            for t in range(start_s, end_s, packet_s):
                results += pipeline.push(
                    Block(t + gap_s, 25, {"acc": acc[25 * t : 25 * min(t + packet_s, end_s)]})
                )
        return results, pipeline.summary()

    results, summary = outcome(1000)
    assert (results, summary) == outcome(1)
    assert sum(row["activity"] is not None for row in results.epochs) >= 130 // epoch_s
