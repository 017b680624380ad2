from datetime import datetime, timedelta

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.files import open_file
from tests.ingest.files.writers import ACC, G, read, runs, stacked, table


@pytest.mark.parametrize(
    ("name", "form", "fs_hz", "per_g", "skip", "axes"),
    [
        ("AGread__example-IMU.csv", "ActiLife CSV", 100, 1, 11, (1, 2, 3)),
        ("impactr__test-data-date-sep.csv", "ActiLife CSV", 100, 1, 11, (1, 2, 3)),
        ("MIMSunit__actigraph_no_timestamp.csv", "ActiLife CSV", 40, 1, 11, (0, 1, 2)),
        ("MIMSunit__actigraph_timestamped.csv", "ActiLife CSV", 40, 1, 11, (1, 2, 3)),
        ("MIMSunit__mhealth.csv", "mHealth", 80, 1, 1, (1, 2, 3)),
        ("GGIR__ax3_testfile_unix_timestamps.csv", "Axivity CSV", 99, 1, 0, (1, 2, 3)),
        ("GGIR__ax6_testfile_formatted_timestamps.csv", "Axivity CSV", 99, 1, 0, (1, 2, 3)),
        ("opensim-core__MT_012005D6_009-001_00B421E6.txt", "Xsens", 100, G, 6, (14, 15, 16)),
        ("phyphox__Raw_Data.csv", "phyphox", 100, G, 1, (1, 2, 3)),
        ("sensorlogger__Accelerometer.csv", "Sensor Logger", 101.49, G, 1, (4, 3, 2)),
        ("sensorlogger__TotalAcceleration.csv", "Sensor Logger", 101.49, G, 1, (4, 3, 2)),
        ("sensorlogger_ios_AccelerometerUncalibrated.csv", "Sensor Logger", 99.76, 1, 1, (4, 3, 2)),
    ],
)
def test_real_exports_pass_through_unchanged(data, name, form, fs_hz, per_g, skip, axes):
    source = open_file(path := data / "files" / name)
    values = np.loadtxt(path, delimiter="\t" if form == "Xsens" else ",", skiprows=skip, usecols=axes)
    assert (source.format, source.fs_hz) == (form, pytest.approx(fs_hz, abs=0.01))
    assert np.array_equal(stacked(source.blocks()), values / per_g)
    weightless = name.endswith(("Raw_Data.csv", "_Accelerometer.csv", "formatted_timestamps.csv"))
    assert any("no gravity" in note for note in source.notes) == weightless


def test_a_real_file_with_several_sensors_asks_which(data):
    path = data / "files/opensim-core__APDM_apdm_format7.csv"
    with pytest.raises(InputError, match=r"lumbar.*right ankle.*--part"):
        open_file(path)
    (block,) = open_file(path, part="Right ankle").blocks()
    assert block.fs_hz == 128
    row = np.hstack([block.acc * G, block.gyr, block.mag])[0, ::3]
    np.testing.assert_allclose(row, [-9.900204, -0.324717, -55.311745])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("files/GGIRread__ActiGraph13.csv", "epoch counts"),
        ("counts/link_90hz_actilife_lfe_1s.csv", "epoch counts"),
        ("counts/link_100hz_actilife_5s.csv", "epoch counts"),
        ("files/sensorlogger_Metadata.csv", "whole zip"),
    ],
)
def test_real_files_without_raw_samples_are_named(data, name, message):
    with pytest.raises(InputError, match=message):
        open_file(data / name, 100)


ACTILIFE = (
    "--- Data File Created By ActiGraph GT3X+ ActiLife v6.9 date format dd.MM.yyyy at 50 Hz ---\n"
    "Start Time 10:00:00\nStart Date 04.03.2026\nEpoch Period (hh:mm:ss) 00:00:00\n-------"
)
IMU = "Acc_X\tAcc_Y\tAcc_Z\tFreeAcc_X\tFreeAcc_Y\tFreeAcc_Z\tGyr_X\tGyr_Y\tGyr_Z"
IMU_ROW = "{x}\t{y}\t{z}\t0\t0\t0.1\t1\t-2\t3"
APDM = ",".join(f"Trunk/{kind}/{axis}" for kind in ("Acceleration", "Angular Velocity") for axis in "XYZ")
MHEALTH = ",".join(f"{axis}_ACCELERATION_METERS_PER_SECOND_SQUARED" for axis in "XYZ")
DEG = np.pi / 180
WRITTEN = {  # the format, the file, and what a gyroscope's 1 is in rad/s
    "no column names": ("ActiLife CSV", table(ACTILIFE), None),
    "numbered axes": ("ActiLife CSV", table(ACTILIFE + "\nAxis1,Axis2,Axis3", "{y},{x},{z}"), None),
    "stamps cut by Excel": (
        "ActiLife CSV",
        table(ACTILIFE + "\nTimestamp,X,Y,Z", "{at:%d/%m/%Y %H:%M},{x},{y},{z}"),
        None,
    ),
    "GENEActiv": (
        "GENEActiv CSV",
        table(
            "Device Type,GENEActiv \0\0\nMeasurement Frequency,50.0 Hz" + "\n" * 97 + "Units,g",
            "{at:%Y-%m-%d %H:%M:%S:%f},{x},{y},{z},12,0,21.5",
        ),
        None,
    ),
    "Axivity with names": (
        "Axivity CSV",
        table(
            "Time,Accel-X (g), Accel-Y (g), Accel-Z (g), Gyro-X (d/s), Gyro-Y (d/s), Gyro-Z (d/s)",
            "{at:%Y-%m-%d %H:%M:%S.%f},{x},{y},{z},1,-2,3",
        ),
        DEG,
    ),
    "Axivity with light": (
        "Axivity CSV",
        table("", "2026-03-04 10:00:{t:06.3f},{x},{y},{z},9,280,205"),
        None,
    ),
    "Polar": (
        "Polar Sensor Logger",
        table(
            "Phone timestamp;sensor timestamp [ns];X [mg];Y [mg];Z [mg] ",
            "{at:%Y-%m-%dT%H:%M:%S}.382;5996280{us:08}000;{x:.0f};{y:.0f};{z:.0f}",
            1000,
        ),
        None,
    ),
    "MT Manager": (
        "Xsens",
        table(f"// Update Rate: 50.0Hz\nPacketCounter\tSampleTimeFine\t{IMU}", "{i}\t{ms}0\t" + IMU_ROW, G),
        1,
    ),
    "DOT": (
        "Xsens",
        table(
            f"sep=\t\nDeviceTag:\t1\n\nPacketCounter\tSampleTimeFine\t{IMU}\t",
            "{i}\t{us}\t" + IMU_ROW + "\t",
            G,
        ),
        DEG,
    ),
    "older APDM": (
        "APDM",
        table(
            f"Test Name:,a\nSample Rate:,50,Hz\nTime,{APDM}\ns,m/s^2,m/s^2,m/s^2", "{t},{x},{y},{z},1,-2,3", G
        ),
        1,
    ),
    "mHealth in g whatever it says": (
        "mHealth",
        table(f"HEADER_TIME_STAMP,{MHEALTH}", "{at},{x},{y},{z}"),
        None,
    ),
    "phyphox on an iPhone": (
        "phyphox",
        table(
            '"Time (s)";"X (m/s^2)";"Y (m/s^2)";"Z (m/s^2)"', "{t:E};{x:.12E};{y:.12E};{z:.12E}", G
        ).replace(".", ","),
        None,
    ),
    "a watch": (
        "Sensor Logger",
        table(
            "time,seconds_elapsed,rotationRateX,rotationRateY,rotationRateZ,"
            "gravityX,gravityY,gravityZ,accelerationX,accelerationY,accelerationZ",
            "1,{t},1,-2,3,0.1,-0.9,0.3,{x},{y},{z}",
            acc=ACC - [0.1, -0.9, 0.3],
        ),
        1,
    ),
    "with and without gravity": (
        "Table",
        table("time,ax,ay,az,accX,accY,accZ,wx,wy,wz", "{t},0.1,0,0,{x},{y},{z},1,-2,3"),
        None,
    ),
    "an accelerometer beside gravity": (
        "Table",
        table("t,accuracy,accX,accY,accZ,gravX,gravY,gravZ", "{t},3,{x},{y},{z},0.1,-0.9,0.3"),
        None,
    ),
    "an index without a name": ("Table", table(",x,y,z", "{at},{x},{y},{z}"), None),
    "a row for each sensor": (
        "Table",
        table("ms,sensor,x,y,z", "{ms},gyro,1,2,3\n{ms},accel,{x},{y},{z}"),
        None,
    ),
    "empty cells in other sensors' rows": (
        "Table",
        table("ms,x,y,z,hr", "{ms},{x},{y},{z},\n{ms}.5,,,,60"),
        None,
    ),
}


@pytest.mark.parametrize(("form", "content", "rad_s"), WRITTEN.values(), ids=WRITTEN)
def test_what_programs_write_needs_no_flag(tmp_path, form, content, rad_s):
    source, (block,) = read(tmp_path, content)
    assert (source.format, source.fs_hz) == (form, 50)
    np.testing.assert_allclose(block.acc, ACC, atol=1e-11)
    if rad_s is None:
        assert block.gyr is None
    else:
        np.testing.assert_allclose(block.gyr[0], np.array([1, -2, 3]) * rad_s)


def test_a_local_start_is_not_taken_for_utc(tmp_path):
    source, _ = read(tmp_path, table(ACTILIFE))
    assert source.describe()["start"] == "2026-03-04T10:00:00.000"
    assert datetime.fromtimestamp(source.started_at) == datetime(2026, 3, 4, 10)


def test_a_packet_counter_shows_gaps_across_its_overflow(tmp_path):
    counter = (65_400 + np.arange(300) + 25 * (np.arange(300) >= 200)) % 65_536
    content = table(
        "// Update Rate: 50.0Hz\nPacketCounter\tAcc_X\tAcc_Y\tAcc_Z", "{t}\t{x}\t{y}\t{z}", t_s=counter
    )
    assert runs(read(tmp_path, content)[1]) == [(0, 200), (4.5, 100)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("Gravity.csv", table("time,seconds_elapsed,z,y,x", "1,{t},{z},{y},{x}"), "gravity alone"),
        ("a.csv", table("t,X [dps],Y [dps],Z [dps]", "{t},{x},{y},{z}"), "a gyroscope, and no acceleration"),
        ("a.csv", table("time,x,y,z", "{t},{x},{y},{z}", t_s=1.77e9 + 5 * np.arange(300)), "5 s apart"),
        ("a.csv", table("time_s,x,y,z", "{i},{x},{y},{z}"), "1 s apart, like epoch counts"),
        ("a.csv", table("time,x,y,z", "{at},{x},{y},{z}", t_s=np.arange(300) / 5), "shows 5 Hz"),
        ("a.csv", table("Line,Activity,Steps,Light", "{i},4,5,6"), "epoch counts"),
        ("a.csv", table("t,device,x,y,z", "{t},a,{x},{y},{z}\n{t},b,0,0,1"), r"sensors \(a, b\).*--part"),
        ("a.agd", b"SQLite format 3\0", "epoch counts"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        ("a.json", '[{"x": 1, "y": 2, "z": 3}]', "JSON"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_not_raw_acceleration_is_named(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, name)


def test_whole_milli_g_that_never_go_negative_are_not_counts(tmp_path):
    bounce = np.rint(np.outer(1000 + 900 * np.sin(np.arange(300)), [0, 0, 1]))
    assert read(tmp_path, table(acc=bounce), fs_hz=50)[0].unit == "mg"


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f+02:00",
        "%Y%m%dT%H%M%S.%f",
        "%Y-%m-%dT%H.%M.%S.%f",
        "%d.%m.%y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d/%m/%Y %H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%a %B %d %H:%M:%S.%f %Y",
        "%d/%m/%Y;%H:%M:%S.%f",
    ],
)
def test_a_gap_of_a_day_shows_in_any_spelling_of_the_date(tmp_path, spelling):
    t_s = np.arange(300) / 50 + 86_400 * (np.arange(300) >= 200)
    content = table(
        "date;" * (";" in spelling) + "time;x;y;z", f"{{at:{spelling}}};{{x}};{{y}};{{z}}", t_s=t_s
    )
    assert runs(read(tmp_path, content)[1]) == [(0, 200), (86_404, 100)]


@pytest.mark.parametrize(
    ("change", "hours", "expected"),
    [
        (datetime(2026, 3, 29, 2), 1, [(0, 300)]),
        (datetime(2026, 10, 25, 3), -1, [(0, 300)]),
        (datetime(2026, 3, 30, 2), 1, [(0, 100), (3602, 200)]),
    ],
)
def test_summer_time_is_no_gap(tmp_path, change, hours, expected):
    times = [change + timedelta(hours=hours * (i >= 0), seconds=i / 50) for i in range(-100, 200)]
    rows = [f"{at},{x},{y},{z}" for at, (x, y, z) in zip(times, ACC, strict=True)]
    assert runs(read(tmp_path, "\n".join(rows))[1]) == expected


@pytest.mark.parametrize(
    "t_s",
    [(2**32 - 10**6 + 20_000 * np.arange(300)) % 2**32, 46_000 + np.arange(300) / 50 / 86_400],
    ids=["microseconds that overflow", "Excel's days"],
)
def test_other_clocks(tmp_path, t_s):
    rows = [f"{t},{x},{y},{z}" for t, (x, y, z) in zip(t_s, ACC, strict=True)]
    source, blocks = read(tmp_path, "\n".join(["time,x,y,z", *rows]))
    assert (source.fs_hz, runs(blocks)) == (50, [(0, 300)])


@pytest.mark.parametrize(
    ("content", "overrides"),
    [
        (table("n,a,b,c,d", "{t},9,{z},{y},{x}"), {"columns": "D, c, b", "time_column": "n"}),
        (table("", "1,{x},{y},{z},{us}"), {"columns": "2,3,4", "time_column": "5"}),
        (table("t (s),x,y,z", "{ms},{x},{y},{z}"), {"time_unit": "ms"}),
        (table("t,x,y,z", "{z},{x},{y},{z}"), {"time_column": "none", "fs_hz": "50"}),
        (table("t,imu1_x,imu1_y,imu1_z,imu10_x,imu10_y,imu10_z", "{t},{x},{y},{z},0,0,1"), {"part": "imu1"}),
        (table("t,device,x,y,z", "{t},a,0,0,1\n{t},b,{x},{y},{z}"), {"part": "B"}),
        (table("PAR1\nt,x,y,z", "{t},{x},{y},{z}"), {"format": "text", "unit": ""}),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_overrides(tmp_path, content, overrides):
    source, (block,) = read(tmp_path, content, **overrides)
    assert source.fs_hz == 50
    assert np.array_equal(block.acc, ACC)


def test_a_gyroscope_is_read_only_in_a_known_unit(tmp_path):
    content = table("t,ax,ay,az,gx,gy,gz", "{t},{x},{y},{z},180,0,0")
    source, (block,) = read(tmp_path, content)
    assert block.gyr is None
    assert any("--gyro-unit" in note for note in source.notes)
    assert read(tmp_path, content, gyro_unit="deg/s")[1][0].gyr[0, 0] == np.pi


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"columns": "x,y"}, "three different"),
        ({"columns": "x,y,9"}, "'9' does not name one column"),
        ({"part": "hip"}, "'hip' does not name one"),
        ({"time_unit": "h"}, "ns or days"),
        ({"fs_hz": "fast"}, "must be a number"),
        ({"sheet": "1"}, "unknown file option"),
        ({"format": "gt3x"}, "not a zip"),
    ],
)
def test_a_wrong_override_is_named(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table("t,x,y,z", "{t},{x},{y},{z}"), **overrides)


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
@pytest.mark.parametrize("places", [0, 1])
def test_thousands_marks(tmp_path, marks, places):
    content = table("x;y;z", ";".join(f"{{{axis}:,.{places}f}}" for axis in "xyz"), 1000)
    _, (block,) = read(tmp_path, content.translate(str.maketrans(",.", marks)), fs_hz=50)
    np.testing.assert_allclose(block.acc, ACC, atol=1e-12)


def test_both_ways_of_reading_give_the_bits_that_float_gives(tmp_path):
    values = np.random.default_rng(1).normal([0, 0, 1], 0.3, (1500, 3))
    content = table(row="{x!r},{y:.25f},{z:.9E}", acc=values)
    expected = [[float(cell) for cell in line.split(",")] for line in content.split()[1:]]
    for written in (content, content + "# a remark\n"):
        assert np.array_equal(stacked(read(tmp_path, written, fs_hz=50)[1]), expected)
