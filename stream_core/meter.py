"""Every stage of one sensor behind its quality monitor: samples go in, and a span's row comes out."""

from collections.abc import Iterator

from ingest.block import Floats
from ingest.settings import Settings
from stream_core.activity.processor import Activity
from stream_core.chunker import Samples
from stream_core.energy import by_activity
from stream_core.energy.estimate import Estimator
from stream_core.metrics.marin import Marin
from stream_core.processor import Chunk, Row, Span
from stream_core.processors import EPOCH_FIELDS, PROCESSORS
from stream_core.quality.calibration import AutoCalibration, corrected
from stream_core.quality.monitor import UNUSABLE, Monitor


class Meter:
    def __init__(self, keep_s: int) -> None:
        self.monitor = Monitor(keep_s, AutoCalibration())
        self._stages = [stage(keep_s) for stage in PROCESSORS]
        self._marin = next(stage for stage in self._stages if isinstance(stage, Marin))
        self.activity = next(stage for stage in self._stages if isinstance(stage, Activity))

    def update(self, samples: Samples, fs_hz: float, settings: Settings) -> Iterator[Row]:
        """Give the steps that these samples complete."""
        t_s, offset, block, bridge = samples
        acc = corrected(block.acc, self.monitor.calibration(settings))
        chunk = Chunk(t_s, fs_hz, offset, acc, block.acc, block.gyr, block.mag, settings, bridge)
        if not bridge:
            self.monitor.update(t_s, block.acc)
        for stage in self._stages:
            for kind, row in stage.update(chunk):
                if kind == "step":
                    yield row

    def get(self, span: Span, estimator: Estimator) -> Row:
        row: Row = dict.fromkeys(EPOCH_FIELDS) | {"t_s": span.start_s, "covered_s": span.covered_s}
        readings = [self.monitor.get(span)]
        if UNUSABLE.isdisjoint(readings[0].flags):
            readings += [stage.get(span) for stage in self._stages]
        for reading in readings:
            row |= reading.values
        row["flags"] = flags = [flag for reading in readings for flag in reading.flags]
        if not UNUSABLE.isdisjoint(flags) or "non_wear" in flags:
            return row | dict.fromkeys(Activity.FIELDS)
        if "activity_by_cadence" in flags:
            row["activity"] = by_activity.gait_by_cadence(row)
        energy = estimator.get(row, *self.activity.shares(span, row["activity"]))
        return row | energy.values | {"flags": flags + energy.flags}

    def quantiles(self, span: Span, flags: list[str]) -> dict[str, list[float]] | None:
        return self._marin.quantiles(span) if UNUSABLE.isdisjoint(flags) else None

    def samples(self, span: Span) -> Floats | None:
        """Marin's metrics for each sample, however few there are, unless the signal is faulty."""
        if self.monitor.fault(span) in UNUSABLE - {"too_few_samples"}:
            return None
        return self._marin.samples(span.start_s, span.end_s)

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        return {key: value for stage in self._stages for key, value in stage.methods(settings, fs_hz).items()}
