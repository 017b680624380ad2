"""Our VQF against its authors' package."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from vqf import VQF

from stream_core.metrics.vqf import Vqf
from validation.metrics_data import rotations


def up_of(reference):
    return Rotation.from_quat(reference["quat6D"], scalar_first=True).inv().apply((0, 0, 1))


def motion(fs_hz, up):
    """Rest with a bias, turning, rest, a bias beyond the limit, and some missing samples."""
    random, part = np.random.default_rng(0), round(6 * fs_hz)
    gyr = random.normal([0.01, -0.02, 0.005], 0.002, (4 * part, 3))
    acc = random.normal(9.81 * np.array(up), 0.02, (4 * part, 3))
    gyr[part : 2 * part] += random.normal(0, 3, (part, 3))
    acc[part : 2 * part] += random.normal(0, 5, (part, 3))
    gyr[3 * part :] += 0.1
    acc[[part // 2, part + 3]] = 0
    return gyr, acc


@pytest.mark.parametrize("fs_hz", [10, 49.7, 100, 400])
@pytest.mark.parametrize("up", [(0, 0, 1), (0, -1, 0), (0.1, 0, -1)])
def test_it_gives_the_packages_vertical_however_it_is_cut_and_pickled(fs_hz, up):
    gyr, acc = motion(fs_hz, up)
    reference, whole = VQF(1 / fs_hz).updateBatch(gyr, acc), Vqf(fs_hz).update(gyr, acc)
    assert 0 < reference["restDetected"].mean() < 1
    assert np.abs(whole - up_of(reference)).max() < 1e-10
    ours, parts = Vqf(fs_hz), []
    for rows in np.split(np.arange(len(acc)), [1, 2, 9, 100, 201]):
        parts.append((ours := pickle.loads(pickle.dumps(ours))).update(gyr[rows], acc[rows]))
    assert np.array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize("acc", [(0, 0, -1), (0, 0, 0), (0, 0, 1)], ids=["upside down", "nothing", "level"])
def test_it_agrees_after_a_start_without_noise(acc):
    turning, moving = motion(100, (0, 0, 1))
    given = np.vstack([np.zeros((50, 3)), turning]), np.vstack([np.tile(acc, (50, 1)) * 9.81, moving])
    assert np.abs(Vqf(100).update(*given) - up_of(VQF(0.01).updateBatch(*given))).max() < 1e-10


def test_it_agrees_on_real_fast_rotations(data):
    imu = rotations()
    given = imu.gyr, imu.acc * 9.81
    assert np.abs(Vqf(imu.fs_hz).update(*given) - up_of(VQF(1 / imu.fs_hz).updateBatch(*given))).max() < 1e-10
