"""Any bytes give blocks in order or an `InputError`. KINELIVE_FUZZ sets how many files each test tries."""

import gzip
import io
import os
import struct
import zipfile
from contextlib import suppress
from itertools import pairwise

import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from ingest.errors import InputError
from ingest.files.sheet import read_rows
from tests.ingest.files import exports
from tests.ingest.files import writers as w
from tests.ingest.files.test_bundles import BUNDLES, phyphox, workbook
from tests.ingest.files.test_dialects import WRITTEN

fuzz = settings(
    max_examples=int(os.environ.get("KINELIVE_FUZZ", 25)), suppress_health_check=list(HealthCheck)
)
WORDS = [
    *'\n\r\t,;|" #:-.\0',
    "nan",
    "inf",
    "1e308",
    "1e-320",
    "0",
    "9" * 30,
    "x",
    "time",
    "é",
    "12:00:61",
    "0 Hz",
]
pieces = st.one_of(st.binary(max_size=6), st.sampled_from(WORDS).map(str.encode))
edits = st.lists(
    st.tuples(st.integers(0, 400) | st.integers(0, 10**5), st.integers(0, 9), pieces), max_size=5
)
ends = st.none() | st.integers(0, 3000)
options = st.sampled_from(
    [
        {},
        {},
        {"fs_hz": 50},
        {"timing": "resample"},
        {"part": "a"},
        {"time_unit": "days"},
        {"columns": "2,3,4"},
    ]
)


def edited(content, changes, end=None):
    for at, removed, added in changes:
        at %= len(content) + 1
        content = content[:at] + added + content[at + (removed if removed < 5 else len(added)) :]
    return content[:end]


def check(folder, content, overrides):
    try:
        source, blocks = w.read(folder, content, **overrides)
    except InputError as error:
        source, blocks = error, []
    assert str(source).isprintable()
    assert all(later.t > earlier.end - 1e-4 for earlier, later in pairwise(blocks))


def as_parquet():
    columns = dict(zip("xyz", w.ACC[:40].T, strict=True)) | {
        "t": pa.array(range(0, 800, 20), pa.timestamp("ms"))
    }
    parquet.write_table(pa.table(columns), content := io.BytesIO())
    return content.getvalue()


ARCHIVES = [
    *BUNDLES.values(),
    w.gt3x(b"".join(w.log_records())),
    w.zipped(
        {
            "activity.bin": w.twelve_bits(w.RAW),
            "info.txt": "Serial Number: NEO\nSample Rate: 30\nStart Date: 6e17",
        }
    ),
    w.zipped(
        {
            "a.csv": phyphox(w.ACC),
            "Gyroscope.csv": phyphox(w.ACC, "rad/s"),
            "meta/time.csv": "START,0,1\nSTART,1,9",
        }
    ),
    workbook(a=[["x", "y", "z"], *w.ACC[:9].tolist()]),
]
SEEDS = {
    "text": [content.encode()[:4000] for _, content, _ in WRITTEN.values()],
    "exports": [
        text.encode()
        for text in (
            exports.emgworks(seconds=0.1),
            exports.discover(2, seconds=0.1),
            exports.nexus(seconds=0.2),
            exports.empatica(),
            exports.toolbox(seconds=0.5),
        )
    ],
    "xls": [exports.old_workbook(exports.phyphox_sheets(0.1))],
    "geneactiv": [w.GENEACTIV_HEADER + w.geneactiv_page(0) + w.geneactiv_page(6)],
    "parquet": [as_parquet()],
    "packed": [*ARCHIVES, gzip.compress(w.CWA_HEADER + b"".join(w.cwa_pages()), mtime=0)],
}


@pytest.mark.parametrize("kind", SEEDS)
@fuzz
@given(data=st.data(), changes=edits, end=ends, overrides=options)
def test_damaged_files(tmp_path, kind, data, changes, end, overrides):
    check(
        tmp_path,
        edited(SEEDS[kind][data.draw(st.integers(0, len(SEEDS[kind]) - 1))], changes, end),
        overrides,
    )


@fuzz
@given(
    st.sampled_from([at for at, one in enumerate(ARCHIVES) if one[:2] == b"PK"]),
    st.integers(0, 9),
    edits,
    ends,
)
def test_a_sound_zip_of_damaged_files(tmp_path, seed, member, changes, end):
    with zipfile.ZipFile(io.BytesIO(ARCHIVES[seed])) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    name = list(files)[member % len(files)]
    check(tmp_path, w.zipped(files | {name: edited(files[name], changes, end)}), {})


@fuzz
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(2, 29), st.integers(0, 255)), max_size=6))
def test_cwa_pages_of_nonsense_with_sound_checksums(tmp_path, changes):
    pages = [bytearray(page[:510]) for page in w.cwa_pages()]
    for page, at, value in changes:
        pages[page][at] = value
    sealed = (page + struct.pack("<H", -sum(struct.unpack("<255H", page)) & 0xFFFF) for page in pages)
    check(tmp_path, w.CWA_HEADER + b"".join(sealed), {})


@fuzz
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 26, 27, 3]), st.integers(-(10**9), 2 * 10**9), st.binary(max_size=300))
    )
)
def test_gt3x_records_of_nonsense_with_sound_checksums(tmp_path, records):
    check(tmp_path, w.gt3x(b"".join(w.record(*record) for record in records)), {})


@fuzz
@given(st.lists(st.floats() | st.integers(-3, 3) | st.floats(0, 0.03), min_size=1, max_size=40), options)
def test_any_times(tmp_path, steps, overrides):
    rows = [f"{sum(steps[:at])},{x},{y},{z}" for at, (x, y, z) in enumerate(w.ACC[: len(steps) + 1])]
    check(tmp_path, "\n".join(["t,x,y,z", *rows]), overrides)


@fuzz
@given(edits, ends)
def test_small_tables(tmp_path, changes, end):
    (path := tmp_path / "a.csv").write_bytes(edited(b'Study\nperson,mass\n"Bo",80\nAl,70.5\n', changes, end))
    with suppress(InputError):
        assert all(isinstance(row.number("mass"), float | None) for row in read_rows(path))
