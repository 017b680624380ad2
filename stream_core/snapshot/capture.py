"""Takes a snapshot of a sensor."""

import hashlib
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import msgspec

from ingest import commands, topics
from ingest.block import Block, joined_channels
from stream_core.segment import Segment
from stream_core.sensor import Sensor
from stream_core.snapshot.format import SampleRun, Saved, SavedSchedule, SavedSensor, Snapshot

_MOST_SAMPLES_S = 15
_Saved = TypeVar("_Saved", bound=Saved)


def capture(sensor: Sensor, position: int, logged_at: float) -> tuple[Snapshot, dict[str, bytes]]:
    """The snapshot, and the lab defaults that it names. It shares the sensor's data, so encode it at once."""
    pipeline, persistent, sender = sensor.pipeline, sensor.persistent, sensor.intake._sender
    parts: dict[str, bytes] = {}
    last, in_seconds = pipeline.timeline.last, sender is not None and sender.clock._hz <= 1
    snapshot = Snapshot(
        position=position,
        logged_at=logged_at,
        sensor=saved(SavedSensor, sensor),
        segments=[named_defaults(segment, parts) for segment in sensor.segments],
        settings=pipeline.settings.given(),
        lab_defaults=set_aside(persistent.lab_defaults.payload, parts),
        lesson=persistent.lesson,
        taught=None if persistent.label is None else pipeline._activity._personal.dump(),
        label=persistent.label,
        learnt=list(persistent.learnt.values()),
        reordered=sensor.intake.status()["reordered"],
        last_samples=runs(pipeline.trace._blocks, _MOST_SAMPLES_S),
        own_energy=pipeline.own_energy.dump(),
        person=persistent.person,
        told_position=persistent.told_position,
        contact=pipeline.contact_correction.dump(pipeline.settings),
        due_t=last.end if last is not None and in_seconds else None,
    )
    return snapshot, parts


def saved(kind: type[_Saved], source: Any) -> _Saved:
    """What a `Saved…` class lists of an object, and of the objects inside it.

    A field with a default may be missing, as it is from the first release's objects.
    """
    found = ((name, hint) for name, hint in _hints(kind) if hasattr(source, attribute(source, name)))
    values = {name: _value(hint, getattr(source, attribute(source, name))) for name, hint in found}
    if kind is SavedSchedule:
        values["waiting"] = [
            (commands.encode(it.command), it.t_s, it.stamp and float(it.stamp), it.least_s)
            for it in values["waiting"]
        ]
    return kind(**values)


def attribute(holder: object, name: str) -> str:
    """The attribute that a stored name stands for: the private one, if there is one."""
    private = f"_{name}"
    return private if hasattr(holder, private) and not callable(getattr(holder, private)) else name


def runs(blocks: Iterable[Block], last_s: float) -> list[SampleRun]:
    """The last seconds of some placed blocks, joined wherever they have no gap."""
    groups: list[list[Block]] = []
    for block in blocks:
        if groups and block.offset:
            groups[-1].append(block)
        else:
            groups.append([block])
    found = []
    for group in groups:
        (origin_s, fs_hz), index = group[0].grid, group[0].index
        skipped = max(round((groups[-1][-1].end - last_s - origin_s) * fs_hz) - index, 0)
        channels = {name: rows[skipped:] for name, rows in joined_channels(group).items()}
        if len(channels["acc"]):
            found.append(SampleRun(origin_s, fs_hz, index + skipped, channels, group[-1].axes))
    return found


def named_defaults(segment: Segment, parts: dict[str, bytes]) -> Segment:
    opening = [
        (k, set_aside(sent, parts) if k == topics.LAB_DEFAULTS else sent) for k, sent in segment.opening
    ]
    return msgspec.structs.replace(segment, opening=tuple(opening))


def set_aside(payload: bytes, parts: dict[str, bytes]) -> bytes:
    """Lab defaults can hold models, which many sensors share. So they are stored once, under this name."""
    parts[name := part_name(payload)] = payload
    return name.encode()


@lru_cache(maxsize=16)
def part_name(part: bytes) -> str:
    return hashlib.sha256(part).hexdigest()


@cache
def _hints(kind: type[Saved]) -> list[tuple[str, Any]]:
    return list(get_type_hints(kind).items())


def _value(hint: Any, value: Any) -> Any:
    inner = next((each for each in (hint, *get_args(hint)) if _is_saved(each)), None)
    if inner is None or value is None:
        return value
    if get_origin(hint) is list:
        return [saved(inner, each) for each in value]
    if get_origin(hint) is dict:
        return {key: saved(inner, each) for key, each in value.items()}
    return saved(inner, value)


def _is_saved(hint: Any) -> bool:
    return get_origin(hint) is None and isinstance(hint, type) and issubclass(hint, Saved)
