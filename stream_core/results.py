"""The rows that Kinelive gives out, as types, with every declared field and the columns of each table."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, NotRequired, Self, TypedDict

from ingest.intake import IntakeStatus
from stream_core.activity.processor import ActivityRow
from stream_core.energy import fields as energy
from stream_core.energy.gas import GasRow, GasTotals
from stream_core.fields import Field, Number, by_key, fields_of
from stream_core.gait.fields import STEP_FIELDS, GaitRow
from stream_core.gait.fields import StepRow as StepRow
from stream_core.gait.indicators import IndicatorsRow
from stream_core.gait.treadmill import DistanceRow, TreadmillRow
from stream_core.heart.processor import HeartRow, HeartTotals
from stream_core.metrics.clipping import ClippingRow
from stream_core.metrics.counts import CountsRow
from stream_core.metrics.magnitude import MagnitudeRow
from stream_core.metrics.marin import MarinRow
from stream_core.metrics.mims import MimsRow
from stream_core.processor import Row
from stream_core.processors import PROCESSORS
from stream_core.quality import monitor
from stream_core.quality.calibration import SixPositionsRow

Quantiles = dict[str, list[float]]
"""For each of Marin's metrics that is known, 101 values."""


# fmt: off
class _Context(energy.MvpaRow, total=False):
    t_s: Annotated[float, Field("Start", "s", "Since the sensor's first sample.", aggregate="none")]
    covered_s: Annotated[float, Field("Time with samples", "s", digits=1, aggregate="sum", group="Signal",
        method="The seconds that have real samples. In a stage, only whole 5 s epochs between its trims "
        "count.")]
    flags: Annotated[list[str], Field("Flags", method="Why a figure is missing, or less certain.")]
    assumed: Annotated[list[str], Field("Assumed", method="The settings that have an assumed value.")]
    time: Annotated[str | None, Field("Time", aggregate="none", method="Its start in ISO 8601, by the file's "
        "clock, or by the sensor's own if that is Unix time. Unknown without such a clock.")]


class Epoch(
    _Context, energy.EnergyRow, monitor.MonitorRow,
    MagnitudeRow, CountsRow, MimsRow, GaitRow, MarinRow, IndicatorsRow, ClippingRow, ActivityRow,
    HeartRow, TreadmillRow, DistanceRow, GasRow, total=False,
):
    """It has the fields of every processor. Add a processor's row above only to read a key by its name."""


class Window(Epoch, total=False):
    end_s: Annotated[int, Field("End", "s", "Since the sensor's first sample.", aggregate="none")]
    quantiles: Quantiles | None


class _Stage(TypedDict, total=False):
    index: Annotated[int, Field("Number", method="Counts the sensor's stages from 0.")]
    name: Annotated[str, Field("Stage", method="As the protocol names it.")]
    group: Annotated[str | None, Field("Group", method="Shared by the repeats of one stage.")]
    activity: Annotated[str | None, Field("Planned activity", method="The protocol's label.")]
    end_s: Annotated[Number, Field("End", "s", "Unknown while the stage runs.")]
    from_s: Annotated[Number, Field("Counted from", "s", "The start of the first epoch that counts.")]
    to_s: Annotated[Number, Field("Counted to", "s", "The end of the last epoch that counts.")]
    paused_s: Annotated[float, Field("Paused", "s", "The time in pauses.")]
    planned_s: Annotated[Number, Field("Planned length", "s", "As the protocol gives it.")]
    met_nominal: Annotated[Number, Field("Nominal effort", "MET", "As the protocol gives it.", digits=1)]
    superseded: Annotated[bool, Field("Superseded", method="A later attempt replaces this one.")]
    recognised: Annotated[str | None, Field("Recognised activity", method="The one that held longest.")]
    missing_s: Annotated[float, Field("No samples", "s", "Its time without samples, pauses aside.")]
    overrun_s: Annotated[float, Field("Run over", "s",
        "How long it ran past its plan because the server was out. That time is not part of the stage.")]
    protocol: Annotated[str | None, Field("Protocol", method="The name of the one that it is part of.")]
    protocol_run: Annotated[int | None, Field("Run", method="Counts a recording's protocols from 1.")]


class StageRow(Epoch, _Stage, total=False):
    """A stage of a protocol. Of an epoch's fields, it has those that aggregate."""

    counted: list[list[float]]  # from and to of each stretch of its epochs, which pauses and gaps divide
    quantiles: Quantiles


class SpanRow(TypedDict, total=False):
    """It also has the 25 keys of `reductions.FIELDS`."""

    name: str
    t_s: float
    end_s: int
    covered_s: float
    quantiles: Quantiles


class Alert(TypedDict):
    t_s: float
    measure: str
    change_pct: float
    since_s: float
    baseline: float
    value: float
    speed_known: bool
    message: str


class EndedAlert(TypedDict):
    """An alert that no longer holds. Only pages show it: the `alert` topic has beginnings alone."""

    t_s: float  # with `measure`, it names the alert
    measure: str
    end_s: float
    cause: Literal["returned", "speed", "baseline"]  # the form is back, or else it is judged afresh


class Marker(TypedDict):
    t_s: float
    text: str
    id: NotRequired[str]
    removed: NotRequired[bool]  # this row withdraws the earlier one with its `id`


def kept_markers(rows: Iterable[Marker]) -> list[Marker]:
    """Those that have not been removed."""
    rows = list(rows)
    removed = {row.get("id") for row in rows if row.get("removed")}
    return [row for row in rows if row.get("id", "") not in removed]


class Totals(energy.EnergyTotals, HeartTotals, DistanceRow, GasTotals, total=False):
    samples: Annotated[int, Field("Samples", method="Gaps are left out.")]
    fs_hz: Annotated[Number, Field("Sample rate", "Hz", "The rate in use at the end.")]
    duration_s: Annotated[float, Field("Duration", "s", "From the first sample to the last, with gaps.")]
    steps: Annotated[int, Field("Steps", "steps", "All so far.")]
    assumed: Annotated[list[str], Field("Assumed", method="The settings that were assumed for any epoch.")]
    stream: Annotated[dict[str, int], Field("Stream",
        method="Counts of duplicates, late packets, gaps and clock_resets.")]


class _Connection(TypedDict):
    lost_pct: Annotated[Number, Field("Samples lost", "%", digits=1,
        method="The share of the sensor's time, since it started from zero, that has no samples.")]
    delay_s: Annotated[Number, Field("Lateness", "s", digits=2, method="How much longer the latest packet "
        "took to arrive than the promptest one did. The promptest one's own delay is unknown.")]
# fmt: on


class Summary(Totals, total=False):
    """As in `summary.json`."""

    flagged_min: dict[str, float]
    methods: Row
    spans: list[SpanRow]
    stages: list[StageRow]
    format: int
    source: Row
    alerts: list[Alert]
    left_out: dict[str, list[str]]


class Status(Totals, total=False):
    """A sensor's entry in `/api/sensors`."""

    sensor: str
    rejected: int
    reasons: list[Row]
    live: bool
    silent_s: Number
    held_s: float  # of that silence, how long messages went on coming that wait for missing ones
    started_at: Number
    zero_at: Number  # the server's time at its t_s of 0
    settings: Row
    flags: list[str]
    latest: Window
    intake: IntakeStatus
    motionless: bool  # it has never sent a sample of motion
    channels: dict[str, dict[str, float]]  # heard under its own name: `heard_at`, and the last values
    person_id: str | None  # on the roster
    earlier: dict[str, float]  # the wearer's totals from before a hand-over that was undone
    handed_from: Row  # the `person` whom it was taken from, and how long ago (`age_s`), if that can be undone
    lead: str
    behind: int
    lag_s: float


class Details(TypedDict, total=False):
    """What a page shows of a sensor, besides its status and its trace."""

    window: Window
    spectrum: list[list[float]]
    trend: list[list[Number]]
    mvpa_curve: list[tuple[float, Number]]
    ribbon: list[tuple[float, float, str | None]]
    spans: list[SpanRow]
    stages: list[StageRow]
    markers: list[Marker]
    methods: Row
    notes: dict[str, dict[str, str]]
    unrepeatable: tuple[str, ...]
    alerts: list[Alert]
    ended_alerts: list[EndedAlert]  # a recording from before these has none
    baselines: dict[str, list[float]]
    span_running: str | None
    stage: Row | None
    teaching: Row
    still_g: list[float] | None
    six_positions: SixPositionsRow | None


@dataclass(repr=False)
class Results:
    """What new samples completed: a list of rows for each kind. Each row is a dict of JSON types."""

    epochs: list[Epoch] = field(default_factory=list)
    steps: list[StepRow] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    spans: list[SpanRow] = field(default_factory=list)
    stages: list[StageRow] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Results({', '.join(f'{len(rows)} {name}' for name, rows in vars(self).items() if rows)})"

    def __iadd__(self, later: "Results") -> Self:
        for name, rows in vars(later).items():
            if rows:
                getattr(self, name).extend(rows)
        return self

    def add(self, kind: str, row: Mapping[str, object]) -> None:
        getattr(self, f"{kind}s").append(row)

    def by_kind(self) -> Iterator[tuple[str, Any]]:
        """Each row, after its kind as topics and recordings name it, such as "epoch"."""
        return ((name[:-1], row) for name, rows in vars(self).items() for row in rows)


_EPOCH = (
    *energy.FIELDS,
    *(replace(each, topic=topic) for topic, kind in PROCESSORS.items() for each in kind.FIELDS),
    *monitor.FIELDS,
    *fields_of(_Context),
)
if len({each.key for each in _EPOCH}) < len(_EPOCH):
    raise TypeError("two processors declare a field with the same key")
AGGREGATED = tuple(each for each in _EPOCH if each.aggregate != "none")
"""The fields that a stage works out from its epochs."""
_WINDOW = (*_EPOCH, *(each for each in fields_of(Window) if each.key == "end_s"))
_STAGE = (*fields_of(_Stage, "none"), *(each for each in _EPOCH if each.key == "t_s"), *AGGREGATED)

TABLE_FIELDS = {
    "epochs": by_key(_EPOCH, "windows"),
    "windows": by_key(_WINDOW, "windows"),
    "steps": STEP_FIELDS,
    "stages": by_key(_STAGE, "stages"),
    "totals": by_key(fields_of(Totals, "none")),
}
"""Each table's fields by key, in the order of its columns."""
COLUMNS = {name: tuple(fields) for name, fields in TABLE_FIELDS.items()}
FIELDS = by_key(
    (*_WINDOW, *_STAGE, *TABLE_FIELDS["totals"].values(), *fields_of(_Connection, "none", group="Signal"))
)
"""Every field, in the order declared. A key that several tables have means what it does in an epoch."""
