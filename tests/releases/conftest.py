"""The two promises: a release's programs keep working, and what it stored opens whole."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.releases.version import FIRST_RELEASE, ROOT, Version, resolve, said, unpack

LAB_STAGES = {
    "Sit": ("sit 20", "resting", 4),
    "Walk": ("walk 20", "strolling", 14),
    "Run": ("run 20", "jogging", 36),
}


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    if resolve(FIRST_RELEASE) is None:
        pytest.skip(f"the release's commit {FIRST_RELEASE} is absent: use a full clone")
    with Version(unpack(FIRST_RELEASE, tmp_path_factory.mktemp("release"))) as version:
        yield version


@pytest.fixture(scope="session")
def today():
    with Version(ROOT) as version:
        yield version


@pytest.fixture(scope="session")
def run(release):
    """40 s on the hip at 100 Hz, and made-up rotation and magnetic field to go with them."""
    acc = release.call("makers.simulated", "stand 5, walk 12, run 23", "hip", 100)
    t = np.arange(len(acc))[:, None] / 100
    gyr, mag = 0.05 * np.sin(t * (3, 5, 7)), np.sin(t * (1, 2, 3)) + np.array([20, -40, 5])
    return SimpleNamespace(acc=acc, gyr=gyr.round(3), mag=mag.round(1))


@pytest.fixture(scope="session")
def run_csv(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.csv"
    np.savetxt(path, run.acc, "%.4f", ",", header="x,y,z", comments="")
    return path


@pytest.fixture(scope="session")
def lab(release, tmp_path_factory):
    """A folder with the release's `recordings` of three people's stages, and their `vo2.csv`."""
    folder, vo2 = tmp_path_factory.mktemp("lab"), ["person,stage,vo2"]
    (folder / "recordings").mkdir()
    for seed, person in enumerate(("A01", "A02", "A03")):
        items = [{"person": person, "site": "hip", "mass_kg": 60 + 5 * seed}]
        for name, (script, activity, ml_kg_min) in LAB_STAGES.items():
            acc = release.call("makers.simulated", script, "hip", 30, seed)
            items += [said("stage", name=name, activity=activity), [acc]]
            vo2.append(f"{person},{name},{ml_kg_min * (1 + seed / 20)}")
        release.call("makers.recorded", folder / f"recordings/{person}.mcap", 30, hip=[*items, said("stage")])
    (folder / "vo2.csv").write_text("\n".join(vo2))
    return folder
