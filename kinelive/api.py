"""The Python API: the pipeline of the live view, on arrays and files."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ingest.block import checked_block
from ingest.errors import InputError
from ingest.files import OVERRIDES, open_file
from ingest.settings import Settings
from recordings.storage import build, rerun
from recordings.storage.reader import Recording, Track, is_recording
from stream_core import pipeline
from stream_core.activity.model import Model
from stream_core.pipeline import Results
from stream_core.processor import Row
from stream_core.results import Epoch, StepRow
from stream_core.sensor import Sensor

__all__ = ["Analysis", "InputError", "Pipeline", "Results", "analyze"]


class Pipeline:
    """One sensor's stream. `settings` are the wearer settings, such as `site="hip", mass_kg=67`.

    >>> live = Pipeline(fs_hz=50, site="hip")
    >>> [epoch["intensity"] for epoch in live.push([[0, 0, 1]] * 250).epochs]
    ['sedentary']
    """

    def __init__(self, *, fs_hz: float, unit: str = "g", epoch_s: int = 5, **settings: Any) -> None:
        self._core = pipeline.SensorPipeline(Settings().changed(settings), epoch_s)
        self._fs_hz, self._unit = fs_hz, unit
        self._t, self._since_t = 0.0, 0

    def push(
        self,
        acc: ArrayLike,
        *,
        t: float | None = None,
        gyr: ArrayLike | None = None,
        mag: ArrayLike | None = None,
    ) -> Results:
        """Take (n, 3) samples and give what they complete.

        `t` is the first sample's time in seconds. Without it, the samples follow the last ones directly.
        """
        t0, since = (self._t, self._since_t) if t is None else (t, 0)
        start = t0 + since / self._fs_hz if since else t0
        block = checked_block(start, self._fs_hz, acc, unit=self._unit, gyr=gyr, mag=mag)
        self._t, self._since_t = t0, since + len(block)
        return self._core.push(block)

    def configure(self, **settings: Any) -> None:
        """Replace the given settings from now on. `None` removes one."""
        self._core.configure(settings)

    def summary(self) -> Row:
        """The totals so far, as in `summary.json`."""
        return dict(self._core.summary())


@dataclass(frozen=True)
class Analysis:
    """The rows of `epochs.csv` and `steps.csv`, and the content of `summary.json`."""

    epochs: list[Epoch]
    steps: list[StepRow]
    summary: Row


def analyze(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    fs_hz: float | None = None,
    unit: str | None = None,
    epoch_s: int = 5,
    spans: Iterable[tuple[int, int]] = (),
    track: str | None = None,
    **settings: Any,
) -> Analysis:
    """Analyse a file, a recording's `track` or an (n, 3) array.

    `spans` are (start, end) seconds for Marin's reductions.
    Other keywords are wearer settings, or override what is detected in a file, as `columns="2,3,4"` does.
    """
    overrides = {o.name: settings.pop(o.name) for o in OVERRIDES if o.name in settings}
    if isinstance(source, str | os.PathLike) and is_recording(Path(source)):
        with build.opened(Path(source)) as recording:
            first, *others = chosen_tracks(recording, track, {"fs_hz": fs_hz, "unit": unit} | overrides)
            if others:
                raise InputError(f"the recording has several tracks: give track= one of {recording.listing}")
            run, batches, origin = reanalysis(recording, first, settings, epoch_s, spans)
            return _gathered(run, batches, {"source": origin})
    if track is not None:
        raise InputError("only a recording has tracks: leave out track")
    run = offline(Settings().changed(settings), epoch_s, spans)
    if isinstance(source, str | os.PathLike):
        file = open_file(source, fs_hz, unit, **overrides)
        blocks, about = file.blocks(), {"source": file.describe()}
    elif overrides:
        raise InputError(f"{min(overrides)} is an option for files, not for arrays")
    elif fs_hz is None:
        raise InputError("an array has no sample rate: give fs_hz")
    else:
        blocks, about = iter([checked_block(0.0, fs_hz, source, unit=unit or "g")]), {}
    return _gathered(run, map(run.push, blocks), about)


def _gathered(run: pipeline.SensorPipeline, batches: Iterable[Results], about: Row) -> Analysis:
    epochs, steps = [], []
    for batch in batches:
        epochs += batch.epochs
        steps += batch.steps
    return Analysis(epochs, steps, about | run.summary())


def offline(
    settings: Settings, epoch_s: int, spans: Iterable[tuple[int, int]], *, windows: bool = False
) -> pipeline.SensorPipeline:
    return _with_spans(pipeline.SensorPipeline(settings, epoch_s, windows=windows), spans)


def chosen_tracks(recording: Recording, name: str | None, overrides: Mapping[str, object]) -> list[Track]:
    """The named track, or else all. `overrides` are the options for files, of which none may be given."""
    if given := [override.flag for override in OVERRIDES if overrides.get(override.name) is not None]:
        raise InputError(f"a recording states its own rate, unit and layout: leave out {given[0]}")
    if not recording.tracks:
        raise InputError(f"{recording.path.name} holds no samples")
    if not (chosen := [track for track in recording.tracks if name in (None, track.name)]):
        raise InputError(f"there is no track {name!r}: use one of {recording.listing}")
    return chosen


def reanalysis(
    recording: Recording,
    track: Track,
    changes: Mapping[str, Any],
    epoch_s: int,
    spans: Iterable[tuple[int, int]],
    *,
    windows: bool = False,
    model: Model | None = None,
) -> tuple[pipeline.SensorPipeline, Iterator[Results], Row]:
    """A pipeline, the results that drive it, and the summary's `source`."""
    changes, sensor = rerun.checked(changes), Sensor(track.sensor, 0, epoch_s=epoch_s, windows=windows)
    source = {"file": recording.path.name, "unit": "g", "notes": list(recording.about.warnings)}
    if (made_by := track.summary["methods"]["kinelive"]) != sensor.pipeline.methods()["kinelive"]:
        source["notes"] = [*source["notes"], f"It was recorded by Kinelive {made_by}, so results may differ."]
    source |= {"recording": recording.about.name, "track": track.name}
    return _with_spans(sensor.pipeline, spans), rerun.results(sensor, track, changes, model), source


def _with_spans(run: pipeline.SensorPipeline, spans: Iterable[tuple[int, int]]) -> pipeline.SensorPipeline:
    for start_s, end_s in spans:
        run.start_span(f"{start_s}-{end_s}", start_s, end_s)
    return run
