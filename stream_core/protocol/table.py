"""The per-stage table of a protocol. A stage's figures come from the whole epochs between its trims."""

import math
from collections import deque
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar, cast

from ingest.block import Floats
from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.timing.schedule import ON_TIME_S
from stream_core.metrics.distribution import Distribution
from stream_core.processor import EPSILON_S, Row
from stream_core.protocol.means import Means
from stream_core.results import COLUMNS, StageRow

MAX_STAGES = 200  # that are remembered. Each is also given out when it ends
RECALL_S = 30  # how far before the latest epoch a stage can still start or end
_GAPS_KEPT = 1000
_State = TypeVar("_State")


class _RecentEpoch(NamedTuple):
    row: StageRow
    end_s: float
    samples: Floats | None


@dataclass
class _RunningStage:
    index: int
    command: StageCommand
    start_s: float
    counts_from_s: float
    missing_s: float  # less the sensor's missing time up to its start or its last resumption
    real_time: bool  # without that, its limit says nothing about the samples
    paused_at_s: float | None = None
    paused_s: float = 0.0
    counted: list[list[float]] = field(default_factory=list)
    waiting: deque[_RecentEpoch] = field(default_factory=deque)  # may yet be trimmed
    means: Means = field(default_factory=Means)
    distribution: Distribution = field(default_factory=Distribution)

    @property
    def limit_s(self) -> float:
        return self.start_s + self.paused_s + ((self.real_time and self.command.limit_s) or math.inf)

    def stops_s(self, now_s: float) -> float:
        """Where its counted time stops if it ends now: at a pause, or at a limit that it is well past."""
        now_s = now_s if self.paused_at_s is None else self.paused_at_s
        return self.limit_s if now_s > self.limit_s + ON_TIME_S else now_s

    def add(self, epochs: Iterable[_RecentEpoch]) -> None:
        for epoch in epochs:
            if self.counts_from_s - EPSILON_S <= epoch.row["t_s"] < self.limit_s + ON_TIME_S:
                self.waiting.append(epoch)

    def settle(self, until_s: float) -> None:
        """Count the epochs that the end's trim cannot reach from a time."""
        while self.waiting and self.waiting[0].end_s <= until_s - self.command.trim_end_s + EPSILON_S:
            row, end_s, samples = self.waiting.popleft()
            self.means.update(row)
            if samples is not None:
                self.distribution.update(samples)
            if self.counted and self.counted[-1][1] == row["t_s"]:
                self.counted[-1][1] = end_s
            else:
                self.counted.append([row["t_s"], end_s])

    def get(self, now_s: float) -> StageRow:
        command, counted = self.command, self.counted
        row = cast(StageRow, dict.fromkeys(COLUMNS["stages"]))
        row |= {"index": self.index, "name": command.name or "", "group": command.group}
        row |= {"activity": command.activity, "t_s": self.start_s, "end_s": None}
        row |= {"from_s": counted[0][0] if counted else None, "to_s": counted[-1][1] if counted else None}
        row["paused_s"] = self.paused_s + (0.0 if self.paused_at_s is None else now_s - self.paused_at_s)
        row |= {"planned_s": command.duration_s, "met_nominal": command.met, "superseded": False}
        row |= {"protocol": command.protocol, "protocol_run": command.protocol_run}
        row |= self.means.get() | cast(StageRow, self.distribution.get())
        row["counted"] = [list(pair) for pair in counted]
        return row if counted else row | {"speed_kmh": command.speed_kmh, "grade_pct": command.grade_pct}


class StageTable:
    """One sensor's stages: those that have ended, and the one that runs.

    `overdue` holds the commands, with their times, that wait for samples. The table is shown as if they had
    been given and those samples were missing, until the samples come.
    """

    def __init__(self) -> None:
        self.overdue: list[tuple[StageCommand, float]] = []
        self._running: _RunningStage | None = None
        self._ended: deque[StageRow] = deque(maxlen=MAX_STAGES)
        self._recent: deque[_RecentEpoch] = deque()
        self._gaps: deque[tuple[float, float, float]] = deque(maxlen=_GAPS_KEPT)  # from, to, all before it
        self._sampled_s = self._steered_s = 0.0

    @property
    def running(self) -> StageCommand | None:
        return None if self._running is None else self._running.command

    def clock(self, now_s: float) -> Row | None:
        """How far the running stage has come, on the sensor's clock."""
        table = self._expected()
        if (stage := table._running) is None:
            return None
        stopped_s = max(now_s, table._steered_s) if stage.paused_at_s is None else stage.paused_at_s
        return {
            "name": stage.command.name,
            "planned_s": stage.command.duration_s,
            "elapsed_s": stopped_s - stage.start_s - stage.paused_s,
            "paused": stage.paused_at_s is not None,
            "protocol": stage.command.protocol,
        }

    def steer(self, command: StageCommand, at_s: float) -> list[StageRow]:
        """Start, pause, resume or end a stage, and give the rows that this ended or superseded."""
        if self._recent and at_s < self._recent[-1].end_s - RECALL_S:
            raise InputError(f"a stage's t can be at most {RECALL_S} s before the sensor's latest epoch")
        at_s = self._steered_s = max(at_s, self._steered_s)
        if command.name is None and command.paused is not None:
            self._pause(at_s, paused=command.paused)
            return []
        changed = {row["index"]: row for row in self._end(at_s)}
        if command.name is not None:
            attempts = (row for row in reversed(self._ended) if row["protocol_run"] == command.protocol_run)
            earlier = next((row for row in attempts if row["name"] == command.name), None)
            if command.again and earlier is not None:
                earlier["superseded"] = True
                changed[earlier["index"]] = earlier
            index = self._ended[-1]["index"] + 1 if self._ended else 0
            from_s, stamped = at_s + command.trim_start_s, command.t is not None
            self._running = _RunningStage(index, command, at_s, from_s, -self._missing(at_s), stamped)
            self._running.add(self._recent)
        return [row.copy() for row in changed.values()]

    def note_real_time(self) -> None:
        """The sensor is seen to keep real time."""
        if self._running is not None:
            self._running.real_time = True

    def note_samples(self, from_s: float, to_s: float) -> None:
        if from_s > self._sampled_s + EPSILON_S:
            self._gaps.append((self._sampled_s, from_s, self._missing(self._sampled_s)))
        self._sampled_s = to_s

    def update(self, row: StageRow, end_s: int, samples: Floats | None) -> None:
        """Take an epoch, with its per-sample metrics."""
        self._recent.append(epoch := _RecentEpoch(row, end_s, samples))
        while self._recent and self._recent[0].row["t_s"] < end_s - RECALL_S:
            self._recent.popleft()
        if (stage := self._running) and stage.paused_at_s is None:
            stage.add([epoch])
            stage.settle(min(end_s - RECALL_S, stage.limit_s))

    def get(self, now_s: float) -> list[StageRow]:
        """The stages so far. One that is still running comes last, and has no `end_s`."""
        table = self._expected()
        rows = [row.copy() for row in table._ended]
        if table._running is not None:
            rows.append(table._row(table._copy(table._running), max(now_s, table._steered_s)))
        return rows

    def expected_rows(self) -> list[StageRow]:
        """The rows that the overdue commands end."""
        ended = {row["index"]: row for row in self._ended}
        return [row for row in self._expected()._ended if row != ended.get(row["index"])]

    def _expected(self) -> "StageTable":
        table = self._copy(self) if self.overdue else self
        for command, at_s in self.overdue:
            table.steer(command, max(at_s, self._sampled_s))
        return table

    def _copy(self, state: _State) -> _State:
        """Epochs are never changed, so a copy shares them."""
        epochs = (*self._recent, *(self._running.waiting if self._running else ()))
        return deepcopy(state, {id(epoch): epoch for epoch in epochs})

    def _missing(self, t_s: float) -> float:
        """The time without samples from the first sample up to a time."""
        gap = next((gap for gap in reversed(self._gaps) if gap[0] <= t_s), None)
        in_gaps = gap[2] + min(t_s, gap[1]) - gap[0] if gap else self._gaps[0][2] if self._gaps else 0.0
        return in_gaps + max(t_s - self._sampled_s, 0.0)

    def _row(self, stage: _RunningStage, now_s: float) -> StageRow:
        stage.settle(stops_s := stage.stops_s(now_s))
        overrun_s = (now_s if stage.paused_at_s is None else stage.paused_at_s) - stops_s
        missing_s = max(round(stage.missing_s + self._missing(stops_s), 6), 0.0)
        return stage.get(now_s) | {"missing_s": missing_s, "overrun_s": round(overrun_s, 6)}

    def _pause(self, at_s: float, *, paused: bool) -> None:
        stage = self._running
        if stage is not None and paused and stage.paused_at_s is None:
            stage.paused_at_s = at_s
        elif stage is not None and not paused and stage.paused_at_s is not None:
            # The wearer needs as long to settle after a pause as at the start.
            stage.settle(stage.stops_s(at_s))
            stage.waiting.clear()
            stage.missing_s += self._missing(stage.paused_at_s) - self._missing(at_s)
            stage.paused_s += at_s - stage.paused_at_s
            stage.paused_at_s, stage.counts_from_s = None, at_s + stage.command.trim_start_s
            stage.add(self._recent)

    def _end(self, at_s: float) -> list[StageRow]:
        if self._running is None:
            return []
        row, self._running = self._row(self._running, at_s), None
        self._ended.append(row | {"end_s": at_s - row["overrun_s"]})
        return [self._ended[-1]]
