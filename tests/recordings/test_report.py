"""Reports and exports: what they count, what they claim, and users' text."""

import csv
import re
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

from ingest.block import Block
from ingest.errors import InputError
from ingest.protocol import parse
from recordings.export import writers
from recordings.export.tables import TABLES
from recordings.storage.reader import Recording
from simulators.instruments import CHANNELS, Instruments
from simulators.protocol import with_stage_messages
from simulators.wearer import Accelerometer, Wearer
from studies import compare
from tests.recordings.made import VERSION_1, Document, record, said, samples

EVIL = '=1+1,"</title><script>alert(1)</script><img src=x onerror=alert(1)>{{7*7}}\r@x'


def rendered(tmp_path, *streams, **about):
    with Recording(record(tmp_path / "a.mcap", *streams, **about)) as recording:
        return compare.report(recording)


def figure(html, label):
    return re.findall(rf"<dt>{label}</dt><dd>(\S+) ", html)


def methods(html):
    return Document(re.search(r'<p class="methods">.*?</p>', html)[0]).text


def fits_a4(page, html):
    """Whether the printed page, less its margins, holds everything, and each table keeps to its column."""
    page.set_content(html)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 695, "height": 1000})
    return page.locator("html, .scroll").evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)")


def worn(site, person="Ann", **settings):
    return {"person": person, "site": site, **settings}


def test_the_report_has_every_part_and_prints_within_the_page(page):
    with Recording(VERSION_1) as recording:
        html = compare.report(recording)
    page.set_content(html)
    headings = {text.partition(":")[0] for text in page.locator("h3").all_inner_texts()}
    assert headings >= {"Notes", "Timeline", "Minutes and energy", "Markers", "Stages", "Running mechanics"}
    assert headings >= {"Quantile curves and L-moments", "Signal quality", "Methods"}
    assert "simulated, not measured" in methods(html)
    assert fits_a4(page, html)


def test_new_fields_reach_the_stage_table_and_the_methods_where_they_are_known(tmp_path, page):
    subprocess.run([sys.executable, "-m", "tests.recordings.new_fields", tmp_path], check=True)
    new, old = ((tmp_path / f"{name}.html").read_text(encoding="utf-8") for name in ("new", "old"))
    first, second = (Document(new).table("Stage", number)["Run"] for number in (0, 1))
    assert list(first)[-3:] == ["Cadence steps/min", "Sway cm", "Notes"]
    assert (first["Sway cm"], second) == ("1.25", {"Stage": "Run", "Mood": "<b>keen", "Load kg": "2"})
    assert "Sway: How far the {trunk} moves. Mood: As it felt." in methods(new)
    assert "Never" not in new
    assert fits_a4(page, new)
    with Recording(VERSION_1) as recording:
        assert old == compare.report(recording)


def test_a_person_counts_once_across_sensors_and_new_starts(tmp_path):
    hip = [worn("hip"), samples("walk 10"), said("reset"), samples("walk 20", t0=10)]
    html = rendered(
        tmp_path,
        ("arm", 0, [worn("wrist"), samples("walk 30", "wrist")]),
        ("hip", 0, hip),
        ("spare", 40, [worn("chest"), samples("run 6", "chest")]),
        ("other", 0, [worn("hip", "Bea"), samples("stand 5")]),
    )
    assert figure(html, "Time with samples") == ["00:35", "00:05"]
    assert figure(html, "MVPA") == ["0.6", "0.0"]
    counted = {name: row["In the totals"] for name, row in Document(html).table("Sensor").items()}
    assert [counted[name] for name in ("arm", "hip", "hip#2", "spare")] == ["no", "yes", "yes", "yes"]


def test_the_methods_name_only_what_was_used(tmp_path):
    text = methods(rendered(tmp_path, ("a", 0, [worn("wrist", mass_kg=61), samples("sit 5", "wrist")])))
    for used in ("recorded at the non-dominant wrist (50 Hz)", "mass (61 kg) was entered", "Hildebrand"):
        assert used in text
    assert "VO₂ (ml/kg/min) = 7.28 + 0.032 x" in text
    assert re.search(r"height \(170 cm\).* were assumed", text)
    assert not re.search("Vähä|contact|stiffness|gyroscope|cycling|ACSM|steps|stage|non-wear|simulated", text)


def test_a_change_of_method_or_wearer_is_told_with_its_time(tmp_path):
    walk = samples("walk 15")
    changes = {"cut_points": "hildebrand_hip", "person": "Bea", "mass_kg": 90}
    html = rendered(tmp_path, ("a", 0, [worn("hip", mass_kg=60), walk.cut(0, 500), changes, walk.cut(500)]))
    assert re.search(r"From 00:00 to 00:10, intensity was classed by MAD[^.]*22.5", methods(html))
    assert "From 00:10 to 00:15, intensity was classed by ENMO" in methods(html)
    assert "worn by Ann and Bea" in html
    assert "More than one mass" in html
    with Recording(tmp_path / "a.mcap") as recording:
        writers.write(recording, "epochs", "parquet", tmp_path / "e")
    assert pq.read_table(tmp_path / "e")["person"].to_pylist() == ["Ann", "Ann", "Bea"]


def test_a_useless_signal_gives_reasons_and_no_figures(tmp_path):
    weightless = Block(0, 50, {"acc": np.random.default_rng(0).normal(0, 0.01, (600, 3))})
    items = [said("stage", name="Walk"), weightless]
    html = rendered(tmp_path, ("a", 0, items), ("brief", 0, [said("stage", name="B"), samples("walk 1")]))
    assert [figure(html, label)[0] for label in ("MVPA", "Energy", "Steps")] == ["–"] * 3
    assert [figure(html, label)[1] for label in ("MVPA", "Energy", "Steps")] == ["–"] * 3
    assert "no gravity" in html
    assert "less than one epoch" in html
    assert "ENMO" not in methods(html)


def test_users_text_stays_text(tmp_path):
    own = {"name": EVIL, "metric": "mad_mg", "light": 10, "moderate": 20, "vigorous": 30}
    items = [worn("hip", EVIL, cut_points=own), said("stage", name=EVIL, activity=EVIL[:40], group=EVIL)]
    items += [said("label", activity=EVIL[:40]), said("span", name=EVIL), samples("run 10")]
    items += [said("marker", text=EVIL), said("stage", name="B"), samples("run 5", t0=10)]
    about = dict.fromkeys(("name", "notes", "protocol", "origin"), EVIL) | {"warnings": (EVIL,)}
    with Recording(record(tmp_path / "a.mcap", ("=<b'\"&", 0, items), **about)) as recording:
        for html in (compare.report(recording), compare.render([recording])):
            document = Document(html)
            assert not document.tags & {"script", "img"}
            assert "onerror" not in document.attributes
            assert EVIL in document.text
        writers.write(recording, "stages", "csv", tmp_path / "s.csv")
        writers.write(recording, "stages", "parquet", tmp_path / "s.parquet")
    with (tmp_path / "s.csv").open(newline="", encoding="utf-8") as file:
        first, _ = csv.DictReader(file)
    assert first["name"] == first["person"] == "'" + EVIL.replace("\r", "\n")
    assert first["sensor"] == "'=<b'\"&"
    assert pq.read_table(tmp_path / "s.parquet")["name"][0].as_py() == EVIL


@pytest.mark.parametrize("table", TABLES)
def test_both_formats_hold_the_stored_values(tmp_path, table):
    with Recording(VERSION_1) as recording:
        for name in ("csv", "parquet"):
            writers.write(recording, table, name, tmp_path / name)
        stored = [row for track in recording.tracks for row in track.rows(table.removesuffix("s"))]
    rows = pq.read_table(tmp_path / "parquet").to_pylist()
    texts = list(csv.DictReader((tmp_path / "csv").read_text().splitlines()))
    assert len(rows) == len(texts) > 0
    for row, text in zip(rows, texts, strict=True):
        for key, value in row.items():
            assert (
                value == float(text[key])
                if type(value) is float
                else text[key] == str("" if value is None else value)
            )
    for row, original in zip(rows, stored, strict=table != "raw"):
        numbers = {key: value for key, value in original.items() if not isinstance(value, list | dict)}
        assert numbers.items() <= row.items()


def test_the_raw_table_keeps_every_bit_and_each_gap(tmp_path):
    rng = np.random.default_rng(0)
    block = Block(7.0, 50, {"acc": rng.normal(0.6, 0.1, (200, 3)), "gyr": rng.normal(size=(200, 3))})
    streams = ("a", 0, [samples("stand 1")]), ("b", 3, [block.cut(0, 50), block.cut(150)])
    with Recording(record(tmp_path / "a.mcap", *streams)) as recording:
        writers.write(recording, "raw", "parquet", tmp_path / "raw")
        with pytest.raises(InputError, match="cannot write"):
            writers.write(recording, "raw", "csv", tmp_path / "raw" / "inside")
    table, kept = pq.read_table(tmp_path / "raw"), np.r_[0:50, 150:200]
    assert table["gyr_x_rad_s"].null_count == 50
    assert np.array_equal(table["z_g"][50:], block.acc[kept, 2])
    assert np.array_equal(table["gyr_y_rad_s"][50:], block.gyr[kept, 1])
    assert np.allclose(table["recording_s"][50:], 3 + kept / 50)


def test_heart_treadmill_and_gas_have_their_sections_and_methods(tmp_path):
    wearer, sensor = Wearer("run 60 at 10, run 60 at 14"), Accelerometer("lumbar", 50)
    protocol = parse(
        'name = "Two"\nstages = [{name = "Easy", duration_s = 60}, {name = "Hard", duration_s = 60}]'
    )
    items = Instruments(CHANNELS, 70).among(
        with_stage_messages(protocol, sensor, wearer), wearer.bout_at, 0.0
    )
    document = Document(rendered(tmp_path, ("a", 0, [{"site": "lumbar", "hr_max_bpm": 186}, *items])))
    heart, belt, gas = (document.table("Stage", number)["Easy"] for number in range(3))
    assert (heart["Heart rate bpm"], heart["Heart-rate zone"]) == ("132", "3")
    assert (belt["Pace min/km"], document.table("Stage", 1)["Hard"]["Pace min/km"]) == ("6:00", "4:17")
    assert float(gas["Effort, measured MET"]) == pytest.approx(10.5, abs=0.3)  # the simulator's, by the ACSM
    assert list(document.table("Steady running at"))[:2] == ["10 km/h", "14 km/h"]
    for said_so in ("0.40 km", "186 bpm, as entered", "Weir 1949", "RMSSD over 60 s", "Slade et al. 2021"):
        assert said_so in document.text
