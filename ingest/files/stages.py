"""Stages that are laid on samples afterwards: from a table, from a protocol, or from a page's list."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from ingest import protocol
from ingest.commands import LaidStage, StageCommand
from ingest.errors import InputError
from ingest.files import sheet
from ingest.files.names import listed
from ingest.files.readings import addition
from ingest.files.stage_times import StageTimes
from ingest.files.wall_time import WallTime

_NUMBERS = ("duration_s", "speed_kmh", "grade_pct", "trim_start_s", "trim_end_s", "met", "repeat")
_TEXTS = ("name", "activity", "group")
# The first that a table has counts, so that a `stages.csv` can be laid again.
_HEADINGS = {key: (key,) for key in (*_TEXTS, *_NUMBERS)} | {
    "name": ("name", "stage", "stage_name", "task"),
    "from_s": (
        "from_s",
        "from",
        "start_s",
        "start",
        "start_time",
        "from_time",
        "begin",
        "from_min",
        "start_min",
    ),
    "to_s": ("to_s", "to", "end_s", "end", "end_time", "to_time", "stop", "to_min", "end_min"),
    "speed_kmh": ("speed_kmh", "speed_km_h"),
    "grade_pct": ("grade_pct", "grade"),
    "met": ("met_nominal", "met"),
}
_EXAMPLE = "a stage table has the columns name, from_s and to_s"
_SAME_S = 1e-3


class PlannedStage(NamedTuple):
    """Its times are seconds after the first sample."""

    command: StageCommand
    from_s: float
    to_s: float  # infinite for one that lasts to the end


@dataclass(frozen=True)
class StagePlan:
    """Stages in order of time, none overlapping. `notes` say how their times were understood."""

    stages: tuple[PlannedStage, ...]
    notes: tuple[str, ...] = ()

    @classmethod
    def of_rows(cls, rows: Iterable[Mapping[str, Any]], notes: Iterable[str] = ()) -> "StagePlan":
        """Each row has `name`, `from_s`, `to_s` and any of a protocol stage's keys.

        Without `from_s` a stage follows the one above. Without an end it lasts until the next.

        >>> plan = StagePlan.of_rows([{"name": "Run", "from_s": 60}, {"name": "Run", "from_s": 90}])
        >>> [(stage.command.name, stage.from_s, stage.to_s) for stage in plan.stages]
        [('Run 1', 60.0, 90.0), ('Run 2', 90.0, inf)]
        """
        stages: list[PlannedStage] = []
        for number, row in enumerate(rows, 1):
            given = {key: value for key, value in row.items() if value is not None}
            where = given.pop("where", f"stage {number}")
            stages += _planned(given, where, stages[-1].to_s if stages else 0.0)
            if len(stages) > protocol.MAX_STAGES:
                raise InputError(f"there are over {protocol.MAX_STAGES} stages: split them in two")
        stages.sort(key=lambda stage: stage.from_s)
        for at, (one, other) in enumerate(pairwise(list(stages))):
            if one.to_s == math.inf and other.from_s > one.from_s:
                stages[at] = _timed(one.command, one.from_s, other.from_s)
            elif one.to_s > other.from_s + _SAME_S:
                raise InputError(
                    f"the stages {_told(one)} and {_told(other)} overlap: "
                    "end the first before the second starts"
                )
        named = protocol.number_repeats([stage.command for stage in stages]) if stages else ()
        return cls(tuple(s._replace(command=c) for s, c in zip(stages, named, strict=True)), tuple(notes))

    def commands(self, after_s: float = 0.0) -> list[LaidStage]:
        """What starts and ends each, for samples that begin `after_s` late."""
        found: list[LaidStage] = []
        for command, from_s, to_s in self.stages:
            from_s, to_s = round(from_s - after_s, 6), round(to_s - after_s, 6)
            if to_s <= 0:
                continue
            if from_s < 0:  # the wearer has had that long to settle
                command, from_s = replace(command, trim_start_s=max(command.trim_start_s + from_s, 0.0)), 0.0
            if found and found[-1].at_s > from_s - _SAME_S:
                found.pop()
            found.append(LaidStage(at_s=from_s, stage=command))
            found += [LaidStage(at_s=to_s, stage=StageCommand())] if to_s < math.inf else []
        return found

    def checked(self, duration_s: float, epoch_s: int = 5) -> list[str]:
        """The notes, with what does not fit samples that last so long. Raises if no stage meets them."""
        outside = [stage for stage in self.stages if stage.to_s <= 0 or stage.from_s >= duration_s]
        if outside and len(outside) == len(self.stages):
            how = "".join(f" ({note})" for note in self.notes)
            raise InputError(
                f"no stage lies within the samples, which run from 0 to {duration_s:.0f} s: the first is "
                f"{_told(outside[0])}{how}. Check that they belong together"
            )
        notes = list(self.notes)
        if outside:
            names = listed(stage.command.name or "" for stage in outside)
            notes.append(
                f"stages left out, as they lie outside the samples (0 to {duration_s:.0f} s): {names}"
            )
        for stage in (stage for stage in self.stages if stage not in outside):
            command, from_s, to_s = stage
            if from_s < 0:
                notes.append(f"the stage {_told(stage)} starts {-from_s:.0f} s before the first sample")
            if duration_s + 1 <= to_s < math.inf:
                notes.append(f"the stage {_told(stage)} is cut short: the samples end at {duration_s:.0f} s")
            first_s = math.ceil(max(from_s + command.trim_start_s, 0) / epoch_s - 1e-9) * epoch_s
            if first_s + epoch_s > min(to_s, duration_s) - command.trim_end_s + 1e-6:
                notes.append(
                    f"the stage {_told(stage)} holds no whole {epoch_s} s epoch, so it has no figures"
                )
        return notes


@dataclass(frozen=True)
class StageSource:
    """A stage table or a protocol that has been read. Times of day still wait for the samples' clock."""

    rows: Sequence[Mapping[str, Any]]
    times: StageTimes | None = None  # of a table: each row's start and end
    notes: tuple[str, ...] = ()
    protocol: str | None = None

    def plan(self, start: WallTime | None, zone: tzinfo | None = None) -> StagePlan:
        """`start` is when the first sample was. Times of day are in the `zone`, if one is given."""
        rows, notes = list(self.rows), list(self.notes)
        if self.times is not None:
            seconds = self.times.seconds(start and start.in_zone(zone), zone, notes)
            pairs = zip(rows, seconds[::2], seconds[1::2], strict=True)
            rows = [{**row, "from_s": from_s, "to_s": to_s} for row, from_s, to_s in pairs]
        plan = StagePlan.of_rows(rows, notes)
        if self.protocol is None:
            return plan
        whose = (replace(stage.command, protocol=self.protocol, protocol_run=1) for stage in plan.stages)
        return StagePlan(tuple(s._replace(command=c) for s, c in zip(plan.stages, whose, strict=True)))


def read_stages(table: Path | None, protocol_at: str | None, folder: Path = Path()) -> StageSource | None:
    """Of a table, or of a protocol as `NAME|FILE[@S]`, whose file is looked for from `folder`."""
    if table is not None and protocol_at is not None:
        raise InputError("give stages or a protocol, and not both")
    if table is not None:
        return read_table(table)
    if protocol_at is None:
        return None
    path, at_s = addition(str(folder / protocol_at))
    name = protocol_at if at_s is None else protocol_at.rpartition("@")[0]
    loaded = protocol.load(name.strip() if name.strip().lower() in protocol.shipped() else path)
    return StageSource(protocol_rows(loaded, at_s or 0.0), protocol=loaded.name)


def protocol_rows(loaded: protocol.Protocol, at_s: float = 0.0) -> list[dict[str, Any]]:
    """Its stages one after the other from a time, as `StagePlan.of_rows` takes them."""
    rows = []
    for stage in loaded.stages:
        if stage.duration_s is None and stage is not loaded.stages[-1]:
            raise InputError(
                f"the stage {stage.name!r} of the protocol {loaded.name} has no duration, so the later ones "
                "cannot be placed: give their times in a table, with --stages"
            )
        to_s = None if stage.duration_s is None else at_s + stage.duration_s
        rows.append(msgspec.to_builtins(stage) | {"from_s": at_s, "to_s": to_s})
        at_s = to_s or 0.0
    return rows


def read_table(path: Path) -> StageSource:
    """A CSV or Excel table with a row for each stage."""
    table = sheet.read_any(path, _HEADINGS["name"])
    own = {key: next((one for one in names if one in table[0]), "") for key, names in _HEADINGS.items()}
    if not (own["from_s"] or own["to_s"] or own["duration_s"]):
        raise InputError(f"{path.name} has no times: {_EXAMPLE}")
    rows, cells = [], []
    for row in table:
        if not any(row.get(own[key]) for key in ("from_s", "to_s", "duration_s")):
            raise InputError(f"{row.where} has no times: fill them in, or remove the row")
        texts = {key: row.get(own[key]) or None for key in _TEXTS}
        rows.append({"where": row.where, **texts, **{key: row.number(own[key]) for key in _NUMBERS}})
        cells += [(row, own["from_s"]), (row, own["to_s"])]
    unused = [name for name in table[0] if name not in own.values() and any(row[name] for row in table)]
    notes = (f"{path.name}: these columns are not used: {listed(unused)}",) if unused else ()
    return StageSource(rows, StageTimes(cells, path.name), notes)


def _planned(given: dict[str, Any], where: str, above_ends_s: float) -> list[PlannedStage]:
    from_s, to_s, times = given.pop("from_s", above_ends_s), given.pop("to_s", None), given.pop("repeat", 1)
    if from_s == math.inf:
        raise InputError(f"{where} has no start, and the stage above has no end: fill one in")
    for time_s in (from_s, 0 if to_s is None else to_s):
        if isinstance(time_s, bool) or not isinstance(time_s, int | float) or not abs(time_s) < 1e8:
            raise InputError(f"{where}: {time_s!r:.40} is not a number of seconds after the first sample")
    if times not in range(1, protocol.MAX_STAGES + 1):
        raise InputError(f"{where}: repeat must be a whole number from 1 to {protocol.MAX_STAGES}")
    command = protocol.checked_stage(given, where)
    to_s = from_s + (command.duration_s or math.inf) if to_s is None else to_s
    if to_s - from_s < 1:
        raise InputError(f"{where}: it runs from {from_s:.10g} to {to_s:.10g} s, but must last 1 s or more")
    if to_s == math.inf and times > 1:
        raise InputError(f"{where} is repeated, but has no end: fill it in")
    starts_s = [from_s, *(from_s + (to_s - from_s) * turn for turn in range(1, int(times)))]
    return [_timed(command, float(start_s), float(to_s + (start_s - from_s))) for start_s in starts_s]


def _timed(command: StageCommand, from_s: float, to_s: float) -> PlannedStage:
    stage = PlannedStage(command, from_s, to_s)
    if command.trim_start_s + command.trim_end_s >= to_s - from_s:
        raise InputError(f"the trims leave nothing of the stage {_told(stage)}: shorten them")
    if command.duration_s is None and 1 <= to_s - from_s <= 86_400:
        return stage._replace(command=replace(command, duration_s=round(to_s - from_s, 6)))
    return stage


def _told(stage: PlannedStage) -> str:
    until = "s on" if stage.to_s == math.inf else f"to {stage.to_s:.10g} s"
    return f"{stage.command.name!r:.42} (from {stage.from_s:.10g} {until})"
