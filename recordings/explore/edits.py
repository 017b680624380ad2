"""What a user has changed in the Explorer: stages, added files and offsets. Each change gives new `Edits`.

All times are seconds after the recording's first sample.
"""

import secrets
from collections.abc import Iterable
from typing import Any, Literal, Self

import msgspec
from msgspec.structs import replace

from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.protocol import MAX_STAGES, Protocol

STAGE_KEYS = ("name", "speed_kmh", "grade_pct", "activity", "trim_start_s", "trim_end_s", "met", "group")
_SHORTEST_S, _LONGEST_S = 1.0, 86_400.0
_OPEN_STAGE_S = 180.0  # for a protocol's stage that lasts until Next is pressed
_WANTED = {
    "name": "a name of 1 to 100 characters",
    "speed_kmh": "a speed of 0 to 45 km/h",
    "grade_pct": "a grade of −40 to 40 %",
}


class DraftStage(msgspec.Struct, frozen=True):
    id: str
    from_s: float
    to_s: float
    keys: StageCommand  # only those of `STAGE_KEYS`

    @property
    def name(self) -> str:
        return self.keys.name or ""


class AddedSource(msgspec.Struct, frozen=True):
    """A file of readings, or a track of another recording."""

    key: str
    kind: Literal["file", "logger"]
    label: str
    beside: str  # the name of the recording's own track whose wearer it belongs to
    recording: str = ""  # a logger's
    track: str = ""


class Edits(msgspec.Struct, frozen=True, omit_defaults=True):
    stages: tuple[DraftStage, ...] = ()  # in order of time. None overlaps another
    added: tuple[AddedSource, ...] = ()
    offsets_s: dict[str, float] = {}  # by a source's key, where its zero lies

    def stage(self, stage_id: str) -> DraftStage:
        for stage in self.stages:
            if stage.id == stage_id:
                return stage
        raise InputError("that stage has been deleted meanwhile")

    def with_new_stage(self, from_s: float, to_s: float, name: str = "") -> Self:
        if len(self.stages) >= MAX_STAGES:
            raise InputError(f"a recording takes at most {MAX_STAGES} stages here")
        taken = {stage.name for stage in self.stages}
        free = (f"Stage {number}" for number in range(1, MAX_STAGES + 1) if f"Stage {number}" not in taken)
        stage = DraftStage(secrets.token_hex(4), from_s, to_s, StageCommand(name=next(free)))
        edits = self._placed(stage)
        return edits.with_key(stage.id, "name", name) if name.strip() else edits

    def with_times(self, stage_id: str, from_s: float, to_s: float) -> Self:
        """A neighbour that is in the way gets shorter."""
        return self._placed(replace(self.stage(stage_id), from_s=from_s, to_s=to_s))

    def with_key(self, stage_id: str, key: str, value: Any) -> Self:
        stage, value = self.stage(stage_id), (value.strip() if isinstance(value, str) else value)
        if key == "name" and any(other.name == value for other in self.stages if other is not stage):
            raise InputError(f"another stage is called “{value}”: a name must find one stage's results")
        try:
            keys = msgspec.convert(msgspec.to_builtins(stage.keys) | {key: value}, StageCommand)
        except msgspec.ValidationError:
            raise InputError(f"a stage needs {_WANTED.get(key, 'a trim of 0 to 300 s')}") from None
        return self._placed(replace(stage, keys=keys))

    def without_stage(self, stage_id: str) -> Self:
        return replace(self, stages=tuple(stage for stage in self.stages if stage.id != stage_id))

    def slid(self, by_s: float) -> Self:
        """All stages together."""
        moved = (
            replace(stage, from_s=round(stage.from_s + by_s, 3), to_s=round(stage.to_s + by_s, 3))
            for stage in self.stages
        )
        return replace(self, stages=tuple(moved))

    def with_protocol(self, protocol: Protocol, from_s: float) -> Self:
        """Its stages, end to end, in place of all others."""
        stages = []
        for command in protocol.stages:
            length_s = command.duration_s or _OPEN_STAGE_S + command.trim_start_s + command.trim_end_s
            stages.append(DraftStage(secrets.token_hex(4), from_s, from_s + length_s, planned(command)))
            from_s += length_s
        return replace(self, stages=tuple(stages))

    def with_source(self, source: AddedSource, offset_s: float) -> Self:
        return replace(self, added=(*self.added, source)).with_offset(source.key, offset_s)

    def with_offset(self, key: str, offset_s: float) -> Self:
        return replace(self, offsets_s=self.offsets_s | {key: round(offset_s, 3)})

    def without_source(self, key: str) -> Self:
        added = tuple(source for source in self.added if source.key != key)
        return replace(self, added=added, offsets_s={k: s for k, s in self.offsets_s.items() if k != key})

    def _placed(self, stage: DraftStage) -> Self:
        stage = replace(stage, from_s=round(stage.from_s, 3), to_s=round(stage.to_s, 3))
        _check(stage)
        others = (other for other in self.stages if other.id != stage.id)
        stages = sorted([stage, *_made_room(others, stage)], key=lambda each: each.from_s)
        return replace(self, stages=tuple(stages))


def planned(command: StageCommand) -> StageCommand:
    """Without what belongs to the moment at which it was run."""
    return StageCommand(**{key: getattr(command, key) for key in STAGE_KEYS})


def _check(stage: DraftStage) -> None:
    length_s, keys = stage.to_s - stage.from_s, stage.keys
    if not length_s >= _SHORTEST_S:
        raise InputError(f"“{stage.name}” must end at least {_SHORTEST_S:g} s after it starts")
    if length_s > _LONGEST_S:
        raise InputError("a stage can last up to 24 h")
    if keys.trim_start_s + keys.trim_end_s >= length_s:
        raise InputError(f"the trims of “{stage.name}” would leave nothing of it: shorten them first")


def _made_room(others: Iterable[DraftStage], stage: DraftStage) -> Iterable[DraftStage]:
    for other in others:
        if other.to_s > stage.from_s and other.from_s < stage.to_s:
            if (before := other.from_s < stage.from_s) == (other.to_s > stage.to_s):
                how = "lie inside" if before else "cover"
                raise InputError(f"“{stage.name}” would {how} “{other.name}”, and stages cannot overlap")
            other = replace(other, to_s=stage.from_s) if before else replace(other, from_s=stage.to_s)
            _check(other)
        yield other
