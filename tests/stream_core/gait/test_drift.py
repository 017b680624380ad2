import json
import pickle
from dataclasses import asdict
from statistics import fmean

import pytest

from simulators.script import Bout
from simulators.wearer import Wearer
from stream_core.gait.drift import FormDrift
from validation import form_trials as trials
from validation.form_trials import CHANGE_AT_S, alerts, entered, unknown


def run(seconds, contact=1.0, cadence=1.0):
    return Bout("run", seconds, 12, 0.24 * contact, 0.36 / cadence)


def true_rows(wearer):
    return [{**asdict(step), "cadence_spm": 60 / step.step_s} for step in wearer.true_steps()]


def rows(*bouts):
    return true_rows(Wearer(bouts))


def at_12(t_s):
    return 12


def feed(drift, steps, speed_kmh=12):
    return [alert for step in steps for alert in drift.update(step, speed_kmh)]


def test_an_alert_says_what_changed_and_since_when():
    (alert,) = alerts(rows(run(250), run(200, contact=1.08)), at_12)
    assert alert["measure"] == "contact_s"
    assert (alert["baseline"], alert["value"]) == pytest.approx((0.24, 0.24 * 1.08), rel=0.02)
    assert alert["change_pct"] == pytest.approx(100 * (alert["value"] / alert["baseline"] - 1))
    assert alert["since_s"] == pytest.approx(250, abs=6)
    since = f"04:{int(alert['since_s']) - 240:02}"
    assert alert["message"] == f"ground contact up {alert['change_pct']:.0f} % since {since}"
    assert json.loads(json.dumps(alert, allow_nan=False)) == alert


def test_an_alert_holds_until_form_returns_and_can_come_again():
    steps = rows(run(200), run(300, cadence=1.07), run(100), run(100, cadence=0.93))
    drift, held, raised = FormDrift(), [], []
    for start_s in range(0, 700, 100):
        raised += feed(drift, [step for step in steps if start_s <= step["t_s"] < start_s + 100])
        held.append([alert["message"].split()[1] for alert in drift.active()])
    assert held == [[], [], ["up"], ["up"], ["up"], [], ["down"]]
    assert [alert["since_s"] for alert in raised] == pytest.approx([200, 600], abs=8)


@pytest.mark.parametrize(("speed_kmh", "cause"), [(12, "returned"), (14, "speed")])
def test_an_alert_says_for_half_a_minute_that_it_has_ended_and_why(speed_kmh, cause):
    steps, drift = rows(run(200), run(100, cadence=1.07), run(100)), FormDrift()
    (alert,) = feed(drift, [step for step in steps if step["t_s"] < 300])
    assert drift.ended(300) == []
    for step in (step for step in steps if step["t_s"] >= 300):
        assert drift.update(step, speed_kmh) == []  # the topic tells only of beginnings
        if not drift.active():
            break
    end_s = step["t_s"]
    assert drift.ended(end_s + 29) == [
        {"t_s": alert["t_s"], "measure": "cadence_spm", "end_s": end_s, "cause": cause}
    ]
    assert drift.ended(end_s + 31) == []


def test_one_cause_raises_one_alert_and_a_second_cause_another():
    assert len(alerts(rows(run(200), run(300, 1.08, 0.93)), at_12)) == 1
    raised = alerts(rows(run(200), run(200, 1.07), run(100, 1.07, 0.93)), at_12)
    assert [alert["measure"] for alert in raised] == ["contact_s", "cadence_spm"]


def test_a_new_speed_clears_the_alert_and_learns_a_new_baseline():
    steps, drift = rows(run(200), run(250, 1.08), run(100, 1.16)), FormDrift()
    assert feed(drift, [step for step in steps if step["t_s"] < 290])
    assert not feed(drift, [step for step in steps if 290 <= step["t_s"] < 291], speed_kmh=11)
    assert drift.active() == []
    (alert,) = feed(drift, [step for step in steps if step["t_s"] >= 291], speed_kmh=11)
    assert alert["baseline"] == pytest.approx(0.24 * 1.08, rel=0.02)


def test_the_bands_lie_around_the_form_that_was_learnt_at_this_speed():
    steps, drift = rows(run(250), run(100, 1.08)), FormDrift()
    feed(drift, [step for step in steps if step["t_s"] < 60])
    assert drift.bands(12) == {}
    feed(drift, [step for step in steps if step["t_s"] >= 60])
    assert drift.bands(12)["contact_s"] == pytest.approx([0.24 * 0.968, 0.24 * 1.032], rel=0.01)
    assert drift.bands(11) == drift.bands(None) == {}


def test_a_short_surge_and_stray_steps_raise_nothing():
    steps = rows(run(200), run(14, 0.85, 1.15), run(200))
    for step in steps[::23]:
        step["cadence_spm"] /= 2
    for step in steps[::7]:
        step.update(contact_s=None, flight_s=None, kvert_kn_m=None)
    assert alerts(steps, at_12) == []


def test_entering_the_mass_is_not_a_change_of_stiffness():
    steps = rows(run(400))
    for step in steps[600:]:
        step["kvert_kn_m"] *= 90 / 70
    assert alerts(steps, at_12) == []


def test_the_baseline_outlasts_a_rest_but_not_a_long_one():
    assert len(alerts(rows(run(200), Bout("stand", 60), run(100, 1.08)), at_12)) == 1
    assert alerts(rows(run(200), Bout("stand", 900), run(100, 1.08)), at_12) == []


def test_cadence_alone_alerts_only_at_a_known_speed():
    steps = [{**step, "contact_s": None} for step in rows(run(200), run(100, cadence=0.93))]
    assert [alert["measure"] for alert in alerts(steps, at_12)] == ["cadence_spm"]
    assert alerts(steps, unknown) == []


def test_losing_contact_time_for_good_leaves_cadence_watched():
    steps = rows(run(400), run(100, cadence=0.93))
    for step in steps[400:]:
        step["contact_s"] = None
    assert [alert["measure"] for alert in alerts(steps, at_12)] == ["cadence_spm"]


def test_a_pickle_changes_nothing_and_does_not_grow():
    steps, drift = rows(run(900), run(100, 1.08), run(100)), FormDrift()
    raised, sizes = [], []
    for start in range(0, len(steps), 97):
        raised += feed(drift, steps[start : start + 97])
        sizes.append(len(snapshot := pickle.dumps(drift)))
        drift = pickle.loads(snapshot)
    assert raised == alerts(steps, at_12) != []
    assert max(sizes[15:]) < 1.2 * max(sizes[:15])


@pytest.mark.parametrize(("change", "measure"), [("contact", "contact_s"), ("cadence", "cadence_spm")])
def test_five_percent_is_caught_within_a_minute_from_the_signal(change, measure):
    for seed in range(500, 506):
        wearer = trials.form_change(seed, **{change: 0.95 if seed % 2 else 1.05})
        steps, drift = trials.measured_steps(wearer), FormDrift()
        feed(drift, [step for step in steps if step["t_s"] < CHANGE_AT_S + 60], wearer.script[0].speed_kmh)
        (alert,) = (alert for alert in drift.active() if alert["measure"] == measure)
        truth = true_rows(wearer)  # the runner's own wander adds to the scripted 5 %
        before = fmean(step[measure] for step in truth if step["t_s"] < CHANGE_AT_S)
        after = fmean(step[measure] for step in truth if 28 < step["t_s"] - CHANGE_AT_S < 58)
        assert alert["change_pct"] == pytest.approx(100 * (after / before - 1), abs=1)


@pytest.mark.parametrize("seed", [500, 501, 502])
def test_speed_changes_and_breaks_raise_nothing_from_the_signal(seed):
    for wearer in (trials.speed_change(seed, 2), trials.breaks(seed)):
        steps = trials.measured_steps(wearer)
        assert len(steps) > 800
        for speed in (entered(wearer, late_s=15), unknown):
            assert [alert for alert in alerts(steps, speed) if alert["t_s"] > CHANGE_AT_S] == []


def test_gradual_fatigue_is_caught_from_the_signal():
    steps = trials.measured_steps(trials.steady(500, 900, fatigue=0.05))
    for speed in (at_12, unknown):
        assert alerts(steps, speed)[0]["message"].startswith(("ground contact up", "vertical stiffness down"))


def test_steady_running_raises_under_one_alert_an_hour():
    hours = [true_rows(trials.steady(seed, 3600)) for seed in range(500, 508)]
    for speed in (at_12, unknown):
        assert sum(len(alerts(steps, speed)) for steps in hours) < len(hours)
