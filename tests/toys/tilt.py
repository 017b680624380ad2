"""A toy metric with a text field."""

from typing import Annotated, TypedDict

from stream_core.fields import Field, fields_of
from stream_core.processor import Processor, Reading
from stream_core.series import Series


class TiltRow(TypedDict, total=False):
    face: Annotated[str | None, Field("Upper face", method="Whether the sensor's z axis points up or down.")]


class Tilt(Processor):
    FIELDS = fields_of(TiltRow, group="Toys")

    def __init__(self, keep_s):
        super().__init__(keep_s)
        self._z = Series(keep_s, columns=1)

    def update(self, block, settings):
        self._z.append(block.t_s, block.acc[:, 2:])
        return ()

    def get(self, span):
        return Reading(
            TiltRow(face="front" if self._z.between(span.start_s, span.end_s).mean() > 0 else "back")
        )
