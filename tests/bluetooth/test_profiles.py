"""Each profile against bytes and values that others have published."""

import asyncio
import contextlib
import json
import struct

import numpy as np
import pytest
from bumble.profiles.heart_rate_service import HeartRateService
from hypothesis import given
from hypothesis import strategies as st

from ingest.bluetooth import naming
from ingest.bluetooth.profiles import PROFILES
from ingest.bluetooth.profiles.base import Advertisement, assigned
from ingest.errors import InputError

# From Polar's "Polar Measurement Data Specification for 3rd Party".
H10 = "f0 01 02 00 00 00 04 19 00 32 00 64 00 c8 00 01 01 10 00 02 03 02 00 04 00 08 00", "f0 02 02 00 00 01"
VERITY = "f0 01 02 00 00 00 01 34 00 01 01 10 00 02 01 08 00 04 01 03", "f0 02 02 00 00 05 01 40 da 7f 39"
HEADER = "02 ea 54 a2 42 8b 45 52 08"


def decode(key, *frames):
    profile = PROFILES[key]()
    return [profile.decode(bytes.fromhex(frame)) for frame in frames][-1]


def started_polar(settings, started):
    """The profile, and what it wrote. An answer in parts has a | between them."""
    profile, written = PROFILES["polar"](), []

    async def write(command):
        written.append(command.hex(" "))
        for reply in ("01 02", *{1: settings, 2: started, 3: "f0 03 02 06 00"}[command[0]].split("|")):
            profile.take_reply(bytes.fromhex(reply))

    asyncio.run(profile.start(write))
    return profile, written


@pytest.mark.parametrize(
    ("frame", "hr_bpm", "rr_ticks"),
    [  # the first three are from the tests of Nordic's Android BLE Library
        ("00 55", 85, []),
        ("1e 55 3200 2100", 85, [33]),
        ("1f 0101 3201 0100 0201 ffff", 257, [1, 258, 65535]),
        ("10 3c 0004", 60, [1024]),
        ("10 00", 0, []),
        ("02 48", 72, []),  # contact means nothing unless the strap can tell
    ],
)
def test_heart_rate(frame, hr_bpm, rr_ticks):
    values = decode("heart_rate", frame)
    assert values["hr_bpm"] == hr_bpm
    assert values.get("rr_ms", []) == pytest.approx([ticks / 1.024 for ticks in rr_ticks])


@given(
    st.integers(0, 300),
    st.sampled_from([None, True, False]),
    st.none() | st.integers(0, 65535),
    st.none() | st.lists(st.floats(0.2, 3), min_size=1, max_size=9),
)
def test_heart_rate_reads_what_bumble_writes(hr_bpm, contact, energy, rr_s):
    profile = PROFILES["heart_rate"]()
    values = profile.decode(bytes(HeartRateService.HeartRateMeasurement(hr_bpm, contact, energy, rr_s)))
    if contact is False:
        assert (values, profile.advice[:15]) == (None, "No skin contact")
    else:
        assert values["hr_bpm"] == hr_bpm
        assert values.get("rr_ms", []) == pytest.approx([1000 * each for each in rr_s or []], abs=1)


def test_running_speed():
    assert decode("running_speed", "07 0003 12 5600 010000f0") == {"speed_kmh": 10.8}  # Nordic's 3 m/s


@pytest.mark.parametrize(
    ("frames", "values"),
    [
        (["0000 0000"], {"speed_kmh": 0}),  # this and the next are from the tests of pyftms
        (["9c25" + "00" * 24], {"speed_kmh": 0, "grade_pct": 0}),
        # A True treadmill's first 11 bytes (TrackMyIndoorWorkout, issue 577), cut by the smallest MTU.
        (["fe17 3201 3601 320000 3200" + "00" * 9], {"speed_kmh": 3.06, "grade_pct": 5}),
        (["0800 b004 e2ff efff"], {"speed_kmh": 12, "grade_pct": -3}),
        (["0800 b004 ff7f ff7f"], {"speed_kmh": 12}),
        (["0800 b004 ff7f c201"], {"speed_kmh": 12, "grade_pct": 100}),  # only an angle, of 45°
        (["0000 ffff"], None),
        (["0900 1900 ff7f"], None),
        (["0900 1900 ff7f", "0101 8c", "0000 e803"], {"speed_kmh": 10, "grade_pct": 2.5}),
        (["0900 1900 ff7f", "0000 e803", "0000 4c04"], {"speed_kmh": 11}),
    ],
)
def test_treadmill(frames, values):
    assert decode("treadmill", *frames) == values


def test_treadmill_with_every_combination_of_flags():
    formats = ["H", "3s", "hh", "HH", "B", "B", "HHB", "B", "B", "H", "H", "hh"]  # the SIG's, from bit 1
    for flags in range(0, 1 << 13, 2):
        fields = [
            struct.pack("<hh", 45, 26) if bit == 3 else b"\x77" * struct.calcsize(f"<{form}")
            for bit, form in enumerate(formats, 1)
            if flags >> bit & 1
        ]
        frame = struct.pack("<HH", flags, 1234) + b"".join(fields)
        assert decode("treadmill", frame.hex()) == {"speed_kmh": 12.34} | (
            {"grade_pct": 4.5} if flags & 8 else {}
        )
        if len(frame) != 21:
            with pytest.raises(InputError, match="too short"):
                decode("treadmill", frame[:-1].hex())


def test_an_h10_is_started_at_8_g_and_its_raw_frames_are_in_mg():
    profile, written = started_polar(*H10)
    assert written == ["01 02", "03 02", "02 02 00 01 64 00 01 01 10 00 02 01 08 00"]
    frame = profile.decode(bytes.fromhex(f"{HEADER} 01 45 ff e4 ff b5 03 45 ff e4 ff b8 03"))
    assert frame.acc_g.tolist() == [[-0.187, -0.028, 0.949], [-0.187, -0.028, 0.952]]
    assert frame.stamp_s == pytest.approx(599_618_164.814402794, abs=1e-6)
    assert (frame.stamps_last, frame.nominal_hz, profile.range_g) == (True, 100, 8)
    assert profile.decode(bytes.fromhex(f"{HEADER} 00 ff 02 80")).acc_g.tolist() == [[-0.001, 0.002, -0.128]]
    assert profile.decode(bytes.fromhex(f"{HEADER} 02 c0e0ff 000000 e80300")).acc_g.tolist() == [[-8, 0, 1]]
    assert profile.decode(bytes.fromhex("00" + HEADER[2:] + "00 010203")) is None  # an ECG


@pytest.mark.parametrize(
    ("content", "counts"),
    [  # the specification's example, and the start of one in the tests of Polar's SDK
        ("d0ff 6501 e40f 08 02 fc07ff 0c13f2", [[-48, 357, 4068], [-52, 364, 4067], [-40, 383, 4053]]),
        ("7107 f06a 9e8d 0a 01 be5cbeba", [[1905, 27376, -29282], [2095, 27271, -29367]]),
        ("0100 0200 0300 00 01 02 01 1f", [[1, 2, 3], [1, 2, 3], [0, 1, 4]]),  # widths of 0 and 2 bits
    ],
)
def test_a_verity_sense_gives_a_factor_for_its_compressed_frames(content, counts):
    profile, written = started_polar(*VERITY)
    assert written[-1] == "02 02 00 01 34 00 01 01 10 00 02 01 08 00 04 01 03"  # as in the specification
    acc_g = profile.decode(bytes.fromhex(f"{HEADER} 80 {content}")).acc_g
    np.testing.assert_allclose(acc_g, np.array(counts) * 0.000244, rtol=1e-6)


def test_polar_frames_of_the_second_compressed_type_are_in_mg_and_those_of_the_first_need_a_factor():
    profile, _ = started_polar(*H10)
    frame = profile.decode(bytes.fromhex(f"{HEADER} 81 f1ff 1400 f003 06 01 7b0f08"))  # from Polar's SDK
    assert frame.acc_g.tolist() == [[-0.015, 0.020, 1.008], [-0.020, 0.017, 1.008]]
    with pytest.raises(InputError, match="no scale factor"):
        profile.decode(bytes.fromhex(f"{HEADER} 80 d0ff 6501 e40f"))


def test_polar_answers_can_come_in_parts_or_refuse():
    _, written = started_polar("f0 01 02 00 01 00 02 1a 00 34 | f0 01 02 00 00 00 02 02 10 00 04 00", H10[1])
    assert written[-1] == "02 02 00 01 34 00 02 01 10 00"
    with pytest.raises(InputError, match="in its charger"):
        started_polar(VERITY[0], "f0 02 02 0d 00")


def test_movesense_gives_the_values_of_a_real_log(data):
    logged = json.loads((data / "payloads" / "movesense_log_imu9.json").read_bytes())["Meas"]["IMU9"][:2]
    rows = [[sample[axis] for axis in "xyz"] for each in logged for sample in each["ArrayAcc"]]
    content = struct.pack("<I", logged[0]["Timestamp"]) + np.array(rows, "<f4").tobytes()
    whole = decode("movesense", "024b" + content[:100].hex())
    in_parts = decode("movesense", "024b" + content[:150].hex(), "034b" + content[150:].hex())
    assert (whole.stamp_s, whole.stamps_last) == (logged[0]["Timestamp"] / 1000, False)
    np.testing.assert_allclose(in_parts.acc_g * 9.80665, rows)
    np.testing.assert_allclose(whole.acc_g * 9.80665, rows[:8])


@pytest.mark.parametrize(("result", "status"), [("c800", None), ("00c8", None), ("9401", 404), ("01fb", 507)])
def test_a_refusal_by_movesense_is_named(result, status):
    (profile := PROFILES["movesense"]()).decode(bytes.fromhex(f"014b {result}"))
    assert profile.advice == (f"The sensor refused to send acceleration (status {status})." if status else "")


@pytest.mark.parametrize(
    ("key", "frame", "cause"),
    [
        ("heart_rate", "", "flags"),
        ("heart_rate", "01 48", "heart rate"),
        ("heart_rate", "10 48 0004 01", "RR interval"),
        ("running_speed", "07 0003 12 5600 000000", "distance"),
        ("treadmill", "0800 b004 0a", "inclination"),
        ("polar", f"{HEADER} 01", "samples"),
        ("polar", f"{HEADER} 01 010002000300 04", "samples"),
        ("polar", f"{HEADER} 80 010002000300 08 02 010203", "samples"),
        ("polar", f"{HEADER} 07 010203", "type 7"),
        ("movesense", "024b 01000000 0000803f", "samples"),
        ("movesense", "034b 0000803f", "no first part"),
        ("movesense", "024b 01000000 0000803f 0000803f 0000c07f", "finite"),
    ],
)
def test_a_malformed_frame_names_its_cause(key, frame, cause):
    profile = started_polar(*VERITY)[0] if key == "polar" else PROFILES[key]()
    with pytest.raises(InputError, match=cause):
        profile.decode(bytes.fromhex(frame))


@given(st.sampled_from(["", "024b", "014b", f"{HEADER} 80", f"{HEADER} 81"]), st.binary(max_size=60))
def test_no_bytes_raise_anything_else(start, rest):
    for profile in (*(kind() for kind in PROFILES.values()), started_polar(*VERITY)[0]):
        with contextlib.suppress(InputError):
            decoded = profile.decode(bytes.fromhex(start) + rest)
            assert np.isfinite(getattr(decoded, "acc_g", 0)).all()


@pytest.mark.parametrize(
    ("name", "services", "machine", "offered"),
    [
        ("Polar H10 7E3A1C2B", [0x180D, 0xFEEE], "", ["polar", "heart_rate"]),
        ("Polar H9 7E3A1C2B", [0x180D, 0xFEEE], "", ["heart_rate"]),
        ("Movesense 204730000081", [0xFE06], "", ["movesense"]),
        ("Run", [0x1826, 0x1814], "", ["treadmill"]),
        ("Run", [], "01 0001", ["treadmill"]),
        ("Bike", [0x1826], "01 2000", []),
        ("Kettle", [0x180F], "", []),
    ],
)
def test_a_device_is_recognised_by_its_advertisement(name, services, machine, offered):
    heard = Advertisement(name, list(map(assigned, services)), {assigned(0x1826): bytes.fromhex(machine)})
    assert (
        naming.one_per_channel([key for key, kind in PROFILES.items() if kind.is_offered(heard)]) == offered
    )


@given(st.text(), st.sampled_from(["C4:00:00:00:3F:2A", "243E23AE-4A99-406C-B317-18F1BD003F2A"]))
def test_any_name_gives_a_usable_sensor_name(name, address):
    sensor = naming.paired_name(naming.sensor_name(name, address), ["polar"], [])
    assert len(sensor) <= 64
    assert sensor.replace("-", "").isalnum()
