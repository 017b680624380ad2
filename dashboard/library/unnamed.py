"""Data that is in the log but in no recording, because nobody pressed Record."""

import time
from typing import NamedTuple

from dashboard.library import checks
from recordings.storage.store import Listed
from stream_core.live_view.display import STALE_S
from stream_core.processor import Row
from stream_core.segment import Segment

_DAY_S = 86_400


class Unnamed(NamedTuple):
    take: Segment
    live: bool
    saved_s: float  # how much of its start the recording `saved_in` holds
    saved_in: str | None
    goes_at: float | None  # when its start leaves the log

    @property
    def key(self) -> str:
        return f"{self.take.after}:{self.take.sensor}"


def find(takes: list[Segment], recorder: Row, finished: list[Listed]) -> list[Unnamed]:
    """The newest first. `recorder` is the answer to `requests.State`."""
    now, days, found = time.time(), recorder["keep_days"], []
    began_at = {sensor: row["started_at"] for row in recorder["open"][::-1] for sensor in row["sensors"]}
    for take in takes:
        if take.started_at is None or take.heard_at is None:
            continue
        saved_s, saved_in = checks.saved_part(take.sensor, take.started_at, finished)
        recording = take.sensor in began_at and (
            take.until is None or take.started_at > began_at[take.sensor]
        )
        gone = days is not None and take.heard_at + days * _DAY_S < now
        if not (recording or gone or saved_s >= take.duration_s):
            goes_at = None if days is None else take.started_at + days * _DAY_S
            live = take.until is None and now - take.heard_at < STALE_S
            found.append(Unnamed(take, live, saved_s, saved_in, goes_at))
    return sorted(found, key=lambda each: (each.take.started_at, each.take.sensor), reverse=True)
