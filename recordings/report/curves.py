"""A track's quantile curves and L-moments: for the whole, for each kind of stage, and for each span."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import (
    METRIC_NAMES,
    REDUCTION_NAMES,
    Part,
    Table,
    mean,
    reductions_of,
    unit_of,
)
from recordings.report.html import number
from recordings.report.track_summary import StageKind, TrackSummary, kind_names
from stream_core.metrics.reductions import LEVELS
from stream_core.processor import Row

_MOST_CURVES = 8

Group = tuple[str, list[Row]]


def distributions(digest: TrackSummary) -> Iterator[Part]:
    whole, *parts = groups = _groups(digest)
    known = {metric for _, rows in groups for row in rows for metric in row["quantiles"]}
    if not (metrics := {m: f"{name}, {unit_of(m)}" for m, name in METRIC_NAMES.items() if m in known}):
        return
    if parts:
        for metric, title in metrics.items():
            cells = [[name, *_reductions(rows, metric)] for name, rows in groups]
            yield [_chart(parts[:_MOST_CURVES], metric), Table([title, *REDUCTION_NAMES], cells)]
    else:
        cells = [[title, *_reductions(whole[1], metric)] for metric, title in metrics.items()]
        yield [*(_chart([whole], metric) for metric in metrics), Table(["Metric", *REDUCTION_NAMES], cells)]
    yield (
        "Mean and L-CV of AD and VA are those of the absolute values. A ratio is left out where there is too "
        "little movement." + f" Only the first {_MOST_CURVES} are drawn." * (len(parts) > _MOST_CURVES)
    )


def _groups(digest: TrackSummary) -> list[Group]:
    whole, *spans = digest.summary["spans"]
    kinds: defaultdict[StageKind, list[Row]] = defaultdict(list)
    for stage in digest.counted_stages:
        kinds[StageKind.of(stage)].append(stage)
    groups = [
        ("Whole recording", [whole]),
        *((name, kinds[kind]) for kind, name in kind_names(kinds).items()),
    ]
    groups += [(span["name"], [span]) for span in spans if span["covered_s"]]
    return [(name + f" (mean of {len(rows)})" * (len(rows) > 1), rows) for name, rows in groups]


def _reductions(rows: list[Row], metric: str) -> list[str]:
    return [number(mean(rows, field), 2) for field in reductions_of(metric)]


def _chart(groups: list[Group], metric: str) -> Markup:
    series = [
        charts.Line(name, LEVELS, np.mean(curves, axis=0))
        for name, rows in groups
        if (curves := [row["quantiles"][metric] for row in rows if metric in row["quantiles"]])
    ]
    return charts.lines(
        METRIC_NAMES[metric], series, "Share of samples below", unit_of(metric), size=(360, 150)
    )
