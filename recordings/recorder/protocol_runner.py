"""Runs a protocol's stages against a clock."""

import time
from typing import Literal

import msgspec

from ingest.commands import StageCommand
from stream_core.processor import Row

Action = Literal["next", "pause", "resume", "repeat", "end"]
_COUNTDOWN = -1


class SteadyClock:
    """Seconds that run on evenly when the system's clock is set, and from a saved reading after a restart."""

    def __init__(self, saved: tuple[float, float, float] | None = None) -> None:
        now = time.time()
        if saved is not None:
            # The monotonic clock starts again with the machine, and the other can have been set either way.
            elapsed_s = (time.time() - saved[1], time.monotonic() - saved[2])
            now = saved[0] + min((seconds for seconds in elapsed_s if seconds >= 0), default=0.0)
        self._offset_s = now - time.monotonic()

    def now(self) -> float:
        return time.monotonic() + self._offset_s

    def reading(self) -> tuple[float, float, float]:
        return self.now(), time.time(), time.monotonic()


class ProtocolRunner(msgspec.Struct):
    """Where a protocol stands. It is given the time, and says which stage message is due."""

    name: str
    stages: tuple[StageCommand, ...]
    began_at: float  # of the present stage, moved on by each pause
    countdown_s: float = 5.0
    index: int = _COUNTDOWN
    paused_at: float | None = None
    left_at: int | None = None  # the stage that was interrupted to repeat an earlier one
    run: int = 1  # counts a recording's protocols
    saved_at: tuple[float, float, float] | None = None  # as `SteadyClock.reading` gives it

    @property
    def done(self) -> bool:
        return self.index >= len(self.stages)

    @property
    def stage(self) -> StageCommand | None:
        """The message that starts the present stage."""
        if not 0 <= self.index < len(self.stages):
            return None
        stage = self.stages[self.index]
        return msgspec.structs.replace(
            stage, limit_s=stage.duration_s, protocol=self.name, protocol_run=self.run
        )

    @property
    def present(self) -> StageCommand | None:
        """The stage and whether it is paused, for whoever missed its message. It has no name once done."""
        if self.done:
            return StageCommand()
        return self.stage and msgspec.structs.replace(self.stage, paused=self.paused_at is not None)

    @property
    def following(self) -> int:
        return self.index + 1 if self.left_at is None else self.left_at

    def tick(self, now: float) -> StageCommand | None:
        """Go on to the next stage if its time has come."""
        left_s = self._left_s(now)
        if self.paused_at is not None or left_s is None or left_s > 0:
            return None
        return self._go_on(self.following, now + left_s if left_s > -1 else now)  # no drift, and no rush

    def act(self, action: Action, now: float, to: int | None = None) -> StageCommand | None:
        """`to` is an earlier stage to repeat before this one starts over, or a later one to skip to."""
        if action == "repeat" and self.index != _COUNTDOWN:  # once done, that is the last stage
            index = max(min(self.index if to is None else to, self.index, len(self.stages) - 1), 0)
            if index < self.index and self.left_at is None:
                self.left_at = self.index
            return msgspec.structs.replace(self._begin(index, now), again=True)
        if self.done:
            return None
        if action in ("next", "end"):
            index = max(self.following, to or 0) if action == "next" else len(self.stages)
            return self._go_on(min(index, len(self.stages)), now)
        if action == "pause" and self.paused_at is None:
            self.paused_at = now
        elif action == "resume" and self.paused_at is not None:
            self.began_at, self.paused_at = self.began_at + now - self.paused_at, None
        else:
            return None
        return self.stage and StageCommand(paused=action == "pause")

    def get(self, now: float) -> Row:
        """`index` is −1 in the countdown, and past the last stage when done. An open end has no `left_s`."""
        left_s = self._left_s(now)
        return {
            "name": self.name,
            "stages": self.stages,
            "index": self.index,
            "following": self.following,
            "paused": self.paused_at is not None,
            "elapsed_s": self._elapsed_s(now),
            "left_s": None if left_s is None else max(left_s, 0.0),
        }

    def _go_on(self, index: int, now: float) -> StageCommand:
        again, self.left_at = index == self.left_at and index < len(self.stages), None
        return msgspec.structs.replace(self._begin(index, now), again=again)

    def _begin(self, index: int, now: float) -> StageCommand:
        self.index, self.began_at, self.paused_at = index, now, None
        return self.stage or StageCommand()

    def _elapsed_s(self, now: float) -> float:
        return (now if self.paused_at is None else self.paused_at) - self.began_at

    def _left_s(self, now: float) -> float | None:
        planned_s = self.countdown_s if self.index == _COUNTDOWN else getattr(self.stage, "duration_s", None)
        return None if planned_s is None else planned_s - self._elapsed_s(now)
