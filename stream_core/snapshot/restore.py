"""Makes a sensor from a snapshot, under code that may differ from the code that took it.

Totals are put back as they were. The state of filters and of clocks belongs to the code, and is not stored.
Filters settle on the last samples again, and a new intake finds the sender's clock from the last messages.
"""

from collections import Counter, deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

import msgspec
import numpy as np

from ingest import commands, topics
from ingest.block import Block, Grid
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.intake import Intake
from ingest.timing.schedule import _Waiting
from ingest.timing.timeline import Timeline
from ingest.timing.wall_clock import WallClock
from stream_core.live_view.display import EPOCH_S
from stream_core.processor import Row
from stream_core.processors import OTHER_CHANNELS
from stream_core.protocol import means
from stream_core.protocol.spans import _OpenSpan
from stream_core.protocol.table import StageTable, _RecentEpoch, _RunningStage
from stream_core.quality.calibration import AutoCalibration, SixPositions
from stream_core.results import COLUMNS, StageRow
from stream_core.sensor import Sensor
from stream_core.snapshot import format as stored
from stream_core.snapshot.capture import attribute, runs
from stream_core.snapshot.format import SampleRun, Snapshot

SETTLE_S = 45  # of samples that are worked through again: about 0.1 s of work
_MOST_SETTLING = 10_000  # samples


def part_names(snapshot: Snapshot) -> set[str]:
    """The lab defaults that `restoring` needs."""
    sent = (sent for each in snapshot.segments for kind, sent in each.opening if kind == topics.LAB_DEFAULTS)
    return {name.decode() for name in (snapshot.lab_defaults, *sent)}


def restoring(
    snapshot: Snapshot, parts: Mapping[str, bytes], recent: Sequence[Entry]
) -> Generator[None, None, Sensor]:
    """The sensor, in steps. `recent` are its last entries up to the snapshot's, if the log has them."""
    saved = snapshot.sensor
    sensor = Sensor(saved.name, snapshot.segments[-1].after)
    sensor.segments.clear()
    for segment in snapshot.segments:
        opening = [(k, parts[p.decode()] if k == topics.LAB_DEFAULTS else p) for k, p in segment.opening]
        sensor.segments.append(msgspec.structs.replace(segment, opening=tuple(opening)))
    _restore_settings(sensor, snapshot, parts[snapshot.lab_defaults.decode()])
    samples = yield from _restore_intake(sensor, snapshot, recent)
    if snapshot.contact is not None:
        sensor.pipeline.contact_correction.restore(snapshot.contact, sensor.pipeline.settings)
    yield from _settle(sensor, samples, saved.pipeline.monitor.auto)
    _restore_totals(sensor, saved)
    if snapshot.own_energy is not None:
        sensor.pipeline.own_energy.restore(snapshot.own_energy)
    if snapshot.label is not None:
        sensor.pipeline.teach(snapshot.label)
    sensor.display.changed = snapshot.position
    return sensor


def _put(saved: stored.Saved, target: Any, *apart: str) -> None:
    """Set what was saved of an object. Its containers stay its own, with their types and bounds."""
    for name in (name for name in saved.__struct_fields__ if name not in apart):
        value, own = getattr(saved, name), getattr(target, place := attribute(target, name))
        if isinstance(value, stored.Saved):
            _put(value, own)
        elif isinstance(own, deque):
            own.clear()
            own.extend(value)
        elif isinstance(own, dict | set):
            own.clear()
            own.update(value)
        else:
            setattr(target, place, value)


def _restore_settings(sensor: Sensor, snapshot: Snapshot, lab_defaults: bytes) -> None:
    pipeline, persistent = sensor.pipeline, sensor.persistent
    persistent.restore(pipeline, topics.LAB_DEFAULTS, lab_defaults)
    persistent.configure(pipeline, snapshot.settings)
    if taught := snapshot.taught or (snapshot.lesson.taught or "").encode():
        pipeline.restore_taught(taught)
    persistent.lesson, persistent.label = snapshot.lesson, snapshot.label
    persistent.person, persistent.told_position = snapshot.person, snapshot.told_position
    persistent.learnt = {(it.person or "", it.site): (it, learnt_at) for it, learnt_at in snapshot.learnt}


def _restore_intake(
    sensor: Sensor, snapshot: Snapshot, recent: Sequence[Entry]
) -> Generator[None, None, list[SampleRun]]:
    """Give the sensor an intake that goes on at the snapshot's next sample. It gives samples to settle on."""
    saved, samples = snapshot.sensor.intake, snapshot.last_samples
    intake, blocks = _new_intake(saved), list[Block]()
    for entry in recent:
        if entry.kind in ("raw", topics.FLUSH):
            with suppress(InputError):
                blocks += [it for it in intake.read(entry, sensor.pipeline.settings) if isinstance(it, Block)]
            yield
    read = runs(blocks, SETTLE_S)
    if _same_end(read, samples):
        samples = _lengthened(samples, read)
    else:  # the messages have expired, or do not show their clock or unit by themselves
        intake = _new_intake(saved)
        if snapshot.due_t is not None and samples:
            last = _block(samples[-1])
            intake.timeline.last = Block(snapshot.due_t - len(last) / last.fs_hz, last.fs_hz, last.channels)
    timeline, zero_at, read_s = intake.timeline, intake.clocks.zero_at, intake.timeline.now_s
    if samples:
        last = _block(samples[-1])
        timeline.grid, timeline._run_start, timeline._next = last.grid, last.index, last.index + len(last)
    _put(saved, intake, "schedule")
    _put(saved.schedule, intake.schedule, "waiting")
    intake.schedule._waiting = [
        _Waiting(cast(commands.Command, commands.parse(*message)), *times)
        for message, *times in cast(Any, saved.schedule.waiting)
    ]
    if zero_at is not None and saved.clocks.zero_at is None:
        intake.clocks.zero_at = zero_at + read_s - timeline.now_s
    intake.clocks._window_at, intake.clocks._low, intake.clocks._last_low = -np.inf, np.inf, np.inf
    intake._reordered += snapshot.reordered - intake.status()["reordered"]
    timeline.wall_clock = WallClock()  # it has seen those messages on another axis
    sensor.intake, sensor.pipeline.timeline = intake, timeline
    return samples


def _new_intake(saved: stored.SavedIntake) -> Intake:
    intake = Intake(Timeline(EPOCH_S), OTHER_CHANNELS.values())
    intake.clocks._set_back_s = saved.clocks.set_back_s
    return intake


def _same_end(read: list[SampleRun], samples: list[SampleRun]) -> bool:
    if not read or not samples:
        return not read and not samples
    ours, theirs = read[-1].channels["acc"], samples[-1].channels["acc"]
    count = min(len(ours), len(theirs))
    return np.allclose(ours[-count:], theirs[-count:], rtol=0, atol=1e-9)


def _lengthened(samples: list[SampleRun], read: list[SampleRun]) -> list[SampleRun]:
    """The stored samples, and before them those of the same run that the log still has."""
    if len(samples) != 1 or (run := samples[0]).channels.keys() != read[-1].channels.keys():
        return samples
    count = len(run.channels["acc"])
    more = min(len(read[-1].channels["acc"]) - count, run.index, _MOST_SETTLING - count)
    if more <= 0:
        return samples
    earlier = {name: rows[-count - more : -count] for name, rows in read[-1].channels.items()}
    channels = {name: np.concatenate([earlier[name], rows]) for name, rows in run.channels.items()}
    return [SampleRun(run.origin_s, run.fs_hz, run.index - more, channels, run.axes)]


def _block(run: SampleRun) -> Block:
    t_s = (grid := Grid(run.origin_s, run.fs_hz)).times(run.index, len(run.channels["acc"]))
    return Block(float(t_s[0]), run.fs_hz, run.channels, t_s=t_s, grid=grid, index=run.index, axes=run.axes)


def _settle(sensor: Sensor, samples: list[SampleRun], auto: stored.SavedAutoCalibration) -> Iterator[None]:
    """Work through samples that are already counted. Only the charts of the last seconds keep the results."""
    pipeline = sensor.pipeline
    pipeline.monitor.auto = AutoCalibration(auto.points, auto.windows, auto.result)
    for run in samples:
        yield from pipeline.process(_block(run))
    for window in pipeline.pop_results().windows:
        sensor.display.add_window(window)
    pipeline.monitor.auto = AutoCalibration(auto.points, auto.windows, auto.result)


def _restore_totals(sensor: Sensor, saved: stored.SavedSensor) -> None:
    pipeline, totals, spans = sensor.pipeline, saved.pipeline.totals, saved.pipeline.spans
    _put(saved, sensor, "pipeline", "intake", "display", "six_positions")
    _put(saved.display.history, sensor.display._history)
    sensor.display.window = sensor.display.window | cast(Any, saved.display.window)
    if saved.six_positions is not None:
        sensor._six_positions = SixPositions()
        _put(saved.six_positions, sensor._six_positions)
    _put(saved.pipeline, pipeline, "totals", "spans", "stage_table", "monitor")
    _put(saved.pipeline.monitor, pipeline.monitor, "auto")
    _put(totals, pipeline._totals, "bouts")
    for minutes, bouts in totals.bouts.items():
        _put(bouts, pipeline._totals._bouts[minutes])
    _put(spans, pipeline.spans, "open")
    pipeline.spans._open = [
        _OpenSpan(it.name, it.start_s, it.end_s, it.fed_s, it.covered_s) for it in spans.open
    ]
    for span, own in zip(spans.open, pipeline.spans._open, strict=True):
        _put_distribution(span.distribution, own.distribution)
    pipeline.stage_table = _stage_table(saved.pipeline.stage_table)
    overdue = sensor.intake.schedule.overdue
    pipeline.stage_table.overdue = [
        (it, t_s or 0.0) for it, t_s in overdue if isinstance(it, commands.StageCommand)
    ]


def _stage_table(saved: stored.SavedStageTable) -> StageTable:
    _put(saved, table := StageTable(), "running", "ended", "recent")
    table._ended.extend(cast(StageRow, dict.fromkeys(COLUMNS["stages"]) | row) for row in saved.ended)
    table._recent.extend(_epoch(*epoch) for epoch in saved.recent)
    if (stage := saved.running) is not None:
        command = msgspec.convert(stage.command, commands.StageCommand)
        own = table._running = _RunningStage(stage.index, command, 0.0, 0.0, 0.0, real_time=False)
        _put(stage, own, "command", "waiting", "means", "distribution")
        own.waiting.extend(_epoch(*epoch) for epoch in stage.waiting)
        _put_means(stage.means, own.means)
        _put_distribution(stage.distribution, own.distribution)
    return table


def _epoch(row: Row, end_s: int, samples: Any) -> _RecentEpoch:
    """A column that is newer than the snapshot is unknown."""
    return _RecentEpoch(cast(StageRow, dict.fromkeys(COLUMNS["epochs"]) | row), end_s, samples)


def _put_means(saved: stored.SavedMeans, own: means.Means) -> None:
    """A field that is newer than the snapshot starts from nothing."""
    own._by_gait = {gait: means._WeightedMeans(means._KEYS["step_mean"]) for gait in saved.by_gait}
    pairs = zip((saved.by_time, *saved.by_gait.values()), (own._by_time, *own._by_gait.values()), strict=True)
    for was, now in pairs:
        now.total = was.total
        for key in now._sums.keys() & was.sums.keys():
            now._sums[key], now._weights[key] = was.sums[key], was.weights[key]
    own._seconds.update({key: Counter(seconds) for key, seconds in cast(Any, saved.seconds).items()})
    own._sums |= saved.sums


def _put_distribution(saved: stored.SavedDistribution, own: Any) -> None:
    _put(saved, own, "histograms")
    for metric in own._histograms.keys() & saved.histograms.keys():
        _put(saved.histograms[metric], own._histograms[metric])
