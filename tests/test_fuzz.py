"""Damaged messages, protocols, models and recordings work, or give an `InputError`.

KINELIVE_FUZZ sets how many cases each test tries.
"""

import json
import os
import random
import tomllib
from contextlib import suppress
from importlib.resources import files

import msgspec
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ingest import packets, protocol, topics
from ingest.entry import Entry
from ingest.errors import InputError
from recordings.export import writers
from recordings.storage import build, packing
from recordings.storage import format as fmt
from recordings.storage.reader import Recording
from simulators.protocol import script_for
from stream_core.activity import features, model
from stream_core.sensor import Sensor
from tests.ingest.files.test_fuzz import edited, edits
from tests.recordings.made import NOON, record, said, samples
from tests.stream_core.activity.test_model import changed

ODD = [None, True, 0, -1, 1, 3, 45, 300, 1e-300, 1e6, 1e11, 1e29, -1e308, 2**63, 10**400]
ODD += ["", " ", "nan", "a.b", "\0", "é" * 99, "\ud800", [], [[]], [None], [1, [2]], {}, {"a": 1}]
seeds = st.integers(0, 2**32).map(random.Random)


def fuzz(cases):
    return settings(
        max_examples=int(os.environ.get("KINELIVE_FUZZ", cases)), suppress_health_check=list(HealthCheck)
    )


def damaged(value, rng):
    """The same JSON with one value, at any depth, replaced or removed."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.05:
        return rng.choice(ODD)
    copy, key = value.copy(), rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del copy[key]
    else:
        copy[key] = damaged(value[key], rng)
    return copy


RUN = samples("run 12 at 10", "lumbar")
STAGE = {"name": "A", "duration_s": 3, "limit_s": 3, "speed_kmh": 9, "grade_pct": 1, "activity": "running"}
MESSAGES = [
    ("config", {"person": "Al", "site": "lumbar", "mass_kg": 60, "height_cm": 170, "age_y": 30, "sex": "m"}),
    ("config", {"speed_kmh": 10, "grade_pct": 0, "t": 2}),
    ("config", {"range_g": 8, "target_min": 9, "cycling_met": 5, "counts_filter": "low_frequency"}),
    ("config", {"calibration": {"offset_g": [0, 0, 0], "gain": [1, 1, 1]}, "autocalibrate": False}),
    ("config", {"cut_points": {"metric": "mad_mg", "light": 1, "moderate": 50, "vigorous": 400}}),
    ("config", {"equation": {"metric": "mad_mg", "intercept": 3, "slope": 0.1, "quadratic": 0}}),
    ("config", {"mapping": {"acc": ["x", "y", "z"], "unit": 9.8, "time": "t", "clock_hz": 1, "fs_hz": 50}}),
    ("stage", STAGE | {"t": 3}),
    ("stage", {"name": "A", "again": True, "trim_start_s": 1, "trim_end_s": 1, "met": 3, "protocol": "P"}),
    ("stage", {"paused": True, "t": 4}),
    ("stage", {"t": 5}),
    ("span", {"name": "B", "t": 1}),
    ("label", {"activity": "jog", "forget": False, "t": 1}),
    ("marker", {"text": "cone", "id": "a", "t": 6}),
    ("marker", {"id": "a", "removed": True}),
    ("reset", {"keep_calibration": False}),
    ("raw", {"t": 3, "fs": 50, "seq": 3, "acc": [[0, 0, 1]], "gyr": [[0, 0, 0]]}),
    *((kind, {"format": 1, "on": True}) for kind in topics.SERVER_KINDS),
]


@fuzz(40)
@given(seeds)
def test_no_message_breaks_a_sensor(rng):
    sensor = Sensor("a", 0)
    for second in range(0, 12, 2):
        sent = [("raw", packets.encode_json(RUN.cut(50 * second, 50 * second + 100)))]
        for kind, content in rng.choices(MESSAGES, k=5):
            sent.append((kind, json.dumps(damaged(content, rng) if rng.random() < 0.7 else content).encode()))
        for number, (kind, payload) in enumerate([*sent, *[(topics.FLUSH, b"")] * (second == 10)]):
            results = sensor.apply(Entry(10 * second + number + 1, NOON + second + 2, "a", kind, payload))
            status = sensor.status(NOON + second + 2)
            assert "Kinelive failed" not in str(status["reasons"]), (kind, payload)
            json.dumps([status, list(results.by_kind())], allow_nan=False)
        msgspec.json.encode(sensor.shown())


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return "nan" if value is None else json.dumps(value)


PROTOCOLS = sorted(file.read_bytes() for file in (files("ingest") / "protocols").iterdir())


@fuzz(150)
@given(st.integers(0, len(PROTOCOLS) - 1), seeds, st.just([]) | edits)
def test_damaged_protocols(number, rng, changes):
    table = damaged(tomllib.loads(PROTOCOLS[number].decode()), rng)
    lines = [f"{key} = {as_toml(one)}" for key, one in table.items()] if isinstance(table, dict) else []
    try:
        parsed = protocol.parse(edited("\n".join(lines).encode(), changes).decode(errors="replace"))
    except InputError:
        return
    assert 0 < len({stage.name for stage in parsed.stages}) == len(script_for(parsed)) <= protocol.MAX_STAGES


ARRAY_FAULTS = [
    *(lambda a, kind=kind: a.astype(kind) for kind in (bool, "i1", "u8", "f2", ">f8")),
    *(lambda a, by=by: a * by for by in (0, -1, 1000, 1e-300, 1e300)),
    *(lambda a: a[:0], lambda a: a[::-1], lambda a: a.T, lambda a: a[None], lambda a: a.flat[0]),
]


@fuzz(60)
@given(st.sampled_from(["header", "array", "array", "bytes"]), seeds, edits)
def test_damaged_models(part, rng, changes):
    with np.load(files("stream_core.activity") / "models" / "trunk.npz") as file, np.errstate(all="ignore"):
        if part == "header":
            header = damaged(json.loads(file["header"].tobytes()) | {"card": 0}, rng)
            content = changed(header | {"card": {}} if isinstance(header, dict) else {})
        elif part == "array":
            name = rng.choice([name for name in file if name != "header"])
            content = changed(**{name: rng.choice(ARRAY_FAULTS)(np.atleast_1d(file[name]))})
        else:
            content = edited(model.shipped("trunk").content, changes)
    try:
        loaded = model.load(content)
    except InputError:
        return
    values = np.random.default_rng(0).normal(size=(4, len(features.extractor(loaded.extractor).NAMES)))
    assert loaded.probabilities(values).sum(axis=1) == pytest.approx(1, abs=1e-3)


@pytest.fixture(scope="module", params=["format 1", "format 2"])
def made(tmp_path_factory, request):
    items = [{"site": "lumbar"}, said("stage", **STAGE), RUN.cut(0, 300), said("marker", text="cone")]
    path = tmp_path_factory.mktemp("fuzz") / "made.mcap"
    if request.param == "format 1":
        return record(path, ("a", 0, items))
    build.write(path, fmt.About(name="A"), [build.CompactStream(build.compact_entries("a", items, NOON))])
    return path


def read_whole(path):
    """Each track's inputs, with any packet's samples as JSON, and the warnings."""
    with build.opened(path) as recording:
        for table in ("raw", "stages"):
            writers.write(recording, table, "csv", path.with_suffix(".csv"))
        entries = (build.in_messages(track.entries()) for track in recording.tracks)
        return [[each._replace(block=None) for each in own] for own in entries], recording.about.warnings


@fuzz(40)
@given(seeds)
def test_a_recording_with_damaged_bytes_never_gives_other_inputs(made, rng):
    content, path = bytearray(made.read_bytes()), made.with_name("damaged.mcap")
    at = rng.choice([rng.randrange(len(content)), rng.randrange(600), -rng.randrange(9, 3000)])
    content[at : at + 4] = rng.choice([bytes(4), b"\xff" * 4, rng.randbytes(4)])
    path.write_bytes(content[: rng.randrange(len(content))] if rng.random() < 0.2 else content)
    with suppress(InputError):
        entries, warnings = read_whole(path)
        assert warnings or entries == read_whole(made)[0]


@fuzz(30)
@given(seeds, st.booleans())
def test_a_recording_of_nonsense_with_sound_checksums(made, rng, torn):
    with Recording(made) as recording:
        messages, about, tracks = list(recording.messages()), recording.about, [recording.tracks[0].info]
    at = rng.choice([at for at, message in enumerate(messages) if message.kind in (fmt.INPUT, fmt.PLACED)])
    data = json.dumps(damaged(json.loads(messages[at].data), rng)).encode()
    when = rng.choice([0, 2**64 - 1, *[messages[at].at_ns] * 4])
    messages.insert(at + rng.randrange(2), messages[at]._replace(data=data, at_ns=when))
    packing.pack(messages, tracks, path := made.with_name("nonsense.mcap"), about)
    path.write_bytes(path.read_bytes()[: -9 if torn else None])
    with suppress(InputError):
        assert read_whole(path)[0][0]
