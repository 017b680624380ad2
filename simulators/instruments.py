"""A simulated chest strap, treadmill and metabolic cart, and the body whose true state they read."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

import numpy as np

from ingest import commands
from ingest.block import Block
from ingest.channels import GAS, HEART, TREADMILL, Channel
from ingest.errors import InputError
from simulators.faults import Item
from simulators.script import Activity, Bout

CHANNELS = {channel.name: channel for channel in (HEART, TREADMILL, GAS)}
REST_VO2, MAX_VO2 = 3.5, 62.0  # ml/kg/min
REST_BPM, MAX_BPM = 60.0, 186.0
_MET: dict[Activity, float] = {"lie": 1, "sit": 1.2, "stand": 1.4, "potter": 2.5, "cycle": 6.8, "stairs": 6}
_VO2_LAG_S, _HEART_LAG_S = 30.0, 20.0
_BREATH_SD, _BEAT_SD = 0.05, 0.003


def steady_vo2(bout: Bout, grade_pct: float) -> float:
    """In ml/kg/min. Walking and running follow the ACSM, which the pipeline's own estimate does not.

    >>> round(steady_vo2(Bout("run", 60, 12), 0), 1)
    43.5
    """
    if bout.activity in _MET:
        return REST_VO2 * _MET[bout.activity]
    level, climb = (0.1, 1.8) if bout.activity == "walk" else (0.2, 0.9)
    return min(REST_VO2 + bout.speed_kmh * 1000 / 60 * (level + climb * max(grade_pct, 0) / 100), MAX_VO2)


class Body:
    """Oxygen uptake and heart rate, which approach their steady values exponentially, a second at a time.

    Heart rate rises in a straight line with uptake. It starts in the steady state of its first bout.
    """

    def __init__(self) -> None:
        self.vo2 = self.hr_bpm = math.nan

    @property
    def effort(self) -> float:
        """From 0 at rest to 1 at the maximum."""
        return (self.vo2 - REST_VO2) / (MAX_VO2 - REST_VO2)

    @property
    def rer(self) -> float:
        return 0.8 + 0.3 * self.effort**2

    def live_a_second(self, bout: Bout, grade_pct: float) -> None:
        vo2 = steady_vo2(bout, grade_pct)
        bpm = REST_BPM + (MAX_BPM - REST_BPM) * (vo2 - REST_VO2) / (MAX_VO2 - REST_VO2)
        if math.isnan(self.vo2):
            self.vo2, self.hr_bpm = vo2, bpm
        self.vo2 += (vo2 - self.vo2) * (1 - math.exp(-1 / _VO2_LAG_S))
        self.hr_bpm += (bpm - self.hr_bpm) * (1 - math.exp(-1 / _HEART_LAG_S))


class Instruments:
    """The readings of some channels. The strap and the treadmill speak each second, the cart each breath."""

    def __init__(self, channels: Collection[str], mass_kg: float, seed: int = 0) -> None:
        if unknown := [name for name in channels if name not in CHANNELS]:
            raise InputError(f"cannot simulate the channel {unknown[0][:20]!r}: use {', '.join(CHANNELS)}")
        self.body, self._channels, self._mass_kg = Body(), channels, mass_kg
        self._rng = np.random.default_rng([seed, 2])
        self._second, self._beat_s, self._breath_s, self._breaths = 0, 0.0, 0.0, 0.0

    def among(
        self, items: Iterable[Item], bout_at: Callable[[float], Bout], grade_pct: float | None = None
    ) -> Iterator[Item]:
        """The items, with each reading before the motion of its time. A treadmill replaces typed speeds."""
        stage_pct = None
        for item in items:
            if isinstance(item, Block):
                while self._second < item.end - 1e-9:
                    slope = (grade_pct or 0.0) if stage_pct is None else stage_pct
                    readings = self._read(bout_at(self._second), slope)
                    yield from (each for each in readings if each.channels.keys() & set(self._channels))
            elif isinstance(item, Mapping):
                stage_pct = item.get("grade_pct", stage_pct)
                if TREADMILL.name in self._channels:
                    continue
            elif item[0] == "stage":
                stage_pct = commands.decode(*item, commands.StageCommand).grade_pct
            yield item

    def _read(self, bout: Bout, grade_pct: float) -> Iterator[Block]:
        """What is sent at the next whole second. All channels are drawn, so that none changes another."""
        body, now_s, self._second = self.body, float(self._second), self._second + 1
        body.live_a_second(bout, grade_pct)
        breath_s = 60 / (12 + 36 * body.effort)
        self._breaths += 1 / breath_s
        yield _block(TREADMILL, [now_s], [[bout.speed_kmh, grade_pct]])
        times_s, rows = [], []
        while self._beat_s + 60 / body.hr_bpm * 1.1 <= now_s:
            arrhythmia = 0.04 * (1 - body.effort) ** 3 * math.sin(2 * math.pi * self._breaths)
            rr_s = 60 / body.hr_bpm * (1 + arrhythmia + self._rng.normal(0, _BEAT_SD))
            self._beat_s += rr_s
            times_s.append(self._beat_s)
            rows.append([math.nan, round(1000 * rr_s, 1)])
        yield _block(HEART, [*times_s, now_s], [*rows, [round(body.hr_bpm), math.nan]])
        if self._breath_s <= now_s:
            vo2 = body.vo2 * self._mass_kg * (1 + self._rng.normal(0, _BREATH_SD))
            yield _block(GAS, [self._breath_s], [[round(vo2), round(vo2 * body.rer)]])
            self._breath_s += breath_s


def _block(channel: Channel, t_s: list[float], rows: list[list[float]]) -> Block:
    values = {channel.name: np.array(rows, float)}
    return Block(t_s[-1], 0.0, values, own_channel=channel, t_s=np.round(t_s, 6))
