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
    acc = stacked(blocks)
    t_s = np.concatenate([block.t + np.arange(len(block)) / block.fs_hz for block in blocks])
    if name.endswith(".gt3x"):  # actfast leaves idle sleep out
        stored = np.isin(np.arange(len(acc)), np.rint((theirs["datetime"] - theirs["datetime"][0]) * 30e-9))
        assert (len(runs(blocks)), np.diff(acc, axis=0)[~stored[1:]].any()) == (1, False)
        acc, t_s = acc[stored], t_s[stored]
    np.testing.assert_allclose(acc, theirs["acceleration"], atol=1e-6)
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
    faults = [
        "damaged stretches left as gaps: 2",
        "repeated pages dropped: 1",
        "rows of zeros taken as missing: 30",
    ]
    assert source.notes == faults


def awake(*seconds):
    return b"".join(w.record(26, second, RAW[:30].astype("<i2").tobytes()) for second in seconds)


def ticks(second):
    return (1_772_618_400 + second + 62_135_596_800) * 10**7


ASLEEP, INFO = w.record(3, 2, b"\x08"), "Sample Rate: 30\nAcceleration Scale: 256\n"


@pytest.mark.parametrize(
    ("log", "last_s", "seconds"),
    [
        (awake(0, 1) + ASLEEP + w.record(3, 900, b"\x09") + awake(900), 901, [(0, 901)]),
        (awake(0) + ASLEEP + w.record(3, 9, b"\x09") + awake(9), 10, [(0, 10)]),
        (awake(0, 1) + ASLEEP + awake(9), 10, [(0, 10)]),
        (awake(0, 1) + ASLEEP, 50, [(0, 50)]),
        (awake(0, 1) + ASLEEP + w.record(2, 40, b"\x10\x10"), None, [(0, 40)]),
        (awake(0, 1) + ASLEEP + w.record(0, 20, b"\x5a"), 50, [(0, 20)]),
        (awake(0, 1) + ASLEEP + w.record(3, 5, b"\x09") + awake(9), 10, [(0, 5), (9, 1)]),
        (
            awake(0, 1) + ASLEEP + w.record(2, 4, b"\x10\x10") + awake(8)[:-1] + b"?" + awake(9),
            10,
            [(0, 4), (9, 1)],
        ),
        (awake(0, 1, 9), 50, [(0, 2), (9, 1)]),
    ],
    ids=[
        "woken",
        "a second short",
        "no waking",
        "to the end",
        "no end stated",
        "USB",
        "a gap after",
        "damage",
        "no sleep",
    ],
)
def test_idle_sleep_is_filled_and_other_gaps_are_not(tmp_path, log, last_s, seconds):
    info = INFO + (f"Last Sample Time: {ticks(last_s)}" if last_s else "")
    source, blocks = read(tmp_path, w.gt3x(log, info))
    assert runs(blocks) == [(start, 30 * length) for start, length in seconds]
    if ASLEEP in log:
        assert (blocks[0].acc[60:120] == RAW[29] / 256).all()
    assert any("idle sleep" in note for note in source.notes) == (ASLEEP in log)


def test_a_sleep_of_years_is_refused(tmp_path):
    with pytest.raises(InputError, match="longer than a battery lasts"):
        read(tmp_path, w.gt3x(awake(0, 1) + ASLEEP + awake(10**8)))


@pytest.mark.parametrize(
    ("serial", "firmware", "turned"),
    [("MOS", "1.6.0", True), ("MOS", "1.6.1", False), ("TAS", "1.6.0", False)],
)
def test_the_axes_of_one_firmware_are_turned_back(tmp_path, serial, firmware, turned):
    info = f"{INFO}Serial Number: {serial}2E1\nFirmware: {firmware}"
    source, (block,) = read(tmp_path, w.gt3x(b"".join(w.log_records(0)), info))
    x, y, z = RAW.T / 256
    assert np.array_equal(block.acc.T, [y, -x, z] if turned else [x, y, z])
    assert len(source.notes) == turned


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
