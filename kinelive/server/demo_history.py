"""Some weeks of simulated history for the demo's wearers, as varied copies of the pipeline's results."""

import random
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

from ingest.settings import Settings
from recordings.people.parts import EPOCH_S
from recordings.people.reader import HistoryReader
from recordings.people.store import write_session
from simulators.demo import RUNNER, WALKER, demo_devices, tired
from simulators.devices import Device
from simulators.instruments import MAX_BPM, REST_BPM, Body
from simulators.script import Activity, Bout, parse_script
from simulators.wearer import Accelerometer, Wearer
from stream_core.heart.processor import ZONE_STARTS_PCT
from stream_core.pipeline import SensorPipeline

_Row = dict[str, Any]
_WARM_UP, _COOL_DOWN = "walk 180 at 5", "walk 120 at 5"
_HABITS = {  # the weeks, the hour, and each weekday's script
    RUNNER: (9, 7, {
        1: f"{_WARM_UP}, run 1500 at 12, {_COOL_DOWN}",
        3: f"{_WARM_UP}, run 420 at 10, {'run 120 at 15, run 120 at 10, ' * 4}{_COOL_DOWN}",
        5: f"{_WARM_UP}, run 300 at 10, run 2100 at 12, {_COOL_DOWN}",
    }),
    WALKER: (6, 12, dict.fromkeys((0, 2, 4, 6), "walk 1200 at 5, stand 120, walk 900 at 5")),
}  # fmt: skip
_LESSON_S, _LESSONS = 1500, (3, 10, (1, 3))
_SAMPLED_S, _SETTLED_S = 50, 20
_MISSED_SHARE = 0.12
_OF_THE_MOMENT = ("t_s", "time", "mvpa_min", "distance_m")
_TIRING_S, _DRIFT_BPM_PER_S = 3000, 0.005


def wearers() -> list[Device]:
    """Each person's first sensor."""
    firsts: dict[str, Device] = {}
    for device in demo_devices():
        firsts.setdefault(device.settings["person"], device)
    return list(firsts.values())


def write(folder: Path, device: Device, person_id: str) -> Iterator[str]:
    """Store the sessions up to yesterday that are not there yet, and give each one's id."""
    settings = {key: given for key, given in device.first_settings.items() if key != "speed_kmh"}
    weeks, hour, scripts = _habit(device)
    done = {session.date for session in HistoryReader(folder).sessions(person_id)}
    sample = cache(lambda activity, speed_kmh: _sample(device, settings, activity, speed_kmh))
    for days_ago in range(7 * weeks, 0, -1):
        day = date.today() - timedelta(days_ago)
        rng = random.Random(f"{device.name} {days_ago}")
        if day.weekday() not in scripts or day in done or rng.random() < _MISSED_SHARE:
            continue
        untrained = days_ago / (7 * weeks) - 0.6 + rng.gauss(0, 0.08)  # the runner's form improves
        rows = list(_epochs(device, scripts[day.weekday()], sample, untrained, rng))
        started_at = datetime.combine(day, time(hour, rng.randrange(30))).timestamp()
        yield write_session(folder, person_id, started_at, rows, settings, sensor=device.name)


def _habit(device: Device) -> tuple[int, int, dict[int, Sequence[Bout]]]:
    if (own := _HABITS.get(device.settings["person"])) is not None:
        return own[0], own[1], {day: parse_script(script) for day, script in own[2].items()}
    lesson = device.wearer.script * round(_LESSON_S / device.wearer.duration_s)
    return _LESSONS[0], _LESSONS[1], dict.fromkeys(_LESSONS[2], lesson)


def _sample(device: Device, settings: _Row, activity: Activity, speed_kmh: float) -> tuple[list[_Row], _Row]:
    """The pipeline's epochs of one steady activity, and how far each of their figures moves with fatigue."""
    own, paced = device.wearer, device.settings["person"] in _HABITS
    script = [Bout(activity, _SAMPLED_S if paced else _SETTLED_S + 15, speed_kmh)]
    script += [tired(script[0], own.height_cm)] if paced and activity == "run" else []
    wearer = Wearer(script, own.mass_kg, own.height_cm, own.seed)
    speed = {"speed_kmh": speed_kmh} if paced else {}
    pipeline = SensorPipeline(Settings().changed(settings | speed), EPOCH_S, windows=False)
    blocks = wearer.blocks(Accelerometer(device.sensor.site, min(device.sensor.fs_hz, 100)), packet_s=EPOCH_S)
    rows: list[_Row] = [dict(row) for block in blocks for row in pipeline.push(block).epochs]
    fresh = [row for row in rows if _SETTLED_S <= row["t_s"] < _SAMPLED_S]
    late = [row for row in rows if row["t_s"] >= _SAMPLED_S + _SETTLED_S]
    numbers = (key for key in fresh[0] if all(type(row[key]) is float for row in (*fresh, *late)))
    moved = (key for key in numbers if late and key not in _OF_THE_MOMENT)
    return fresh, {key: fmean(row[key] for row in late) - fmean(row[key] for row in fresh) for key in moved}


def _epochs(
    device: Device, script: Sequence[Bout], sample: Any, untrained: float, rng: random.Random
) -> Iterator[_Row]:
    body, t_s, run_s, metres = Body(), 0, 0, 0.0
    stretch, day_bpm = rng.uniform(0.85, 1.15), 6 * untrained + rng.gauss(0, 1.5)
    for bout in script:
        fresh, by_fatigue = sample(bout.activity, bout.speed_kmh)
        for _ in range(round(bout.seconds * (stretch if bout.seconds > 600 else 1) / EPOCH_S)):
            row = {key: given for key, given in rng.choice(fresh).items() if key not in _OF_THE_MOMENT}
            weary = 0.7 * untrained + run_s / _TIRING_S
            row |= {key: row[key] + weary * change for key, change in by_fatigue.items()}
            if row["speed_kmh"] is not None:
                row["distance_m"] = metres = metres + EPOCH_S * bout.speed_kmh / 3.6
            if "heart" in device.channels:
                for _ in range(EPOCH_S):
                    body.live_a_second(bout, 0.0)
                row |= _heart(body.hr_bpm + day_bpm + _DRIFT_BPM_PER_S * run_s + rng.gauss(0, 1))
            yield row | {"t_s": float(t_s)}
            t_s, run_s = t_s + EPOCH_S, run_s + EPOCH_S * (bout.activity == "run")


def _heart(bpm: float) -> _Row:
    bpm = min(bpm, MAX_BPM)
    of_max, of_reserve = 100 * bpm / MAX_BPM, 100 * (bpm - REST_BPM) / (MAX_BPM - REST_BPM)
    zone = sum(of_max >= start for start in ZONE_STARTS_PCT)
    return {"hr_bpm": bpm, "hr_max_pct": of_max, "hr_reserve_pct": of_reserve, "hr_zone": zone}
