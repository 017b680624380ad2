import numpy as np
import pytest

from simulators.motion import MODELS
from simulators.wearer import Accelerometer, Wearer


@pytest.mark.parametrize(
    ("site", "script", "mad_mg", "enmo_mg"),
    [  # Oliveira's task means
        ("hip", "walk 30 at 4", 198, 124),
        ("hip", "walk 30 at 6", 379, 235),
        ("hip", "run 30 at 9", 761, 513),
        ("wrist", "walk 30 at 4", 181, 123),
        ("wrist", "walk 30 at 6", 291, 260),
        ("wrist", "run 30 at 9", 863, 706),
    ],
)
def test_amplitudes_are_those_of_real_people(site, script, mad_mg, enmo_mg):
    r = np.linalg.norm(Wearer(script).record(Accelerometer(site)), axis=1)
    assert 1000 * np.abs(r - r.mean()).mean() == pytest.approx(mad_mg, rel=0.15)
    assert 1000 * np.maximum(r - 1, 0).mean() == pytest.approx(enmo_mg, rel=0.15)


@pytest.mark.parametrize("site", ["wrist", "wrist_dominant", "tibia", "foot"])
@pytest.mark.parametrize("script", ["walk 30", "run 30"])
def test_limbs_repeat_once_a_stride(site, script):
    wearer = Wearer(script)
    acc = wearer.record(Accelerometer(site))
    strikes = [round(100 * step.t_s) for step in wearer.true_steps()[:-2]]
    steps = np.array([acc[strike : strike + 30] for strike in strikes])
    assert np.abs(steps[2:] - steps[:-2]).mean() < 0.5 * np.abs(steps[1:] - steps[:-1]).mean()


@pytest.mark.parametrize("site", MODELS)
def test_no_sample_jumps_between_activities(site):
    sensor = Accelerometer(site, 2000, noise_g=0)
    mixed = Wearer("stand 1, run 4, walk 3, run 4 at 9, run 4, stand 2, walk 2, stand 2").record(sensor)
    steady = Wearer("run 20").record(sensor)
    assert np.abs(np.diff(mixed, axis=0)).max() < 1.5 * np.abs(np.diff(steady, axis=0)).max() < 0.7
    assert np.array_equal(mixed[-100:], np.tile([0, 1, 0], (100, 1)))


def test_tilt_turns_the_signal_and_keeps_its_size():
    wearer = Wearer("stand 2, run 5")
    upright, tilted = (
        wearer.record(Accelerometer(tilt_deg=tilt, noise_g=0)) for tilt in ((0, 0, 0), (35, -70, 160))
    )
    assert np.allclose(np.linalg.norm(tilted, axis=1), np.linalg.norm(upright, axis=1))
    assert np.allclose(wearer.record(Accelerometer(tilt_deg=(0, 0, 90), noise_g=0))[0], [1, 0, 0])


def test_each_sensor_has_its_own_noise():
    hip, chest = (Wearer("stand 30").record(Accelerometer(site, noise_g=0.02)) for site in ("hip", "chest"))
    assert hip.std(axis=0) == pytest.approx([0.02] * 3, rel=0.06)
    assert abs(np.corrcoef(hip[:, 0], chest[:, 0])[0, 1]) < 0.1
