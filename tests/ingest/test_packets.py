import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.block import checked_block
from ingest.errors import InputError
from ingest.packets import decode, encode_binary, encode_json

GOOD = {"t": 1766200000.12, "fs": 100, "acc": [[0.01, -0.98, 0.10], [0.02, -0.97, 0.11]]}
RNG = np.random.default_rng(0)
FULL = checked_block(
    5.25, 102.4, RNG.normal(0, 2, (9, 3)), gyr=RNG.normal(0, 9, (9, 3)), mag=np.ones((9, 3)), seq=7
)


def packet(**changes):
    return json.dumps(GOOD | changes).encode()


def binary(version=1, flags=0, samples=1, t=0.0, fs=100.0, scale=1000.0, body=bytes(6)):
    return struct.pack("<2sBBHIdff", b"KL", version, flags, samples, 0, t, fs, scale) + body


@pytest.mark.parametrize(("unit", "one_g"), [(None, 1), ("g", 1), ("mg", 1000), ("m/s2", 9.80665)])
def test_units_become_g(unit, one_g):
    assert decode(packet(unit=unit, acc=[[0, 0, one_g]], battery=97)).acc.tolist() == [[0, 0, 1]]


@pytest.mark.parametrize(("encode", "error"), [(encode_json, 0), (encode_binary, 1e-3)])
def test_both_formats_carry_every_channel(encode, error):
    block = decode(encode(FULL))
    assert (block.t, block.fs_hz, block.seq) == (5.25, 102.4, 7)
    for name in ("acc", "gyr", "mag"):
        assert np.abs(getattr(block, name) - getattr(FULL, name)).max() <= error


def test_thirty_samples_fit_a_microcontrollers_buffer_with_their_topic():
    mqtt_overhead = 5 + 2 + len("kinelive/in/left-hip-01/raw") + 2
    assert len(encode_binary(checked_block(0, 100, np.ones((30, 3))))) + mqtt_overhead <= 256


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"", "empty"),
        (b"[1, 2]", "Expected object"),
        (b'{"t": 0, "fs": 100, "acc": [[0, 0', "neither valid JSON"),
        (b'{"x": ' + b"[" * 200_000, "neither valid JSON"),
        (b'{"t": 0, "fs": 100, "acc": [[1e999, 0, 1]]}', "not finite"),
        (packet(acc=[[float("inf"), 0, 1]]), "not finite"),
        (packet(t=float("nan")), "not finite"),
        (packet(acc=[[1e300, 0, 1]]), "no body-worn sensor"),
        (packet(acc=[]), "no samples"),
        (packet(acc=[[0, 1]]), r"length 3.*acc\[0\]"),
        (packet(acc=[[0, None, 1]]), "got null"),
        (packet(acc=[[0, True, 1]]), "got bool"),
        (packet(fs=0), "10 to 2000"),
        (packet(fs=2001), "10 to 2000"),
        (packet(t=1e30), "finite time"),
        (packet(unit="furlongs"), "unknown unit"),
        (packet(gyr=[[0, 0, 0]]), "must match"),
        (packet(acc=[[0, 0, 1]] * 100_000), "too large"),
        (b"KL\x01", "cut short"),
        (binary(version=2), "version 2"),
        (binary(samples=2), "announces 38"),
        (binary(samples=0, body=b""), "no samples"),
        (binary(scale=0), "scale"),
        (binary(scale=float("nan")), "scale"),
        (binary(t=float("inf")), "finite"),
        (binary(fs=float("nan")), "sample rate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_packet_is_refused_with_its_cause(payload, words):
    with pytest.raises(InputError, match=words):
        decode(payload)


@given(
    st.sampled_from([encode_json(FULL), encode_binary(FULL)]),
    st.integers(0, 250),
    st.binary(max_size=8),
    st.integers(0, 8),
)
def test_a_damaged_packet_is_refused_or_sound(payload, at, inserted, removed):
    try:
        block = decode(payload[:at] + inserted + payload[at + removed :])
    except InputError:
        return
    assert np.isfinite(block.acc).all()
    assert 20 <= block.fs_hz <= 2000
