import gzip
import io
import subprocess
import sys
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from ingest.errors import InputError
from ingest.files import byte_source, open_file, samples
from tests.ingest.files.writers import ACC, START, G, read, runs, stacked, table, zipped

TIMED = table("t,x,y,z", "{t},{x},{y},{z}")
T_S, DOWN = np.arange(300) / 50, np.array([0.1, -0.9, 0.3])


def logged(acc, t_s=None):
    return table("time,seconds_elapsed,z,y,x", "17726184{us:08}000,{t},{z},{y},{x}", acc=acc, t_s=t_s)


def phyphox(acc, unit="m/s^2", t_s=None):
    return table(f'"Time (s)","X ({unit})","Y ({unit})","Z ({unit})"', "{t},{x},{y},{z}", acc=acc, t_s=t_s)


PHONE = {"Metadata.csv": "version,recording epoch time\n3,1", "Annotation.csv": ""}
PHONE |= {"Accelerometer.csv": logged((ACC - DOWN) * G)}
BUNDLES = {
    "Android": zipped(
        PHONE | {"TotalAcceleration.csv": logged(ACC * G), "AccelerometerUncalibrated.csv": logged(ACC + 1)}
    ),
    "iOS": zipped(PHONE | {"Gravity.csv": logged(ACC * 0 + DOWN * G)}),
    "iOS uncalibrated": zipped(PHONE | {"AccelerometerUncalibrated.csv": logged(ACC)}),
    "phyphox": zipped(
        {"Linear Accelerometer.csv": phyphox(ACC - DOWN), "Accelerometer.csv": phyphox(ACC * G)}
    ),
    "zipped on a Mac": zipped(
        {"a/": "", "a/run.csv": TIMED, "__MACOSX/a/._run.csv": TIMED, "a/notes.txt": "hi"}
    ),
    "gzip": gzip.compress(TIMED.encode("utf-16")),
    "gzip in a zip": zipped({"run.csv.gz": gzip.compress(TIMED.encode())}),
}


@pytest.mark.parametrize("content", BUNDLES.values(), ids=BUNDLES)
def test_the_acceleration_with_gravity_is_found(tmp_path, content):
    source, (block,) = read(tmp_path, content)
    assert (source.fs_hz, source.share_read) == (50, 1)
    np.testing.assert_allclose(block.acc, ACC, atol=1e-12)


def test_an_unzipped_export_with_a_gyroscope_on_times_of_its_own(tmp_path):
    own_s = np.arange(0.503, 6.5, 0.013)
    files = PHONE | {
        "TotalAcceleration.csv": logged(ACC * G),
        "Gyroscope.csv": logged(np.outer(own_s, [1, 2, 3]), own_s),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    source = open_file(tmp_path)
    before, after = source.blocks()
    assert (source.started_at, before.gyr, runs([before, after])) == (1_772_618_400, None, [(0, 300)])
    np.testing.assert_allclose(after.gyr[-250:], np.outer(T_S[-250:], [1, 2, 3]))


def test_one_devices_gravity_is_not_added_to_anothers_acceleration(tmp_path):
    files = {"WatchAccelerometer.csv": PHONE["Accelerometer.csv"], "WatchMagnetometer.csv": logged(ACC * G)}
    source, (block,) = read(tmp_path, zipped(files | {"Gravity.csv": logged(ACC * 0 + DOWN * G)}))
    np.testing.assert_allclose(block.acc, ACC - DOWN, atol=1e-12)
    assert "no gravity" in source.notes[-1]


def test_a_phyphox_pause_is_a_gap(tmp_path):
    events = '"event";"experiment time"\n"START";0;1772618400\n"PAUSE";3,99;1772618403,99\n'
    events += '"START";3,99E0;1772618463,99'
    source, blocks = read(tmp_path, zipped({"Raw Data.csv": phyphox(ACC * G), "meta/time.csv": events}))
    assert (source.started_at, runs(blocks)) == (1_772_618_400, [(0, 200), (64, 100)])


def test_two_recordings_in_a_zip_ask_which(tmp_path):
    content = zipped({"p1.csv": TIMED, "p10.csv": TIMED[: TIMED.index("\n2.0,")]})
    with pytest.raises(InputError, match=r"p1.csv, p10.csv.*--part"):
        read(tmp_path, content)
    assert [len(read(tmp_path, content, part=part)[1][0]) for part in ("P1", "p10.csv")] == [300, 100]


def test_too_many_files_to_try_ask_which(tmp_path):
    with pytest.raises(InputError, match=r"several files.*--part"):
        read(tmp_path, zipped({f"{n}.csv": "" for n in range(101)}))


def wave(t_s):
    return np.column_stack([0.3 * np.sin(12 * t_s), 0 * t_s, 1 + 0.3 * np.cos(12 * t_s)])


@pytest.mark.parametrize(
    "steps_s",
    [np.random.default_rng(0).uniform(0.002, 0.018, 3000), np.repeat([0.01, 0.02], [2000, 1000])],
    ids=["uneven", "a change of rate"],
)
def test_irregular_phone_samples_are_resampled_and_a_gap_stays(tmp_path, steps_s):
    t_s = steps_s.cumsum() - steps_s[0] + 5 * (np.arange(3000) >= 1000)
    plain = table("t,x,y,z", "{t},{x},{y},{z}", acc=wave(t_s), t_s=t_s)
    for content, overrides in ((logged(wave(t_s), t_s), {}), (plain, {"timing": "resample"})):
        source, blocks = read(tmp_path, content, **overrides)
        assert [block.t for block in blocks] == [0, pytest.approx(t_s[1000], abs=0.011)]
        assert "interpolated" in source.notes[-1]
        for block in blocks:
            np.testing.assert_allclose(
                block.acc, wave(block.t + np.arange(len(block)) / block.fs_hz), atol=0.003
            )


def test_pieces_join_where_a_phone_turns_irregular_and_back(tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "PIECE_ROWS", 700)
    t_s = np.concatenate([[0], np.repeat([0.01, 0.004, 0.01], [1000, 1501, 1500]).cumsum()])
    own_s = np.arange(0, 32, 0.003)
    files = {"Accelerometer.csv": logged(wave(t_s) * 0, t_s), "Gravity.csv": logged(wave(own_s) * G, own_s)}
    source, blocks = read(tmp_path, zipped(files))
    assert (source.fs_hz, runs(blocks)) == (100, [(0, 3101)])
    np.testing.assert_allclose(stacked(blocks), wave(np.arange(3101) / 100), atol=0.02)


def test_a_phone_that_only_loses_samples_is_not_resampled(tmp_path):
    t_s = np.flatnonzero(np.arange(3000) % 20 != 7) / 100
    source, blocks = read(tmp_path, logged(wave(t_s), t_s))
    assert (source.fs_hz, blocks[-1].end) == (100, pytest.approx(30))
    assert np.array_equal(stacked(blocks), wave(t_s))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_workbook(tmp_path):
    rows = [[None, START + timedelta(0, t), *acc] for t, acc in zip(T_S, ACC.tolist(), strict=True)]
    hip = [["Trial 1"], [], [None, "Time", "X", "Y", "Z"], *rows]
    source, (block,) = read(tmp_path, workbook(notes=[["ran well"]], hip=hip))
    assert (source.format, source.fs_hz) == ("Excel workbook", 50)
    assert np.array_equal(block.acc, ACC)
    both = workbook(hip=hip, wrist=[[line] for line in TIMED.split()[:101]])
    with pytest.raises(InputError, match=r"hip, wrist.*--part"):
        read(tmp_path, both)
    assert np.array_equal(read(tmp_path, both, part="wrist")[1][0].acc, ACC[:100])


@pytest.mark.parametrize("kind", [pa.timestamp("ms"), pa.timestamp("ms", "Asia/Tokyo"), pa.duration("ms")])
def test_parquet_keeps_every_bit(tmp_path, kind):
    acc = dict(zip("xyz", ACC.astype(np.float32).T, strict=True))
    columns = acc | {"time": pa.array(1_772_618_400_000 + 20 * np.arange(300), kind), "tags": [[1]] * 300}
    parquet.write_table(pa.table(columns), content := io.BytesIO(), row_group_size=70)
    source, (block,) = read(tmp_path, content.getvalue())
    assert (source.format, source.fs_hz) == ("Parquet", 50)
    assert np.array_equal(block.acc, ACC.astype(np.float32))


def packed(method):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        archive.writestr("run.csv", TIMED)
    return content.getvalue()


PAST_A_LIMIT = {
    "unzips to more than 1 MB": zipped({"run.csv": "0,0,1\n" * 200_000}),
    "more than 1 MB, the limit": gzip.compress(b"0,0,1\n" * 200_000),
    "more than 0.5 MB": zipped(dict.fromkeys("ab", gzip.compress(b"0,0,1\n" * 100_000))),
    "3 layers": zipped({"a": zipped({"b": gzip.compress(zipped({"c": TIMED}))})}),
    "more than 250000 characters": TIMED + "1," * 130_000 + "\n",
    "unusual compression": packed(zipfile.ZIP_BZIP2),
    "cut short": gzip.compress(TIMED.encode())[:-20],
    "holds no files": zipped({}),
}


@pytest.mark.parametrize(("message", "content"), PAST_A_LIMIT.items(), ids=PAST_A_LIMIT)
def test_limits(tmp_path, monkeypatch, message, content):
    monkeypatch.setattr(byte_source, "ALWAYS_BYTES", 10**6)
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_table_is_read_without_heavy_imports(tmp_path):
    (tmp_path / "run.csv").write_text(TIMED)
    code = "import sys, ingest.files as f; list(f.open_file('run.csv').blocks())\n"
    code += "print({'scipy', 'pandas', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "set()\n"
