"""Writes a simulated study's raw files: `python -m simulators.study_files lab|week FOLDER`."""

import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ingest.block import Floats
from simulators.instruments import Body
from simulators.wearer import Accelerometer, Wearer

ZONE = ZoneInfo("Europe/Oslo")
_LAB_HZ, _STAGE_S, _CART_EARLY_S = 30, 150, 30
_STAGES = {"Stand": ("stand", 0), "Walk 4": ("walk", 4), "Walk 6": ("walk", 6), "Run 9": ("run", 9)}
_PIECE_S = 10
_AWAKE = {  # how often each script is begun, and for how many pieces on average
    "sit 120": (0.35, 70),
    "stand 120": (0.15, 12),
    "potter 120": (0.15, 15),
    "walk 120 at 2.7": (0.2, 25),
    "walk 120": (0.135, 20),
    "run 120": (0.015, 70),
}
_IN_BED, _UP, _ON_THE_TABLE = "23:00", "07:00", ("Sunday 13:10", "Sunday 16:20")


def write_lab(folder: Path, people: int = 6) -> None:
    """Each person has a hip logger's file and a cart's. All did the same stages."""
    (folder / "raw").mkdir(parents=True, exist_ok=True)
    stages, sheet = (
        ["name,from_s,to_s,speed_kmh,trim_start_s"],
        ["file,person,group,mass_kg,height_cm,age_y,sex,with"],
    )
    for at, (name, (_, speed_kmh)) in enumerate(_STAGES.items()):
        stages.append(f"{name},{at * _STAGE_S},{(at + 1) * _STAGE_S},{speed_kmh or ''},90")
    script = ", ".join(f"{verb} {_STAGE_S}" + f" at {kmh}" * bool(kmh) for verb, kmh in _STAGES.values())
    for seed in range(people):
        person, mass_kg, height_cm = f"S{seed + 1}", 58 + 5 * seed, 162 + 4 * seed
        wearer, body = Wearer(script, seed=seed, height_cm=height_cm), Body()
        acc = wearer.record(Accelerometer("hip", _LAB_HZ))
        _save(
            folder / f"raw/{person}_hip.csv", "t,x,y,z", np.column_stack([np.arange(len(acc)) / _LAB_HZ, acc])
        )
        rng, breaths = np.random.default_rng(seed), []
        economy = rng.normal(1, 0.06)
        for t_s in range(-_CART_EARLY_S, len(_STAGES) * _STAGE_S):
            body.live_a_second(wearer.bout_at(max(t_s, 0)), 0.0)
            vo2 = body.vo2 * mass_kg * economy * rng.normal(1, 0.05)
            breaths.append((t_s + _CART_EARLY_S, vo2, vo2 * body.rer))
        _save(folder / f"raw/{person}_cart.csv", "time_s,vo2_ml_min,vco2_ml_min", np.array(breaths[::3]))
        sheet.append(
            f"raw/{person}_hip.csv,{person},{'AB'[seed % 2]},{mass_kg},{height_cm},{24 + 7 * (seed % 4)},"
            f"{'fm'[2 * seed >= people]},raw/{person}_cart.csv@-{_CART_EARLY_S}"
        )
    _write_lines(folder / "plan.csv", stages)
    _write_lines(folder / "sheet.csv", sheet)


def write_week(folder: Path, people: int = 4, kept_s: int = 3600) -> None:
    """A week on the hip, in which the clocks go forward. Only the first `kept_s` of each hour are written."""
    (folder / "raw").mkdir(parents=True, exist_ok=True)
    start = datetime(2026, 3, 25, 12, tzinfo=ZONE)
    sheet, diary = ["file,person,group,mass_kg,height_cm,age_y,sex"], ["person,date,bed,wake"]
    for seed in range(people):
        person = f"S{seed + 1}"
        write_free_living(folder / f"raw/{person}.parquet", start, 7 * 24, 20, seed, kept_s)
        sheet.append(
            f"raw/{person}.parquet,{person},{'AB'[seed % 2]},{60 + 6 * seed},172,40,{'fm'[seed // 2 % 2]}"
        )
        diary += [f"{person},{start + timedelta(day):%Y-%m-%d},{_IN_BED},{_UP}" for day in range(6)]
    _write_lines(folder / "sheet.csv", sheet)
    _write_lines(folder / "diary.csv", diary)


def write_free_living(
    path: Path, start: datetime, hours: int, fs_hz: int, seed: int, kept_s: int = 3600
) -> None:
    """As Parquet. Like a logger's, its clock is set to local time at the start and runs straight on."""
    rng = np.random.default_rng(seed)
    doing, zero = _activities(start, rng), np.datetime64(start.replace(tzinfo=None), "ms")
    schema = pa.schema([("time", pa.timestamp("ms")), *((axis, pa.float32()) for axis in "xyz")])
    with pq.ParquetWriter(path, schema, compression="zstd") as writer:
        for hour in range(hours):
            names = [next(doing) for _ in range(3600 // _PIECE_S)][: kept_s // _PIECE_S]
            acc = np.vstack([_piece(name, fs_hz, rng) for name in names]).round(3)
            stamps = zero + (3_600_000 * hour + np.arange(len(acc)) * 1000 // fs_hz).astype("timedelta64[ms]")
            writer.write_table(pa.table([stamps, *acc.T], schema=schema))


def _activities(start: datetime, rng: np.random.Generator) -> Iterator[str]:
    """The script that each piece is taken from. Nobody lies or sits for an hour without stirring."""
    now_s, name, left = start.timestamp(), "", 0
    while True:
        local = datetime.fromtimestamp(now_s, start.tzinfo)
        if not left:
            name = str(rng.choice(list(_AWAKE), p=[share for share, _ in _AWAKE.values()]))
            left = int(rng.geometric(1 / _AWAKE[name][1]))
        stirs = rng.random() < 0.005 or now_s % 2400 < _PIECE_S
        if _ON_THE_TABLE[0] <= f"{'Sunday' * (local.weekday() == 6)} {local:%H:%M}" < _ON_THE_TABLE[1]:
            yield "table"
        elif not _UP <= f"{local:%H:%M}" < _IN_BED:
            yield "stand 120" if stirs else "lie 120"
        else:
            yield "potter 120" if stirs else name
        now_s, left = now_s + _PIECE_S, left - 1


def _piece(name: str, fs_hz: int, rng: np.random.Generator) -> Floats:
    count = _PIECE_S * fs_hz
    if name == "table":
        return rng.normal((0, 0, 1), 0.004, (count, 3))
    first = int(rng.integers(1, 12)) * count
    return _two_minutes(name, fs_hz)[first : first + count]


@cache
def _two_minutes(name: str, fs_hz: int) -> Floats:
    return Wearer(name).record(Accelerometer("hip", fs_hz))


def _save(path: Path, header: str, rows: Floats) -> None:
    np.savetxt(path, rows, "%.4f", ",", header=header, comments="", encoding="utf-8")


def _write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("lab", "week") or Path(sys.argv[2]).exists():
        sys.exit("give lab or week, and the name of a new folder")
    (write_lab if sys.argv[1] == "lab" else write_week)(Path(sys.argv[2]))
