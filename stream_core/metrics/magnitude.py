"""ENMO and MAD, as GGIR computes them."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

import numpy as np

from ingest.block import Block, Floats
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import Event, Processor, Reading, Row, Span
from stream_core.series import Series


def magnitude(vectors: Floats) -> Floats:
    """The length of each row. Spelt out, so that no bit depends on how many rows there are."""
    squares = vectors * vectors
    lengths: Floats = squares[:, 0] + squares[:, 1]
    lengths += squares[:, 2]
    return np.sqrt(lengths, lengths)


def mean(values: Floats) -> float:
    """The same as `values.mean()`, whose checks take longer than summing an epoch."""
    return float(np.add.reduce(values)) / len(values)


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
        self._r = Series(keep_s, columns=1)

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        if not block.bridge:
            self._r.append(block.t_s, magnitude(block.acc)[:, None])
        return ()

    def get(self, span: Span) -> Reading[MagnitudeRow]:
        r = self._r.between(span.start_s, span.end_s)[:, 0]
        away = r - mean(r)
        enmo, mad = mean(np.maximum(r, 1.0)) - 1.0, mean(np.abs(away, away))
        return Reading({"enmo_mg": 1000 * enmo, "mad_mg": 1000 * mad}, [])

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        return {
            "enmo": "mean of max(|a| − 1 g, 0), truncated per sample, unfiltered",
            "mad": "mean of ||a| − mean |a|| within the epoch, unfiltered",
        }
