import base64
import json
from xml.etree import ElementTree

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest import adapters, topics
from ingest.adapters.setup import Target, guides, phyphox_experiment
from ingest.errors import InputError
from ingest.intake import Intake
from ingest.settings import Settings
from ingest.timing.timeline import Timeline
from simulators.formats import FORMATS
from tests.signals import simulated, still
from tests.streams import arrivals, receive

G = 9.80665
ACC = simulated("walk 4", fs=50)
FIRST = {form: arrivals(ACC[:50], form, fs=50)[0][1] for form in FORMATS}
TARGET = Target(
    host="lab.test",
    mqtt_port=1883,
    phone_url="https://lab.test:5006/phone#code",
    push_url="http://lab.test:5006/api/ingest?key=a&b",
    experiment_url="http://lab.test:5006/x.phyphox",
    user="sensor",
    password="<pw>",
)


def logger(second, device="phone", **sensors):
    entries = [
        {"name": name, "time": 1_700_000_000 * 10**9 + (50 * second + i) * 20_000_000, "values": values}
        for name, rows in sensors.items()
        for i, row in enumerate(rows[50 * second : 50 * second + 50].tolist())
        for values in [dict(zip("xyz", row, strict=True))]
    ]
    return {"messageId": second, "sessionId": "s", "deviceId": device, "payload": entries}


def each_sample(shape, scale=1.0):
    return [(i / 50, shape(20 * i, *(scale * row).tolist())) for i, row in enumerate(ACC)]


def each_second(shape):
    return [(i, shape(i, ACC[50 * i : 50 * i + 50])) for i in range(4)]


@pytest.mark.parametrize(
    ("file", "name", "first_g"),
    [
        ("sensorlogger_push_android", "Sensor Logger", np.array([0.324196, 3.529689, 9.032417]) / G),
        ("sensorlogger_push_ios_uncalibrated", "Sensor Logger", [-0.808228, -0.001083, -0.580826]),
        ("sensorspot_sensagram", "SensorSpot", np.array([0.318924, -0.978027, 10.049896]) / G),
        ("movesense_log_imu9", "Movesense", np.array([-0.016750, -0.081359, -9.664956]) / G),
    ],
)
def test_real_payloads(data, file, name, first_g):
    payload = (data / "payloads" / f"{file}.json").read_bytes()
    ((_, logged),) = adapters.route("any/topic", payload, strict=True)
    found, (batch, *_) = adapters.read(logged)
    assert (found, batch.acc[0] / (batch.per_g or 1)) == (name, pytest.approx(first_g, abs=1e-6))


def test_a_real_movesense_runs_at_its_true_rate(data):
    got = receive([(0, (data / "payloads/movesense_log_imu9.json").read_bytes())])
    assert (len(got.acc), got.timeline.grid.fs_hz, got.counts) == (32, pytest.approx(102, abs=0.3), {})
    assert got.placed[0].gyr[0] == pytest.approx(np.radians([0.28, 0.42, -0.91]))


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("_TotalAcceleration", "totalacceleration"),
        ("ios_AccelerometerUncalibrated", "accelerometeruncalibrated"),
    ],
)
def test_real_phones_stamps_keep_every_sample_near_its_time(data, file, name):
    table = np.loadtxt(data / f"files/sensorlogger_{file}.csv", delimiter=",", skiprows=1)
    entries = [{"name": name, "time": int(t), "values": {"x": x, "y": y, "z": z}} for t, _, z, y, x in table]
    head = {"sessionId": "s", "deviceId": "d"}
    got = receive([(i / 100, head | {"payload": entries[i : i + 100]}) for i in range(0, len(entries), 100)])
    np.testing.assert_allclose(got.t_s, table[:, 1] - table[0, 1], atol=0.02)
    assert np.linalg.norm(got.acc, axis=1).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("scale", [-1, G])
def test_uncalibrated_acceleration_is_in_g_or_in_ms2(scale):
    got = receive([(i, logger(i, accelerometeruncalibrated=scale * ACC, gyroscope=ACC)) for i in range(4)])
    np.testing.assert_allclose(got.acc, np.sign(scale) * ACC)
    np.testing.assert_allclose(got.placed[0].gyr, ACC[:50])


def test_missing_gravity_is_named_until_it_is_switched_on():
    without = [(i, logger(i, accelerometer=ACC)) for i in range(2)]
    got = receive(without)
    assert got.intake.status()["advice"] == ["This stream has no gravity: switch on Gravity in the app."]
    assert not got.placed
    got = receive([*without, (2, logger(2, accelerometer=0 * ACC, gravity=G * ACC))])
    assert (len(got.acc), got.intake.status()["advice"]) == (50, [])


@pytest.mark.parametrize("g", [1, 9.80665])
def test_a_watch_in_either_unit_is_its_own_sensor_and_location_is_not_logged(g):
    sizes = {"acceleration": 0.5 * g, "gravity": g}
    values = {f"{kind}{axis}": size * (axis == "Z") for kind, size in sizes.items() for axis in "XYZ"}
    message = logger(0, totalacceleration=G * ACC, location=ACC)
    message["payload"] += [{"name": "wrist motion", "time": i * 10**7, "values": values} for i in range(100)]
    message["payload"] += [None, {"name": ["odd"]}]
    routed = dict(adapters.route("sensor-logger", json.dumps(message).encode()))
    assert b"location" not in routed["phone"]
    assert len(receive([(0, routed["phone"])]).acc) == 50
    assert receive([(0, routed["phone-watch"])]).acc.round(9).tolist() == [[0, 0, 1.5]] * 100


def test_two_phones_under_one_name_are_not_mixed():
    intake = receive([(0, logger(0, totalacceleration=G * ACC))]).intake
    other = json.dumps(logger(0, "other", totalacceleration=G * ACC)).encode()
    with pytest.raises(InputError, match="another device"):
        intake.push(other, 1, Settings())
    assert sum(map(len, intake.push(other, 10, Settings()))) == 50


def test_phyphox_buffers_may_be_ragged_hold_null_and_come_again():
    def whole(second):
        columns = np.column_stack([np.arange(200) / 50, G * ACC])[: 50 * second].T.tolist()
        columns[1].append(1.0)
        columns[2][60:61] = [None] * (second > 1)
        return dict(zip(("acc_t", "acc_x", "acc_y", "acc_z"), columns, strict=True)) | {"phyphox": "id"}

    got = receive([(second, whole(second)) for second in range(5)])
    np.testing.assert_allclose(got.acc, np.delete(ACC, 60, axis=0))
    assert got.counts == {"gaps": 1}


@pytest.mark.parametrize(("form", "fs"), [("sensorspot", 5), ("movesense", 8), ("flat", 1)])
def test_a_rate_that_is_too_low_is_named(form, fs):
    got = receive(arrivals(still(10, fs=fs), form, fs=fs))
    assert not got.placed
    assert f"samples at {fs} Hz" in got.intake.status()["advice"][0]


@pytest.mark.parametrize(
    "messages",
    [
        each_sample(lambda t, x, y, z: {"gx": 9, "gy": 9, "gz": 9, "ax": x, "ay": y, "az": z, "millis": t}),
        each_sample(lambda t, x, y, z: {"AcX": x, "AcY": y, "AcZ": z, "ts": t * 1000}, 16384),
        each_sample(
            lambda t, x, y, z: {"gyro": dict.fromkeys("xyz", 9), "accel": {"x": x, "y": y, "z": z}, "t": t}, G
        ),
        each_sample(lambda t, x, y, z: {"x": str(x), "y": str(y), "z": str(z), "time_ms": t}, 1000),
        each_sample(lambda t, *row: {"acceleration": row, "time": f"2026-01-01T00:00:{t / 1000:06.3f}Z"}),
        each_sample(lambda t, x, y, z: {"acc_x": x, "acc_y": y, "acc_z": z, "timestamp": t // 1000}),
        each_second(lambda t, rows: {"t": 1000 * t, "acc": rows.tolist()}),
        each_second(
            lambda t, rows: [{"t": t + i / 50, "x": x, "y": y, "z": z} for i, (x, y, z) in enumerate(rows)]
        ),
    ],
)
def test_boards_are_recognised_without_a_mapping(messages):
    got = receive(messages)
    np.testing.assert_allclose(got.acc, ACC)
    assert (got.timeline.grid.fs_hz, got.counts) == (50, {})


def test_a_mapping_reads_any_other_json():
    messages = each_second(
        lambda t, rows: {
            "rtc": 32768 * t,
            "d": {"rows": np.hstack([np.full((50, 3), 180), 1024 * rows]).tolist()},
        }
    )
    with pytest.raises(InputError, match=r"\(rtc, d\): name it in the mapping"):
        receive(messages)
    paths = {name: [f"d.rows.{first + i}" for i in range(3)] for name, first in (("gyr", 0), ("acc", 3))}
    mapping = paths | {"time": "rtc", "clock_hz": 32768, "unit": 1024, "gyr_unit": "deg/s"}
    got = receive(messages, mapping=mapping)
    np.testing.assert_allclose(got.acc, ACC)
    assert (got.timeline.now_s, got.placed[0].gyr[0, 0]) == (4, np.pi)
    assert (receive(arrivals(ACC, fs=50), mapping=mapping).acc == ACC).all()
    with pytest.raises(InputError, match="correct acc in the mapping"):
        receive(messages, mapping={"acc": "d.row"})


def test_an_unclear_unit_is_asked_for_and_not_guessed():
    got = receive([(i, {"t": i, "acc": (1450 * still(1, seed=i)).tolist()}) for i in range(12)])
    assert (got.placed, "unit is unclear" in got.intake.status()["advice"][0]) == ([], True)


@pytest.mark.parametrize(
    ("topic", "payload", "strict", "sensors"),
    [
        ("sensor-logger", FIRST["sensor-logger-ios"], False, ["dev"]),
        ("", FIRST["sensor-logger-ios"], False, ["dev"]),
        ("sensor-logger/Ann", FIRST["sensor-logger-ios"], False, ["Ann"]),
        ("", FIRST["phyphox"], False, ["dev"]),
        ("polar_recorder/ACC/dev", FIRST["polar"], False, ["dev"]),
        ("movesense/left", FIRST["movesense"], False, ["left"]),
        ("android/sensor", FIRST["sensorspot"], False, ["sensorspot"]),
        ("lab/a", FIRST["flat"], True, ["lab-a"]),
        ("lab/a", FIRST["binary"], True, ["lab-a"]),
        ("lab/a", b'{"x": 1, "y": 2, "z": 3}', True, []),
        ("lab/a b", b'{"what": 1}', False, ["lab-a_b"]),
        ("kinelive/in/a", FIRST["json"], True, []),
        ("", FIRST["json"], False, []),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_routing(topic, payload, strict, sensors):
    assert [sensor for sensor, _ in adapters.route(topic, payload, strict=strict)] == sensors


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b'{"ax": ' + b"[" * 40 + b"]" * 40 + b"}", "32 levels"),
        (b"[" * 500_000, "32 levels"),
        (b'{"ax": 1}' + b" " * (1 << 20), "too large"),
        (b'{"fs": 5000, "acc": [[0, 0, 1]]}', "10 to 2000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(payload, words):
    with pytest.raises(InputError, match=words):
        receive([(0, payload)])


ODD = [
    None,
    True,
    0,
    -1,
    3,
    1e-300,
    1e11,
    1.8e19,
    -1e308,
    10**400,
    "",
    "nan",
    "1:",
    [],
    [[]],
    [None],
    [1, [2]],
    {},
]


def damaged(value, rng):
    """The same JSON with one value, at any depth, replaced or removed."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(ODD)
    copy, key = value.copy(), rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del copy[key]
    else:
        copy[key] = damaged(value[key], rng)
    return copy


@settings(max_examples=150)
@given(st.sampled_from(list(FORMATS)), st.randoms(use_true_random=True), st.binary(max_size=8))
def test_any_bytes_give_sound_blocks_or_an_input_error(form, rng, noise):
    intake, blocks = Intake(Timeline(5)), []
    for arrived_s, payload in arrivals(ACC[: 8 if form in ("flat", "sensorspot") else 100], form, fs=50)[:8]:
        if form == "binary" or rng.random() < 0.1:
            at = rng.randrange(len(payload))
            payload = payload[:at] + noise + payload[at + len(noise) :]
        elif rng.random() < 0.6:
            payload = json.dumps(damaged(json.loads(payload), rng)).encode()
        for sensor, _ in adapters.route(rng.choice(["", "a/b"]), payload, strict=rng.random() < 0.5):
            topics.check_sensor(sensor)
        try:
            blocks += intake.push(payload, arrived_s, Settings())
        except InputError as error:
            assert len(str(error)) <= 200  # noqa: PT017 - either outcome is sound
    for block in filter(len, blocks + intake.flush()):
        assert np.isfinite(block.acc).all()
        assert (np.isfinite(block.t), block.acc.shape[1], 10 <= block.fs_hz <= 2000) == (True, 3, True)
    json.dumps(intake.status(), allow_nan=False)


def test_what_the_phyphox_experiment_sends_is_understood():
    root = ElementTree.fromstring(phyphox_experiment(TARGET))
    (connection,) = root.iter("connection")
    buffers = {
        output.text: (np.arange(200) / 50 if part == "t" else G * ACC[:, "xyz".index(part)]).tolist()
        for output in root.iter("output")
        for part in [output.get("component")]
    }
    assert set(buffers) == {container.text for container in root.iter("container")}
    assert {send.get("keep") for send in connection if send.text in buffers} == {"false"}
    assert connection.get("address") == TARGET.push_url
    message = {send.get("id"): buffers.get(send.text, "an id") for send in connection}
    np.testing.assert_allclose(receive([(0, message)]).acc, ACC)


def test_guides_lead_to_topics_that_are_heard():
    phone, logger_guide, phyphox, *_ = every = guides(TARGET)
    assert phone.link == TARGET.phone_url
    code = base64.b64decode(logger_guide.link.removeprefix("sensorlogger://config/"))
    assert json.loads(zstandard.decompress(code))["http"]["url"] == TARGET.push_url
    assert phyphox.link == "phyphox://lab.test:5006/x.phyphox"
    named = [value for guide in every for label, value in guide.fields if label.startswith("Topic")]
    heard = [topics.ALL_INPUT, *map(topics.check_filter, adapters.TOPICS)]
    assert [any(topics.covers(one, topic) for one in heard) for topic in named] == [True] * 5
