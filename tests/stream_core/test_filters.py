import subprocess
import sys

import numpy as np
import pytest
from scipy import fft, signal

from stream_core.filters import design, kernels
from stream_core.gait.rhythm import _fast_size

RATES = [20, 30, 52, 100, 285.71, 2000]


def same(ours, theirs, tolerance=1e-11):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance)


@pytest.mark.parametrize("fs_hz", RATES)
@pytest.mark.parametrize(("order", "hz"), [(2, 0.25), (4, 8)])
def test_a_low_pass_is_scipys(fs_hz, order, hz):
    ours, theirs = design.low_pass(order, hz, fs_hz), signal.butter(order, hz, fs=fs_hz)
    same(ours.fraction(), theirs)
    same(ours.sections(), sections := signal.butter(order, hz, fs=fs_hz, output="sos"))
    same(design.steady_state(*theirs), signal.lfilter_zi(*theirs), 1e-6)
    same(design.steady_sections(sections), signal.sosfilt_zi(sections), 1e-6)


@pytest.mark.parametrize("fs_hz", RATES)
def test_a_band_pass_and_any_analogue_filter_are_scipys(fs_hz):
    theirs = signal.butter(4, (0.2, 5), "bandpass", fs=fs_hz, output="sos")
    same(design.band_pass(4, 0.2, 5, fs_hz).sections(), theirs)
    poles = np.array([-3, -6, -13 + 13j, -13 - 13j])
    theirs = signal.zpk2tf(*signal.bilinear_zpk([0], poles, 7, fs_hz))
    np.testing.assert_allclose(design.bilinear(7, 1, poles, fs_hz).fraction(), theirs, rtol=1e-11)


def test_an_edge_beyond_half_the_rate_is_refused():
    with pytest.raises(ValueError, match="edge at 10 Hz"):
        design.low_pass(4, 10, 20)


@pytest.mark.parametrize("private", [True, False])
def test_the_loops_give_scipys_bits_with_or_without_its_private_parts(private, monkeypatch):
    if not private:
        monkeypatch.setattr(kernels, "_lfilter", kernels._public_lfilter)
        monkeypatch.setattr(kernels, "_sosfilt", kernels._public_sosfilt)
    random, made = np.random.default_rng(1), design.low_pass(4, 8, 100)
    samples, state = random.normal(size=(50, 3)), random.normal(size=(4, 3))
    theirs = signal.lfilter(*made.fraction(), samples, 0, zi=state)
    np.testing.assert_equal(kernels.filtered(*made.fraction(), samples, state), theirs)
    output, after = signal.sosfilt(made.sections(), samples, 0, zi=state.reshape(2, 2, 3))
    ours = kernels.filtered_in_sections(made.sections(), samples, state.reshape(2, 2, 3).transpose(2, 0, 1))
    np.testing.assert_equal(ours, (output, after.transpose(2, 0, 1)))


def test_a_private_loop_that_is_gone_or_answers_wrongly_is_not_used():
    assert kernels._private("_gone", "_sosfilt", kernels._try_sosfilt) is None
    assert kernels._private("_sosfilt", "_sosfilt", kernels._try_lfilter) is None
    assert kernels._private("_sosfilt", "_sosfilt", lambda _: [0.0]) is None


def test_the_pipeline_leaves_scipys_slow_packages_unloaded_and_whole():
    program = """
import sys, kinelive
from simulators.sensor import Accelerometer
from simulators.wearer import Wearer
for site in ("hip", "wrist"):
    assert kinelive.analyze(Wearer("walk 15").record(Accelerometer(site, 100)), fs_hz=100, site=site).steps
assert not {"scipy.signal", "scipy.stats", "scipy.special", "scipy.fft"} & set(sys.modules)
from scipy import signal
assert signal.sosfilt([[2.0, 0, 0, 1, 0, 0]], [1.0]) == signal.lfilter([2.0], [1, 0.5], [1.0]) == 2
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_fft_sizes_are_scipys():
    assert all(_fast_size(least) == fft.next_fast_len(least, real=True) for least in range(80, 11_000, 7))
