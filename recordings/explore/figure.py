"""The Explorer's charts as one SVG figure, dark on white, that stands alone in a paper."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup

from recordings.explore.axis import TimeScale
from recordings.explore.charts import LinePoints, TimeChart, TimeView, points, value_scale
from recordings.explore.edits import DraftStage
from recordings.explore.sources import PlacedSource
from recordings.report.charts import COLOURS, GRID, INK, PixelScale

_WIDTH, _LEFT, _RIGHT = 1000, 64, 30
_LINE_HEIGHT, _TITLE_HEIGHT, _PLOT_HEIGHT, _AXIS_HEIGHT = 14, 28, 130, 44
_DETAIL = 3  # points for each pixel, so that it can be enlarged
_CHAR_PIXELS = 6.6


def svg(
    charts: Sequence[TimeChart],
    sources: Sequence[PlacedSource],
    stages: Sequence[DraftStage],
    scale: TimeScale,
    span_s: tuple[float, float],
) -> str:
    x, view = PixelScale(*span_s, _LEFT, _WIDTH - _RIGHT), TimeView(*span_s, _DETAIL * _WIDTH)
    ticks = {x(t_s): text for t_s, text in scale.ticks(*span_s, _WIDTH - _LEFT - _RIGHT).items()}
    edges = ((max(x(stage.from_s), x.start), min(x(stage.to_s), x.end), stage.name) for stage in stages)
    shaded = [edge for edge in edges if edge[1] > edge[0]]
    parts, bottom = _stage_names(shaded)
    for number, chart in enumerate(charts):
        top, bottom = bottom + _TITLE_HEIGHT, bottom + _TITLE_HEIGHT + _PLOT_HEIGHT
        for at, to, _ in shaded:
            parts.append(_box(at, to, top, 'fill="#eef2f7" stroke="#c3ccd8" stroke-width=".5"'))
        parts += [f'<path d="M{at:.1f} {top}V{bottom}" stroke="{GRID}"/>' for at in ticks]
        parts.append(f'<clipPath id="plot{number}">{_box(x.start, x.end, top, "")}</clipPath>')
        parts += _chart(chart, points(chart, sources, view), x, top, f"plot{number}")
    parts += [_text(text, at, bottom + 16, "middle") for at, text in ticks.items()]
    title = f"{scale.title}, from {scale.ends(*span_s)[0]}" if scale.start else scale.title
    parts.append(_text(title, (x.start + x.end) / 2, bottom + 35, "middle"))
    height = bottom + _AXIS_HEIGHT
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="Arial, Helvetica, sans-serif" font-size="12" '
        f'fill="{INK}">\n<rect width="{_WIDTH}" height="{height}" fill="#fff"/>\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def _stage_names(shaded: Sequence[tuple[float, float, str]]) -> tuple[list[str], int]:
    """And their height. Where a name is wider than its stage, they take turns on two lines."""
    widths = [to - at for at, to, _ in shaded]
    lines = 1 + any(_fitted(name, to - at) != name for at, to, name in shaded)
    texts = []
    for number, (at, to, name) in enumerate(shaded):
        beside = min(*widths[max(number - 1, 0) : number + 2], 2 * _RIGHT) * (lines - 1)
        y = 17 + _LINE_HEIGHT * (number % lines)
        texts.append(_text(_fitted(name, to - at + beside), (at + to) / 2, y, "middle"))
    return texts, (8 + _LINE_HEIGHT * lines) * bool(shaded)


def _chart(chart: TimeChart, lines: list[LinePoints], x: PixelScale, top: int, clip: str) -> Iterator[str]:
    y = value_scale(chart, lines, top, top + _PLOT_HEIGHT)
    yield f'<g font-weight="bold">{_text(chart.title, x.start, top - 7)}</g>'
    for at, text in [] if chart.words else y.ticks(20):
        yield f'<path d="M{x.start} {at:.1f}H{x.end}" stroke="{GRID}"/>'
        yield _text(text, x.start - 6, at + 4, "end")
    labels = [_fitted(line.label, 200 if chart.words else 600 / len(lines)) for line in chart.lines]
    legend_x = x.end + 14 - sum(_CHAR_PIXELS * len(label) + 14 for label in labels)
    for line, label, ((t_s, values, _), dots) in zip(chart.lines, labels, lines, strict=True):
        colour = COLOURS[line.colour % len(COLOURS)]
        across, down = x.pixels(t_s).tolist(), y.pixels(values).tolist()
        starts = np.isnan(np.concatenate([[np.nan], values[:-1]]))
        path = "".join(
            f"{'M' if starts[at] else 'L'}{across[at]:.2f} {down[at]:.1f}"
            for at in np.flatnonzero(~np.isnan(values))
        )
        circles = (
            f'<circle cx="{across[at]:.2f}" cy="{down[at]:.1f}" r="1.6"/>' for at in np.flatnonzero(dots)
        )
        pen = f'stroke="{colour}" stroke-width="{5 if chart.words else 0.8}" stroke-linejoin="round"'
        yield f'<g clip-path="url(#{clip})" fill="{colour}">'
        yield f'<path d="{path}" fill="none" {pen}/>{"".join(circles)}</g>'
        if chart.words:
            yield _text(line.label, x.start + 4, y(-line.series) - 5)
        elif label:
            yield f'<g fill="{colour}">{_text(label, legend_x, top - 7)}</g>'
            legend_x += _CHAR_PIXELS * len(label) + 14
    yield _box(x.start, x.end, top, f'fill="none" stroke="{INK}" stroke-width=".6"')


def _box(left: float, right: float, top: int, style: str) -> str:
    return f'<rect x="{left:.1f}" y="{top}" width="{right - left:.1f}" height="{_PLOT_HEIGHT}" {style}/>'


def _text(text: str, x: float, y: float, anchor: str = "start") -> str:
    allowed = "".join(char if char.isprintable() else " " for char in text)  # XML takes no control character
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{Markup.escape(allowed)}</text>'


def _fitted(text: str, pixels: float) -> str:
    most = int(pixels / _CHAR_PIXELS)
    return text if len(text) <= most else f"{text[: most - 1]}…" if most > 2 else ""
