import pytest

from stream_core.energy.totals import RunningTotals
from tests.signals import bouncing, run, still


def totals(*stretches, epoch_s=5):
    """Each stretch is a class, or None for a gap, and its seconds."""
    summed, now_s = RunningTotals(epoch_s), 0
    for intensity, seconds in stretches:
        for t_s in range(now_s, now_s + seconds, epoch_s) if intensity else ():
            row = {"t_s": t_s, "intensity": intensity, "flags": [], "kcal_min": 6.0, "kcal_net_min": 4.0}
            summed.update(row, epoch_s)
        now_s += seconds
    return summed.get(target_min=20)


@pytest.mark.parametrize(
    ("stretches", "minutes"),
    [
        ([("moderate", 55)], (0, 0, 0)),
        ([("moderate", 30), ("vigorous", 30)], (1, 0, 0)),
        ([("moderate", 25), ("light", 10), ("moderate", 25)], (50 / 60, 0, 0)),
        ([("moderate", 25), ("light", 15), ("moderate", 25)], (0, 0, 0)),
        ([("moderate", 270), ("light", 60), ("moderate", 270)], (9, 9, 9)),
        ([("moderate", 270), ("light", 65), ("moderate", 270)], (9, 0, 0)),
        ([("moderate", 270), (None, 65), ("moderate", 270)], (9, 0, 0)),
        ([("light", 100), ("vigorous", 720), ("sedentary", 500), ("moderate", 20)], (12, 12, 12)),
    ],
)
def test_bouts_of_one_five_and_ten_minutes(stretches, minutes):
    assert tuple(totals(*stretches)["mvpa_bout_min"].values()) == pytest.approx(minutes)


def test_minutes_energy_and_target():
    found = totals(
        ("sedentary", 120), ("light", 60), (None, 600), ("moderate", 240), ("vigorous", 120), epoch_s=60
    )
    assert found["class_min"] == {"sedentary": 2, "light": 1, "moderate": 4, "vigorous": 2}
    assert (found["mvpa_min"], found["target_pct"], found["kcal"], found["kcal_net"]) == (6, 30, 54, 36)


def test_a_total_that_nothing_supports_is_unknown_not_zero():
    epochs, summary = run(bouncing(20, 500), site="ankle")
    assert (summary["mvpa_min"], summary["kcal"], epochs[-1]["mvpa_min"]) == (None, None, None)
    assert run(still(20))[1]["mvpa_min"] == 0
