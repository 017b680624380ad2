"""The Python API: the pipeline of the live view, on arrays and files."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ingest.block import checked_block
from ingest.errors import InputError
from ingest.files import OVERRIDES, open_file
from ingest.settings import Settings
from kinelive.analysis import AnalysisOutput, Analyzer, chosen_tracks, names_recording
from recordings.storage import build
from stream_core import pipeline
from stream_core.pipeline import Results
from stream_core.processor import Row
from stream_core.results import Epoch, StepRow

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
    analyzer = Analyzer(settings, epoch_s, spans)
    if isinstance(source, str | os.PathLike) and names_recording(Path(source), track):
        with build.opened(Path(source)) as recording:
            first, *others = chosen_tracks(recording, track, {"fs_hz": fs_hz, "unit": unit} | overrides)
            if others:
                raise InputError(f"the recording has several tracks: give track= one of {recording.listing}")
            return _gathered(analyzer.of_track(recording, first))
    if isinstance(source, str | os.PathLike):
        file = open_file(source, fs_hz, unit, **overrides)
        return _gathered(analyzer.of_blocks(file.blocks(), file.describe()))
    if track is not None:
        raise InputError("only a recording has tracks: leave out track")
    if overrides:
        raise InputError(f"{min(overrides)} is an option for files, not for arrays")
    if fs_hz is None:
        raise InputError("an array has no sample rate: give fs_hz")
    return _gathered(analyzer.of_blocks([checked_block(0.0, fs_hz, source, unit=unit or "g")], {}))


def _gathered(output: AnalysisOutput) -> Analysis:
    epochs, steps = [], []
    for batch in output.results:
        epochs += batch.epochs
        steps += batch.steps
    about = {"source": output.source} if output.source else {}
    return Analysis(epochs, steps, {**about, **output.pipeline.summary()})
