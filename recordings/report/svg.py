"""What charts are made of: escaped SVG elements, scales, axes and legends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from markupsafe import Markup

from stream_core.live_view.clock import clock

LEFT, RIGHT, TOP, BOTTOM = 56, 18, 14, 34  # the same in every chart, so that stacked ones line up
GRID, INK = "#e1e5ea", "#39414b"
_CLOCK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)


def element(name: str, *content: object, **attributes: object) -> Markup:
    """Content and values are escaped, unless they are `Markup`."""
    pairs = (
        Markup(' {}="{}"').format(
            key.replace("_", "-"), f"{value:.1f}" if isinstance(value, float) else value
        )
        for key, value in attributes.items()
    )
    return Markup("<{0}{1}>{2}</{0}>").format(name, Markup().join(pairs), Markup().join(map(_text, content)))


def _text(content: object) -> str:
    return content if isinstance(content, str) else str(content)


def shortened(text: str, chars: int) -> str:
    return text if len(text) <= chars else text[: max(chars - 1, 0)] + "…"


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
        return float(self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start))

    def ticks(self, apart_px: float, *, as_clock: bool = False) -> list[tuple[float, str]]:
        """The pixel and text of round values."""
        least = (self.high - self.low) * apart_px / abs(self.end - self.start)
        decade = 10.0 ** math.floor(math.log10(least))
        steps = [decade * factor for factor in (1, 2, 5, 10)]
        if as_clock:
            steps = [*_CLOCK_STEPS_S, 86_400 * math.ceil(least / 86_400)]
        step = next(step for step in steps if step >= least)
        digits = max(-math.floor(math.log10(step)), 0)
        values = (
            i * step for i in range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)
        )
        return [(self(v), clock(v) if as_clock else f"{v:.{digits}f}".replace("-", "−")) for v in values]


def x_axis(x: PixelScale, at: float, label: str, ticks: Sequence[tuple[float, str]]) -> list[Markup]:
    parts = [element("path", d=f"M{x.start} {at}H{x.end}", stroke=INK)]
    for px, text in ticks:
        parts.append(element("path", d=f"M{px:.1f} {at}v4", stroke=INK))
        parts.append(element("text", text, x=px, y=at + 15, text_anchor="middle"))
    return [*parts, element("text", label, x=(x.start + x.end) / 2, y=at + 30, text_anchor="middle")]


def y_axis(y: PixelScale, x: PixelScale, label: str) -> list[Markup]:
    turned = f"translate(11 {(y.start + y.end) / 2}) rotate(-90)"
    parts = [element("text", label, transform=turned, text_anchor="middle")]
    for px, text in y.ticks(20):
        parts.append(element("path", d=f"M{x.start} {px:.1f}H{x.end}", stroke=GRID))
        parts.append(element("text", text, x=x.start - 5, y=px + 4, text_anchor="end"))
    return parts


def figure(
    title: str, size: tuple[float, float], parts: Iterable[Markup], keys: Sequence[tuple[Markup, str]] = ()
) -> Markup:
    """`keys` are the legend's swatches, each drawn in 24 × 10 pixels, and their words."""
    drawing = element("svg", *parts, viewBox=f"0 0 {size[0]} {size[1]}", role="img", aria_label=title)
    entries = (element("span", element("svg", mark, viewBox="0 0 24 10"), text) for mark, text in keys)
    legend = element("p", *entries, **{"class": "legend"}) if keys else ""
    return element("figure", element("figcaption", title), drawing, legend)
