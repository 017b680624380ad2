"""Makes the history's batch from what one entry has done to a sensor."""

from typing import Any, cast

from ingest.entry import Entry
from stream_core.results import Results
from stream_core.sensor import Sensor
from stream_core.worker.epoch_queue import EpochBatch
from stream_core.worker.wearers import Wearers


class Batcher:
    """It is made before the entry is applied, since the last results of a segment come with its end."""

    def __init__(self, sensor: Sensor, entry: Entry) -> None:
        self._sensor, self._entry = sensor, entry
        self._segment, self._pipeline, self._state = sensor.segments[-1], sensor.pipeline, sensor.persistent
        self._settings, self._person_id = sensor.pipeline.settings, sensor.segments[-1].person_id
        may_end = entry.kind != "raw"
        self._zero_at, self._zero_stamp = (sensor.zero_at, sensor.zero_stamp) if may_end else (None, None)

    def batch(self, results: Results, wearers: Wearers) -> EpochBatch | None:
        sensor, entry, settings = self._sensor, self._entry, self._pipeline.settings
        ended = sensor.pipeline is not self._pipeline
        changed = ended or settings is not self._settings or self._segment.person_id != self._person_id
        if not (changed or results.epochs or results.alerts or results.stages):
            return None
        if (started_at := self._segment.started_at) is None and entry.kind != "wearer":
            return None
        undone, person = ended and entry.kind == "wearer" and sensor.last_wearer is None, self._state.person
        if undone:
            settings, person = sensor.pipeline.settings, sensor.persistent.person
        return EpochBatch(
            sensor=entry.sensor,
            after=self._segment.after,
            position=entry.position,
            logged_at=entry.logged_at,
            zero_at=(self._zero_at if ended else sensor.zero_at) or started_at or entry.logged_at,
            zero_stamp=self._zero_stamp if ended else sensor.zero_stamp,
            person_id=wearers.person_id(settings.person, person),
            settings=settings.given(),
            epochs=cast(list[dict[str, Any]], results.epochs),
            alerts=cast(list[dict[str, Any]], results.alerts),
            stages=cast(list[dict[str, Any]], results.stages),
            ended=("undo" if undone else entry.kind) if ended else None,
        )
