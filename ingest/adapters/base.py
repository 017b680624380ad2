"""What an adapter is, and the checks that all of them share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from ingest.block import Floats
from ingest.channels import MAX_VALUE
from ingest.errors import InputError
from ingest.packets import MAX_PACKET_BYTES, MAX_STAMP, Packet

Document = dict[str, Any]

MAX_NESTING = 32
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class NoSamples(Exception):
    """A sound message without usable acceleration. `advice` says what to switch on, if that is known."""

    def __init__(self, advice: str | None = None) -> None:
        self.advice, self.format = advice, ""


def _whole(message: Document) -> dict[str, Document]:
    return {"": message}


@dataclass(frozen=True, kw_only=True)
class Adapter:
    name: str
    topic: str  # the app's default, as an MQTT filter. Empty if it has none
    recognises: Callable[[Document], bool]
    read: Callable[[Document], list[Packet]]  # each kind of acceleration in the message, the best first
    device_key: str | None = None
    named_by_topic: bool = True  # what the filter's `#` matches is a name that the user chose
    split: Callable[[Document], dict[str, Document]] = _whole  # what to log, by the ending of its sensor


def parse(payload: bytes) -> Any:
    """JSON within the limits, or `None`."""
    if len(payload) > MAX_PACKET_BYTES:
        return None
    if len(brackets := payload.translate(None, _NOT_BRACKETS)) > 2 * MAX_NESTING:
        steps = (np.frombuffer(brackets, np.int8) & 2) - 1  # the bit is set in [ and {
        if steps.cumsum().max() > MAX_NESTING:
            raise InputError(f"the message is nested too deeply: the limit is {MAX_NESTING} levels")
    try:
        return msgspec.json.decode(payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0"))
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None


def numbers(name: str, values: Any, most: float = MAX_VALUE) -> Floats:
    """An array in which null has become NaN."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name[:60]} must hold numbers, in rows of equal length") from None
    if (np.abs(array) > most).any():
        raise InputError(f"{name[:60]} holds a value that is too large to be a measurement")
    return array


def column(name: str, values: Any, most: float = MAX_VALUE) -> Floats:
    if (array := numbers(name, values, most)).ndim > 1:
        raise InputError(f"{name[:60]} must hold single numbers, not rows")
    return array.ravel()


def timed(name: str, times: Any, *axes: Any) -> tuple[Floats, Floats]:
    """Stamps and rows from four columns, as far as all of them reach and none is null."""
    columns = [column("the time", times, MAX_STAMP), *(column(name, axis) for axis in axes)]
    table = np.column_stack([each[: min(map(len, columns))] for each in columns])
    table = table[~np.isnan(table).any(axis=1)]
    return table[:, 0], np.ascontiguousarray(table[:, 1:])


def alongside(stamps: Floats, other: tuple[Floats, Floats], least_share: float = 0.4) -> Floats | None:
    """Another sensor's rows at these stamps, if it has enough of them to follow the movement."""
    times, rows = other
    if not len(times) or len(times) < least_share * len(stamps):
        return None
    return np.column_stack([np.interp(stamps, times, axis) for axis in rows.T])


def counter(value: Any) -> int | None:
    return value if type(value) is int and abs(value) < MAX_STAMP else None


def device(message: Document, key: str | None) -> str:
    value = message.get(key or "")
    return str(value)[:100] if type(value) in (str, int) else ""
