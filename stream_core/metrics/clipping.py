"""The share of samples that lie at the end of the sensor's range."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, TypedDict

from ingest.block import Block, Floats
from ingest.compiled import Matrix, Vector, compiled
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import Event, Processor, Reading, Readings, Row, Span, Stretch
from stream_core.quality.clipping import NEAR, exceeds, extremes, limits
from stream_core.series import Series


class ClippingRow(TypedDict, total=False):
    clipped_pct: Annotated[Number, Field("Clipped samples", "%", digits=1, uses=("clipping",),
        method="The share of samples that lie at the end of the sensor's range.")]  # fmt: skip


class Clipping(Processor):
    """The share of samples with any axis at its limit, judged by what is known when the span ends."""

    FIELDS = fields_of(ClippingRow, "none", group="Signal")
    FLAGS: ClassVar = {
        "clipping": "The movement went past the sensor's range, so peaks are cut off and intensity reads "
        "low. Set the sensor to a wider range.",
        "range_exceeded": "The signal goes past the range given in the settings, so that range is "
        "ignored. Check range_g and the unit.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._raw = Series(keep_s, columns=3)

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        self._raw.append(block.t_s, block.raw)
        self._extremes = extremes(block)[-1]
        return ()

    def catch_up(self, stretch: Stretch) -> tuple[Sequence[Event], Readings]:
        """What was known at each span's end is in the block."""
        self.update(stretch.block, stretch.settings)
        known, ends = extremes(stretch.block), zip(stretch.spans, stretch.stops, strict=True)
        return (), [self._judged(span, known[stop - 1]) for span, stop in ends]

    def get(self, span: Span) -> Reading[ClippingRow]:
        return self._judged(span, self._extremes)

    def _judged(self, span: Span, known: Floats) -> Reading[ClippingRow]:
        reading, range_g = Reading(ClippingRow(clipped_pct=0.0)), span.settings.range_g
        if (limits_g := limits(known, range_g)) is not None:
            raw = self._raw.between(span.start_s, span.end_s)
            if clipped := _count_beyond(raw, NEAR * limits_g):
                reading = Reading({"clipped_pct": 100 * (clipped / len(raw))}, ["clipping"])
        if range_g is not None and exceeds(known, range_g):
            reading.flags.append("range_exceeded")
        return reading

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        return {
            "clipping": {
                "rule": f"any axis beyond {100 * NEAR:g} % of its limit",
                "range_g": settings.range_g or "detected from ties at the extreme",
            }
        }


@compiled
def _count_beyond(raw: Matrix, limits_g: Vector) -> int:
    count = 0
    for row in range(len(raw)):
        for axis in range(3):
            if raw[row, axis] >= limits_g[axis] or raw[row, axis] <= -limits_g[3 + axis]:
                count += 1
                break
    return count
