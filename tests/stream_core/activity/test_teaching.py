import json
import pickle
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ingest.block import Block
from ingest.errors import InputError
from ingest.settings import Settings
from stream_core.activity.personal import MAX_LABELS
from stream_core.pipeline import SensorPipeline
from tests.signals import simulated

FS = 25


@cache
def doing(script, site="hip", seed=0):
    return simulated(script, site, FS, seed=seed)


class Wearing:
    def __init__(self, site="hip", taught=None, turn=0, packet=10**6):
        self.site, self.packet, self.rows = site, packet, []
        self.pipeline = SensorPipeline(Settings(site=site), windows=False)
        self.pipeline.restore_taught(taught)
        self.turn = Rotation.random(rng=turn).as_matrix()

    def do(self, script, teach=None, seed=0):
        """The label at the end."""
        self.pipeline.teach(teach)
        acc = doing(script, self.site, seed) @ self.turn
        for start in range(0, len(acc), self.packet):
            self.rows += self.pipeline.push(
                Block(self.pipeline.now_s, FS, {"acc": acc[start : start + self.packet]})
            ).epochs
        self.pipeline.teach(None)
        return self.rows[-1]["activity"]


@pytest.fixture(scope="module")
def taught():
    first = Wearing()
    first.do("walk 15")
    first.do("sit 30", "slouching")
    first.do("potter 30", "chores")
    return first.pipeline.taught()


@pytest.mark.parametrize("site", ["hip", "wrist", "foot"])
def test_a_new_label_is_recognised_later_and_takes_nothing_from_the_others(site):
    wearing = Wearing(site)
    assert wearing.do("walk 15") == "walking"
    wearing.do("potter 30", "chores")
    later = [wearing.do(script, seed=1) for script in ("run 15", "potter 15", "walk 15")]
    assert later == ["running", "chores", "walking"]
    assert wearing.pipeline.teaching() == {"label": None, "seconds": {"chores": 30}}
    assert wearing.pipeline.totals()["activity_min"]["chores"] == pytest.approx(0.75, abs=0.1)


def test_a_lesson_overrules_the_general_model():
    wearing = Wearing()
    assert [wearing.do("walk 15"), wearing.do("sit 15")] == ["walking", "sitting"]
    wearing.do("sit 30", "standing")
    assert [wearing.do(script, seed=1) for script in ("walk 15", "sit 15", "lie 15")] == [
        "walking",
        "standing",
        "lying",
    ]


def test_lessons_hold_when_the_sensor_is_put_on_another_way(taught):
    wearing = Wearing(taught=taught, turn=5)
    later = [wearing.do(script, seed=2) for script in ("walk 15", "sit 15", "potter 15", "lie 15")]
    assert later == ["walking", "slouching", "chores", "lying"]
    assert Wearing(taught=taught).pipeline.taught() == taught


def test_forgetting_restores_the_general_labels(taught):
    wearing = Wearing(taught=taught)
    assert wearing.do("potter 15") == "chores"
    wearing.pipeline.restore_taught(None)
    assert wearing.do("potter 15") != "chores"
    assert wearing.pipeline.taught() is None


def test_packets_snapshots_and_looking_change_no_bit():
    def lesson(packet, disturb):
        wearing = Wearing(packet=packet)
        for script, label in (("walk 7.32", None), ("potter 21.2", "chores"), ("walk 6, potter 11", None)):
            wearing.do(script, label)
            if disturb:
                wearing.pipeline.taught()
                wearing.pipeline = pickle.loads(pickle.dumps(wearing.pipeline))
        return wearing.rows, wearing.pipeline.taught()

    assert lesson(3, disturb=True) == lesson(10**6, disturb=False)


def test_a_long_lesson_takes_no_more_room():
    wearing, sizes = Wearing(), []
    for _ in range(3):
        wearing.do("walk 130", "walking")
        sizes.append(len(wearing.pipeline.taught()))
    assert max(sizes) < 25_000
    assert wearing.pipeline.teaching()["seconds"] == {"walking": 390}


def test_nothing_is_learnt_from_a_faulty_signal():
    pipeline = SensorPipeline(Settings())
    pipeline.teach("walking")
    pipeline.push(Block(0, FS, {"acc": np.zeros((10 * FS, 3))}))
    assert (pipeline.taught(), pipeline.teaching()) == (None, {"label": "walking", "seconds": {}})


@pytest.mark.parametrize("label", ["", "  ", "x" * 41])
def test_a_bad_name_is_refused(label):
    with pytest.raises(InputError, match="1 to 40 characters"):
        SensorPipeline(Settings()).teach(label)


def test_one_label_too_many_is_refused():
    wearing = Wearing()
    for index in range(MAX_LABELS):
        wearing.do("stand 5", f"pose {index}")
    with pytest.raises(InputError, match="taught already"):
        wearing.pipeline.teach("another")
    wearing.pipeline.teach("pose 0")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stored: stored | {"format": 2}, "update Kinelive"),
        (lambda stored: stored | {"seconds": {}}, "damaged"),
        (lambda stored: stored | {"clips": [stored["clips"][0] | {"mg": "AAAA"}]}, "damaged"),
        (lambda stored: [], "damaged"),
    ],
)
def test_damaged_lessons_are_refused_and_the_old_ones_kept(taught, spoil, message):
    pipeline = Wearing(taught=taught).pipeline
    with pytest.raises(InputError, match=message):
        pipeline.restore_taught(json.dumps(spoil(json.loads(taught))).encode())
    assert pipeline.taught() == taught
