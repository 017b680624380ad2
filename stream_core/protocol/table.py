"""The per-stage table of a protocol. A stage's figures come from the whole epochs between its trims."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

from ingest.block import Floats
from ingest.commands import StageCommand
from stream_core.metrics.distribution import Distribution
from stream_core.processor import EPSILON_S, Row
from stream_core.protocol.means import Means
from stream_core.results import COLUMNS, StageRow

MAX_STAGES = 200  # that are remembered. Each is also given out when it ends


@dataclass
class _RunningStage:
    index: int
    command: StageCommand
    start_s: float
    counts_from_s: float
    paused_at_s: float | None = None
    paused_s: float = 0.0
    counted: list[list[float]] = field(default_factory=list)
    waiting: deque[tuple[StageRow, float, Floats | None]] = field(default_factory=deque)  # may yet be trimmed
    means: Means = field(default_factory=Means)
    distribution: Distribution = field(default_factory=Distribution)

    def settle(self, now_s: float) -> None:
        """Count the epochs that the end's trim can no longer reach. Time in a pause does not move it."""
        until_s = (now_s if self.paused_at_s is None else self.paused_at_s) - self.command.trim_end_s
        while self.waiting and self.waiting[0][1] <= until_s + EPSILON_S:
            epoch, end_s, samples = self.waiting.popleft()
            self.means.update(epoch)
            if samples is not None:
                self.distribution.update(samples)
            if self.counted and self.counted[-1][1] == epoch["t_s"]:
                self.counted[-1][1] = end_s
            else:
                self.counted.append([epoch["t_s"], end_s])

    def get(self, now_s: float) -> StageRow:
        command, counted = self.command, self.counted
        row = cast(StageRow, dict.fromkeys(COLUMNS["stages"]))
        row |= {"index": self.index, "name": command.name or "", "group": command.group}
        row |= {"activity": command.activity, "t_s": self.start_s, "end_s": None}
        row |= {"from_s": counted[0][0] if counted else None, "to_s": counted[-1][1] if counted else None}
        row["paused_s"] = self.paused_s + (0.0 if self.paused_at_s is None else now_s - self.paused_at_s)
        row |= {"planned_s": command.duration_s, "met_nominal": command.met, "superseded": False}
        row |= (
            self.means.get()
            | cast(StageRow, self.distribution.get())
            | {"counted": [list(pair) for pair in counted]}
        )
        return row if counted else row | {"speed_kmh": command.speed_kmh, "grade_pct": command.grade_pct}


class StageTable:
    """One sensor's stages: those that have ended, and the one that runs."""

    def __init__(self) -> None:
        self._running: _RunningStage | None = None
        self._ended: deque[StageRow] = deque(maxlen=MAX_STAGES)

    @property
    def running(self) -> StageCommand | None:
        return None if self._running is None else self._running.command

    def clock(self, now_s: float) -> Row | None:
        """How far the running stage has come, on the sensor's clock."""
        if (stage := self._running) is None:
            return None
        paused = stage.paused_at_s is not None
        elapsed_s = (
            (now_s if stage.paused_at_s is None else stage.paused_at_s) - stage.start_s - stage.paused_s
        )
        command = stage.command
        return {
            "name": command.name,
            "planned_s": command.duration_s,
            "elapsed_s": elapsed_s,
            "paused": paused,
        }

    def steer(self, command: StageCommand, now_s: float) -> list[StageRow]:
        """Start, pause, resume or end a stage, and give the rows that this ended or superseded."""
        if command.name is None and command.paused is not None:
            self._pause(now_s, paused=command.paused)
            return []
        changed = {row["index"]: row for row in self._end(now_s)}
        if command.name is not None:
            earlier = next((row for row in reversed(self._ended) if row["name"] == command.name), None)
            if command.again and earlier is not None:
                earlier["superseded"] = True
                changed[earlier["index"]] = earlier
            index = self._ended[-1]["index"] + 1 if self._ended else 0
            self._running = _RunningStage(index, command, now_s, now_s + command.trim_start_s)
        return [row.copy() for row in changed.values()]

    def update(self, epoch: StageRow, end_s: int, samples: Callable[[], Floats | None]) -> None:
        """Take an epoch, with its `speed_kmh` and `grade_pct`, and a way to get its per-sample metrics."""
        stage = self._running
        if stage and stage.paused_at_s is None and epoch["t_s"] >= stage.counts_from_s - EPSILON_S:
            stage.waiting.append((epoch, end_s, samples()))
            stage.settle(end_s)

    def get(self, now_s: float) -> list[StageRow]:
        """The stages so far. One that is still running comes last, and has no `end_s`."""
        return [*(row.copy() for row in self._ended), *([self._running.get(now_s)] if self._running else [])]

    def _pause(self, now_s: float, *, paused: bool) -> None:
        stage = self._running
        if stage is not None and paused and stage.paused_at_s is None:
            stage.paused_at_s = now_s
        elif stage is not None and not paused and stage.paused_at_s is not None:
            # The wearer needs as long to settle after a pause as at the start.
            stage.settle(now_s)
            stage.waiting.clear()
            stage.paused_s += now_s - stage.paused_at_s
            stage.paused_at_s, stage.counts_from_s = None, now_s + stage.command.trim_start_s

    def _end(self, now_s: float) -> list[StageRow]:
        if self._running is None:
            return []
        self._running.settle(now_s)
        self._ended.append(self._running.get(now_s) | {"end_s": now_s})
        self._running = None
        return [self._ended[-1]]
