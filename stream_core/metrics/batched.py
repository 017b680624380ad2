"""A processor that works on few large blocks, since a NumPy call costs more than the samples it handles."""

from abc import abstractmethod
from collections.abc import Sequence

from ingest.block import Block, joined
from ingest.settings import Settings
from stream_core.processor import Event, Processor

_MOST_WAITING_S = 2.0
_MOST_WAITING_BLOCKS = 64


class BatchedProcessor(Processor):
    """A processor that holds blocks back until `_flush` is called or two seconds have gathered."""

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._waiting: list[Block] = []
        self._waiting_settings = Settings()

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        if self._waiting and (
            block.offset == 0
            or settings != self._waiting_settings
            or block.channels.keys() != self._waiting[0].channels.keys()  # a calibration has begun
        ):
            self._flush()
        self._waiting.append(block)
        self._waiting_settings, samples = settings, block.offset + len(block.t_s) - self._waiting[0].offset
        if samples >= _MOST_WAITING_S * block.fs_hz or len(self._waiting) >= _MOST_WAITING_BLOCKS:
            self._flush()
        return ()

    @abstractmethod
    def _process(self, block: Block, settings: Settings) -> None: ...

    def _flush(self) -> None:
        if blocks := self._waiting:
            self._waiting = []
            self._process(joined(blocks), self._waiting_settings)
