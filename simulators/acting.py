"""A simulated wearer who acts out a protocol."""

import itertools
import re
from collections.abc import Iterator

import msgspec
import numpy as np

from ingest.block import Block
from ingest.commands import StageCommand
from ingest.protocol import Protocol
from simulators.limits import check_range
from simulators.script import RANGE_KMH, Activity, Bout
from simulators.sensor import Accelerometer
from simulators.wearer import Wearer

OPEN_S = 120.0  # the length of a stage that lasts until someone presses next
_RUNS_FROM_KMH, _RUNS_ABOVE_MET = 7.0, 6.0
_WORDS: dict[Activity, str] = {
    "stairs": r"stair|steps\b",
    "cycle": r"cycl|bicycl|bik",
    "run": r"run|jog|sprint",
    "walk": r"walk",
    "lie": r"lie\b|lying|supine|sleep",
    "sit": r"sit\b|sitting|seated|typing",
    "stand": r"stand|rest\b|resting",
    "potter": r"potter|chore",
}
_BELOW_MET: dict[Activity, float] = {"lie": 1.1, "sit": 1.6, "stand": 2.0, "potter": 3.0}


def bout_for(stage: StageCommand, seconds: float) -> Bout:
    """The nearest thing that the simulator can do. `docs/simulator.md` gives the rules.

    >>> bout_for(StageCommand(name="Hard", met=9), 60).activity
    'run'
    """
    activity = _activity(stage)
    if activity not in RANGE_KMH:
        return Bout(activity, seconds)
    if stage.speed_kmh == 0:
        return Bout("stand", seconds)
    speed_kmh = stage.speed_kmh or (stage.met and _speed_kmh(activity, stage.met))
    return Bout(activity, seconds, speed_kmh and float(np.clip(speed_kmh, *RANGE_KMH[activity])))


def script_for(protocol: Protocol, open_s: float = OPEN_S) -> list[Bout]:
    check_range("the length of an open-ended stage", open_s, 1, 86_400, "s")
    return [bout_for(stage, stage.duration_s or open_s) for stage in protocol.stages]


def act(
    protocol: Protocol, sensor: Accelerometer, wearer: Wearer | None = None, packet_s: float = 1.0
) -> Iterator[Block | tuple[str, bytes]]:
    """A sensor's blocks, with each stage's (kind, payload) message before its first sample.

    For another body, seed or length of open stages, give a `Wearer` of `script_for(protocol)`.
    """
    wearer = wearer or Wearer(script_for(protocol))
    starts_s = itertools.accumulate((bout.seconds for bout in wearer.script), initial=0.0)
    stages = zip(starts_s, (*protocol.stages, StageCommand()), strict=True)
    due, sent = [(round(start_s * sensor.fs_hz), stage) for start_s, stage in stages], 0
    for block in wearer.blocks(sensor, packet_s=packet_s):
        done = 0
        while due and (cut := due[0][0] - sent) <= len(block):
            if cut > done:
                yield block.cut(done, cut)
            done = cut
            yield "stage", msgspec.json.encode(due.pop(0)[1])
        if done < len(block):
            yield block.cut(done, len(block))
        sent += len(block)


def _activity(stage: StageCommand) -> Activity:
    if labelled := _named(stage.activity):
        return labelled
    named = _named(stage.name)
    if stage.speed_kmh and named not in ("walk", "run", "cycle", "stairs"):
        return "run" if stage.speed_kmh >= _RUNS_FROM_KMH else "walk"
    if named:
        return named
    if stage.met:
        moving: Activity = "run" if stage.met > _RUNS_ABOVE_MET else "walk"
        return next((activity for activity, met in _BELOW_MET.items() if stage.met < met), moving)
    return "potter" if stage.activity else "stand"


def _named(text: str | None) -> Activity | None:
    found = (
        name for name, words in _WORDS.items() if re.search(rf"\b(?:{words})", text or "", re.IGNORECASE)
    )
    return next(found, None)


def _speed_kmh(activity: Activity, met: float) -> float:
    if activity == "walk":  # the line through Oliveira's means at 4 and 6 km/h
        return 4 + (met - 3.8) * 2 / (5.65 - 3.8)
    return (met - 1) * 3.5 / 0.2 * 0.06  # the ACSM's running equation, on the level
