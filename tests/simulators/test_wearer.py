import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from ingest.errors import InputError
from simulators.script import Bout
from simulators.wearer import Accelerometer, Wearer
from validation.data import ROOT

SCRIPT = "stand 3, walk 8, run 10 at 12, run 5 at 16, stand 2.5"


def column(steps, name):
    return np.array([getattr(step, name) for step in steps])


@pytest.mark.parametrize(("fs_hz", "packet_s"), [(20, 0.01), (100, 0.1), (102.4, 0.37), (2000, 3), (100, 99)])
def test_packets_carry_the_recording(fs_hz, packet_s):
    wearer, sensor = Wearer(SCRIPT), Accelerometer("foot", fs_hz, (10, 20, 30))
    blocks = list(wearer.blocks(sensor, t0=50, packet_s=packet_s))
    assert np.array_equal(np.concatenate([block.acc for block in blocks]), wearer.record(sensor))
    assert [block.seq for block in blocks] == list(range(len(blocks)))
    assert [block.t for block in blocks] == pytest.approx([50, *(block.end for block in blocks[:-1])])
    assert blocks[-1].end == pytest.approx(78.5, abs=1 / fs_hz)


def test_the_seed_decides_everything():
    first, again, other = (Wearer(SCRIPT, seed=seed).record(Accelerometer()) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other, atol=0.1)


def test_a_repeating_script_goes_on_in_constant_memory():
    wearer = Wearer("stand 5, run 20", repeat=True, fatigue=1)
    blocks = wearer.blocks(Accelerometer(), packet_s=5)
    tracemalloc.start()
    try:
        used = []
        for _ in range(3):
            moving = [block.acc[150:, 1].std() > 0.5 for block in itertools.islice(blocks, 100)]
            assert moving == [False, True, True, True, True] * 20
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[2] - used[0] < 50_000
    assert [wearer.bout_at(t_s).activity for t_s in (0, 5, 24.9, 25, 2506)] == [
        *("stand", "run", "run", "stand", "run")
    ]


def test_the_trunk_shows_the_true_steps():
    wearer = Wearer("run 20 at 13", mass_kg=80, asymmetry=0.06)
    force_bw = wearer.record(Accelerometer("lumbar", 2000, noise_g=0))[:, 1]
    t_s = np.arange(len(force_bw)) / 2000
    for step in wearer.true_steps()[:-2]:
        force = force_bw[(t_s >= step.t_s) & (t_s < step.t_s + step.step_s)]
        assert force.mean() == pytest.approx(1, abs=0.003)
        assert force.max() == pytest.approx(step.peak_force_bw, rel=1e-4)
        assert (force < 1e-9).sum() / 2000 == pytest.approx(step.flight_s, abs=0.001)
        # Stiffness from its definition: peak force over the fall from touchdown, by integrating twice.
        speed_ms = np.cumsum(9.80665 * (force - 1)) / 2000 - 9.80665 * step.flight_s / 2
        fall_m = -np.cumsum(speed_ms).min() / 2000
        assert 80 * 9.80665 * force.max() / fall_m / 1000 == pytest.approx(step.kvert_kn_m, rel=0.02)


def test_given_timing_is_the_mean_and_steps_vary_about_it():
    steps = Wearer([Bout("run", 1800, contact_s=0.22, step_s=0.34)]).true_steps()
    step_s, contact_s = column(steps, "step_s"), column(steps, "contact_s")
    assert (step_s.mean(), contact_s.mean()) == pytest.approx((0.34, 0.22), rel=0.004)
    assert 0.012 < step_s.std() / 0.34 < 0.018
    assert 0.02 < contact_s.std() / 0.22 < 0.03
    assert np.corrcoef(contact_s[:-10], contact_s[10:])[0, 1] > 0.07
    assert np.allclose(np.diff(column(steps, "t_s")), step_s[:-1])


@pytest.mark.parametrize("speed_ms", [2.5, 3.5, 4.5])
def test_timing_follows_speed_as_on_the_force_treadmill(data, speed_ms):
    trials = [np.load(path) for path in (data / "running/virtual_sacrum").glob(f"*_{speed_ms * 10:.0f}.npz")]
    steps = Wearer([Bout("run", 300, 3.6 * speed_ms)], height_cm=178).true_steps()
    step_s = np.median([np.diff(trial["strike_s"]).mean() for trial in trials])
    contact_s = np.median([(trial["toe_off_s"] - trial["strike_s"]).mean() for trial in trials])
    assert column(steps, "step_s").mean() == pytest.approx(step_s, rel=0.02)
    assert column(steps, "contact_s").mean() == pytest.approx(contact_s, rel=0.02)


def test_asymmetry_parts_left_from_right():
    steps = Wearer("run 300", asymmetry=0.08).true_steps()
    assert {step.foot for step in steps[1::2]} == {"right"}
    for values in (column(steps, "step_s"), column(steps, "contact_s")):
        assert (values[1::2].mean() - values[::2].mean()) / values.mean() == pytest.approx(0.08, abs=0.005)


def test_fatigue_lengthens_contact_by_its_share_in_ten_minutes():
    fresh, tired = (Wearer("run 620", fatigue=share).true_steps() for share in (0, 0.06))
    ratio = column(tired[:1660], "contact_s") / column(fresh[:1660], "contact_s")
    assert ratio[[0, 830, -1]] == pytest.approx([1, 1.03, 1.06], abs=0.002)


def test_walking_has_no_flight_and_standing_no_steps():
    wearer = Wearer("stand 5, walk 30 at 5, stand 5")
    steps = wearer.true_steps()
    assert {(step.gait, step.flight_s, step.kvert_kn_m) for step in steps} == {("walking", None, None)}
    assert 5 <= steps[0].t_s < steps[-1].t_s < 35
    assert 105 < 60 / column(steps, "step_s").mean() < 120
    assert wearer.record(Accelerometer("hip"))[:, 1].min() > 0.3


@pytest.mark.parametrize(
    ("make", "cure"),
    [
        (lambda: Accelerometer("head"), "use one of lumbar"),
        (lambda: Accelerometer(fs_hz=5), "10 to 2000 Hz"),
        (lambda: Accelerometer(noise_g=float("nan")), "0 to 1 g"),
        (lambda: Accelerometer(tilt_deg=(0, 0)), "three finite angles"),
        (lambda: Wearer([]), "at least one bout"),
        (lambda: Wearer("run 5", height_cm=1.8), "70 to 250 cm"),
        (lambda: Wearer("run 5", asymmetry=5), "asymmetry is 5"),
        (lambda: Wearer("run 5", seed=-1), "0 or more"),
        (lambda: Wearer([Bout("run", 5, contact_s=0.4)]), "no flight"),
        (lambda: Wearer("run 5").blocks(Accelerometer(), packet_s=0), "packet length"),
    ],
)
def test_bad_options_name_the_cure(make, cure):
    with pytest.raises(InputError, match=cure):
        make()


def test_the_simulator_starts_without_scipy():
    code = "import sys, simulators.wearer; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
