"""The comparison itself: what it lets pass, and what it does not."""

import math

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.releases.agreement import ENERGY, STEPS, compare, read

ROW = {"steps": 9, "met": 2.5, "rest": 0.0, "gait": None, "flags": ["gap"], "methods": {"mad": "mean"}}
TABLE = "t_s,met,gait\n0,2.5,walking\n5,,\n"


@pytest.mark.parametrize(
    "change", [{"hr_bpm": 90}, {"met": 2.5 + 1e-10}, {"rest": 1e-13}, {"methods": {"enmo": "other"}}]
)
def test_a_result_may_gain_keys_and_change_its_last_bits_and_wording(change):
    assert compare([ROW], [ROW | change]).differences == []


@pytest.mark.parametrize(
    "change",
    [
        *({"met": value} for value in (2.5 + 1e-8, None, math.nan, math.inf, "2.5")),
        *({"steps": value} for value in (10, 9.0)),
        *({"flags": value} for value in ([], ["gap", "clipping"], ["clipping"], ("gap",))),
        {"rest": 1e-10},
        {"gait": 0},
        {"methods": None},
    ],
)
def test_any_other_change_of_a_value_is_found(change):
    (difference,) = compare([ROW], [ROW | change]).differences
    assert difference.startswith(f"/0/{next(iter(change))}")


@pytest.mark.parametrize("key", [*ROW, "silent_s"])
def test_a_lost_key_is_found(key):
    row = ROW | {"silent_s": 1.5}
    assert compare(row, {k: v for k, v in row.items() if k != key}).differences == [f"/{key} is gone"]


def test_the_largest_relative_difference_is_told():
    assert compare([1.0, 100.0, 3.0], [1.0, 80.0, 2.9]).largest == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("t_s,met,gait,hr_bpm\n0,2.5,walking,90\n5,,,91\n", True),
        ("t_s,hr_bpm,met,gait\n0,90,2.5,walking\n5,91,,\n", False),
        ("t_s,gait,met\n0,walking,2.5\n5,,\n", False),
        ("t_s,met\n0,2.5\n5,\n", False),
        (TABLE.replace("met", "MET"), False),
        (TABLE.replace("2.5", "2.50001"), False),
        (TABLE.replace("5,,", "5,0,"), False),
        (TABLE.replace("5,,", "5.0,,"), False),
        (TABLE.removesuffix("5,,\n"), False),
    ],
)
def test_a_table_may_only_gain_columns_at_its_end(tmp_path, text, kept):
    (tmp_path / "was.csv").write_text(TABLE)
    (tmp_path / "now.csv").write_text(text)
    assert (not compare(read(tmp_path / "was.csv"), read(tmp_path / "now.csv")).differences) == kept


def test_another_type_in_parquet_is_found(tmp_path):
    for kind in ("int64", "int32"):
        pq.write_table(pa.table({"steps": pa.array([9], kind)}), tmp_path / f"{kind}.parquet")
    (difference,) = compare(read(tmp_path / "int64.parquet"), read(tmp_path / "int32.parquet")).differences
    assert "steps: int32" in difference


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"met": 3.0, "energy_from": "speed", "flags": ["gap", "entered_speed_unlikely"]}, True),
        ({"met": 3.0, "energy_from": "movement"}, False),
        ({"met": "3", "energy_from": "speed"}, False),
        ({"steps": 10, "energy_from": "speed"}, False),
        ({"flags": [], "energy_from": "speed"}, False),
    ],
)
def test_a_correction_frees_only_its_own_fields(change, kept):
    assert (not compare([ROW], [ROW | change], ENERGY).differences) == kept


def test_a_corrected_total_stays_near_and_the_releases_steps_are_still_found():
    totals, steps = {"class_min": {}, "steps": 100}, [{"t_s": 0.5 * i} for i in range(20)]
    assert [not compare(totals, totals | {"steps": n}, STEPS).differences for n in (110, 130)] == [
        True,
        False,
    ]
    changed = [{"t_s": -0.5}, *steps], steps[5:]
    assert [not compare({"steps": steps}, {"steps": s}, STEPS).differences for s in changed] == [True, False]
