"""Runs samples or a recording's track through the pipeline, for both `kinelive analyze` and the API."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast
from zoneinfo import ZoneInfo

from ingest.block import Block
from ingest.commands import StageCommand
from ingest.errors import InputError, naming
from ingest.files import OVERRIDES
from ingest.files.readings.alignment import AddedFile, Alignment
from ingest.files.sample_file import SampleFile
from ingest.files.stages import StagePlan, StageSource
from ingest.files.wall_time import WallTime
from ingest.settings import Settings
from ingest.timing.clock_map import ClockMap
from ingest.timing.schedule import Schedule
from recordings.storage import rerun
from recordings.storage.adding import ReadingAdder
from recordings.storage.format import SUFFIX
from recordings.storage.laying import StageLayer
from recordings.storage.reader import Recording, Track, is_recording
from stream_core import selection
from stream_core.activity import model
from stream_core.activity.model import Model
from stream_core.pipeline import SensorPipeline
from stream_core.processor import Row
from stream_core.quality.late_non_wear import NonWearCorrector
from stream_core.results import COLUMNS, Epoch, Results, StageRow, Summary
from stream_core.sensor import Sensor

_WEARER_KEYS = ("person", "mass_kg", "height_cm", "age_y", "sex", "hr_rest_bpm", "hr_max_bpm", "--with")
_SENSOR_KEYS = ("site", "calibration")
_PART_S = 60  # of motion between readings. Results do not depend on it, and longer is faster
_Item = TypeVar("_Item")


class AnalysisOutput(NamedTuple):
    """Results that are computed as they are read. After the last, the pipeline has the summary."""

    pipeline: SensorPipeline
    results: Iterable[Results]
    source: Row  # what the summary says of the file
    fields: frozenset[str] | None = None  # those that were chosen. A row's other keys are not to be used

    def columns(self, table: str) -> tuple[str, ...]:
        """Of epochs, windows or steps."""
        return selection.columns(table, self.fields)

    def summary(self) -> Summary:
        summary = self.pipeline.summary()
        if self.fields is not None:
            summary["left_out"] = {
                table: [key for key in COLUMNS[table] if key not in self.columns(table)]
                for table in ("epochs", "steps")
            }
            absent = [key for key in COLUMNS["totals"] if key not in summary]
            summary["left_out"]["summary"] = absent + ([] if self.pipeline.is_whole else ["spans", "alerts"])
        return summary


@dataclass(frozen=True)
class Analyzer:
    """The options of an analysis. In a recording, `settings` and `model` replace those that were stored."""

    settings: Mapping[str, Any]
    epoch_s: int = 5
    spans: Sequence[tuple[int, int]] = ()
    windows: bool = False
    model: Model | None = None
    added: Sequence[AddedFile] = ()
    stages: StageSource | None = None
    zone: ZoneInfo | None = None
    fields: frozenset[str] | None = None  # stages, spans and a recording need all to be worked out even so

    def new_pipeline(self) -> SensorPipeline:
        settings, fields = (
            Settings().changed(self.settings),
            None if self.stages or self.spans else self.fields,
        )
        pipeline = SensorPipeline(settings, self.epoch_s, windows=self.windows, fields=fields)
        pipeline.use_model(self.model)
        return self._with_spans(pipeline)

    def of_blocks(
        self,
        blocks: Iterable[Block],
        source: Row,
        start: WallTime | None = None,
        shifts: Mapping[float, float] | None = None,
    ) -> AnalysisOutput:
        """`start` is when the first sample was, and `shifts` are those of a `WallClock`."""
        start = start and start.in_zone(self.zone)
        if self.added:
            alignment = Alignment(self.added, start)
            blocks = _then_described(alignment.feed().among(blocks, _PART_S), alignment, source)
        pipeline = self.new_pipeline()
        stated = start.at if start and start.dated else None
        pipeline.timeline.wall_clock.state(stated, self.zone, shifts)
        results: Iterable[Results] = map(pipeline.push, blocks)
        if self.stages:
            results = _staged(pipeline, blocks, self.stages.plan(start, self.zone), source)
        return AnalysisOutput(pipeline, _non_wear_corrected(results), source, self.fields)

    def of_file(self, file: SampleFile, blocks: Iterable[Block]) -> AnalysisOutput:
        analyzer = replace(self, settings=file.settings | dict(self.settings))
        return analyzer.of_blocks(blocks, file.describe(), file.start, file.shifts)

    def of_track(self, recording: Recording, track: Track, among: Sequence[Track] = ()) -> AnalysisOutput:
        """The added files and the stages count from the first sample of the tracks that it is `among`."""
        sensor = Sensor(track.sensor, 0, epoch_s=self.epoch_s, windows=self.windows)
        source = describe_track(recording, track)
        if (made_by := track.summary["methods"]["kinelive"]) != sensor.pipeline.methods()["kinelive"]:
            source["notes"].append(f"It was recorded by Kinelive {made_by}, so results may differ.")
        adder = ReadingAdder(self.added, recording, among or [track]) if self.added else None
        layer = StageLayer.of(self.stages, recording, among or [track], self.zone) if self.stages else None
        source["notes"] += layer.notes(int(self.epoch_s)) if layer else ()
        entries = rerun.inputs(track, rerun.checked(self.settings), adder, layer, self.zone)
        if adder:
            entries = _then_described(entries, adder.alignment, source)
        results = _non_wear_corrected(rerun.results(sensor, track, entries, self.model))
        return AnalysisOutput(self._with_spans(sensor.pipeline), results, source, self.fields)

    def _with_spans(self, pipeline: SensorPipeline) -> SensorPipeline:
        for start_s, end_s in self.spans:
            pipeline.start_span(f"{start_s}-{end_s}", start_s, end_s)
        return pipeline


def _staged(
    pipeline: SensorPipeline, blocks: Iterable[Block], plan: StagePlan, source: Row
) -> Iterator[Results]:
    """The blocks are cut at each stage as a `Sensor` cuts them, so an import gives the same figures."""
    schedule = Schedule(ClockMap(), lambda _: None)
    due = [timed for laid in plan.commands() for timed in schedule.lay(laid.stage, laid.at_s)]
    for block in blocks:
        placed = block if block.own_channel else pipeline.timeline.place(block)
        for item in chain(due, schedule.among([] if placed is None else [placed])):
            if isinstance(item, Block):
                deque(pipeline.process(item), maxlen=0)
            else:
                pipeline.steer(cast(StageCommand, item.command), item.t_s)
        due = []
        yield pipeline.pop_results()
    source["notes"] = [*source.get("notes", ()), *plan.checked(pipeline.now_s, pipeline.methods()["epoch_s"])]


def _non_wear_corrected(results: Iterable[Results]) -> Iterator[Results]:
    """Epochs come up to an hour after the other rows, once it is known whether the sensor was worn."""
    corrector = NonWearCorrector[Epoch]()
    for batch in results:
        batch.epochs = [final for epoch in batch.epochs for final in corrector.push(epoch)]
        yield batch
    yield Results(corrector.flush())


def _then_described(items: Iterable[_Item], alignment: Alignment, source: Row) -> Iterator[_Item]:
    """Only the end of the motion shows how much of each added file it has taken."""
    yield from items
    source["with"], notes = alignment.finish()
    source["notes"] = [*source.get("notes", ()), *notes]


def stage_rows(summary: Mapping[str, Any]) -> list[StageRow]:
    """A summary's stages as a table. One that was running at the end ends there."""
    ended = {"end_s": summary.get("duration_s")}
    return [row if row["end_s"] is not None else row | ended for row in summary.get("stages", ())]


def names_recording(path: Path, track: str | None) -> bool:
    """Whether the file is a recording, or is meant to be one. No other file may be given a `track`."""
    found = is_recording(path) or path.suffix == SUFFIX
    if not found and track is not None:
        raise InputError("only a recording has tracks: leave out --track")
    return found


def chosen_tracks(
    recording: Recording, name: str | None, overrides: Mapping[str, object], settings: Collection[str] = ()
) -> list[Track]:
    """The named track, or else all. One person's mass, or one sensor's site, must not go to the others."""
    if given := [override.flag for override in OVERRIDES if overrides.get(override.name) is not None]:
        raise InputError(f"a recording states its own rate, unit and layout: leave out {given[0]}")
    if not recording.tracks:
        raise InputError(f"{recording.path.name} holds no samples")
    choices = f"one of {recording.listing}"
    if not (tracks := [track for track in recording.tracks if name in (None, track.name)]):
        raise InputError(f"there is no track {name!r}: use {choices}")
    wearers, sensors = {t.info.person or t.sensor for t in tracks}, {track.sensor for track in tracks}
    for keys, owners, what in ((_WEARER_KEYS, wearers, "wearers"), (_SENSOR_KEYS, sensors, "sensors")):
        if len(owners) > 1 and (given := [key for key in keys if key in settings]):
            raise InputError(f"{given[0]} would go to several {what}: add --track with {choices}")
    return tracks


def describe_track(recording: Recording, track: Track) -> Row:
    """What a summary says of its source."""
    file = {"file": recording.path.name, "unit": "g", "notes": list(recording.about.warnings)}
    return file | {"recording": recording.about.name, "track": track.name}


def read_model(path: Path) -> Model:
    """An activity model, from a file that `kinelive train` wrote."""
    try:
        with path.open("rb") as file, naming(path.name):
            return model.load(file.read(model.MAX_BYTES + 1))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): correct --model") from None
