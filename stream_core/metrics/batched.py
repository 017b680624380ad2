"""A stage that works on few large chunks, since a NumPy call costs more than the samples it handles."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from stream_core.processor import Chunk, Event, Processor, channel

_MOST_WAITING_S = 2.0
_MOST_WAITING_CHUNKS = 64


class BatchedProcessor(Processor):
    """Holds chunks back until `_catch_up` is called or two seconds have gathered.

    The arrays of a chunk must stay unchanged after `update`.
    """

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._waiting: list[Chunk] = []

    def update(self, chunk: Chunk) -> Sequence[Event]:
        if self._waiting and (chunk.offset == 0 or chunk.settings != self._waiting[0].settings):
            self._catch_up()
        self._waiting.append(chunk)
        samples = chunk.offset + len(chunk.t_s) - self._waiting[0].offset
        if samples >= _MOST_WAITING_S * chunk.fs_hz or len(self._waiting) >= _MOST_WAITING_CHUNKS:
            self._catch_up()
        return ()

    @abstractmethod
    def _process(self, chunk: Chunk) -> None: ...

    def _catch_up(self) -> None:
        chunks, self._waiting = self._waiting, []
        if len(chunks) == 1:
            self._process(chunks[0])
        elif chunks:
            first, acc = chunks[0], np.concatenate([chunk.acc for chunk in chunks])
            calibrated = any(chunk.raw is not chunk.acc for chunk in chunks)
            raw = np.concatenate([chunk.raw for chunk in chunks]) if calibrated else acc
            t_s = np.concatenate([chunk.t_s for chunk in chunks])
            gyr, mag = channel(chunks, "gyr"), channel(chunks, "mag")
            self._process(
                Chunk(t_s, first.fs_hz, first.offset, acc, raw, gyr, mag, first.settings, first.bridge)
            )
