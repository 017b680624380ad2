"""Charts as inline SVG figures, for documents that extend `document.html`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
from markupsafe import Markup

from ingest.block import Floats
from recordings.report.formatting import number
from stream_core.live_view.clock import clock

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442")
"""Okabe and Ito's, which stay apart in colour blindness. Dashes and shapes tell series apart in grey."""
_DASHES = ("none", "6 3", "2 2", "8 2 2 2", "12 3")
_SHAPES = (
    "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "m-3-3h6v6h-6z",
    "m0-4l4 7h-8z",
    "m0-4l4 4l-4 4l-4-4z",
    "m0 4l4-7h-8z",
)
WIDE, HALF = 720, (360, 220)

_Values = TypeVar("_Values", float, Floats)
Range = tuple[float, float]
Stretch = tuple[float, float, str]  # from, to, label
LEFT, RIGHT, TOP, BOTTOM = 56, 18, 14, 34  # the same in every chart, so that stacked ones line up
_CHAR_PX, _NOT_XML = 6, re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
GRID, INK = "#e1e5ea", "#39414b"
_CLOCK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)


class Line(NamedTuple):
    """A labelled series of points. `None` or NaN is unknown, and leaves a gap."""

    label: str
    x: Sequence[float | None] | Floats
    y: Sequence[float | None] | Floats


class Chart(Markup):
    """A figure's HTML, and the parts from which it can also be a file."""

    caption: str
    size: tuple[float, float]
    parts: Sequence[Markup]
    keys: Sequence[tuple[Markup, str]]

    def standalone(self) -> str:
        """An SVG document, with the caption above and the legend below."""
        width, height = self.size
        parts = [_tag("text", self.caption, x=4, y=14, font_weight="bold")]
        parts.append(_tag("g", *self.parts, transform="translate(0 20)"))
        x, y = 4.0, height + 24
        for mark, text in self.keys:
            if x > 4 and x + 30 + _CHAR_PX * len(text) > width:
                x, y = 4.0, y + 15
            parts.append(_tag("g", mark, _tag("text", text, x=28, y=9), transform=f"translate({x} {y})"))
            x += 40 + _CHAR_PX * len(text)
        box = {"width": width, "height": y + 15 * bool(self.keys)}
        style = {"font_family": "Arial, sans-serif", "font_size": 11, "fill": INK}
        head = _tag("title", self.caption), _tag("rect", **box, fill="#fff")
        view = {"xmlns": "http://www.w3.org/2000/svg", "viewBox": f"0 0 {width} {box['height']}"}
        return _NOT_XML.sub("", _tag("svg", *head, *parts, **view, **box, **style)) + "\n"


@dataclass(frozen=True)
class PixelScale:
    """Maps values from `low` to `high` onto pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: Iterable[float], start: float, end: float, pad: float = 0.0) -> Self:
        known = [value for value in values if math.isfinite(value)] or [0.0, 1.0]
        low, high = min(known), max(known)
        flat = high - low <= 1e-9 * abs(high)
        margin = (abs(high) / 10 or 1.0) if flat else pad * (high - low)
        return cls(low if low == 0 else low - margin, high + margin, start, end)

    def __call__(self, value: float) -> float:
        return float(self.pixels(value))

    def pixels(self, values: _Values) -> _Values:
        return self.start + (values - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self, apart_px: float, *, as_clock: bool = False) -> list[tuple[float, str]]:
        """The pixel and text of round values."""
        least = (self.high - self.low) * apart_px / abs(self.end - self.start)
        decade = 10.0 ** math.floor(math.log10(least))
        steps = [decade * factor for factor in (1, 2, 5, 10)]
        if as_clock:
            steps = [*_CLOCK_STEPS_S, 86_400 * math.ceil(least / 86_400)]
        step = next(step for step in steps if step >= least)
        digits = max(-math.floor(math.log10(step)), 0)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)
        return [(self(v), clock(v) if as_clock else number(v, digits)) for v in values]


def lines(
    title: str,
    series: Sequence[Line],
    x_label: str,
    y_label: str,
    size: tuple[int, int],
    *,
    epoch_s: float | None = None,
    x_range: Range | None = None,
    marks: Sequence[tuple[float, str]] = (),
    from_zero: bool = False,
    bands: Sequence[Line] = (),
) -> Markup:
    """x must rise. With `epoch_s` it is a time, and a missing epoch leaves a gap. `marks` are rules.

    `bands` are outlines that are shaded in the colours of the series.
    """
    x, y = _scales([*series, *bands], size, x_range, from_zero=from_zero, x_pad=0.0)
    parts = _y_axis(y, x, y_label) + _x_axis(x, y.start, x_label, x.ticks(55, as_clock=bool(epoch_s)))
    for index, one in enumerate(bands):
        fill = _pen(index, "none")["stroke"]
        parts.append(_tag("path", d=_path(_known(one), x, y), fill=fill, fill_opacity="0.15"))
    keys, max_gap = [], 1.5 * (epoch_s or np.inf)
    for index, one in enumerate(series):
        pen = _pen(index, _DASHES[index % len(_DASHES)])
        stretches = _thinned(one, (x.high - x.low) / (x.end - x.start), max_gap)
        parts.append(_tag("path", d="".join(_path(points, x, y) for points in stretches), **pen))
        keys.append((_tag("path", d="M1 5h22", **pen), one.label))
    for at, text in marks:
        parts.append(_tag("path", d=f"M{x(at):.1f} {y.end}V{y.start}", stroke=INK, stroke_dasharray="1 2"))
        parts.append(_tag("text", text, x=x(at), y=y.end - 3, text_anchor="middle"))
    return _figure(title, size, parts, keys if len(keys) > 1 else ())


def scatter(
    title: str,
    series: Sequence[Line],
    x_label: str,
    y_label: str,
    *,
    size: tuple[int, int] = HALF,
    fits: Sequence[Line] = (),
    x_ticks: Mapping[float, str] | None = None,
) -> Markup:
    """`fits` are lines over the points, such as a regression or limits of agreement."""
    x, y = _scales([*series, *fits], size, None, from_zero=False, x_pad=0.06)
    ticks = x.ticks(45) if x_ticks is None else [(x(at), text) for at, text in x_ticks.items()]
    parts, keys = _y_axis(y, x, y_label) + _x_axis(x, y.start, x_label, ticks), []
    for index, one in enumerate(series):
        shape, fill = _SHAPES[index % len(_SHAPES)], COLOURS[index % len(COLOURS)]
        spots = dict.fromkeys(f"M{x(a):.1f} {y(b):.1f}{shape}" for a, b in _known(one))
        parts += [_tag("path", d=spot, fill=fill, fill_opacity="0.75") for spot in spots]
        keys.append((_tag("path", d=f"M12 5{shape}", fill=fill), one.label))
    for index, one in enumerate(fits):
        pen = _pen(0, _DASHES[index % len(_DASHES)]) | {"stroke": INK}
        parts.append(_tag("path", d=_path(_known(one), x, y), **pen))
        keys.append((_tag("path", d="M1 5h22", **pen), one.label))
    return _figure(title, size, parts, [key for key in keys if key[1]] if len(keys) > 1 else ())


def bars(
    title: str,
    unit: str,
    values: Mapping[str, float | None],
    colours: Mapping[str, str],
    width: int = HALF[0],
) -> Markup:
    """Horizontal bars from zero, each with its value written beside it."""
    room = width // 3
    x, parts = PixelScale.around([0.0, *(value or 0.0 for value in values.values())], room, width - 70), []
    for index, (label, value) in enumerate(values.items()):
        top, (left, right) = 4 + 20 * index, sorted((x(0), x(value or 0.0)))
        fill, text = colours.get(label, COLOURS[0]), f"{number(value)} {unit}"
        parts += [
            _tag("text", _shortened(label, room // 6), x=room - 6, y=top + 11, text_anchor="end"),
            _tag("rect", _tag("title", label), x=left, y=top, width=right - left, height=15, fill=fill),
            _tag("text", "unknown" if value is None else text, x=right + 5, y=top + 11),
        ]
    return _figure(title, (width, 20 * len(values) + 6), parts)


def ribbon(
    title: str, stretches: Sequence[Stretch], x_range: Range, colours: Mapping[str, str] | None
) -> Markup:
    """States over seconds; unknown time stays blank. Without `colours`, each has its name on it."""
    x = PixelScale.around(x_range, LEFT, WIDE - RIGHT)
    parts = _x_axis(x, 22, "", x.ticks(55, as_clock=True))
    if colours is None:
        for start, end, label in stretches:
            box = {"x": x(start), "y": 2, "width": x(end) - x(start), "height": 20}
            parts.append(_tag("rect", _tag("title", label), **box, fill="#d5dde6", stroke="#fff"))
            if (chars := int((x(end) - x(start)) / 6.8)) >= min(len(label), 4):
                middle = x((start + end) / 2)
                parts.append(_tag("text", _shortened(label, chars), x=middle, y=16, text_anchor="middle"))
        return _figure(title, (WIDE, 42), parts)
    present = dict.fromkeys(label for *_, label in stretches)
    fills = {label: fill for label, fill in colours.items() if label in present}
    spare = [fill for fill in COLOURS if fill not in fills.values()] or list(COLOURS)
    fills |= {label: spare[i % len(spare)] for i, label in enumerate(p for p in present if p not in fills)}
    outlines: dict[str, list[str]] = {label: [] for label in fills}
    for start, end, label in _joined(stretches):
        outlines[label].append(f"M{x(start):.2f} 2H{x(end):.2f}v20H{x(start):.2f}z")
    parts += [_tag("path", d="".join(outlines[label]), fill=fill) for label, fill in fills.items()]
    keys = [(_tag("rect", width=24, height=10, fill=fill), label) for label, fill in fills.items()]
    return _figure(title, (WIDE, 42), parts, keys)


def boxes(title: str, values: Mapping[str, Sequence[float]], x_label: str) -> Markup:
    """Tukey's box plots, lying down, with every value as a dot. Whiskers reach at most 1.5 IQR."""
    width, room, foot = HALF[0], HALF[0] // 3, 20 * len(values) + 6
    x = PixelScale.around((value for own in values.values() for value in own), room, width - RIGHT, 0.05)
    parts = _x_axis(x, foot, x_label, x.ticks(45))
    for index, (label, own) in enumerate(values.items()):
        y = 13 + 20 * index
        parts.append(
            _tag("text", _shortened(label, room // _CHAR_PX), x=room - 6, y=y + 4, text_anchor="end")
        )
        if len(own) > 2:
            low, middle, high = np.percentile(own, (25, 50, 75))
            near = [v for v in own if low - 1.5 * (high - low) <= v <= high + 1.5 * (high - low)]
            box = {"x": x(low), "y": y - 7, "width": x(high) - x(low), "height": 14}
            parts.append(_tag("path", d=f"M{x(min(near)):.1f} {y}H{x(max(near)):.1f}", stroke=INK))
            parts.append(_tag("rect", **box, fill="#d5dde6", stroke=INK))
            parts.append(_tag("path", d=f"M{x(middle):.1f} {y - 7}v14", stroke=INK, stroke_width="2"))
        dots = "".join(f"M{x(value):.1f} {y}h0" for value in own)
        parts.append(_tag("path", d=dots, stroke=COLOURS[1], stroke_width="3.5", stroke_linecap="round"))
    return _figure(title, (width, foot + BOTTOM), parts)


def day_ribbons(title: str, days: Mapping[str, Sequence[Stretch]], colours: Mapping[str, str]) -> Markup:
    """A row of states for each day, over the hours from 0 to 24. Unknown time stays blank."""
    x, foot = PixelScale(0, 24, 76, WIDE - RIGHT), 20 * len(days) + 4
    parts = _x_axis(x, foot, "Time of day", [(x(hour), f"{hour:02}:00") for hour in range(0, 25, 3)])
    outlines: dict[str, list[str]] = {label: [] for label in colours}
    for index, (day, stretches) in enumerate(days.items()):
        parts.append(_tag("text", day, x=x.start - 6, y=20 * index + 14, text_anchor="end"))
        for start, end, label in _joined(stretches):
            outlines[label].append(f"M{x(start):.2f} {20 * index + 2}H{x(end):.2f}v17H{x(start):.2f}z")
    fills = {label: fill for label, fill in colours.items() if outlines[label]}
    parts += [_tag("path", d="".join(outlines[label]), fill=fill) for label, fill in fills.items()]
    keys = [(_tag("rect", width=24, height=10, fill=fill), label) for label, fill in fills.items()]
    return _figure(title, (WIDE, foot + BOTTOM), parts, keys)


def _thinned(line: Line, step: float, max_gap: float) -> list[Floats]:
    """The unbroken stretches of a line, keeping their ends and the least and most of each `step` of x."""
    points = np.array([line.x, line.y], dtype=float).T
    at = np.flatnonzero(np.isfinite(points).all(axis=1))
    breaks = (np.diff(at) > 1) | (np.diff(points[at, 0]) > max_gap)
    stretches = []
    for part in np.split(points[at], np.flatnonzero(breaks) + 1) if len(at) else ():
        column = np.floor(part[:, 0] / step)
        order, firsts = np.lexsort((part[:, 1], column)), np.flatnonzero(np.diff(column)) + 1
        extremes = order[np.r_[0, firsts - 1, firsts, -1]]
        stretches.append(part[np.unique(np.r_[0, extremes, len(part) - 1])])
    return stretches


def _joined(stretches: Sequence[Stretch]) -> list[Stretch]:
    joined: list[Stretch] = []
    for start, end, label in stretches:
        if joined and joined[-1][2] == label and abs(joined[-1][1] - start) < 1e-6:
            start = joined.pop()[0]
        joined.append((start, end, label))
    return joined


def _known(series: Line) -> Floats:
    points = np.array([series.x, series.y], dtype=float).T
    return points.compress(np.isfinite(points).all(axis=1), axis=0)


def _scales(
    series: Sequence[Line], size: tuple[int, int], x_range: Range | None, *, from_zero: bool, x_pad: float
) -> tuple[PixelScale, PixelScale]:
    ends = [end for one in series if len(points := _known(one)) for end in (points.min(0), points.max(0))]
    return (
        PixelScale.around(x_range or [end[0] for end in ends], LEFT, size[0] - RIGHT, x_pad),
        PixelScale.around([end[1] for end in ends] + [0.0] * from_zero, size[1] - BOTTOM, TOP, 0.06),
    )


def _pen(index: int, dashes: str) -> dict[str, str]:
    caps = "round" if dashes == "none" else "butt"
    line = {"stroke_width": "1.5", "stroke_linecap": caps, "stroke_linejoin": "round", "fill": "none"}
    return line | {"stroke": COLOURS[index % (len(COLOURS) - 1)], "stroke_dasharray": dashes}  # no yellow


def _path(points: Floats, x: PixelScale, y: PixelScale) -> str:
    """A lone point becomes a short dash, or else it would not show."""
    joined = "L".join(f"{x(a):.1f} {y(b):.1f}" for a, b in points.tolist())
    return joined and f"M{joined}" + "h1" * (len(points) == 1)


def _tag(name: str, *content: str, **attributes: object) -> Markup:
    """An element. Content and values are escaped, unless they are `Markup`."""
    texts = {key: f"{value:.1f}" if isinstance(value, float) else value for key, value in attributes.items()}
    pairs = (Markup(' {}="{}"').format(key.replace("_", "-"), text) for key, text in texts.items())
    return Markup("<{0}{1}>{2}</{0}>").format(name, Markup().join(pairs), Markup().join(content))


def _shortened(text: str, chars: int) -> str:
    return text if len(text) <= chars else text[: max(chars - 1, 0)] + "…"


def _x_axis(x: PixelScale, at: float, label: str, ticks: Sequence[tuple[float, str]]) -> list[Markup]:
    parts = [_tag("path", d=f"M{x.start} {at}H{x.end}", stroke=INK)]
    for px, text in ticks:
        parts.append(_tag("path", d=f"M{px:.1f} {at}v4", stroke=INK))
        parts.append(_tag("text", text, x=px, y=at + 15, text_anchor="middle"))
    return [*parts, _tag("text", label, x=(x.start + x.end) / 2, y=at + 30, text_anchor="middle")]


def _y_axis(y: PixelScale, x: PixelScale, label: str) -> list[Markup]:
    turned = f"translate(11 {(y.start + y.end) / 2}) rotate(-90)"
    parts = [_tag("text", label, transform=turned, text_anchor="middle")]
    for px, text in y.ticks(20):
        parts.append(_tag("path", d=f"M{x.start} {px:.1f}H{x.end}", stroke=GRID))
        parts.append(_tag("text", text, x=x.start - 5, y=px + 4, text_anchor="end"))
    return parts


def _figure(
    title: str, size: tuple[float, float], parts: Sequence[Markup], keys: Sequence[tuple[Markup, str]] = ()
) -> Markup:
    """`keys` are the legend's swatches, each drawn in 24 × 10 pixels, and their labels."""
    drawing = _tag("svg", *parts, viewBox=f"0 0 {size[0]} {size[1]}", role="img", aria_label=title)
    entries = (_tag("span", _tag("svg", mark, viewBox="0 0 24 10"), text) for mark, text in keys)
    legend = _tag("p", *entries, **{"class": "legend"}) if keys else ""
    chart = Chart(_tag("figure", _tag("figcaption", title), drawing, legend))
    chart.caption, chart.size, chart.parts, chart.keys = title, size, parts, keys
    return chart
