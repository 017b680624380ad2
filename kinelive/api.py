"""The Python API: the pipeline of the live view, on files, arrays and streams. See `docs/python.md`."""

import math
import os
import reprlib
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from html import escape
from itertools import pairwise
from numbers import Real
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ingest.block import Block, Floats, check_rate, checked_block
from ingest.errors import InputError
from ingest.files import OVERRIDES, open_file
from ingest.files.readings import Addition, addition, offset_s
from ingest.files.readings.alignment import read_added
from ingest.files.scales import per_g
from ingest.files.stages import StageSource, read_stages
from ingest.files.wall_time import WallTime
from ingest.settings import explain
from ingest.timing.wall_clock import time_zone
from kinelive import dataframes
from kinelive.analysis import (
    AnalysisOutput,
    Analyzer,
    chosen_tracks,
    describe_track,
    names_recording,
    read_model,
)
from recordings.storage import build
from recordings.storage.adding import start_of
from recordings.storage.reader import Recording, Track
from stream_core import selection
from stream_core.fields import Field
from stream_core.processor import Row
from stream_core.results import (
    FIELDS,
    Alert,
    Epoch,
    Marker,
    Results,
    SpanRow,
    StageRow,
    StepRow,
    Window,
    kept_markers,
)

if TYPE_CHECKING:
    from pandas import DataFrame

    from kinelive.plots import Layout
    from studies.cohort.options import StudyProgress
    from studies.cohort.run import StudyResults

__all__ = [
    "Analysis",
    "InputError",
    "Pipeline",
    "Results",
    "SensorData",
    "analyze",
    "fields",
    "read",
    "study",
]

FilePath = str | os.PathLike[str]

_ON_GRID = 0.004  # of a sample's length: less than the smallest change of rate that a track can have


def fields() -> Mapping[str, Field]:
    """Every result field by its key, with its `label`, `unit`, `type`, `aggregate` and `method`.

    >>> fields()["cadence_spm"].unit
    'steps/min'
    """
    return MappingProxyType(FIELDS)


@dataclass(frozen=True, eq=False, repr=False)
class SensorData:
    """One sensor's samples, as `read` gives them. A gap has no rows, and shows as a jump in `t_s`."""

    acc: Floats  # (n, 3), in g, uncalibrated
    t_s: Floats  # (n,), since the first sample, like the times of results
    fs_hz: float
    _: KW_ONLY
    gyr: Floats | None = None  # (n, 3), in rad/s. This and `mag` are NaN where the sensor gave none
    mag: Floats | None = None
    settings: Row = field(default_factory=dict)  # a recording's last wearer settings, or a file's brand
    source: Row = field(default_factory=dict)  # as in a summary
    _start: WallTime | None = None  # when `t_s` was 0

    @property
    def notes(self) -> list[str]:
        """What was detected, assumed or repaired in reading."""
        return list(self.source.get("notes", ()))

    def __len__(self) -> int:
        return len(self.acc)

    def __repr__(self) -> str:
        channels = [name for name in ("acc", "gyr", "mag") if getattr(self, name) is not None]
        gaps = np.count_nonzero(np.diff(self.t_s) * self.fs_hz > 1 + _ON_GRID)
        return (
            f"<SensorData{_of_file(self.source)}: {len(self):,} samples of {', '.join(channels)} "
            f"at {self.fs_hz:g} Hz; gaps: {gaps}, notes: {len(self.notes)}>"
        )


def read(path: FilePath, *, track: str | None = None, **overrides: Any) -> SensorData:
    """Read all samples of a file, or of a recording's `track`, into memory.

    Other keywords override what is detected in a file, as `fs_hz=100` and `columns="2,3,4"` do.
    """
    if not names_recording(path := _path("path", path), track):
        file = open_file(path, **overrides)
        return _joined(list(file.blocks()), file.describe(), file.settings, file.start)
    if unknown := overrides.keys() - {override.name for override in OVERRIDES}:
        raise InputError(f"unknown file option {min(unknown)!r}")
    with build.opened(path) as recording:
        chosen = _single_track(recording, track, overrides)
        settings = dict(chosen.summary["methods"]["settings"])
        if (axes := chosen.summary["methods"].get("axes", "right_handed")) != "right_handed":
            settings["axes"] = axes
        if chosen.summary["stages"]:  # the last stage's treadmill did not hold for the others
            settings = {key: settings[key] for key in settings if key not in ("speed_kmh", "grade_pct")}
        return _joined(
            list(chosen.blocks()), describe_track(recording, chosen), settings, start_of(recording, chosen)
        )


@dataclass(frozen=True, repr=False)
class Analysis:
    """All results of one sensor: tables, as lists of dicts, and the content of `summary.json`."""

    epochs: list[Epoch]
    steps: list[StepRow]
    summary: Row
    _: KW_ONLY
    windows: list[Window] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)

    @property
    def stages(self) -> list[StageRow]:
        return list(self.summary.get("stages", ()))

    @property
    def spans(self) -> list[SpanRow]:
        return list(self.summary.get("spans", ()))

    def to_pandas(self, table: str = "epochs") -> "DataFrame":
        """One of the tables epochs, steps, windows, stages, spans, alerts and markers.

        An unknown value is NaN or NA. `attrs["units"]` and `attrs["labels"]` describe the columns.
        """
        if not isinstance(table, str) or table not in dataframes.TABLES:
            raise InputError(f"there is no table {table!r:.40}: use one of {', '.join(dataframes.TABLES)}")
        if table == "windows" and self.epochs and not self.windows:
            warnings.warn("there are no windows, unless analyze is given windows=True", stacklevel=2)
        left_out = self.summary.get("left_out", {})
        absent = left_out.get("epochs" if table == "windows" else table, ())
        if "t_s" in absent or table in left_out.get("summary", ()):
            raise InputError(f"the {table} were left out: analyze without fields")
        return dataframes.to_dataframe(table, getattr(self, table), absent)

    def plot(self, *keys: str, save: FilePath | None = None) -> "Layout":
        """A Bokeh layout of activity and intensity, the epoch fields with these keys, and cumulative MVPA.

        A notebook shows it, and `save` writes it as one HTML file. Neither needs the internet.
        """
        from kinelive import plots

        layout = plots.epoch_plots(self.to_pandas(), self.summary.get("methods", {}).get("epoch_s", 5), keys)
        if save is not None:
            plots.save_html(
                layout, _path("save", save), f"Analysis{_of_file(self.summary.get('source', {}))}"
            )
        return layout

    def __repr__(self) -> str:
        facts = ", ".join(f"{label} {value}" for label, value in self._totals().items())
        return f"<Analysis{_of_file(self.summary.get('source', {}))}: {self._sizes()}{facts and '; '}{facts}>"

    def _repr_html_(self) -> str:
        source, assumed = self.summary.get("source", {}), self.summary.get("methods", {}).get("assumed", {})
        facts = self._totals() | {
            "Tables": self._sizes(),
            "Assumed": ", ".join(f"{key} {value}" for key, value in assumed.items()),
            "Notes": "; ".join(source.get("notes", ())),
        }
        rows = (
            f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in facts.items() if text
        )
        return f"<table><caption>Analysis{escape(_of_file(source))}</caption>{''.join(rows)}</table>"

    def _sizes(self) -> str:
        counts = {table: len(getattr(self, table)) for table in dataframes.TABLES}
        return ", ".join(
            f"{table}: {count:,}" for table, count in counts.items() if count or table == "epochs"
        )

    def _totals(self) -> dict[str, str]:
        return {
            FIELDS[key].label: f"{total:,.{FIELDS[key].digits}f} {FIELDS[key].unit}"
            for key in ("duration_s", "mvpa_min", "kcal")
            if (total := self.summary.get(key)) is not None
        }


def analyze(
    source: FilePath | SensorData | ArrayLike,
    *,
    fs_hz: float | None = None,
    unit: str | float | None = None,
    gyr: ArrayLike | None = None,
    mag: ArrayLike | None = None,
    epoch_s: int = 5,
    spans: Iterable[tuple[int, int]] = (),
    windows: bool = False,
    model: FilePath | None = None,
    track: str | None = None,
    with_files: FilePath | Iterable[FilePath | tuple[FilePath, float]] = (),
    stages: FilePath | Iterable[Mapping[str, Any]] | None = None,
    protocol: FilePath | tuple[FilePath, float] | None = None,
    timezone: str | None = None,
    fields: str | Iterable[str] | None = None,
    **settings: Any,
) -> Analysis:
    """Analyse a file, a recording's `track`, what `read` gave, or an (n, 3) array of acceleration.

    An array needs `fs_hz`, and may have `gyr` in rad/s and `mag` of the same shape. `spans` are (start, end)
    seconds for Marin's reductions, `windows` adds the live values of each second, and `model` is a file from
    `kinelive train`. `with_files` adds heart-rate, treadmill or metabolic-cart files, each a path or
    (path, offset in seconds). `stages` is a table's path, a DataFrame or a list of dicts, with `name`,
    `from_s` and `to_s`. `protocol` is a name or a path, or (that, its start in seconds). `timezone`, such as
    "Europe/Oslo", is where the sensor was worn. `fields` names the only epoch fields that are wanted, or
    "days" for those of a day table, which is faster. Other keywords are wearer settings, or override what is
    detected in a file.

    >>> analyze([[0, 0, 1]] * 500, fs_hz=50, site="hip").to_pandas()["intensity"].tolist()
    ['sedentary', 'sedentary']
    """
    overrides = {o.name: settings.pop(o.name) for o in OVERRIDES if o.name in settings}
    for_files: Row = overrides | {"fs_hz": fs_hz, "unit": unit}
    stored = source.settings if isinstance(source, SensorData) else {}
    analyzer = _analyzer(stored | settings, epoch_s, spans, windows, model)
    analyzer = replace(analyzer, added=read_added(_additions(with_files)), stages=_stages(stages, protocol))
    analyzer = replace(analyzer, zone=None if timezone is None else time_zone(str(timezone)))
    analyzer = replace(analyzer, fields=None if fields is None else _chosen(fields))
    if isinstance(source, SensorData):
        _refuse("what `read` gave", **for_files, gyr=gyr, mag=mag, track=track)
        start = source._start.later(float(source.t_s[0])) if source._start and len(source.t_s) else None
        return _collected(analyzer.of_blocks(_blocks(source), source.source | {"notes": source.notes}, start))
    if not isinstance(source, str | os.PathLike):
        _refuse("an array", **overrides, track=track)
        if fs_hz is None:
            raise InputError("an array has no sample rate: give fs_hz")
        check_rate(_number("fs_hz", fs_hz))
        block = checked_block(
            0.0, fs_hz, source, unit=per_g("g" if unit in (None, "") else unit), gyr=gyr, mag=mag
        )
        return _collected(analyzer.of_blocks([block], {}))
    _refuse("a file", gyr=gyr, mag=mag)
    if names_recording(Path(source), track):
        with build.opened(Path(source)) as recording:
            return _collected(analyzer.of_track(recording, _single_track(recording, track, for_files)))
    file = open_file(source, **for_files)
    return _collected(analyzer.of_file(file, file.blocks()))


def study(
    source: FilePath,
    out: FilePath | None = None,
    *,
    timezone: str | None = None,
    sleep_window: str | None = None,
    diary: FilePath | None = None,
    valid_hours: float = 10,
    valid_days: int = 1,
    stages: FilePath | None = None,
    protocol: FilePath | None = None,
    epoch_s: int = 5,
    model: FilePath | None = None,
    workers: int | None = None,
    progress: "Callable[[StudyProgress], object] | None" = None,
    **settings: Any,
) -> "StudyResults":
    """Analyse the files of a sheet or a folder, and give the DataFrames `stages`, `days` and `people`.

    With `out`, the tables are also written there, and a later call analyses only what has changed. A file
    that fails is named in a warning and in `failed`. `progress` is given the `share` that is done, and the
    state of the `files`. Other keywords are wearer settings or file overrides, where the sheet has none.
    """
    from studies.cohort.options import StudyOptions
    from studies.cohort.run import run_study

    paths = {"diary": diary, "stages": stages, "protocol": protocol, "model": model}
    given: Row = {name: str(_path(name, path)) for name, path in paths.items() if path is not None}
    numbers = {"valid_hours": valid_hours, "valid_days": valid_days, "epoch_s": epoch_s, "workers": workers}
    given |= {"timezone": timezone, "sleep_window": sleep_window, **numbers}
    try:
        plain = {name: _plain(value) for name, value in given.items()}
        options = msgspec.convert(plain | {"settings": settings}, StudyOptions, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(" ".join(explain(error))) from None
    with tempfile.TemporaryDirectory(prefix="kinelive-") as scratch:
        folder = Path(scratch) if out is None else _path("out", out)
        results = run_study(_path("source", source), folder, options, progress or (lambda _: None))
    for file, reason in results.failed:
        warnings.warn(f"{file} is left out: {reason}", stacklevel=2)
    return results


class Pipeline:
    """One sensor's stream. `settings` are the wearer settings, such as `site="hip", mass_kg=67`.

    >>> live = Pipeline(fs_hz=50, site="hip")
    >>> [epoch["intensity"] for epoch in live.push([[0, 0, 1]] * 250).epochs]
    ['sedentary']
    """

    def __init__(
        self,
        *,
        fs_hz: float,
        unit: str | float = "g",
        epoch_s: int = 5,
        model: FilePath | None = None,
        **settings: Any,
    ) -> None:
        check_rate(_number("fs_hz", fs_hz))
        self._core = _analyzer(settings, epoch_s, (), True, model).new_pipeline()
        self._fs_hz, self._unit = fs_hz, per_g(unit)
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
        t0, since = (self._t, self._since_t) if t is None else (_number("t", t), 0)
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


def _analyzer(settings: Row, epoch_s: int, spans: Any, windows: bool, model: FilePath | None) -> Analyzer:
    try:
        pairs = [(_number("start", start), _number("end", end)) for start, end in spans]
    except (TypeError, ValueError):
        raise InputError("spans must be pairs of start and end seconds, as in [(60, 180)]") from None
    loaded = None if model is None else read_model(_path("model", model))
    return Analyzer(settings, _number("epoch_s", epoch_s), pairs, windows, loaded)


def _chosen(given: Any) -> frozenset[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError('fields must be names, as in ["enmo_mg", "steps"]')
    return selection.chosen(names)


def _additions(given: Any) -> Iterator[Addition]:
    def is_pair(one: Any) -> bool:
        return isinstance(one, tuple | list) and len(one) == 2 and isinstance(one[1], Real)

    alone = isinstance(given, str) or is_pair(given) or not isinstance(given, Iterable | None)
    for one in [given] if alone else given or ():
        if is_pair(one):
            yield Addition(_path("with_files", one[0]), offset_s(one[1]))
        else:
            yield addition(one) if isinstance(one, str) else Addition(_path("with_files", one))


def _stages(stages: Any, protocol: Any) -> StageSource | None:
    if isinstance(protocol, tuple | list) and len(protocol) == 2:
        protocol = f"{_path('protocol', protocol[0])}@{offset_s(protocol[1])}"
    protocol = None if protocol is None else str(_path("protocol", protocol))
    if stages is None or isinstance(stages, str | os.PathLike) or protocol is not None:
        return read_stages(None if stages is None else Path(str(stages)), protocol)
    given = stages.to_dict("records") if hasattr(stages, "to_dict") else stages
    rows: list[Any] = list(given) if isinstance(given, Iterable) else [None]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError('stages must be a path, or rows like {"name": "Walk", "from_s": 60, "to_s": 180}')
    return StageSource([{key: _plain(cell) for key, cell in row.items()} for row in rows])


def _plain(cell: object) -> object:
    """NumPy's numbers as Python's, and a DataFrame's empty cell as `None`."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def _collected(output: AnalysisOutput) -> Analysis:
    rows = Results()
    for batch in output.results:
        rows += batch if output.fields is None else _narrowed(batch, output)
    summary = {**({"source": output.source} if output.source else {}), **output.summary()}
    return Analysis(
        rows.epochs,
        rows.steps,
        summary,
        windows=rows.windows,
        alerts=rows.alerts,
        markers=[Marker(t_s=row["t_s"], text=row["text"]) for row in kept_markers(rows.markers)],
    )


def _narrowed(batch: Results, output: AnalysisOutput) -> Results:
    for table in ("epochs", "steps", "windows"):
        keys = output.columns(table)
        setattr(batch, table, [{key: row[key] for key in keys} for row in getattr(batch, table) if keys])
    return batch


def _single_track(recording: Recording, name: str | None, overrides: Row) -> Track:
    first, *others = chosen_tracks(recording, name, overrides)
    if others:
        raise InputError(f"the recording has several tracks: give track= one of {recording.listing}")
    return first


def _joined(blocks: list[Block], source: Row, settings: Row, start: WallTime | None) -> SensorData:
    if not blocks:
        raise InputError(f"{source['file']} holds no samples")
    fs_hz, *faster = sorted({block.fs_hz for block in blocks})
    if faster:
        note = f"the sample rate changes between {fs_hz:g} and {faster[-1]:g} Hz: go by t_s"
        source = source | {"notes": [*source["notes"], note]}
    t_s = np.concatenate([block.t - blocks[0].t + np.arange(len(block)) / block.fs_hz for block in blocks])
    channels = {
        name: np.concatenate([b.channels.get(name, np.broadcast_to(np.nan, b.acc.shape)) for b in blocks])
        for name in {name for block in blocks for name in block.channels}
    }
    gyr, mag = channels.get("gyr"), channels.get("mag")
    return SensorData(
        channels["acc"], t_s, fs_hz, gyr=gyr, mag=mag, settings=settings, source=source, _start=start
    )


def _blocks(data: SensorData) -> Iterator[Block]:
    """A block for each run without a gap or a change of channels. The user may have changed the arrays."""
    check_rate(_number("fs_hz", data.fs_hz))
    others = {name: np.asarray(rows) for name in ("gyr", "mag") if (rows := getattr(data, name)) is not None}
    if any(np.shape(rows) != (len(data.t_s), 3) for rows in (data.acc, *others.values())):
        raise InputError("acc, gyr and mag must have a row of three numbers for each time in t_s")
    spacing = np.diff(t_s := np.asarray(data.t_s)) * data.fs_hz
    if not (spacing > 1 - _ON_GRID).all():
        raise InputError(f"t_s must rise by 1 / {data.fs_hz:g} s, or more at a gap: analyze the file itself")
    absent = {name: np.isnan(rows).all(axis=1) for name, rows in others.items()}
    breaks = np.any([spacing > 1 + _ON_GRID, *map(np.diff, absent.values())], axis=0)
    for start, stop in pairwise([0, *np.flatnonzero(breaks) + 1, len(t_s)] if len(t_s) else []):
        present = {name: rows[start:stop] for name, rows in others.items() if not absent[name][start]}
        acc, gyr, mag = data.acc[start:stop], present.get("gyr"), present.get("mag")
        yield checked_block(t_s[start], data.fs_hz, acc, gyr=gyr, mag=mag)


def _of_file(source: Row) -> str:
    return f" of {source['file']}" if "file" in source else ""


def _refuse(source: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{given[0]} is not an option for {source}: leave it out")


def _number(name: str, value: Any) -> Any:
    with suppress(TypeError):
        if not math.isnan(value):
            return value
    raise InputError(f"{name} must be a number, not {reprlib.repr(value)}")


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a file's path, not {type(value).__name__}")
    return Path(value)
