"""Alerts when a runner's form leaves their own baseline at the current speed."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Final, Literal, NamedTuple

import numpy as np
from river import stats

from ingest.compiled import Matrix, Vector, compiled
from stream_core.gait import spring
from stream_core.live_view.clock import clock
from stream_core.processor import Row
from stream_core.results import Alert, EndedAlert, StepRow

CONTACT: Final = "contact_s"
CADENCE: Final = "cadence_spm"
STIFFNESS: Final = "kvert_kn_m"

BLOCK_STEPS = 12  # even, so that asymmetry cancels
SUDDEN = {CONTACT: 0.028, CADENCE: 0.02}  # the smallest shift that steady running does not show by chance

# Between 9 and 16 km/h, step time changes by 0.43 of the change in contact time (Fukuchi et al. 2017).
PACE_RATIO = (0.22, 0.8)
LARGE_SHIFT, WIDE_PACE_RATIO = 0.1, (0.05, 1.2)  # form alone seldom moves contact time this far

RECENT_BLOCKS = 9  # about 40 s
MIN_BLOCKS, MAX_BLOCKS = 14, 42  # a baseline is usable after a minute of running, and fixed after three
SPREADS = 2.0  # the limit, in SDs of the baseline's blocks, for a runner who varies more than most

NAMES = {CONTACT: "ground contact", CADENCE: "cadence", STIFFNESS: "vertical stiffness"}
FLOORS = {CONTACT: 0.032, CADENCE: 0.028, STIFFNESS: 0.04}
PACE_DOUBT = 1.3  # widens the limits for a change that an unknown change of speed could explain

SETTLE_S = 10.0  # steps after setting off, or after a new speed, say little about form
BREAK_S, LONG_BREAK_S = 4.0, 600.0
SPEED_TOLERANCE = 0.02  # moves contact time by about 1 %
CONFIRM_BLOCKS = 7  # about 30 s: outlasts a kerb or a surge, and lets an operator enter a new speed late
HISTORY_BLOCKS, _LEAST_BEFORE = 30, 4  # those that a shift is looked for in, and the fewest before it
CLEAR_SCORE, NAMING_SCORE = 0.4, 0.7  # as shares of a measure's limit
ENDED_FOR_S = 30.0  # for which the end of an alert is shown


class _FormBlock(NamedTuple):
    """A dozen steps. `logs` holds the log of each measure, so that a difference is a relative change.

    Stiffness is per kilogram, so that entering the runner's mass is not a change of form. Nor is a
    new correction of contact time, so contact is the sensor's own. `scales` turn both back into shown values.
    """

    t_s: float
    logs: dict[str, float]
    scales: dict[str, float]


class _Shift(NamedTuple):
    """A sudden change, of `logs`, between the blocks before `position` and the rest."""

    position: int
    logs: dict[str, float]

    def moved(self, measure: str) -> bool:
        return abs(self.logs.get(measure, 0.0)) >= SUDDEN.get(measure, math.inf)


def _looks_like_pace(change: dict[str, float]) -> bool:
    """A slower runner has both longer contacts and longer steps. Cadence alone cannot rule pace out."""
    if CONTACT not in change:
        return True
    contact, step = change[CONTACT], -change[CADENCE]
    low, high = WIDE_PACE_RATIO if abs(contact) > LARGE_SHIFT else PACE_RATIO
    return low * contact**2 < step * contact < high * contact**2


def _form_block(steps: Sequence[StepRow]) -> _FormBlock:
    """Sums up steps. Contact time and stiffness are left out unless most of the steps have them."""
    step_s = _trimmed_mean([60 / cadence for step in steps if (cadence := step[CADENCE])])
    logs, scales = {CADENCE: math.log(60 / step_s)}, {CADENCE: 1.0}
    timed = [
        (contact, flight, stiffness, step.get("contact_factor") or 1.0)
        for step in steps
        if (contact := step.get(CONTACT))
        and (flight := step.get("flight_s"))
        and (stiffness := step.get(STIFFNESS))
    ]
    if 3 * len(timed) >= 2 * len(steps):
        contact_s = _trimmed_mean([step[0] / step[-1] for step in timed])
        contact, flight, stiffness, factor = timed[-1]
        own_flight = max(flight + (contact - contact / factor), 0.0)
        scales[CONTACT] = factor
        scales[STIFFNESS] = stiffness / spring.vertical_stiffness_kn_m(1.0, contact / factor, own_flight)
        flight_s = max(step_s - contact_s, 0.0)
        logs[CONTACT] = math.log(contact_s)
        logs[STIFFNESS] = math.log(spring.vertical_stiffness_kn_m(1.0, contact_s, flight_s))
    return _FormBlock(steps[0]["t_s"], logs, scales)


def _sudden_shift(baselines: dict[str, "_Baseline"]) -> _Shift | None:
    """The split of the blocks into two levels that fits best, if the levels are far enough apart."""
    names = [name for name in SUDDEN if name in baselines]
    table = np.array([[SUDDEN[name], *baselines[name].logs] for name in names])
    position, jumps = _best_split(table[:, 1:], table[:, 0])
    return _Shift(position, dict(zip(names, jumps.tolist(), strict=True))) if position else None


@compiled
def _best_split(logs: Matrix, sudden: Vector) -> tuple[int, Vector]:
    """Where the rows of `logs` jump, and by how much each does. The place is 0 if none of those is sudden."""
    measures, count = logs.shape
    sums, jumps = np.zeros((measures, count + 1)), np.zeros((count + 1, measures))
    for measure in range(measures):
        for at in range(count):
            sums[measure, at + 1] = sums[measure, at] + logs[measure, at]
    best, best_fit, moved = 0, -1.0, False
    for at in range(_LEAST_BEFORE, count):
        fit, any_sudden = 0.0, False
        for measure in range(measures):
            jump = (sums[measure, count] - sums[measure, at]) / (count - at) - sums[measure, at] / at
            fit += at * (count - at) * ((jump / sudden[measure]) * (jump / sudden[measure]))
            jumps[at, measure], any_sudden = jump, any_sudden or abs(jump) >= sudden[measure]
        if fit > best_fit:
            best, best_fit, moved = at, fit, any_sudden
    return best if moved else 0, jumps[best]


def _trimmed_mean(values: list[float]) -> float:
    """Without the two highest and lowest: a stumble or a missed step is not form."""
    return math.fsum(sorted(values)[2:-2]) / (len(values) - 4)


class _Baseline:
    """The baseline of one measure, as a log. `floor` is the smallest change worth an alert."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._usual = stats.Var()
        self._recent = stats.RollingQuantile(0.5, RECENT_BLOCKS)
        self._excess = {1: 0.0, -1: 0.0}  # Page's cumulative sums, upward and downward
        self._since_s = {1: 0.0, -1: 0.0}
        self.ready, self.mean, self.limit = False, 0.0, math.inf
        self.logs: deque[float] = deque(maxlen=HISTORY_BLOCKS)

    @property
    def score(self) -> float:
        """The recent median's signed distance from the baseline: beyond ±1 it is a change."""
        recent = self._recent.get()
        return (recent - self.mean) / self.limit if self.ready and recent is not None else 0.0

    @property
    def since_s(self) -> float:
        """When the measure last left the baseline, in the direction in which it now lies."""
        return self._since_s[1 if self.score > 0 else -1]

    def learn(self, value: float) -> None:
        if self._usual.n < MAX_BLOCKS:
            self._usual.update(value)
            self.ready, self.mean = self._usual.n >= MIN_BLOCKS, float(self._usual.mean.get())
            # The limit is wider while the baseline is young, in step with the difference's standard error.
            widening = (1 / RECENT_BLOCKS + 1 / self._usual.n) / (1 / RECENT_BLOCKS + 1 / MAX_BLOCKS)
            self.limit = math.sqrt(widening) * max(self._floor, SPREADS * math.sqrt(self._usual.get()))

    def update(self, t_s: float, value: float) -> None:
        self._recent.update(value)
        self.logs.append(value)
        away = (value - self.mean) / self.limit
        for sign, excess in self._excess.items():
            if excess == 0:
                self._since_s[sign] = t_s
            # The cap lets the sum empty soon after a long departure, so that the next gets its own date.
            excess += sign * away - 0.5
            self._excess[sign] = min(excess, RECENT_BLOCKS / 2) if excess > 0 else 0.0


class FormDrift:
    """Detects drift in running form. `update` needs every step of one sensor in order, and returns alerts.

    >>> drift = FormDrift()
    >>> step_s = [0.36] * 700 + [0.38] * 150
    >>> steps = [dict(t_s=sum(step_s[:i]), gait="running", cadence_spm=60 / step_s[i]) for i in range(850)]
    >>> [alert["message"] for step in steps for alert in drift.update(step, speed_kmh=12)]
    ['cadence down 5 % since 04:12']
    """

    def __init__(self) -> None:
        self._last_s = self._settled_s = -math.inf
        self._speed_kmh: float | None = None
        self._steps: list[StepRow] = []
        self._alerts: dict[str, Alert] = {}
        self._ended: dict[str, EndedAlert] = {}
        self._begin()

    def update(self, step: StepRow, speed_kmh: float | None) -> list[Alert]:
        t_s, speed_kmh = step["t_s"], speed_kmh or None  # nobody runs at 0 km/h
        if not 0 <= t_s - self._last_s <= LONG_BREAK_S:
            self.restart()
        if step.get("gait") != "running" or not step.get(CADENCE):
            return []
        if not 0 <= t_s - self._last_s <= BREAK_S:
            self._settle(t_s)
        self._last_s = t_s
        if t_s < self._settled_s:
            return []
        if speed_kmh != self._speed_kmh and not _same_speed(speed_kmh, self._speed_kmh):
            self._speed_kmh = speed_kmh
            if self._blocks:
                self._end(list(self._alerts), "speed")
                self.restart()
                return []
        self._steps.append(step)
        if len(self._steps) < BLOCK_STEPS:
            return []
        block, self._steps = _form_block(self._steps), []
        return self._new_alerts(t_s) if self._add(block) else []

    def active(self) -> list[Alert]:
        """The alerts that still hold, with the change as it is now."""
        return [alert.copy() for alert in self._alerts.values()]

    def ended(self, now_s: float) -> list[EndedAlert]:
        """The alerts that have just ended, unless their measure has a new one."""
        recent = (each for each in self._ended.values() if now_s - each["end_s"] < ENDED_FOR_S)
        return [each.copy() for each in recent if each["measure"] not in self._alerts]

    def bands(self, speed_kmh: float | None) -> dict[str, list[float]]:
        """The limits around each baseline, once it has been learnt at this speed."""
        if not _same_speed(speed_kmh or None, self._speed_kmh):
            return {}
        return {
            measure: [self._value(measure, baseline.mean + way * baseline.limit) for way in (-1, 1)]
            for measure, baseline in self._baselines.items()
            if baseline.ready
        }

    def restart(self) -> None:
        """Forget the baseline and its alerts, as when the sensor moves to another site or wearer."""
        if self._blocks:
            self._begin()
        self._settle(self._last_s)

    @staticmethod
    def methods() -> Row:
        """The method and its parameters, for `summary.json`."""
        return {
            "form_drift": {
                "method": "median of recent steps against the runner's own baseline at the current speed",
                "recent_steps": RECENT_BLOCKS * BLOCK_STEPS,
                "baseline_steps": [MIN_BLOCKS * BLOCK_STEPS, MAX_BLOCKS * BLOCK_STEPS],
                "least_change_pct": {measure: round(100 * floor, 1) for measure, floor in FLOORS.items()},
                "least_change_sd": SPREADS,
            }
        }

    def _begin(self, blocks: Sequence[_FormBlock] = ()) -> None:
        self._blocks: deque[_FormBlock] = deque(maxlen=HISTORY_BLOCKS)
        self._baselines: dict[str, _Baseline] = {}
        self._end(list(self._alerts), "baseline")
        self._count = self._mismatched = 0
        self._judged = -1  # the count of blocks before the last shift that was found not to be pace
        for block in blocks:
            self._add(block)

    def _end(self, measures: list[str], cause: Literal["returned", "speed", "baseline"]) -> None:
        for measure in measures:
            t_s = self._alerts.pop(measure)["t_s"]
            self._ended[measure] = {"t_s": t_s, "measure": measure, "end_s": self._last_s, "cause": cause}

    def _settle(self, t_s: float) -> None:
        self._steps, self._settled_s = [], t_s + SETTLE_S

    def _add(self, block: _FormBlock) -> bool:
        """Add a block and say so, or refuse it: it must have the same measures as the baseline."""
        if self._blocks and block.logs.keys() != self._baselines.keys():
            self._mismatched += 1
            if self._mismatched < CONFIRM_BLOCKS:
                return False
            self._begin()
        if not self._blocks:
            self._baselines = {measure: _Baseline(FLOORS[measure]) for measure in block.logs}
        self._blocks.append(block)
        self._count, self._mismatched = self._count + 1, 0
        for measure, baseline in self._baselines.items():
            # A block joins the baseline only once it has been judged, so that a change cannot hide itself.
            if self._count > RECENT_BLOCKS and not self._alerts:
                baseline.learn(baseline.logs[-RECENT_BLOCKS])
            baseline.update(block.t_s, block.logs[measure])
        return True

    def _new_alerts(self, t_s: float) -> list[Alert]:
        blocks, shift = self._blocks, _sudden_shift(self._baselines)
        # Telling form from pace takes more steps than seeing that something changed.
        needed = RECENT_BLOCKS if self._speed_kmh is None else CONFIRM_BLOCKS
        too_soon = shift and len(blocks) - shift.position < needed
        if shift and not too_soon and self._needs_new_baseline(shift):
            self._begin(list(blocks)[shift.position + 1 :])
            return []
        self._refresh()
        if too_soon or (measure := self._measure_to_alert(shift)) is None:
            return []
        baseline = self._baselines[measure]
        since_s = baseline.since_s
        if shift and shift.moved(measure) and shift.logs[measure] * baseline.score > 0:
            since_s = max(since_s, blocks[shift.position].t_s)  # each of the two errs on the early side
        self._alerts[measure] = self._alert(measure, t_s, since_s)
        return [self._alerts[measure].copy()]

    def _needs_new_baseline(self, shift: _Shift) -> bool:
        """A shift is judged once: looking again at each block would give noise many chances."""
        before = self._count - len(self._blocks) + shift.position
        if before < self._judged + CONFIRM_BLOCKS and self._judged >= 0:
            return False
        self._judged = before
        return before < MIN_BLOCKS - 2 or (self._speed_kmh is None and _looks_like_pace(shift.logs))

    def _refresh(self) -> None:
        for measure, alert in list(self._alerts.items()):
            now = self._alert(measure, alert["t_s"], alert["since_s"])
            sign = math.copysign(1, alert["change_pct"])
            if sign * self._baselines[measure].score < CLEAR_SCORE or sign * now["change_pct"] < 0.5:
                self._end([measure], "returned")
            else:
                self._alerts[measure] = now

    def _measure_to_alert(self, shift: _Shift | None) -> str | None:
        """The measure to name. The three move together, so a second alert needs a new, sudden cause."""
        if all(abs(baseline.score) < 1 for baseline in self._baselines.values()):
            return None
        change = {measure: self._change(measure, CONFIRM_BLOCKS) for measure in self._baselines}
        doubt = PACE_DOUBT if self._speed_kmh is None and _looks_like_pace(change) else 1.0
        scores = {}
        for measure, baseline in self._baselines.items():
            # A median outlives a surge, so the very last steps must bear it out.
            lasting = self._change(measure, 2) * change[measure] > change[measure] ** 2 / 2
            scores[measure] = abs(baseline.score) / doubt if lasting else 0.0
        if self._alerts:
            raised_s = max(alert["t_s"] for alert in self._alerts.values())
            if not shift or self._blocks[shift.position].t_s < raised_s:
                return None
            scores = {name: scores[name] for name in scores if shift.moved(name) and name not in self._alerts}
        if max(scores.values(), default=0) < 1:
            return None
        # Stiffness follows from the other two, which a coach can act on.
        plain = max((measure for measure in scores if measure != STIFFNESS), key=scores.__getitem__)
        return plain if scores[plain] >= NAMING_SCORE else STIFFNESS

    def _change(self, measure: str, blocks: int) -> float:
        """The mean of the last blocks less the baseline, as a log."""
        logs = list(self._baselines[measure].logs)[-blocks:]
        return math.fsum(logs) / len(logs) - self._baselines[measure].mean

    def _value(self, measure: str, log: float) -> float:
        return self._blocks[-1].scales[measure] * math.exp(log)

    def _alert(self, measure: str, t_s: float, since_s: float) -> Alert:
        baseline = self._value(measure, self._baselines[measure].mean)
        value = baseline * math.exp(self._change(measure, CONFIRM_BLOCKS))
        change_pct = 100 * (value / baseline - 1)
        way = "up" if change_pct > 0 else "down"
        return {
            "t_s": t_s,
            "measure": measure,
            "change_pct": change_pct,
            "since_s": since_s,
            "baseline": baseline,
            "value": value,
            "speed_known": self._speed_kmh is not None,
            "message": f"{NAMES[measure]} {way} {abs(change_pct):.0f} % since {clock(since_s)}",
        }


def _same_speed(one: float | None, other: float | None) -> bool:
    return one is other if one is None or other is None else abs(one / other - 1) <= SPEED_TOLERANCE
