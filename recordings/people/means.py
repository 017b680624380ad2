"""Sums of every numeric field by gait and speed, from which a mean at any speed follows without epochs."""

import math
from collections.abc import Iterable
from typing import Self

import msgspec
import numpy as np

from ingest.block import Floats
from recordings.people.parts import Columns
from stream_core.results import TABLE_FIELDS

_NUMBERS = tuple(key for key, field in TABLE_FIELDS["epochs"].items() if field.is_number)
_OF_STEPS = np.array([TABLE_FIELDS["epochs"][key].aggregate == "step_mean" for key in _NUMBERS])
_BINS_PER_KMH = 10
_SUMS = 4  # of the weights, the weighted values, their weighted squares, and the seconds

_Bin = tuple[str | None, float | None]  # gait and speed


class _StoredSums(msgspec.Struct):
    keys: list[str]
    bins: list[_Bin]
    sums: bytes  # little-endian doubles, by bin, sum and key


_DECODER = msgspec.msgpack.Decoder(_StoredSums)


def numbers(epochs: Columns, *keys: str) -> Floats:
    """A row for each key, with NaN where it is unknown."""
    unknown = [None] * len(epochs.get("t_s", ()))
    return np.array([epochs.get(key, unknown) for key in keys], dtype=float)


class FieldSums:
    """The sums of some epochs."""

    def __init__(self) -> None:
        self._bins: dict[_Bin, Floats] = {}

    @classmethod
    def of(cls, epochs: Columns) -> Self:
        new, values = cls(), numbers(epochs, *_NUMBERS)
        seconds, steps, speeds = numbers(epochs, "covered_s", "steps", "speed_kmh")
        known = np.isfinite(values)
        weights = np.nan_to_num(np.where(_OF_STEPS[:, None], steps, seconds)) * known
        values = np.where(known, values, 0.0)
        terms = np.stack([weights, weights * values, weights * values**2, seconds * (weights > 0)])
        members: dict[_Bin, list[int]] = {}
        for index, (gait, speed) in enumerate(
            zip(epochs.get("gait") or [None] * len(speeds), speeds, strict=True)
        ):
            binned = round(speed * _BINS_PER_KMH) / _BINS_PER_KMH if math.isfinite(speed) else None
            members.setdefault((gait, binned), []).append(index)
        new._bins = {where: terms[:, :, indices].sum(2) for where, indices in members.items()}
        return new

    def add(self, other: "FieldSums") -> None:
        for where, sums in other._bins.items():
            self._bins[where] = self._bins[where] + sums if where in self._bins else sums

    def encode(self) -> bytes:
        sums = np.array(list(self._bins.values()), dtype="<f8")
        return msgspec.msgpack.encode(_StoredSums(list(_NUMBERS), list(self._bins), sums.tobytes()))


def pooled(
    encoded: bytes,
    keys: Iterable[str] | None,
    gait: str | None,
    speed_kmh: float | None,
    tolerance_kmh: float,
) -> dict[str, tuple[float, float, float, float | None]]:
    """For each field that is known in the chosen bins: its mean, SD and seconds, and the mean speed."""
    stored = _DECODER.decode(encoded)
    chosen = [
        index
        for index, (of_gait, speed) in enumerate(stored.bins)
        if gait in (None, of_gait)
        and (speed_kmh is None or (speed is not None and abs(speed - speed_kmh) <= tolerance_kmh + 1e-9))
    ]
    if not chosen:
        return {}
    sums = np.frombuffer(stored.sums, "<f8").reshape(len(stored.bins), _SUMS, -1)[chosen]
    speeds = np.array([stored.bins[index][1] for index in chosen], dtype=float)
    timed = sums[:, 3] * np.isfinite(speeds)[:, None]
    table = np.vstack([sums.sum(0), timed.sum(0), np.nan_to_num(speeds) @ timed]).T
    found, columns = {}, {key: index for index, key in enumerate(stored.keys)}
    for key in columns if keys is None else (key for key in keys if key in columns):
        weight, total, squares, seconds, timed_s, speed_sum = table[columns[key]].tolist()
        if weight > 0:
            sd = math.sqrt(max(squares / weight - (total / weight) ** 2, 0.0))
            found[key] = total / weight, sd, seconds, speed_sum / timed_s if timed_s else None
    return found


def seconds_by_speed(encoded: bytes, gait: str | None) -> list[tuple[float, float]]:
    stored = _DECODER.decode(encoded)
    sums = np.frombuffer(stored.sums, "<f8").reshape(len(stored.bins), _SUMS, -1)
    seconds = sums[:, 3, stored.keys.index("covered_s")].tolist()
    return [
        (speed, spent_s)
        for (of_gait, speed), spent_s in zip(stored.bins, seconds, strict=True)
        if speed is not None and gait in (None, of_gait)
    ]
