"""The files of lab systems and apps, and the faults that they share, against the walk that was written."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import kinelive
from ingest.errors import InputError
from tests.ingest.files import exports as e
from tests.ingest.files import writers as w
from tests.ingest.files.exports import TRIGNO_HZ, UNIX, clock, walk
from tests.ingest.files.writers import ACC, START, G, read, runs, stacked, table, zipped

E4_OTHERS = {"BVP.csv": f"{UNIX}\n64\n0.1\n0.2\n", "IBI.csv": f"{UNIX}, IBI\n1.5,0.8\n", "tags.csv": ""}
CLOCK_TIME = "{at:%H:%M:%S}:{ms:03}"
EXPORTS = {  # the format, the file, its rate and seconds, and whether it has a gyroscope
    "EMGworks": ("Delsys EMGworks", e.emgworks, TRIGNO_HZ, 4, True),
    "EMGworks with labels": ("Delsys EMGworks", lambda: e.emgworks(title=True), TRIGNO_HZ, 4, True),
    "EMGworks padded with zeros": ("Delsys EMGworks", lambda: e.emgworks(pad="0"), TRIGNO_HZ, 4, True),
    "Discover 1.4": ("Delsys Trigno Discover", lambda: e.discover(1.4), TRIGNO_HZ, 4, True),
    "Discover 1.7": ("Delsys Trigno Discover", lambda: e.discover(1.7), TRIGNO_HZ, 4, True),
    "Discover 2": ("Delsys Trigno Discover", lambda: e.discover(2), TRIGNO_HZ, 4, True),
    "Discover in Dutch": (
        "Delsys Trigno Discover",
        lambda: e.discover(2).translate(str.maketrans(",.", ";,")),
        TRIGNO_HZ,
        4,
        True,
    ),
    "Nexus": ("Vicon Nexus", e.nexus, 225, 4, True),
    "Nexus, short": ("Vicon Nexus", lambda: e.nexus(seconds=1), 225, 1, True),
    "Nexus after many events": ("Vicon Nexus", lambda: e.nexus(events=600), 225, 4, True),
    "Capture.U": ("Vicon Capture.U", e.capture_u, 1125, 2, True),
    "Capture.U with high g": ("Vicon Capture.U", lambda: e.capture_u(1600, high_g=True), 1600, 2, True),
    "Capture.U's files": (
        "Vicon Capture.U",
        lambda: zipped({"a_lowg.csv": e.capture_u(), "a_highg.csv": e.capture_u(1600)}),
        1125,
        2,
        True,
    ),
    "E4": ("Empatica E4", e.empatica, 32, 8, False),
    "E4 with dates": ("Empatica E4", lambda: e.empatica("2026-03-04 10:00:00"), 32, 8, False),
    "E4's zip": ("Empatica E4", lambda: zipped({"ACC.csv": e.empatica()} | E4_OTHERS), 32, 8, False),
    "Toolbox": ("Physics Toolbox", e.toolbox, 50, 6, True),
    "Toolbox in Norway": ("Physics Toolbox", lambda: e.toolbox(nordic=True), 50, 6, True),
    "Toolbox by the clock": ("Physics Toolbox", lambda: e.toolbox(stamp=CLOCK_TIME), 50, 6, True),
    "Toolbox with four digits": (
        "Physics Toolbox",
        lambda: e.toolbox(stamp="{at:%H:%M:%S}:{ms:04}"),
        50,
        6,
        True,
    ),
    "Toolbox on an iPhone": (
        "Physics Toolbox",
        lambda: e.toolbox(stamp="{at:%Y-%m-%d %H:%M:%S}.{ms:03}0"),
        50,
        6,
        True,
    ),
    "phyphox's .xls": ("phyphox", lambda: e.old_workbook(e.phyphox_sheets()), 100, 4, True),
}


@pytest.mark.parametrize(("form", "write", "fs_hz", "seconds", "gyroscope"), EXPORTS.values(), ids=EXPORTS)
def test_an_export_opens_as_it_was_saved(tmp_path, form, write, fs_hz, seconds, gyroscope):
    source, blocks = read(tmp_path, write())
    assert (source.format, source.fs_hz) == (form, pytest.approx(fs_hz, abs=0.001))
    assert [rows for _, rows in runs(blocks)] == [round(fs_hz * seconds)]
    np.testing.assert_allclose(
        stacked(blocks), walk(clock(fs_hz, seconds)), atol=1e-4 if gyroscope else 1 / 128
    )
    if gyroscope:
        np.testing.assert_allclose(stacked(blocks, "gyr"), np.pi / 2, atol=1e-4)
    if "E4" in form:
        assert source.started_at == UNIX
    assert not any("gravity" in note and "size of" not in note for note in source.notes)


@pytest.mark.parametrize(
    ("content", "part"),
    [(lambda: e.emgworks(2), "sensor 2"), (lambda: e.discover(2, ("Hip (7501)", "Shin (7502)")), "shin")],
)
def test_several_trigno_sensors_ask_which(tmp_path, content, part):
    with pytest.raises(InputError, match=r"several sensors.*--part"):
        read(tmp_path, content())
    source, (block,) = read(tmp_path, content(), part=part)
    assert (source.fs_hz, len(block.gyr)) == (pytest.approx(TRIGNO_HZ, abs=0.001), 593)
    assert part in source.notes[0].lower()


@pytest.mark.parametrize("write", [e.emgworks, lambda **how: e.discover(1.7, **how)])
def test_a_gyroscope_of_another_rate_is_left_out_with_a_note(tmp_path, write):
    source, (block,) = read(tmp_path, write(gyro_hz=5 / 0.0135))
    assert block.gyr is None
    assert "the gyroscope is not read, since it has a rate or times of its own" in source.notes
    assert any("not read" in note and "EMG" in note for note in source.notes)


@pytest.mark.parametrize(
    "header",
    [
        "time,emg,time,x,y,z",
        "time,x,y,z,time,emg",
        "emg,time,x,y,z,time",
        "x,y,z,time,emg,time",
        "emg_time,acc_time,emg,ax,ay,az",
    ],
)
def test_a_time_column_belongs_to_its_own_channel(tmp_path, header):
    names, fast, slow = header.split(","), clock(1000), clock(100)
    values = dict(zip(("x", "y", "z", "ax", "ay", "az"), [*walk(slow).T] * 2, strict=True))
    values |= {"emg": np.sin(977 * fast), "emg_time": fast, "acc_time": slow}
    times = iter((fast, slow) if names.index("emg") < 2 else (slow, fast))
    columns = [next(times) if name == "time" else values[name] for name in names]
    source, blocks = read(tmp_path, header + "\n" + e.side_by_side(columns))
    assert (source.fs_hz, runs(blocks)) == (100, [(0, 400)])


def test_another_channels_rate_does_not_stand_in_for_one_that_is_too_low(tmp_path):
    columns = [clock(100), clock(100), clock(5), *walk(clock(5)).T]
    with pytest.raises(InputError, match="shows 5 Hz"):
        read(tmp_path, "time (s),emg,time (s),x,y,z\n" + e.side_by_side(columns))


@pytest.mark.parametrize("missing", ["0,0,0", ",,", "NaN,NaN,NaN", "NA,NA,NA"])
@pytest.mark.parametrize("rows", [25, 20_500])
@pytest.mark.parametrize("layout", ["times", "no header", "ActiLife"])
def test_missing_rows_at_the_start_shift_no_time(tmp_path, missing, rows, layout):
    lines = [missing] * rows + [f"{x},{y},{z}" for x, y, z in ACC]
    title = "-- Created By ActiGraph ActiLife date format M/d/yyyy at 50 Hz\n"
    title += "Start Time 10:00:00\nStart Date 3/4/2026"
    if layout != "ActiLife":
        lines = [
            f"{START + timedelta(0, at / 50):%Y-%m-%d %H:%M:%S.%f},{line}" for at, line in enumerate(lines)
        ]
    header = {"times": ["time,x,y,z"], "no header": [], "ActiLife": [title, "X,Y,Z"]}[layout]
    source, blocks = read(tmp_path, "\n".join(header + lines))
    assert datetime.fromisoformat(source.describe()["start"]) == START + timedelta(0, rows / 50)
    assert np.array_equal(stacked(blocks), ACC)
    assert any(f"the first {rows / 50:g} s hold no samples" in note for note in source.notes)


def test_columns_are_told_apart_after_many_missing_rows(tmp_path):
    header = "t,hip_x,hip_y,hip_z,b_x,b_y,b_z,gyro_x (rad/s),gyro_y (rad/s),gyro_z (rad/s)\n"
    content = header + "".join(f"{at / 50}{',' * 9}\n" for at in range(-900, 0))
    _, (block,) = read(tmp_path, content + table("", "{t},{x},{y},{z},0,0.1,0,1,2,3"))
    assert np.array_equal(np.c_[block.acc, block.gyr][-1], [*ACC[-1], 1, 2, 3])


def test_without_times_a_run_of_empty_rows_is_a_gap_and_a_lone_one_is_not(tmp_path):
    rows = table("").splitlines(keepends=True)
    source, blocks = read(
        tmp_path, "".join(["x,y,z\n", *rows[:50], ",,\n", *rows[50:100], ",,\n" * 50, *rows[100:]]), fs_hz=50
    )
    assert runs(blocks) == [(0, 100), (3, 200)]
    assert "passed over" in source.notes[-1]


@pytest.mark.parametrize(
    ("header", "per_g", "unit"),
    [
        ("x (mm/s²),y (mm/s²),z (mm/s²)", 1000 * G, None),
        ("x,y,z\nmm/s^2,mm/s^2,mm/s^2", 1000 * G, None),
        ("ax_cm/s/s,ay_cm/s/s,az_cm/s/s", 100 * G, None),
        ("x [ft/s2],y [ft/s2],z [ft/s2]", 32.17405, None),
        ("x (1/64g),y (1/64g),z (1/64g)", 64, None),
        ("x [g/256],y [g/256],z [g/256]", 256, None),
        ("# Sensitivity: 16384 LSB/g\nx,y,z", 16384, None),
        ("counts_per_g,2048\nx,y,z", 2048, None),
        ("Scale 0.244 mg/LSB\nx,y,z", 1000 / 0.244, None),
        ("Units: cm/s^2, deg/s\nx,y,z", 100 * G, None),
        ("x,y,z", 4096, 4096),
        ("x (g),y (g),z (g)", 341.3, "341.3"),
        ("x,y,z", 1000 * G, "mm/s²"),
    ],
)
def test_any_scale_is_read_from_the_header_or_given(tmp_path, header, per_g, unit):
    source, (block,) = read(tmp_path, table(header, acc=np.rint(ACC * per_g)), fs_hz=50, unit=unit)
    np.testing.assert_allclose(block.acc, ACC, atol=0.51 / per_g)
    assert not any("check" in note for note in source.notes)
    assert np.array_equal(kinelive.read(source.path, fs_hz=50, unit=source.unit).acc, block.acc)


def test_counts_are_no_epochs_once_their_scale_is_given_and_no_milli_g_without_a_word(tmp_path):
    counts = np.rint(np.abs(walk(clock(50)) * [1, 2, 1] - [0, 1, 0]) * 1024)
    assert np.array_equal(
        read(tmp_path, table(acc=counts / 4 // 1), fs_hz=50, unit=256)[1][0].acc, counts // 4 / 256
    )
    source, _ = read(tmp_path, table("x [LSB],y [LSB],z [LSB]", acc=np.rint(ACC * 1024)), fs_hz=50)
    assert "how many make 1 g" in source.notes[0]


def test_a_toolbox_file_of_linear_acceleration_does_not_pass_for_g(tmp_path):
    source, _ = read(
        tmp_path, table("time,ax,ay,az,aT", "{t},{x},{y},{z},1", 3.8, walk(clock(50)) - [0, 1, 0])
    )
    assert (source.unit, "no gravity" in source.notes[-1]) == ("m/s2", True)


def test_an_array_takes_counts_per_g_too():
    acc = walk(clock(50, 5))
    (truth,), (epoch,) = (kinelive.analyze(acc * n, fs_hz=50, unit=n).epochs for n in (1, 64))
    assert (
        epoch["enmo_mg"]
        == truth["enmo_mg"]
        == kinelive.Pipeline(fs_hz=50, unit=64).push(64 * acc).epochs[0]["enmo_mg"]
    )


@pytest.mark.parametrize("per_g", [64, 256, 2048, 4096, 8192, 16384])
def test_counts_of_an_unknown_scale_are_pointed_out(tmp_path, per_g):
    source, _ = read(tmp_path, table(acc=np.rint(walk(clock(50)) * per_g)), fs_hz=50)
    assert "counts per g" in source.notes[-1]


@pytest.mark.parametrize(("unit", "per_g"), [("g", 1), ("mg", 1000), ("m/s2", G)])
@pytest.mark.parametrize("turns_hz", [0.1, 1.5])
def test_a_turning_sensor_has_gravity_and_a_unit(tmp_path, unit, per_g, turns_hz):
    angle = 2 * np.pi * turns_hz * (t_s := clock(50, 40))
    acc = np.c_[np.sin(angle), np.cos(angle), 0 * angle] * walk(t_s)[:, 1:2]
    content = table("t,a_x,a_y,a_z,b_acc_x,b_acc_y,b_acc_z", "{t},{x},{y},{z},0.1,0,0", per_g, acc)
    source, blocks = read(tmp_path, content)
    assert source.unit == unit
    np.testing.assert_allclose(stacked(blocks), acc, atol=1e-12)
    assert not any("no gravity" in note or "check" in note for note in source.notes)


def test_a_given_rate_that_is_slightly_off_the_clock_gets_notes(tmp_path):
    t_s = clock(49.583, 360)
    source, _ = read(tmp_path, table("t,x,y,z", "{t:.3f},{x},{y},{z}", acc=walk(t_s), t_s=t_s), fs_hz=50)
    assert source.notes == [
        "the time column shows 49.583 Hz, but 50 Hz was given and is used",
        "the file's clock ends 3 s later than the results' times",
    ]


@pytest.mark.parametrize("fs_hz", [9.93, 10, 12.5, 17])
@pytest.mark.parametrize("jitter_s", [0, 0.02])
def test_low_rates_keep_their_times(tmp_path, fs_hz, jitter_s):
    t_s = clock(fs_hz, 120)
    t_s[1:] += np.random.default_rng(0).uniform(-jitter_s, jitter_s, len(t_s) - 1)
    slow = np.c_[0 * t_s, 1 + 0.2 * np.sin(t_s), 0 * t_s]
    source, blocks = read(tmp_path, table("time,seconds_elapsed,x,y,z", "1,{t},{x},{y},{z}", G, slow, t_s))
    assert (len(runs(blocks)), source.fs_hz) == (1, pytest.approx(fs_hz, abs=0.6))
    acc = stacked(blocks)
    np.testing.assert_allclose(acc[:, 1], 1 + 0.2 * np.sin(np.arange(len(acc)) / source.fs_hz), atol=0.012)


def test_a_phone_at_rest_that_repeats_its_value_leaves_no_gap(tmp_path):
    acc = walk(clock(50, 6))
    acc[100:200] = acc[100]
    source, blocks = read(tmp_path, table("time,gFx,gFy,gFz,TgF", "{t},{x},{y},{z},1", acc=acc))
    assert (source.fs_hz, runs(blocks)) == (50, [(0, 300)])


def test_a_pause_in_a_phyphox_workbook_is_a_gap(tmp_path):
    sheets = e.phyphox_sheets()
    sheets["Metadata Time"] += [["PAUSE", 1.995, UNIX + 2.245], ["START", 1.995, UNIX + 62.245]]
    sheets["Pressure"] = [["Time (s)", "Pressure (hPa)"], [0, 1000]]
    source, blocks = read(tmp_path, e.old_workbook(sheets))
    assert (source.started_at, runs(blocks)) == (UNIX + 0.25, [(0, 200), (62, 200)])
    assert "sheets that are not read: Pressure" in source.notes


def test_a_vicon_export_of_markers_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="no Devices section"):
        read(tmp_path, "Trajectories" + e.nexus().partition("Trajectories")[2], fs_hz=75)


def test_a_line_of_a_later_section_is_named_by_its_place_in_the_file(tmp_path):
    lines = e.nexus().split("\n")
    lines[700] = lines[700].replace(",90,", ",oops,", 1)
    with pytest.raises(InputError, match="line 701:"):
        read(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    "content",
    [
        w.GENEACTIV_HEADER + w.geneactiv_page(0),
        table(
            "Device Type,GENEActiv\nMeasurement Frequency,50 Hz",
            "{at:%Y-%m-%d %H:%M:%S:%f},{x},{y},{z},1,0,21",
        ),
    ],
    ids=["bin", "CSV"],
)
def test_a_geneactiv_names_its_brand_unless_the_user_does(tmp_path, content):
    path = read(tmp_path, content)[0].path
    results = [
        kinelive.analyze(path),
        kinelive.analyze(kinelive.read(path)),
        kinelive.analyze(path, brand="Other"),
    ]
    assert [one.summary["methods"]["settings"]["brand"] for one in results] == [
        "GENEActiv",
        "GENEActiv",
        "Other",
    ]
