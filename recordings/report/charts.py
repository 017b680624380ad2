"""Charts as inline SVG figures, for documents that extend `document.html`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from ingest.block import Floats
from recordings.report.html import number
from recordings.report.svg import (
    BOTTOM,
    INK,
    LEFT,
    RIGHT,
    TOP,
    PixelScale,
    element,
    figure,
    shortened,
    x_axis,
    y_axis,
)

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
WIDE, HALF = (720, 190), (360, 220)

Range = tuple[float, float]
Stretch = tuple[float, float, str]  # from, to, label


class Line(NamedTuple):
    """`None` or NaN is unknown, and leaves a gap."""

    label: str
    x: Sequence[float | None] | Floats
    y: Sequence[float | None] | Floats


def lines(
    title: str,
    series: Sequence[Line],
    x_label: str,
    y_label: str,
    *,
    size: tuple[int, int] = WIDE,
    x_range: Range | None = None,
    as_clock: bool = False,
    max_gap: float = np.inf,
    marks: Sequence[tuple[float, str]] = (),
    from_zero: bool = False,
) -> Markup:
    """x must rise. Points more than `max_gap` apart are not joined. `marks` are labelled vertical rules."""
    x, y = _scales(series, size, x_range, from_zero=from_zero, x_pad=0.0)
    parts = y_axis(y, x, y_label) + x_axis(x, y.start, x_label, x.ticks(55, as_clock=as_clock))
    keys = []
    for index, one in enumerate(series):
        pen = _pen(index, _DASHES[index % len(_DASHES)])
        stretches = thinned(one.x, one.y, (x.high - x.low) / (x.end - x.start), max_gap)
        parts.append(element("path", d="".join(_path(points, x, y) for points in stretches), **pen))
        keys.append((element("path", d="M1 5h22", **pen), one.label))
    for at, text in marks:
        parts.append(element("path", d=f"M{x(at):.1f} {y.end}V{y.start}", stroke=INK, stroke_dasharray="1 2"))
        parts.append(element("text", text, x=x(at), y=y.end - 3, text_anchor="middle"))
    return figure(title, size, parts, keys if len(keys) > 1 else ())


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
    parts, keys = y_axis(y, x, y_label) + x_axis(x, y.start, x_label, ticks), []
    for index, one in enumerate(series):
        shape, fill = _SHAPES[index % len(_SHAPES)], COLOURS[index % len(COLOURS)]
        spots = dict.fromkeys(f"M{x(a):.1f} {y(b):.1f}{shape}" for a, b in _known(one))
        parts += [element("path", d=spot, fill=fill, fill_opacity="0.75") for spot in spots]
        keys.append((element("path", d=f"M12 5{shape}", fill=fill), one.label))
    for index, one in enumerate(fits):
        pen = _pen(0, _DASHES[index % len(_DASHES)]) | {"stroke": INK}
        parts.append(element("path", d=_path(_known(one), x, y), **pen))
        keys.append((element("path", d="M1 5h22", **pen), one.label))
    return figure(title, size, parts, [key for key in keys if key[1]] if len(keys) > 1 else ())


def bars(
    title: str,
    values: Mapping[str, float | None],
    unit: str = "",
    *,
    digits: int = 1,
    colours: Mapping[str, str] | None = None,
    width: int = HALF[0],
) -> Markup:
    """Horizontal bars from zero, each with its value written beside it."""
    room = width // 3
    x, parts = PixelScale.around([0.0, *(value or 0.0 for value in values.values())], room, width - 70), []
    for index, (label, value) in enumerate(values.items()):
        top, (left, right) = 4 + 20 * index, sorted((x(0), x(value or 0.0)))
        fill, text = (colours or {}).get(label, COLOURS[0]), f"{number(value, digits)} {unit}"
        parts += [
            element("text", shortened(label, room // 6), x=room - 6, y=top + 11, text_anchor="end"),
            element("rect", element("title", label), x=left, y=top, width=right - left, height=15, fill=fill),
            element("text", "unknown" if value is None else text, x=right + 5, y=top + 11),
        ]
    return figure(title, (width, 20 * len(values) + 6), parts)


def ribbon(
    title: str,
    stretches: Sequence[Stretch],
    x_range: Range,
    *,
    colours: Mapping[str, str] | None = None,
    named: bool = False,
) -> Markup:
    """States over seconds; unknown time stays blank. `named` writes on each stretch instead of a legend."""
    width = WIDE[0]
    x, present = (
        PixelScale.around(x_range, LEFT, width - RIGHT),
        dict.fromkeys(label for *_, label in stretches),
    )
    fills = {label: fill for label, fill in (colours or {}).items() if label in present}
    spare = [fill for fill in COLOURS if fill not in fills.values()] or list(COLOURS)
    fills |= {label: spare[i % len(spare)] for i, label in enumerate(p for p in present if p not in fills)}
    parts = x_axis(x, 22, "", x.ticks(55, as_clock=True))
    if named:
        for start, end, label in stretches:
            box = {"x": x(start), "y": 2, "width": x(end) - x(start), "height": 20}
            parts.append(element("rect", element("title", label), **box, fill="#d5dde6", stroke="#fff"))
            if (chars := int((x(end) - x(start)) / 6.8)) >= min(len(label), 4):
                parts.append(
                    element(
                        "text", shortened(label, chars), x=x((start + end) / 2), y=16, text_anchor="middle"
                    )
                )
        return figure(title, (width, 42), parts)
    outlines: dict[str, list[str]] = {label: [] for label in fills}
    for start, end, label in _joined(stretches):
        outlines[label].append(f"M{x(start):.2f} 2H{x(end):.2f}v20H{x(start):.2f}z")
    parts += [element("path", d="".join(outlines[label]), fill=fill) for label, fill in fills.items()]
    keys = [(element("rect", width=24, height=10, fill=fill), label) for label, fill in fills.items()]
    return figure(title, (width, 42), parts, keys)


def thinned(
    x: ArrayLike | Sequence[float | None],
    y: ArrayLike | Sequence[float | None],
    step: float,
    max_gap: float = np.inf,
) -> list[Floats]:
    """The unbroken stretches of (x, y), keeping their ends and the least and most of each `step` of x."""
    points = np.array([x, y], dtype=float).T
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
