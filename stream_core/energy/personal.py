"""What is learnt of one wearer as they go: their resting heart rate, and their own lines to MET and speed."""

import math
from collections import deque

import msgspec
from river import stats

from ingest.settings import Settings
from stream_core.energy import by_heart, by_speed, by_steps
from stream_core.gait.treadmill import stepping_share
from stream_core.heart.processor import max_bpm
from stream_core.results import Epoch

LEARNT_S = 60  # of evidence, from which a line is used
HEART_LAG_S = 90  # that a heart takes to settle at a new effort
_PRIOR_S = 15  # of evidence that the usual line counts as
_REST_S, _SAME_MET, _SPEED_SPREAD = 60, 0.1, 0.05
_LASTING_S, _LONG_AGO_S = 600, -1e9  # JSON has no infinity
_SLOPES = (0.3, 2.5)  # a line must rise, or faster would mean less


class LearntEnergy(msgspec.Struct):
    """What a snapshot keeps. Its names are a stored format."""

    lines: list[list[float]]  # the moments of heart rate's, walking's and running's
    rest_bpm: float | None
    stepped_s: float
    steady: tuple[float, float]


class PersonalLine:
    """A straight line from the usual estimate to this person's truth. It starts as the identity.

    Its slope moves only as far as the evidence is spread out, against `spread`.

    >>> line = PersonalLine(spread=0.1)
    >>> for usual in [4, 8] * 50:
    ...     line.learn(usual, 1.5 * usual, seconds=30)
    >>> round(line.corrected(6), 1), round(line.corrected(10), 1)
    (9.0, 15.0)
    """

    def __init__(self, spread: float) -> None:
        self.seconds, self._spread = 0.0, spread
        self._usual, self._errors, self._together = stats.Var(ddof=0), stats.Mean(), stats.Cov(ddof=0)

    @property
    def learnt(self) -> bool:
        return self.seconds >= LEARNT_S

    def learn(self, usual: float, truth: float, seconds: float) -> None:
        self.seconds += seconds
        self._usual.update(usual)
        self._errors.update(truth - usual)
        self._together.update(usual, truth - usual)

    def moments(self) -> list[float]:
        """All that it has learnt, as plain numbers."""
        means = self._usual.mean.get(), self._errors.get()
        return [self.seconds, self._errors.n, *means, self._usual.get(), self._together.get()]

    def restore(self, moments: list[float]) -> None:
        """Start again from two points that have those moments."""
        self.seconds, count, usual, error, variance, together = moments
        self._usual, self._errors, self._together = stats.Var(ddof=0), stats.Mean(), stats.Cov(ddof=0)
        spread = math.sqrt(max(variance, 0.0))
        for way in (-1, 1) if count else ():
            x, y = usual + way * spread, error + (way * together / spread if spread else 0.0)
            self._usual.update(x, count / 2)
            self._errors.update(y, count / 2)
            self._together.update(x, y, count / 2)

    def corrected(self, usual: float) -> float:
        if not self.seconds:
            return usual
        slope = 1 + self._together.get() / (self._usual.get() + self._spread**2)
        tilt = (min(max(slope, _SLOPES[0]), _SLOPES[1]) - 1) * (usual - self._usual.mean.get())
        return float(usual + (self._errors.get() + tilt) * self.seconds / (self.seconds + _PRIOR_S))


class PersonalEnergy:
    """Learns from each epoch whose speed is known, and estimates for those whose speed is not."""

    def __init__(self) -> None:
        self.heart = PersonalLine(by_heart.SPREAD)
        self.speeds = {running: PersonalLine(_SPEED_SPREAD) for running in (False, True)}  # in logarithms
        self.stepped_s = -math.inf  # the end of the last epoch that steps filled
        self._rest_bpm: float | None = None
        self._resting: deque[float] = deque()
        self._steady_met, self._steady_s = 0.0, 0.0
        self._stored_s, self.is_restored = 0.0, False

    @property
    def new_s(self) -> float:
        """The evidence that has come since the lines were restored or stored."""
        return self.heart.seconds + sum(line.seconds for line in self.speeds.values()) - self._stored_s

    def note_stored(self) -> None:
        self._stored_s += self.new_s

    def lasting(self) -> LearntEnergy | None:
        """What holds for another session. It weighs no more than some minutes, since fitness changes."""
        lines = []
        for line in (self.heart, self.speeds[False], self.speeds[True]):
            seconds, count, *rest = line.moments() if line.learnt else [0.0] * 6
            share = min(_LASTING_S / seconds, 1.0) if seconds else 0.0
            lines.append([seconds * share, count * share, *rest])
        rest_bpm = self._rest_bpm if self.heart.learnt else None
        return LearntEnergy(lines, rest_bpm, _LONG_AGO_S, (0.0, 0.0)) if any(map(any, lines)) else None

    def learn(self, row: Epoch, end_s: float, settings: Settings) -> None:
        seconds, bpm, met = end_s - row["t_s"], row["hr_bpm"], row["met"] or 0.0
        self.stepped_s = end_s if stepping_share(row) == 1 else self.stepped_s
        by_belt = row["energy_from"] == "speed"
        if not by_belt or abs(met - self._steady_met) > _SAME_MET * met:
            self._steady_met, self._steady_s = met, 0.0
        self._steady_s += seconds
        if by_belt and bpm and self._steady_s > HEART_LAG_S:
            self.heart.learn(self._usual_met(bpm, settings), met, seconds)
        if by_belt and self._steady_s > seconds and abs(row["grade_pct"] or 0.0) <= 2:
            running = by_speed.is_running(row)
            usual_kmh = by_steps.usual_kmh(row, settings, running=running)
            self.speeds[running].learn(math.log(usual_kmh), math.log(row["speed_kmh"] or usual_kmh), seconds)
        if row["intensity"] != "sedentary" or bpm is None:
            self._resting.clear()
        elif not self.heart.seconds:  # whose errors are those of the resting rate that it began with
            self._resting.append(bpm)
            if len(self._resting) * seconds >= _REST_S:
                mean = math.fsum(self._resting) / len(self._resting)
                self._rest_bpm = min(mean, self._rest_bpm or mean)
                self._resting.popleft()

    def dump(self) -> LearntEnergy:
        lines = (self.heart, self.speeds[False], self.speeds[True])
        steady = self._steady_met, self._steady_s
        return LearntEnergy([line.moments() for line in lines], self._rest_bpm, self.stepped_s, steady)

    def restore(self, learnt: LearntEnergy) -> None:
        for line, moments in zip(
            (self.heart, self.speeds[False], self.speeds[True]), learnt.lines, strict=True
        ):
            line.restore(moments)
        self._rest_bpm, self.stepped_s = learnt.rest_bpm, learnt.stepped_s
        self._steady_met, self._steady_s = learnt.steady
        self.is_restored = True
        self.note_stored()

    def met_by_heart(self, bpm: float, settings: Settings) -> float:
        usual = self._usual_met(bpm, settings)
        return max(self.heart.corrected(usual), 1.0) if self.heart.learnt else usual

    def kmh_by_steps(self, row: Epoch, settings: Settings, *, running: bool) -> float | None:
        if (line := self.speeds[running]).learnt:
            return math.exp(line.corrected(math.log(by_steps.usual_kmh(row, settings, running=running))))
        return by_steps.running_kmh(row, settings)

    def _usual_met(self, bpm: float, settings: Settings) -> float:
        """The rate that was entered counts first: a minute of rest after hard work is not a resting rate."""
        return by_heart.met(bpm, settings.hr_rest_bpm or self._rest_bpm, max_bpm(settings))
