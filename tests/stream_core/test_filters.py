import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from stream_core.filters import bilinear, filter_sections, low_pass, sections, steady_sections, steady_state

RATES = [20, 30, 52, 100, 285.71, 2000]
SAMPLES = np.random.default_rng(1).normal(size=(50, 3))
SLOW = {"scipy.signal", "scipy.interpolate", "scipy.stats", "scipy.special", "scipy.fft"}


@pytest.mark.parametrize("fs_hz", RATES)
def test_a_steady_start_passes_a_constant_unchanged(fs_hz):
    b, a = low_pass(4, 8, fs_hz)
    assert signal.lfilter(b, a, np.ones(50), zi=steady_state(b, a))[0] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("fs_hz", RATES)
def test_designs_are_scipys(fs_hz):
    for order, hz in (2, 0.25), (4, 8):
        np.testing.assert_allclose(low_pass(order, hz, fs_hz), signal.butter(order, hz, fs=fs_hz), rtol=1e-11)
    poles = np.array([-3, -6, -13 + 13j, -13 - 13j])
    theirs = signal.zpk2tf(*signal.bilinear_zpk([0], poles, 7, fs_hz))
    np.testing.assert_allclose(bilinear(7, 1, poles, fs_hz), theirs, rtol=1e-11)


@pytest.mark.parametrize("design", [low_pass, sections])
def test_an_edge_beyond_half_the_rate_is_refused(design):
    with pytest.raises(ValueError, match="edge at 10 Hz"):
        design(4, 10, 20)


@pytest.mark.parametrize("fs_hz", RATES[1:])
@pytest.mark.parametrize(("hz", "kind"), [(10, "lowpass"), ((0.2, 5), "bandpass")])
def test_sections_give_scipys_bits(hz, kind, fs_hz):
    sos = signal.butter(4, hz, kind, fs=fs_hz, output="sos")
    np.testing.assert_equal(sections(4, hz, fs_hz), sos)
    np.testing.assert_allclose(steady_sections(sos), signal.sosfilt_zi(sos), rtol=1e-8, atol=1e-12)
    passed, state = np.empty((50, 3)), np.random.default_rng(2).normal(size=(len(sos), 2, 3))
    theirs = signal.sosfilt(sos, SAMPLES, 0, zi=state)
    filter_sections(sos, SAMPLES, state, passed)
    np.testing.assert_equal((passed, state), theirs)


def slow_packages_after(program):
    program += f"\nimport sys; print(*{SLOW} & set(sys.modules), file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    return set(done.stderr.split())


@pytest.mark.parametrize(
    "program", ["import stream_core.results", "import kinelive.cli; kinelive.cli.parser().print_help()"]
)
def test_fields_and_help_load_none_of_scipys_slow_packages(program):
    assert slow_packages_after(program) == set()


@pytest.mark.parametrize("fs_hz", [52, 100])
def test_nor_does_the_worker_or_a_clipped_run(fs_hz):
    program = "import stream_core.worker.service; from tests.signals import run, simulated\n"
    program += f"run(simulated('run 10', fs={fs_hz}).clip(-2, 2), fs={fs_hz}, range_g=2)"
    assert slow_packages_after(program) == set()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the libraries that a process has mapped")
def test_a_running_dashboard_has_loaded_none_of_them(server, device, page):
    device.stream("hip", np.tile([0.0, 0.0, 1.0], (1000, 1)))
    server.wait_for("hip", samples=1000)
    page.goto(server.url)
    page.get_by_text("hip").first.wait_for()

    def loaded(role):
        paths = " ".join(each.path for each in server.child(role).memory_maps())
        return {name for name in SLOW if f"/{name.replace('.', '/')}/" in paths}

    assert (loaded("dashboard"), loaded("worker")) == (set(), set())
