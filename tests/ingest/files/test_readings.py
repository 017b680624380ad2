"""Heart, treadmill and gas files give the values that were written, or a message that names the cause."""

import csv
import gzip
from contextlib import suppress
from datetime import time, timedelta
from functools import partial

import fitdecode
import numpy as np
import openpyxl
import pytest
from fit_tool.profile.profile_type import Sport
from hypothesis import given
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.files import open_file
from ingest.files.readings import extract
from ingest.files.readings.alignment import AddedFile, Alignment
from ingest.files.readings.formats import read_readings
from tests.bombs import zipped
from tests.ingest.files import reading_files as made
from tests.ingest.files.test_fuzz import edited, edits, ends, fuzz

START = "2026-03-14T09:00:00Z"
SAVED_AS = {
    "semicolons": partial(made.text, delimiter=";", encoding="cp1252"),
    "utf-16": partial(made.text, delimiter="\t", encoding="utf-16"),
    "xlsx": made.xlsx,
    "xml": made.spreadsheet_xml,
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="a"):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_readings(path)

    return read


def listed(file, column):
    return [(round(t_s, 3), round(value, 2)) for t_s, value in zip(*file.series[column], strict=True)]


@pytest.mark.parametrize("save", SAVED_AS)
@pytest.mark.parametrize("cart", made.CARTS)
def test_each_cart_however_it_is_saved(read, tmp_path, cart, save):
    file = read(SAVED_AS[save](made.CARTS[cart]()), made.LAST)
    true = {"vo2_ml_min": 2000, "vco2_ml_min": 1700, "hr_bpm": 150, "speed_kmh": 12.5, "grade_pct": 1}
    assert file.format == cart
    assert {key: listed(file, key) for key in file.series} == {
        key: [(t_s, value) for t_s in made.BREATHS_S] for key, value in true.items()
    }
    extract.write(file, kept := tmp_path / "kept")
    assert listed(read_readings(kept), "vo2_ml_min") == listed(file, "vo2_ml_min")
    with pytest.raises(InputError, match="--with") as refusal:
        open_file(tmp_path / made.LAST, fs_hz=50)
    assert not [secret for secret in made.SECRETS if secret in f"{kept.read_text()} {refusal.value}"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda rows: made.text(rows[:3]),
        lambda rows: made.text([*rows[:9], *rows[3:]]),
        lambda rows: made.text([row[:3] + row[4:] for row in rows]),
        lambda rows: made.spreadsheet_xml(rows).replace(b'"5"', f'"{made.LAST}"'.encode()),
    ],
)
def test_a_refusal_quotes_nothing_of_a_cart(read, damage):
    with pytest.raises(InputError) as refusal:
        read(damage(made.cosmed()))
    assert not [secret for secret in made.SECRETS if secret in str(refusal.value)]


def test_a_treadmill_that_a_cart_lacks_is_no_channel(read):
    file = read(made.text(made.zan()).replace(b"150,12500", b"0,0"))
    assert (set(file.series), "heart rate, speed" in file.notes[0]) == ({"vo2_ml_min", "vco2_ml_min"}, True)


@pytest.mark.parametrize(
    ("heading", "times", "t_s", "start"),
    [
        ("time_s", "5|65.5", [5, 65.5], None),
        ("Time [ms]", "5000|65500", [5, 65.5], None),
        ("Time (min)", "0,5|1,25", [30, 75], None),
        ("t", "0:05|1:05.5|75:00", [5, 65.5, 4500], None),
        ("t", "59:59|1:00:01", [3599, 3601], None),
        ("t", "23:59|24:10:00", [1439, 1450], None),
        ("Zeit", "00:00:05|00:01:05,5", [5, 65.5], None),
        ("Time", "23:59:59|00:00:01", [0, 2], "23:59:59.000"),
        ("Time (hh:mm)", "10:15|10:17", [0, 120], "10:15:00.000"),
        ("Time", "2:15:00 PM|2:15:07 PM", [0, 7], "14:15:00.000"),
        ("timestamp", "1773478800|1773478802", [0, 2], "2026-03-14T09:00:00.000Z"),
        ("timestamp", "1773478800000|1773478800500", [0, 0.5], "2026-03-14T09:00:00.000Z"),
        (
            "Time",
            "2026-03-14T10:00:00+01:00|2026-03-14T10:00:03+01:00",
            [0, 3],
            "2026-03-14T10:00:00.000+01:00",
        ),
        ("Time", "14.03.2026 10:00|14.03.2026 10:01", [0, 60], "2026-03-14T10:00:00.000"),
        ("Time", "03/04/2026 10:00:00|03/04/2026 10:00:01", [0, 1], "10:00:00.000"),
        ("Date;Time", "2026-03-14;23:59:59|2026-03-15;00:00:01", [0, 2], "2026-03-14T23:59:59.000"),
        ("Date;Time", "2026-03-14;00:10:00|2026-03-14;00:10:02", [0, 2], "2026-03-14T00:10:00.000"),
        ("Time[s];Time", "1;2026-03-14 10:00:01|2;2026-03-14 10:05:02", [1, 302], "2026-03-14T10:00:00.000"),
        ("Time[s]", "1,400|1,401", [1400, 1401], None),
        ("Time", "1 min|2 min", [60, 120], None),
        ("seconds", "9|5|0", [0, 5, 9], None),
    ],
)
def test_times(read, heading, times, t_s, start):
    file = read("\n".join([f"{heading};HR", *(f"{cell};90" for cell in times.split("|"))]))
    assert (listed(file, "hr_bpm"), file.start and str(file.start)) == ([(at, 90) for at in t_s], start)


def test_minutes_and_seconds_that_excel_took_for_hours(read):
    times = [time(0, 56), time(1, 0), time(2, 0), time(23, 0), timedelta(hours=24, minutes=30)]
    file = read(made.xlsx([["Tid", "V'O2", "VTex"], ["min", "mL/min", "L"], *([at, 900, 2] for at in times)]))
    assert file.series["vo2_ml_min"].t_s.tolist() == [56, 60, 120, 1380, 1470]


@pytest.mark.parametrize(
    ("heading", "cell", "column", "value"),
    [
        ("Speed (m/s)", "2,5", "speed_kmh", 9),
        ("speed_mph", "5", "speed_kmh", 8.05),
        ("enhanced_speed", "2.5", "speed_kmh", 9),
        ("Pace (min/km)", "4:48", "speed_kmh", 12.5),
        ("Pace [min/mi]", "8", "speed_kmh", 12.07),
        ("Speed", "5 mph", "speed_kmh", 8.05),
        ("Incline", "5%", "grade_pct", 5),
        ("Slope (°)", "10", "grade_pct", 17.63),
        ("Fréquence cardiaque", "71", "hr_bpm", 71),
        ("V̇O₂ (L·min⁻¹)", "2,310", "vo2_ml_min", 2310),
        ("VO2 (ml/min)", "2,310", "vo2_ml_min", 2310),
        ("VO2", "2.31", "vo2_ml_min", 2310),
        ("VO2;RER", "2000;0.9", "vco2_ml_min", 1800),
        ("HR max;HR", "190;71", "hr_bpm", 71),
    ],
)
def test_units(read, heading, cell, column, value):
    assert listed(read(f"A title\n\ntime_s;{heading}\n0;{cell}\n1;{cell}\nMean;{cell}"), column) == [
        (0, value),
        (1, value),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("hr,speed\n60,5\n61,5", "no time column"),
        ("t,x,y,z\n0,0,0,1", "no header row names"),
        ("t,hr\n0,-\n1,", "holds no values"),
        ("t,VO2\n0,35\n1,36", "unit cannot be told"),
        ("t,Speed (knots)\n0,3\n1,4", "unit is not one"),
        ("t,hr\n0,60\n9,61\n3,62\n10,60", "backwards at line 4"),
        ("t,speed\n0,10,5\n1,10,5", "line 2 has more cells"),
        ("t,speed\n0,8\n60,ten", "speed is not a number"),
        ("<gpx version='1'>", "GPX"),
        (made.tcx(START, 3)[:-30], "TCX file is damaged"),
        (made.fit(START, 3)[:-2] + b"ab", "FIT file is damaged"),
    ],
    ids=range(12),
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(("step", "cause"), [(0.02, "give --columns"), (20, "give --columns"), (1, "--with")])
def test_a_sensor_s_table_with_a_heart_rate_is_not_taken_for_readings(tmp_path, step, cause):
    rows = [["time", "up", "side", "front", "hr"], *([at * step, 1, 0, at % 2, 70] for at in range(50))]
    (path := tmp_path / "a.csv").write_bytes(made.text(rows))
    with pytest.raises(InputError, match=cause):
        open_file(path)


def test_polar_flow(read):
    file = read(
        f"Name,Sport,Date,Start time,Average heart rate (bpm),HR max,\n"
        f"{made.LAST},RUNNING,03-04-2026,18:06:11,152,190,\n"
        "Sample rate,Time,HR (bpm),Speed (km/h),Pace (min/km),Cadence,\n"
        "1,00:00:00,,0.0,00:00,0,\n,00:00:01,120,9.0,06:40,78,"
    )
    assert (str(file.start), listed(file, "hr_bpm")) == ("2026-04-03T18:06:11.000", [(1, 120)])
    assert listed(file, "speed_kmh") == [(0, 0), (1, 9)]


def test_beats_get_their_own_times_however_they_are_stamped(read):
    rr_ms = np.random.default_rng(1).integers(550, 650, 200)
    ends_s, kept = np.cumsum(rr_ms) / 1000, np.r_[0:80, 120:200]
    arrivals = [f"{np.ceil(ends_s[at])},{rr_ms[at]}" for at in kept]
    packets = [
        f"{s},{' '.join(str(rr_ms[at]) for at in kept if np.ceil(ends_s[at]) == s)}" for s in range(130)
    ]
    for lines in (arrivals, packets):
        t_s, values = read("\n".join(["time_s,RR-interval [ms]", *lines])).series["rr_ms"]
        assert values.tolist() == rr_ms[kept].tolist()
        assert np.abs(t_s - ends_s[kept]).max() < 0.7
        assert np.count_nonzero(np.abs(np.diff(t_s) - values[1:] / 1000) > 1e-6) == 1  # the dropout
    assert read("\n".join(map(str, rr_ms / 1000))).series["rr_ms"].t_s == pytest.approx(ends_s)
    sampled = read("\n".join(["time_s,hr,rr", *(f"{s},100,{rr_ms[s]}" for s in range(100))]))
    assert (set(sampled.series), "every beat" in sampled.notes[0]) == ({"hr_bpm"}, True)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped({"a/b.fit": [content]})])
def test_fit(read, pack):
    file = read(pack(made.fit(START, 4, ahead_h=-7)))
    assert (str(file.start), listed(file, "hr_bpm")[-1]) == ("2026-03-14T02:00:00.000-07:00", (3, 103))
    assert (listed(file, "speed_kmh")[0], listed(file, "grade_pct")[0]) == ((0, 10.8), (0, 2))
    assert listed(file, "rr_ms")[:3] == [(0.49, 490), (1, 510), (1.49, 490)]


def test_a_watch_that_died_and_a_ride(read):
    assert "cut short" in read(made.fit(START, 30)[:-40]).notes[0]
    for ride in (made.fit(START, 4, sport=Sport.CYCLING), made.tcx(START, 4, sport="Biking")):
        assert "speed_kmh" not in read(ride).series


@pytest.mark.parametrize("speed", [True, False])
def test_tcx(read, speed):
    file = read(made.tcx(START, 3, speed=speed))
    assert (str(file.start), listed(file, "hr_bpm")) == (
        "2026-03-14T09:00:00.000Z",
        [(0, 100), (1, 101), (2, 102)],
    )
    assert listed(file, "speed_kmh")[:2] == [(0, 10.8), (1, 10.8)]


SEEDS = [made.fit(START, 5, ahead_h=1), made.tcx(START, 3), made.spreadsheet_xml(made.cortex()[:15])]
SEEDS += [made.text(cart(), ";") for cart in made.CARTS.values()]
SEEDS += [
    b"Date,Time,rr,speed\n2026-03-14,10:00:00,800,5\n2026-03-14,10:00:01,810 790,6",
    b"t,hr,pace\n0,60,5\n1,61,6",
]


@fuzz
@given(st.sampled_from(SEEDS), edits, ends)
def test_any_bytes_give_readings_in_order_or_a_refusal(read, seed, changes, end):
    with suppress(InputError):
        file = read(edited(seed, changes, end))
        assert all(
            (np.diff(t_s) >= 0).all() and np.isfinite(values).all() for t_s, values in file.series.values()
        )
        Alignment([AddedFile(file)], file.start).feed().around(0, 100)


@pytest.mark.parametrize("name", ["activity-small-fenix2-run", "garmin-fenix-5-run"])
def test_real_runs_agree_with_their_watch_s_totals(data, name):
    file = read_readings(path := data / "heart" / f"fitdecode__{name}.fit")
    (session,) = (
        frame
        for frame in fitdecode.FitReader(path)
        if getattr(frame, "name", "") == "session" and frame.frame_type == fitdecode.FIT_FRAME_DATA
    )
    (t_s, bpm), speed = file.series["hr_bpm"], file.series["speed_kmh"]
    if session.has_field("avg_heart_rate"):  # the older watch gives none
        assert np.trapezoid(bpm, t_s) / np.ptp(t_s) == pytest.approx(
            session.get_value("avg_heart_rate"), abs=3
        )
    assert np.trapezoid(speed.values / 3.6, speed.t_s) == pytest.approx(
        session.get_value("total_distance"), rel=0.05
    )


@pytest.mark.parametrize(
    ("name", "kcal", "per_min"),
    [
        ("spiro__cosmed_test.xlsx", "EEm", 1),
        ("whippr__ramp_cosmed.xlsx", "EEm", 1),
        ("whippr__step_cortex.xlsx", "EU", 1440),
    ],
)
def test_real_carts_agree_with_their_own_energy(data, name, kcal, per_min):
    rows = list(openpyxl.load_workbook(path := data / "carts" / name).worksheets[0].values)
    header = next(row for row in rows if kcal in row)
    own = [
        cell / per_min for row in rows if isinstance(cell := row[header.index(kcal)], int | float) and cell
    ]
    gas = read_readings(path).series
    weir = (3.941 * gas["vo2_ml_min"].values + 1.106 * gas["vco2_ml_min"].values) / 1000
    assert weir == pytest.approx(own, rel=0.06)  # Cortex's equation is not Weir's, least so over an RER of 1
    assert weir.sum() == pytest.approx(sum(own), rel=0.02)


def test_a_real_zan_file_agrees_with_its_mass_and_protocol(data):
    lines = (path := data / "carts" / "spiro__zan_ramp").read_text("cp1252").splitlines()
    names = [line.split(",")[2] for line in lines if line.startswith("P=")]
    kcal_day = [
        float(line.split(",")[names.index("REE") + 1])
        for line in lines
        if line[:2] in ("B1", "B2") and "," in line
    ]
    file = read_readings(path)
    assert file.series["speed_kmh"].values.max() == 22.5
    assert set(file.series["grade_pct"].values) == {1}
    t_s, vo2 = file.series["vo2_ml_min"]
    assert (len(t_s), t_s[-1], vo2[0]) == (607, 853.324, 536)
    assert 1440 * (3.941 * vo2[0] + 1.106 * file.series["vco2_ml_min"].values[0]) / 1000 == pytest.approx(
        kcal_day[0], rel=0.01
    )


def test_real_vo2_master_files_agree_with_their_uptake_per_kg(data):
    for path in sorted((data / "energy" / "weee").glob("P[0-9]*.csv")):
        rows = csv.DictReader(path.read_text("utf-8").splitlines())
        per_kg = [value for row in rows if (value := float(row["VO2[mL/kg/min]"] or 0))]
        file = read_readings(path)
        mass_kg = file.series["vo2_ml_min"].values / per_kg
        assert 45 < np.median(mass_kg) < 120
        assert np.percentile(np.abs(mass_kg / np.median(mass_kg) - 1), 99) < 0.02
        assert (file.format, set(file.series) - {"hr_bpm"}) == ("VO2 Master", {"vo2_ml_min"})
