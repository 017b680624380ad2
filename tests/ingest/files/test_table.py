from datetime import datetime, timedelta

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.files import open_file

BEFORE_MIDNIGHT = datetime(2026, 2, 1, 23, 59, 58)
ACC = np.round(np.random.default_rng(0).normal([0.1, -0.9, 0.3], 0.2, (300, 3)), 3)


def text(header="x,y,z", row="{x},{y},{z}", scale=1):
    rows = (row.format(i=i, t=i / 50, ms=20 * i, x=x, y=y, z=z) for i, (x, y, z) in enumerate(scale * ACC))
    return "\n".join(filter(None, [header, *rows])) + "\n"


def read(tmp_path, content, fs_hz=None, unit=None):
    path = tmp_path / "file.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = open_file(path, fs_hz, unit)
    return table, list(table.blocks())


SAME = {
    "no header": text(""),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text().encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "code page title": ("Läufer 1, 2\n\n" + text()).encode("cp1252"),
    "title with numbers": "Recorded 20 12 2026\n2026,12,20\n" + text(),
    "old line ends": text().replace("\n", "\r"),
    "semicolons and decimal commas": text().replace(",", ";").replace(".", ","),
    "quoted decimal commas": text('"x","y","z"', '"{x}","{y}","{z}"').replace(".", ","),
    "tabs": text().replace(",", "\t"),
    "spaces": text().replace(",", "  "),
    "empty rows and padding": text().replace("\n", ",,\n,,,,\n"),
    "other order and case": text("Z,n,Y,X", "{z},{i},{y},{x}"),
    "beside a gyroscope": text("gx,gy,gz,ax,ay,az", "1,2,3,{x},{y},{z}"),
    "long names": text("Accelerometer X,AccY,z_acc", "{x},{y},{z}"),
    "unit in the header": text("X [mg],Y [mg],Z [mg]", scale=1000),
    "unit in its own row": text("x,y,z\nm/s²,m/s²,m/s²", scale=9.80665),
    "no header, a time first": text("", "{t},{x},{y},{z}"),
    "no header, a time last": text("", "{x},{y},{z},{t}"),
    "no header, a label last": text("", "{x},{y},{z},5"),
    "no header, a word last": text("", "{x},{y},{z},walk"),
    "pandas's numbers for a header": text("0,1,2"),
    "the same with its index": text(",0,1,2", "{i},{x},{y},{z}"),
    "each line in quotes": text('"x,y,z"', '"{x},{y},{z}"'),
    "unit by size": text(scale=9.80665),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it(tmp_path, content):
    _, (block,) = read(tmp_path, content, 50)
    np.testing.assert_allclose(block.acc, ACC, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time_s", lambda i: i / 50),
        ("", lambda i: 1766200000 + i / 50),
        ("timestamp", lambda i: 1766200000000 + 20 * i),
        ("Время (s)", lambda i: i / 50),
        ("time", lambda i: f"{BEFORE_MIDNIGHT + timedelta(seconds=i / 50):%Y%m%d%H%M%S%f}"[:-3]),
        ("time", lambda i: f"{BEFORE_MIDNIGHT + timedelta(seconds=i / 50):%Y%m%d%H%M%S.%f}"),
        ("time", lambda i: f"{BEFORE_MIDNIGHT + timedelta(seconds=i / 50):%y-%m-%d %H:%M:%S.%f}"),
        ("Time (ns)", lambda i: 599628005694359040 + 20_000_000 * i),
        ("Timestamp", lambda i: f"2026-12-20T10:00:{i / 50:06.3f}Z"),
        ("Timestamp", lambda i: f"{BEFORE_MIDNIGHT + timedelta(seconds=i / 50):%d/%m/%Y %I:%M:%S.%f %p}"),
    ],
)
def test_a_time_column_gives_the_rate_and_the_gaps(tmp_path, header, stamp):
    rows = [f"{stamp(i)},{x},{y},{z}" for i, (x, y, z) in enumerate(ACC) if not 200 <= i < 225]
    table, blocks = read(tmp_path, "\n".join([f"{header},x,y,z"] * bool(header) + rows[:9] + rows[8:]))
    assert table.fs_hz == 50
    assert [(block.t, len(block)) for block in blocks] == [(0, 200), (4.5, 75)]


@pytest.mark.parametrize(
    ("content", "cure"),
    [(text("", "{x},{y},{z},{x}"), "--columns"), (text("t,x,y,z", "-{t},{x},{y},{z}"), "run backwards")],
    ids=["four signals without a header", "newest first"],
)
def test_what_would_be_misread_is_refused(tmp_path, content, cure):
    with pytest.raises(InputError, match=cure):
        read(tmp_path, content, 50)


LONG = np.random.default_rng(1).normal([0, 0, 1], 0.2, (30_000, 3)).round(3)
EVEN = np.arange(len(LONG))


def timed(t_s, acc=LONG):
    return "t,x,y,z\n" + "".join(f"{t:.6f},{x},{y},{z}\n" for t, (x, y, z) in zip(t_s, acc, strict=True))


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(
    ("fs", "t_s"),
    [
        (104, (EVEN / 104).round(2)),
        (90, (EVEN / 90).round(2)),
        (1100, (EVEN / 1100).round(3)),
        (50, EVEN // 50),
        (100, EVEN / 100 + np.random.default_rng(2).normal(0, 0.003, len(EVEN))),
        (100, EVEN // 10 / 10 + EVEN % 10 * 0.0011),
    ],
    ids=["shared stamps", "skipped stamps", "milliseconds", "whole seconds", "jitter", "bursts"],
)
def test_rough_stamps_lose_no_sample_and_make_no_gap_but_the_real_one(tmp_path, fs, t_s, given):
    table, blocks = read(tmp_path, timed(t_s + 60 * (EVEN >= 11_000)), fs if given else None)
    assert table.fs_hz == fs
    assert np.array_equal(np.vstack([block.acc for block in blocks]), LONG)
    assert [len(block) for block in blocks] == [11_000, 9000, 10_000]
    assert blocks[1].t - blocks[0].end == pytest.approx(60, abs=1)
    assert blocks[2].t == pytest.approx(blocks[1].end)


@pytest.mark.parametrize("share", [0.15, 1])
def test_repeated_rows_are_dropped_however_many(tmp_path, share):
    rows = np.repeat(EVEN, 1 + (np.random.default_rng(3).random(len(EVEN)) < share))
    table, blocks = read(tmp_path, timed(rows / 100, LONG[rows]))
    assert (table.fs_hz, blocks[-1].end) == (100, pytest.approx(300))
    assert np.array_equal(np.vstack([block.acc for block in blocks]), LONG)


@pytest.mark.parametrize(("every", "given"), [(40, 100), (500, None)])
def test_lost_rows_do_not_lower_the_rate(tmp_path, every, given):
    kept = EVEN % every != 17
    table, blocks = read(tmp_path, timed(EVEN[kept] / 100, LONG[kept]), given)
    assert (table.fs_hz, blocks[-1].end) == (100, pytest.approx(300))


@pytest.mark.parametrize("row", [14_000, 24_000])
def test_a_change_of_rate_is_refused(tmp_path, row):
    with pytest.raises(InputError, match=r"the rate is not .* near line"):
        read(tmp_path, timed(np.where(row > EVEN, 0.02, 0.01).cumsum()))


def test_a_missing_value_is_a_gap_of_one_sample(tmp_path):
    _, blocks = read(tmp_path, "x,y,z\n0,0,1\n0,NA,1\n0,0,1\n0,,1\n0,0,1\n0,0", 20)
    assert [block.t for block in blocks] == [0, 0.1, 0.2]


def test_rows_of_zeros_are_missing_only_in_an_actilife_export(tmp_path):
    rows = "x,y,z\n0,0,1\n# a remark\n0,0,0\n0,0,1\n"
    assert [len(block) for block in read(tmp_path, rows, 20)[1]] == [3]
    assert [len(block) for block in read(tmp_path, "--- Created by ActiLife ---\n" + rows, 20)[1]] == [1, 1]


def test_a_long_file_is_read_in_pieces_without_a_seam(tmp_path):
    _, blocks = read(tmp_path, "t,x,y,z\n" + "".join(f"{i / 100},0,0,1\n" for i in range(45_000)))
    assert [(block.t, len(block)) for block in blocks] == [(0, 20_000), (200, 20_000), (400, 5000)]


def test_a_given_rate_that_the_time_column_contradicts_is_pointed_out(tmp_path):
    table, blocks = read(tmp_path, text("t,x,y,z", "{t},{x},{y},{z}"), fs_hz=100)
    assert (table.notes, len(blocks)) == (
        [
            "the time column shows 50 Hz, but 100 Hz was given and is used",
            "the file's clock ends 3 s later than the results' times",
        ],
        1,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of samples"),
        ("x,y,z\n", "no rows of samples"),
        ("x,y\n1,2\n", "three numbers"),
        ("x,y,z\nnan,nan,nan\n", "no row holds a number"),
        (bytes(range(256)), "not a text file"),
        (b"PK\x03\x04" + bytes(range(256)), "damaged or cut short"),
        ("x,y,z\n0,0,1\n0,oops,1\n", "line 3: 'oops' is not a number"),
        (text().replace(".", ","), "decimal comma"),
        (text("a,b,c"), "the columns are a, b, c"),
        (text("", "1,2,{x},{y},{z}"), "5 columns and no header"),
        (text("x,y,z,x,y,z", "{x},{y},{z},0,0,1"), "several columns could be x"),
        (text("t,x,y,z", "{t},{x},{y},{z}") + "1.0,0,0,1\n", "backwards at line 302"),
        (text("t,x,y,z", "{t},{x},{y},{z}") + "Total,30,-270,90\n", "line 302: 'Total' is not a time"),
        ("x,y,z\n0,0,1\n#DIV/0!,0,1\n", "line 3: '#DIV/0!' is not a number"),
        ("Epoch Period (hh:mm:ss) 00:01:00\n" + text(), "epoch counts"),
    ],
    ids=lambda value: value[:30],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read(tmp_path, content, 50)


def test_the_rate_is_never_guessed(tmp_path):
    for content in (text(), text("time,x,y,z", "0,{x},{y},{z}")):
        with pytest.raises(InputError, match="--fs"):
            read(tmp_path, content)
