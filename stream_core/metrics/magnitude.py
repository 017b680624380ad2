"""ENMO and MAD, as GGIR computes them."""

import math
from collections.abc import Sequence
from typing import Annotated, TypedDict

import numpy as np

from ingest.block import Block, Floats
from ingest.compiled import Matrix, Vector, compiled
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import Event, Processor, Reading, Row, Span, Stretch
from stream_core.series import Series


@compiled
def magnitude(vectors: Matrix) -> Floats:
    """The length of each row of three."""
    lengths = np.empty(len(vectors))
    for row in range(len(vectors)):
        x, y, z = vectors[row, 0], vectors[row, 1], vectors[row, 2]
        lengths[row] = math.sqrt(x * x + y * y + z * z)
    return lengths


@compiled
def mean(values: Vector) -> float:
    """NumPy's checks take longer than this does. Summing about the first value keeps a constant exact."""
    first, total = values[0], 0.0
    for row in range(len(values)):
        total += values[row] - first
    return float(first + total / len(values))


class MagnitudeRow(TypedDict, total=False):
    enmo_mg: Annotated[Number, Field("ENMO", "mg", uses=("enmo", "calibration"), method="The Euclidean norm "
        "of acceleration minus one g. It is sensitive to calibration.")]  # fmt: skip
    mad_mg: Annotated[Number, Field("MAD", "mg", uses=("mad",), method="Mean amplitude deviation: how far "
        "the magnitude of acceleration strays from its own mean.")]  # fmt: skip


class Magnitude(Processor):
    """ENMO = mean of max(r − 1, 0), and MAD = mean of |r − mean r|, with r the magnitude in g."""

    FIELDS = fields_of(MagnitudeRow, group="Movement")

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._sizes = Series(keep_s, columns=1)

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        if not block.bridge:
            self._sizes.new_rows(block.t_s)[:, 0] = magnitude(block.acc)
        return ()

    def looks_back(self, stretch: Stretch) -> bool:
        return True

    def get(self, span: Span) -> Reading[MagnitudeRow]:
        r = self._sizes.between(span.start_s, span.end_s)[:, 0]
        enmo, mad = _enmo_and_mad(r, mean(r))
        return Reading({"enmo_mg": 1000 * float(enmo), "mad_mg": 1000 * float(mad)}, [])

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        return {
            "enmo": "mean of max(|a| − 1 g, 0), truncated per sample, unfiltered",
            "mad": "mean of ||a| − mean |a|| within the epoch, unfiltered",
        }


@compiled
def _enmo_and_mad(r: Vector, mean_r: float) -> tuple[float, float]:
    over = away = 0.0
    for row in range(len(r)):
        over, away = over + max(r[row] - 1.0, 0.0), away + abs(r[row] - mean_r)
    return over / len(r), away / len(r)
