import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest import topics
from ingest.errors import InputError
from ingest.settings import Settings, decode_changes
from ingest.transport.mqtt import Broker


def test_given_keys_replace_and_null_removes():
    first = Settings().changed({"mass_kg": np.float32(70), "site": "wrist", "autocalibrate": False})
    assert first.changed({"mass_kg": 61, "site": None}).given() == {"mass_kg": 61, "autocalibrate": False}
    assert first.known("height_cm") == 170


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mass": 70}, "unknown setting 'mass'.*mass_kg"),
        ({"height_cm": 1.8}, "height_cm must be at least 70$"),
        ({"mass_kg": "70"}, "mass_kg must be a number, not text$"),
        ({"person": "x" * 101}, "person must have at most 100 characters$"),
        ({"person": ""}, "person must not be empty$"),
        ({"simulated": 1}, "simulated must be true or false, not a whole number$"),
        ({"cut_points": 5}, "cut_points must be text or an object, not a whole number$"),
        ({"equation": {"metric": "mad_mg", "slope": 1}}, "equation.intercept must be given$"),
        ({"equation": {"metric": "mad"}}, "equation.metric cannot be 'mad'$"),
        ({"equation": {"slop": 1}}, "equation.slop is unknown$"),
        ({"calibration": {"gain": [1, 1]}}, "calibration.gain must have 3 values$"),
        ({"mass_kg": float("nan")}, "mass_kg"),
        ({"sex": "female"}, "use one of f, m"),
        ({"site": ["hip"]}, "unknown site"),
        ({"cut_points": {"metric": "mad_mg", "light": 5, "moderate": 4, "vigorous": 9}}, "must rise"),
        ({"equation": {"metric": "mad_mg", "intercept": 5, "slope": -1}}, "slope"),
        ({"calibration": {"offset_g": [0, 0, 0], "gain": [9.8, 1, 1]}}, "gain"),
    ],
)
def test_a_bad_setting_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        Settings().changed(changes)


@pytest.mark.parametrize(
    "payload", [b"[]", b"{", b'{"person": "\xff"}', b'{"a":' + b"[" * 9000, b" " * 20_000]
)
def test_settings_must_be_a_small_json_object(payload):
    with pytest.raises(InputError, match="settings"):
        decode_changes(payload)


@given(st.text().filter(lambda level: "/" not in level))
def test_any_topic_level_survives_as_a_subject_token(level):
    token = topics.to_token(level)
    assert token
    assert not set(token) & set(". *>\t\r\n")
    assert topics.from_token(token) == level


def test_broker_urls():
    assert Broker.parse("mqtts://a%40b:p%3Aw@lab.example") == Broker("lab.example", 8883, True, "a@b", "p:w")
    assert str(Broker.parse("mqtt://user:secret@[::1]:1884")) == "mqtt://[::1]:1884"
    for url in ("localhost:1883", "http://localhost", "mqtt://", "mqtt://host:port", "mqtt://a..b"):
        with pytest.raises(InputError, match="must look like"):
            Broker.parse(url)
