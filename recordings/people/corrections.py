"""Works sessions out again whose body data came late or were another person's."""

import time
from collections.abc import Mapping, Sequence
from contextlib import aclosing, suppress
from typing import Any

from nats.aio.client import Client

from ingest.settings import BODY
from ingest.transport import log
from recordings.people import changes, parts
from recordings.people.parts import Row, SessionPart
from recordings.people.recorded import RecordedSessions
from recordings.people.rerunning import RerunFailed, Rerunner, RerunOrder
from recordings.people.store import HistoryStore
from recordings.people.store_thread import StoreThread
from stream_core.segment import Segment
from stream_core.worker import queries

_QUIET_S, _LONGEST_WAIT_S = 1.0, 30.0  # for more changes, such as the rest of a form
_NAMES = {
    **{"site": "the site", "height_cm": "height", "age_y": "age", "sex": "sex"},
    **{"hr_rest_bpm": "resting heart rate", "hr_max_bpm": "maximum heart rate"},
}
_GONE = "Its samples could not be read again."
_SCALED = " Energy, force and stiffness were scaled to the body mass."


def wanted(part: SessionPart) -> dict[str, Any]:
    """The settings to hold from a part's first sample to its last."""
    site = {"site": part.settings["site"]} if "site" in part.settings else {}
    return dict.fromkeys(BODY) | part.body | site | part.overrides


class Corrector:
    """Corrects one stream at a time, once its changes have stopped coming."""

    def __init__(self, client: Client, thread: StoreThread, recorded: RecordedSessions) -> None:
        self._client, self._thread, self.rerunner, self._recorded = client, thread, Rerunner(client), recorded
        self._seen: dict[str, tuple[int, float, float]] = {}  # by stream: how often asked, first, and last

    async def step(self) -> bool:
        """Whether there was one to correct."""
        pending = await self._thread.do(HistoryStore.find, "pending")
        asked: dict[str, int] = {}
        for part in pending:
            asked[part.stream] = asked.get(part.stream, 0) + part.asked
        now, before, self._seen = time.monotonic(), self._seen, {}
        for stream, count in asked.items():
            was, first, last = before.get(stream, (count, now, now))
            self._seen[stream] = count, first, last if count == was else now
        if not pending:
            self.rerunner.close()
        for stream, (_, first, last) in sorted(self._seen.items(), key=lambda item: item[1][1]):
            if now - last >= _QUIET_S or now - first >= _LONGEST_WAIT_S:
                own = sorted(
                    (part for part in pending if part.stream == stream), key=lambda part: part.number
                )
                del self._seen[stream]
                key = wanted(own[0]), own[0].first_logged_at
                await self._correct([part for part in own if (wanted(part), part.first_logged_at) == key])
                return True
        return False

    async def _correct(self, waiting: list[SessionPart]) -> None:
        epochs: dict[float, Row] = {}
        alerts: list[Row] = []
        stages: dict[object, Row] = {}
        if (order := await self._order(waiting[0])) is not None:
            until = 0
            if order.segment is not None:
                until = order.segment.until or await log.last_position(self._client, order.segment.sensor)
            with suppress(RerunFailed):
                async with aclosing(self.rerunner.batches(order, until)) as batches:
                    async for batch in batches:
                        epochs |= {row["t_s"]: row for row in batch.epochs if row["t_s"] >= waiting[0].from_s}
                        alerts += batch.alerts
                        stages |= {row["index"]: row for row in batch.stages}
                        while waiting and batch.epochs and batch.epochs[-1]["t_s"] > waiting[0].to_s:
                            part = waiting.pop(0)
                            await self._thread.do(apply, part, epochs, alerts, stages)
                            epochs = {t_s: row for t_s, row in epochs.items() if t_s >= part.to_s}
                        if not waiting:
                            break
        for part in waiting:
            await self._thread.do(apply, part, epochs, alerts, stages)

    async def _order(self, part: SessionPart) -> RerunOrder | None:
        """`None` if its samples are gone. Without the first of them, the epochs would not be the same."""
        order = RerunOrder(changes=wanted(part), other_person=bool(part.overrides))
        if part.recording is not None:
            order.path, order.track = await self._recorded.source_of(part)
            return order if order.track else None
        if part.after is None or not await log.holds(self._client, part.first_position, part.first_logged_at):
            return None
        order.segment = await queries.whole_segment(self._client, Segment(part.sensor, part.after))
        first = order.segment and order.segment.first_position
        return order if first and await log.holds(self._client, first) else None


def apply(
    store: HistoryStore,
    was: SessionPart,
    epochs: Mapping[float, Row],
    alerts: Sequence[Row],
    stages: Mapping[object, Row],
) -> None:
    """Put new rows in the place of a part's. One that has none is scaled to the mass."""
    for part in store.find("id = ? AND pending", was.id):
        if wanted(part) != wanted(was):
            return
        content, mass_kg = store.read(part), part.settings.get("mass_kg")
        old = content.rows()
        rows = [changes.scaled(row, mass_kg) for row in old]
        for row in rows:
            row |= {key: value for key, value in epochs.get(row["t_s"], {}).items() if key != "time"}
        if all(row["t_s"] in epochs for row in old if row["t_s"] < was.to_s):
            later = [row for row in content.alerts if row["t_s"] >= was.to_s]
            content.alerts = [row for row in alerts if part.from_s <= row["t_s"] < was.to_s] + later
            content.stages = [stages.get(row.get("index"), row) for row in content.stages]
            part.notes = ()
        else:
            content.stages = [_scaled_stage(stage, old, mass_kg) for stage in content.stages]
            part.notes = tuple(dict.fromkeys((*part.notes, *_notes(part.pending))))
        part.pending = () if part.asked == was.asked else part.pending
        store.rewrite(parts.content_of(part, rows, content.alerts, content.stages))


def _scaled_stage(stage: Row, epochs: Sequence[Row], mass_kg: float | None) -> Row:
    own = [row for row in epochs if stage["t_s"] <= row["t_s"] < (stage.get("end_s") or 0)] or epochs[:1]
    return changes.scaled(stage, mass_kg, sum(row["mass_kg"] for row in own) / len(own))


def _notes(keys: Sequence[str]) -> list[str]:
    left = [_NAMES[key] for key in keys if key in _NAMES]
    notes = [_GONE + _SCALED] * ("mass_kg" in keys)
    return notes + [f"{_GONE} So it is not corrected for: {', '.join(left)}."] * bool(left)
