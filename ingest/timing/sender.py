"""One sender's batches to blocks: repeats out, then clock, order, rate and unit."""

import hashlib
import struct

import numpy as np

from ingest import adapters
from ingest.batch import Batch
from ingest.block import Block
from ingest.settings import JsonMapping
from ingest.timing.axis import Axis
from ingest.timing.clock import Clock
from ingest.timing.follower import Stated
from ingest.timing.order import ReorderBuffer
from ingest.timing.stamped import Stamped
from ingest.timing.timeline import DUPLICATE
from ingest.timing.units import UnitDetector
from ingest.timing.unstamped import Unstamped

REMEMBERED_MESSAGES = 8192


class _Recent:
    """Fingerprints of the latest messages, in an array that grows to a fixed size."""

    def __init__(self) -> None:
        self._marks, self._count = np.zeros(64, np.uint64), 0

    def age(self, batch: Batch) -> int | None:
        """How many messages have come since the same one. If it is new, it is remembered."""
        when = struct.pack("d", batch.stamps[0]) if batch.stamps else str(batch.seq).encode()
        mark = int.from_bytes(hashlib.blake2b(when + batch.acc.tobytes(), digest_size=8).digest()) | 1
        same = self._marks == np.uint64(mark)
        if same[place := int(same.argmax())]:
            return (self._count - 1 - place) % REMEMBERED_MESSAGES
        if self._count == len(self._marks) < REMEMBERED_MESSAGES:
            self._marks = np.concatenate([self._marks, np.zeros_like(self._marks)])
        self._marks[self._count % REMEMBERED_MESSAGES] = mark
        self._count += 1
        return None


class Sender:
    """The messages of one sender, for as long as they keep their form."""

    def __init__(self, name: str, batch: Batch, mapping: JsonMapping | None, axis: Axis) -> None:
        self.name, self.device, self.kind = name, batch.device, batch.kind
        self._form, self._mapping = _form(batch), mapping
        kind = Unstamped if not batch.stamps else Stamped if batch.fs_hz is None else Stated
        self.clock, self.order, self.scale = (
            Clock(batch.clock_hz),
            ReorderBuffer(axis, kind),
            UnitDetector(batch.per_g),
        )
        self._recent = _Recent()
        self._seq: int | None = None

    @property
    def waiting(self) -> bool:
        return bool(self.clock.waiting or self.order.follower.waiting or self.scale.waiting)

    def own(self, name: str, batches: list[Batch], mapping: JsonMapping | None) -> Batch | None:
        """The one among a message's batches that continues what came before."""
        if (name, mapping) != (self.name, self._mapping):
            return None
        return next((batch for batch in batches if _form(batch) == self._form), None)

    def keeps_out(self, name: str, mapping: JsonMapping | None) -> bool:
        """Our own packets, and a new mapping, take over at once."""
        return name != adapters.NATIVE and (self.name == adapters.NATIVE or mapping == self._mapping)

    def push(self, batch: Batch) -> list[Block]:
        if (age := self._age(batch)) is not None:
            if age > len(self.order.held):
                self.order.note_resending(batch.arrived_s)
            return [DUPLICATE]
        return self.scale.push([block for each in self.clock.push(batch) for block in self.order.push(each)])

    def flush(self) -> list[Block]:
        blocks = [block for each in self.clock.flush() for block in self.order.push(each)]
        return self.scale.push(blocks + self.order.flush(), final=True)

    def _age(self, batch: Batch) -> int | None:
        if batch.stamps:
            return self._recent.age(batch)
        # A resting sensor repeats its values, and a short counter its numbers.
        if batch.seq is None:
            return None
        age = self._recent.age(batch)
        if age is None or (self._seq is not None and (batch.seq - self._seq) % 256 == 1):
            self._seq, age = batch.seq, None
        return age


def _form(batch: Batch) -> tuple[object, ...]:
    return batch.device, batch.kind, bool(batch.stamps), batch.fs_hz is None, batch.clock_hz, batch.per_g
