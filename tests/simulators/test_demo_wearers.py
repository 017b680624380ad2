"""The demo's wearers, without a server."""

from itertools import islice

from ingest.block import Block
from ingest.settings import Settings
from simulators.demo import demo_devices
from simulators.instruments import Instruments
from simulators.protocol import StageFollower
from stream_core.pipeline import SensorPipeline


def test_the_runner_gets_one_form_alert_within_five_minutes_and_it_ends():
    device = demo_devices()[0]
    follower = StageFollower(device.wearer, device.sensor, 0, lambda: None)
    items = Instruments(device.channels, 62, 1).among(follower.items(1.0), lambda _: follower.bout)
    pipeline, alerts = SensorPipeline(Settings().changed(device.first_settings), windows=False), []
    while pipeline.now_s < 290:
        alerts += pipeline.push(next(items)).alerts
    [alert] = alerts
    assert (alert["measure"], alert["speed_known"], pipeline.drift.active()) == ("contact_s", True, [])
    assert 140 < alert["t_s"] < 200


def test_a_wearer_obeys_an_entered_speed_except_in_a_stage():
    device, entered = demo_devices()[0], [None]
    follower = StageFollower(device.wearer, device.sensor, 0, lambda: entered[0])
    blocks = (item for item in follower.items(1.0) if isinstance(item, Block))

    def doing():
        list(islice(blocks, 2))
        return follower.bout.activity, follower.bout.speed_kmh

    seen = [doing()]
    for entered[0], stage in ((9, b"{}"), (9, b'{"name": "Rest"}'), (9, b"{}"), (4, b"{}"), (None, b"{}")):
        follower.receive(stage)
        seen.append(doing())
    assert seen == [("run", 12), ("run", 9), ("stand", 0), ("run", 9), ("walk", 4), ("run", 12)]
