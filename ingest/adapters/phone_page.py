"""Kinelive's own phone page, which passes on a browser's `devicemotion` events as they came."""

from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from ingest.adapters.base import Adapter, Document
from ingest.block import GRAVITY_MS2, MAX_CLOCK_S
from ingest.channels import MAX_VALUE
from ingest.errors import InputError
from ingest.packets import Packet

_Value = Annotated[float, Meta(ge=-MAX_VALUE, le=MAX_VALUE)]
_Rows = list[tuple[_Value, _Value, _Value]]


class MotionBatch(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """About half a second of events. Logs, recordings and phones hold these, so format 1 stays readable."""

    kinelive_phone: Literal[1]  # the format
    seq: Annotated[int, Meta(ge=0, le=2**53)]
    t: Annotated[list[Annotated[float, Meta(ge=0, le=MAX_CLOCK_S)]], Meta(min_length=1)]  # s
    acc: _Rows  # accelerationIncludingGravity, m/s²
    gyr: _Rows | None = None  # rotationRate, deg/s. Browsers give alpha about x, beta about y, gamma about z
    ios: bool = False  # which reverses the signs of acceleration, and not those of rotation

    def __post_init__(self) -> None:
        if any(rows is not None and len(rows) != len(self.t) for rows in (self.acc, self.gyr)):
            raise ValueError("acc and gyr need one row for each t")


def _read(message: Document) -> list[Packet]:
    try:
        batch = msgspec.convert(message, MotionBatch)
    except msgspec.ValidationError as error:
        raise InputError(f"bad message from the phone page: {error}"[:200]) from None
    acc = np.array(batch.acc) * (-1 if batch.ios else 1)
    gyr = None if batch.gyr is None else np.radians(batch.gyr)
    packet = Packet.stamped(np.array(batch.t), acc, gyr, clock_hz=1.0, per_g=GRAVITY_MS2)
    packet.seq = batch.seq
    return [packet]


ADAPTER = Adapter(
    name="Phone page", topic="", recognises=lambda message: "kinelive_phone" in message, read=_read
)
