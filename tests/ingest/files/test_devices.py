import gzip

import actfast
import numpy as np
import pytest

from ingest.errors import InputError
from ingest.files import open_file
from tests.ingest.files import writers as w
from tests.ingest.files.writers import RAW, read, runs, stacked


@pytest.mark.parametrize(
    ("name", "fs_hz"),
    [
        ("GGIRread__ax3_testfile.cwa", 98.86),
        ("GGIRread__ax6_testfile.cwa", 99.04),
        ("GGIRread__GENEActiv_testfile.bin", 85.71),
        ("actfast__geneactiv.bin", 60),
        ("GGIR__actigraph_testfile.gt3x", 30),
    ],
)
def test_real_files_agree_with_actfast(data, name, fs_hz):
    series = actfast.read(data / "files" / name)["timeseries"]
    theirs, source = series.get("high_frequency") or series["acceleration"], open_file(data / "files" / name)
    blocks = list(source.blocks())
    assert source.fs_hz == pytest.approx(fs_hz, abs=0.01)
    np.testing.assert_allclose(stacked(blocks), theirs["acceleration"], atol=1e-6)
    t_s = np.concatenate([block.t + np.arange(len(block)) / block.fs_hz for block in blocks])
    np.testing.assert_allclose(t_s, (theirs["datetime"] - theirs["datetime"][0]) / 1e9, atol=0.03)
    assert source.describe()["start"][:19] == str(theirs["datetime"][0].astype("datetime64[ns]"))[:19]
    if "gyroscope" in theirs:
        np.testing.assert_allclose(np.degrees(stacked(blocks, "gyr")), theirs["gyroscope"], atol=1e-4)


def test_a_link_file_equals_its_export(data):
    (block,) = open_file(data / "counts/link_100hz.gt3x").blocks()
    assert np.array_equal(block.acc, np.loadtxt(data / "counts/link_100hz.csv", delimiter=",", skiprows=1))


@pytest.mark.parametrize("kind", [0, 26, 27])
def test_each_kind_of_gt3x_record(tmp_path, kind):
    source, (block,) = read(tmp_path, w.gt3x(b"".join(w.log_records(kind))))
    assert np.array_equal(block.acc, RAW / 256)
    assert source.started_at == 1_772_618_400 + 5 * 3600


def test_the_legacy_gt3x_layout_takes_its_scale_from_the_serial_number(tmp_path):
    files = {
        "activity.bin": w.twelve_bits(RAW[:299, [1, 0, 2]]),
        "info.txt": "Serial Number: NEO1\nSample Rate: 80",
    }
    source, (block,) = read(tmp_path, w.zipped(files))
    assert (source.fs_hz, source.started_at) == (80, None)
    assert np.array_equal(block.acc, RAW[:299] / 341)


def test_a_gt3x_keeps_all_that_is_intact(tmp_path):
    log = w.log_records()
    log[2] = log[2][:50] + b"\x1e\x1e" + log[2][55:]
    log[4] += bytes(7) + w.record(0, 5, b"\x01") + w.record(2, 5, b"\x10\x10") + log[4]
    log[7], log[9] = w.record(26, 7, bytes(180)), log[9][:-20]
    source, blocks = read(tmp_path, w.gt3x(b"".join(log)))
    assert runs(blocks) == [(0, 60), (3, 120), (8, 30)]
    assert source.notes == ["damaged stretches left as gaps: 2", "repeated pages dropped: 1"]


def test_a_clock_that_is_set_back_loses_nothing(tmp_path):
    source, blocks = read(tmp_path, w.gt3x(b"".join(w.log_records() * 2)))
    assert runs(blocks) == [(0, 600)]
    assert "set back" in source.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (w.gt3x(w.record(9, 0, bytes(60))), "no raw samples"),
        (w.gt3x(b"", "Serial Number: X"), "lacks the rate"),
        (w.gt3x(b"", **{"calibration.json": '{"isCalibrated": false}'}), "not calibrated"),
        (w.CWA_HEADER + bytes(512), "no intact"),
        (w.CWA_HEADER + w.cwa_pages()[0] + w.cwa_pages(layout=0x30)[1], "settings change"),
        (b"Device Identity\n", "no Measurement Frequency"),
        (w.GENEACTIV_HEADER.replace(b"50,0", b"5") + w.geneactiv_page(0), "10 to 2000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_device_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_cwa_shows_its_true_rate_and_its_damaged_pages(tmp_path):
    pages = w.cwa_pages(np.tile(RAW, (8, 1)), fs_hz=97.3)
    pages[10] = pages[10][:99] + b"??" + pages[10][101:]
    source, blocks = read(tmp_path, gzip.compress(w.CWA_HEADER + b"".join(pages) + b"\xff" * 700))
    assert source.fs_hz == pytest.approx(97.3, abs=0.002)
    assert runs(blocks) == [(0, 800), (round(880 / 97.3, 2), 1520)]
    assert np.array_equal(blocks[0].acc[:300], RAW / 256)
    assert source.notes[-1] == "damaged stretches left as gaps: 1"


def test_a_cwa_with_nine_axes(tmp_path):
    pages = w.cwa_pages(
        np.hstack([RAW * 0 + 16384, RAW * 8, RAW]), per_page=26, layout=0x92, scales=3 << 13 | 4 << 10
    )
    _, (block,) = read(tmp_path, w.CWA_HEADER + b"".join(pages))
    assert np.array_equal(np.hstack([block.acc, block.mag]), np.hstack([RAW / 256, RAW]))
    np.testing.assert_allclose(np.degrees(block.gyr), 250)


def test_a_geneactiv_file_keeps_all_that_is_intact(tmp_path):
    pages = [w.geneactiv_page(6 * index) for index in range(6)]
    pages[1], pages[3], pages[5] = pages[1][:-9] + b"\r\n", pages[3][:-9] + b"garbled\r\n", pages[5][:-1207]
    source, blocks = read(tmp_path, w.GENEACTIV_HEADER + b"".join(pages))
    assert runs(blocks) == [(0, 300), (12, 300), (24, 499)]
    assert np.array_equal(blocks[0].acc, RAW / 256)
    assert source.describe()["start"] == "2026-03-04T10:00:00.000+05:30"
