import hashlib
import itertools
import json

import numpy as np
import pytest

from ingest.block import Block
from ingest.commands import StageCommand
from ingest.protocol import parse, shipped
from ingest.settings import SITES
from simulators.protocol import StageFollower, bout_for, script_for, with_stage_messages
from simulators.script import ACTIVITIES
from simulators.wearer import Accelerometer, Wearer


def mad_mg(acc):
    r = np.linalg.norm(acc, axis=1)
    return 1000 * np.abs(r - r.mean()).mean()


def recorded(activity, site):
    return Wearer(f"{activity} 20").record(Accelerometer(site, 50, noise_g=0.003))


def test_released_scripts_keep_their_samples():
    acc = Wearer("stand 1.3, walk 4 at 4, run 4", seed=3).record(Accelerometer("wrist", 50, (10, 5, 3)))
    assert hashlib.sha256(np.rint(1000 * acc).astype("<i4").tobytes()).hexdigest()[:12] == "feae1dfa3242"


@pytest.mark.parametrize(
    ("activity", "site", "measured_mg"),
    [
        ("potter", "hip", 58.54),
        ("potter", "wrist", 150.20),
        ("stairs", "hip", 285.64),
        ("stairs", "wrist", 311.78),
        ("sit", "wrist", 18.29),
    ],
)
def test_amplitudes_lie_near_oliveiras(activity, site, measured_mg):
    assert mad_mg(recorded(activity, site)) == pytest.approx(measured_mg, rel=0.2)


@pytest.mark.parametrize("site", SITES)
def test_every_site_feels_gravity_and_the_right_posture(site):
    acc = {activity: recorded(activity, site) for activity in ACTIVITIES}
    up = {activity: samples.mean(axis=0)[1] for activity, samples in acc.items()}
    assert up["lie"] < 0.4
    assert (up["sit"] < 0.4) == (site in ("thigh", "pocket", "wrist", "wrist_dominant", "hand"))
    for still in ("lie", "sit"):
        assert np.linalg.norm(acc[still], axis=1).mean() == pytest.approx(1, abs=0.01)
    assert mad_mg(acc["sit"]) < mad_mg(acc["potter"]) < mad_mg(acc["stairs"]) < mad_mg(acc["run"])
    assert (mad_mg(acc["cycle"]) > 100) == (site in ("thigh", "pocket", "ankle", "tibia", "foot"))


def test_only_walking_running_and_stairs_have_steps():
    steps = Wearer("lie 5, sit 5, cycle 5, potter 5, stairs 12").true_steps()
    assert steps[0].t_s == 20
    assert len(steps) == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("stage", "activity", "speed_kmh"),
    [
        ({"activity": "Cycling", "speed_kmh": 25}, "cycle", 0),
        ({"activity": "walking", "speed_kmh": 12}, "walk", 8),
        ({"activity": "running", "speed_kmh": 0}, "stand", 0),
        ({"name": "Rest", "speed_kmh": 4}, "walk", 4),
        ({"name": "Rest 3"}, "stand", 0),
        ({"name": "Crunches", "speed_kmh": 11}, "run", 11),
        ({"activity": "chores", "met": 3.77}, "potter", 0),
        ({"activity": "gardening"}, "potter", 0),
        ({"activity": "reading", "met": 1.3}, "sit", 0),
        ({"met": 3.8}, "walk", 4),
        ({"met": 11}, "run", 10.5),  # ACSM: 3.5 + 0.2 × 175 m/min = 38.5 ml/kg/min
    ],
)
def test_any_stage_has_a_motion(stage, activity, speed_kmh):
    bout = bout_for(StageCommand(**{"name": "A"} | stage), 60)
    assert (bout.activity, bout.speed_kmh) == (activity, pytest.approx(speed_kmh))


def test_shipped_protocols_are_simulated_as_they_read():
    done = {name: [bout.activity for bout in script_for(p)] for name, p in shipped().items()}
    assert done["oliveira"][::2] == ["sit", "stand", "potter", "walk", "walk", "run", "stairs"]
    assert done["musa"] == ["lie", "sit", "walk", "lie", "walk", "lie", "walk", "sit", "run"]


@pytest.mark.parametrize("packet_s", [0.1, 1, 7, 100])
def test_stage_messages_fall_on_their_sample_at_any_packet_length(packet_s):
    protocol = parse('name = "P"\nstages = [{ name = "Sit", duration_s = 2.5 }, { name = "Run" }]')
    wearer, sensor = Wearer(script_for(protocol, open_s=8)), Accelerometer()
    said, blocks = [], []
    for item in with_stage_messages(protocol, sensor, wearer, packet_s):
        if isinstance(item, Block):
            blocks.append(item.acc)
        else:
            said.append((sum(map(len, blocks)), item[0], json.loads(item[1]).get("name")))
    assert said == [(0, "stage", "Sit"), (250, "stage", "Run"), (1050, "stage", None)]
    assert np.array_equal(np.concatenate(blocks), wearer.record(sensor))


def test_a_follower_obeys_stages_and_pauses_on_one_clock():
    follower = StageFollower(Wearer("walk 60 at 4", repeat=True), Accelerometer("hip"), grade_pct=0)
    items, starts_s, seen = follower.items(1.0), [], []
    run = b'{"name": "R", "speed_kmh": 9}'
    for payload in (b"nonsense", run, b'{"paused": true}', b'{"paused": false}', b'{"name": "Lie"}', b"{}"):
        follower.receive(payload)
        settings, *blocks = itertools.islice(items, 6)
        starts_s += [block.t for block in blocks]
        seen.append((settings["speed_kmh"], mad_mg(np.concatenate([block.acc for block in blocks[1:]]))))
    walking, running, still = (pytest.approx(mg, rel=0.2, abs=10) for mg in (198, 761, 0))
    assert seen == [(4, walking), (9, running), (9, still), (9, running), (None, still), (4, walking)]
    assert starts_s == list(range(30))


def test_a_follower_catches_up_with_what_it_missed_and_only_with_that():
    def acted(*steps):
        follower = StageFollower(Wearer("walk 60 at 4", repeat=True), Accelerometer("hip"))
        items, blocks = follower.items(1.0), []
        for step in steps:
            for take, payload in step:
                take(follower, payload)
            blocks += itertools.islice((item.acc for item in items if isinstance(item, Block)), 2)
        return np.concatenate(blocks)

    run = b'{"name": "R", "speed_kmh": 9'
    sent = [
        (StageFollower.receive, one) for one in (run + b"}", b'{"paused": true}', b'{"paused": false}', b"{}")
    ]
    states = (run + b', "paused": false}', run + b', "paused": true}', run + b', "paused": false}', b"{}")
    announced = [(StageFollower.catch_up, state) for state in states]
    heard = acted(*(step for one in sent for step in ([one], [])))
    assert np.array_equal(acted(*(step for one in announced for step in ([one], [one]))), heard)
    assert np.array_equal(
        acted(*([one] for pair in zip(sent, announced, strict=True) for one in pair)), heard
    )
