from itertools import permutations

import pytest

from stream_core.activity.model import shipped
from stream_core.live_view.fusion import SensorLabel, fuse
from validation import activity_fusion
from validation.activity_trials import mean_recall

THIGH_LEVEL = ("thigh", "sitting", 0.98, ["lying_as_sitting"])


def fused(*sensors):
    return fuse(SensorLabel(*sensor) for sensor in sensors)


@pytest.mark.parametrize(
    ("truth", "sensors"),
    [
        ("lying", [THIGH_LEVEL, ("chest", "lying", 0.8)]),
        ("sitting", [THIGH_LEVEL, ("hip", "standing", 0.95)]),
        ("standing", [("pocket", "standing", 0.9), ("lumbar", "sitting", 0.9)]),
        (
            "cycling",
            [("thigh", "cycling", 0.9), ("wrist", "sitting", 0.9), ("wrist_dominant", "sitting", 0.9)],
        ),
        ("cycling", [("ankle", "running", None), ("hip", "cycling", 0.7)]),
        ("stairs", [("foot", "walking", None), ("hip", "stairs", 0.7)]),
        ("sitting", [("wrist", "other", 1.0), ("hip", "sitting", 0.6)]),
        ("walking", [("hand", "other", 0.9), ("hip", "walking", 0.9)]),
        ("lying", [("hip", "standing", 0.5, ["up_unknown"]), ("chest", "lying", 0.9)]),
        ("rowing", [("wrist", "rowing", 0.9), ("hip", "sitting", 0.9)]),
        ("walking", [("hip", "stairs", 0.9, ["activity_wrong_site"]), ("wrist", "walking", 0.9)]),
    ],
)
def test_each_site_decides_what_it_can_tell_apart_in_any_order(truth, sensors):
    (found,) = {fused(*order) for order in permutations(sensors)}
    assert found.label == truth
    assert 0 < found.confidence <= 1


def test_a_lone_label_stays_as_it_is():
    assert fused() is None
    assert fused(("ankle", None, None)) is None
    assert fused((None, "walking", 0.6), ("ankle", None, None)) == ("walking", 0.6)
    assert fused(("ankle", "walking", None)) == ("walking", None)


def test_agreement_raises_the_confidence_and_conflict_lowers_it():
    hip = ("hip", "walking", 0.7)
    assert fused(hip, ("thigh", "walking", 0.7)).confidence > 0.7
    assert fused(hip, ("thigh", "running", 0.7)).confidence < 0.5


def test_guesses_stay_guesses():
    guesses = [(site, "standing", 0.5, ["up_unknown"]) for site in ("hip", "wrist", "thigh")]
    assert fused(*guesses).confidence <= 0.5
    assert fused(("hip", "walking", 0.0), ("wrist", "running", 0.0)).confidence < 0.2


def test_real_sensors_together_beat_the_best_alone(data):
    """The shipped files were trained on these people. validation/ measures it with models that were not."""
    models = {(name, "dsads"): shipped(name) for name in ("trunk", "wrist", "leg")}
    seconds = activity_fusion.played("dsads", models)
    together = mean_recall(list(activity_fusion.fused(seconds, tuple(seconds))))
    assert together > max(map(mean_recall, seconds.values()))
