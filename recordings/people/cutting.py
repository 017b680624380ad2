"""Cuts a stream of epochs into parts: at another wearer, a long silence or stillness, and each hour."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from ingest.settings import ASSUMED, BODY
from recordings.people import changes, parts
from recordings.people.counting import counts_at
from recordings.people.parts import BREAK_S, EPOCH_S, Ending, Row, SessionPart
from recordings.people.store import HistoryStore, kept_settings
from stream_core.quality.wear import STILL_SD_G
from stream_core.worker.epoch_queue import EpochBatch

STILL_S = 1200.0
"""A sensor that has not moved for this long has been put down, and that time is taken back."""
_PART_EPOCHS = 720
_BUMP_S = 60.0  # less than this before a stillness, without a step, is somebody moving the sensor
_LAST_AT = 32e9  # the year 2984. Windows has no dates much later


def stream_of(sensor: str, after: int) -> str:
    return f"{sensor}/{after}"


def is_still(epoch: Mapping[str, Any]) -> bool:
    """Whether nothing shows that the sensor is worn. A heart rate or a breath does."""
    if any(epoch.get(key) for key in ("steps", "counts_vm", "hr_bpm", "vo2_ml_min")):
        return False
    return "non_wear" in (epoch.get("flags") or ()) or (epoch.get("mad_mg") or 0.0) < 1000 * STILL_SD_G


def take(store: HistoryStore, batch: EpochBatch) -> None:
    """Store a worker's batch. It may have come before."""
    stream = stream_of(batch.sensor, batch.after)
    last = store.find("stream = ? ORDER BY number DESC LIMIT 1", stream)
    last = [part for part in last if part.number >= 0 or part.complete]  # or else the migration is at it
    template = SessionPart(id="", stream=stream, sensor=batch.sensor, after=batch.after)
    PartCutter(store, template, last[0] if last else None).take(batch)


class PartCutter:
    """Takes one stream's batches in order. `template` has what all of its parts share."""

    def __init__(self, store: HistoryStore, template: SessionPart, last: SessionPart | None = None) -> None:
        self._store, self._template, self.part = store, template, last
        self._rows: list[Row] = []  # of the present part, not yet stored

    def take(self, batch: EpochBatch) -> None:
        """The position is stored last, or a crash would make the rest of a batch pass for a repeat."""
        times = [batch.logged_at, *(batch.zero_at + row["t_s"] for row in batch.epochs)]
        if not (all(0 < at < _LAST_AT for at in times) and all(row["covered_s"] > 0 for row in batch.epochs)):
            raise ValueError("its times are impossible")
        epochs = batch.epochs
        if (part := self.part) is not None:
            if batch.position <= part.position and batch.logged_at <= part.logged_at:
                return
            from_zero = bool(epochs) and epochs[0]["t_s"] == 0 and batch.logged_at > part.heard_at
            if not (from_zero or batch.position <= part.position):
                epochs = [row for row in epochs if row["t_s"] >= part.to_s]
            elif epochs and epochs[0]["t_s"] < part.to_s:  # a repaired log gives out its positions again
                self._end("next")
                self._template.number, self.part = part.number + 1, None
        if self.part is not None and batch.ended != "undo":
            self._follow(self.part, batch)
        for epoch in epochs:
            self._add(epoch, batch)
        if self.part is not None and not self.part.ended and not batch.ended:
            self.part.position, self.part.logged_at = batch.position, batch.logged_at
        self._flush(batch.alerts, batch.stages)
        if batch.ended == "undo":
            self._undo(batch)
        elif batch.ended == "wearer" and self.part is None:
            self._mark_previous(batch, "next", "wearer")
        if (part := self.part) is not None and batch.ended:
            part.position, part.logged_at = batch.position, batch.logged_at
            self._end("wearer" if batch.ended == "wearer" else "next")

    def _follow(self, part: SessionPart, batch: EpochBatch) -> None:
        """Act on another wearer, site or body."""
        given, name = kept_settings(batch.settings), batch.settings.get("person")
        if part.ended not in (None, "next") or (batch.person_id, given) == (part.named_id, part.given):
            return None
        is_present = batch.logged_at - part.heard_at <= BREAK_S
        if batch.person_id != part.named_id:
            if batch.person_id == part.person_id:  # the sensor has heard of a move
                part.given = dict(part.settings)
            elif part.person_id is None and is_present:
                for each in self._store.session_around(part):
                    each.person_id, each.named_id, each.person = batch.person_id, batch.person_id, name
                    self._store.save(each)
            else:
                return self._end("wearer")
            part.named_id = batch.person_id
        other_site = "site" in part.given and given.get("site") != part.given["site"]
        is_own = part.named_id == part.person_id
        if not is_present or other_site or (is_own and part.given.keys() - given.keys()):
            return self._end("next")
        news = {key: value for key, value in given.items() if value != part.given.get(key)}
        part.given = given
        changes.correct(
            self._store, part, news if is_own else {k: v for k, v in news.items() if k not in BODY}
        )
        return None

    def _add(self, epoch: Row, batch: EpochBatch) -> None:
        t_s, still = epoch["t_s"], is_still(epoch)
        if (part := self.part) is not None and part.lying and still:
            return
        if part is not None and not part.ended:
            last = self._rows[-1] if self._rows else None
            to_s, zero_at = (last["t_s"] + EPOCH_S, last["zero_at"]) if last else (part.to_s, part.zero_at)
            unheard_s = 0.0 if last else counts_at(batch.zero_at, t_s, batch.logged_at) - part.last_at
            if max(t_s - to_s + max(batch.zero_at - zero_at, 0.0), unheard_s) > BREAK_S:
                self._end("break")
            elif part.epochs + len(self._rows) >= _PART_EPOCHS and not still:
                self._end("next")
        if part is None or part.ended:
            part = self._begin(t_s, batch)
            part.first_stamp = t_s + (batch.zero_stamp or 0.0)
        if batch.zero_stamp is None:
            part.first_stamp = None
        mass_kg = batch.settings.get("mass_kg") or ASSUMED["mass_kg"]
        self._rows.append(
            epoch | {"mass_kg": mass_kg, "zero_at": batch.zero_at, "logged_at": batch.logged_at}
        )
        part.still_from_s = None if not still else t_s if part.still_from_s is None else part.still_from_s
        if part.still_from_s is not None and t_s + EPOCH_S - part.still_from_s >= STILL_S:
            self._put_down(part, part.still_from_s)

    def _begin(self, t_s: float, batch: EpochBatch) -> SessionPart:
        last, given = self.part, kept_settings(batch.settings)
        part = replace(self._template, from_s=t_s, to_s=t_s, given=given, settings=dict(given))
        part.person_id, part.named_id, part.person = (
            batch.person_id,
            batch.person_id,
            batch.settings.get("person"),
        )
        part.first_position, part.first_logged_at = batch.position, part.first_logged_at or batch.logged_at
        if last is not None:
            part.number = max(last.number + 1, 0) if last.complete else last.number + 1
            part.position, part.logged_at = last.position, last.logged_at
            part.first_position, part.first_logged_at = last.first_position, last.first_logged_at
            if last.ended == "next" and last.named_id == batch.person_id != last.person_id:  # it was moved
                part.person_id, part.person, part.overrides = last.person_id, last.person, last.overrides
                part.settings = {key: value for key, value in given.items() if key not in BODY} | last.body
        elif part.recording is None:
            changes.displace_recorded(self._store, part.sensor, part.first_logged_at, batch.logged_at)
        part.id = hashlib.sha256(f"{part.stream} {part.first_logged_at} {part.number}".encode()).hexdigest()[
            :16
        ]
        self.part = part
        return part

    def _flush(self, alerts: Iterable[Row] = (), stages: Iterable[Row] = ()) -> None:
        rows, self._rows, part = self._rows, [], self.part
        if part is None or part.ended:
            return
        content, is_new = parts.content_of(part, rows, list(alerts), list(stages)), not part.epochs
        if rows:
            part.ask_correction(key for key in BODY if part.given.get(key) != part.settings.get(key))
        if rows or content.alerts or content.stages:
            self._store.append(content)
        if rows and is_new and part.recording is None:  # body data may have come between two parts
            changes.correct(self._store, part, part.body)

    def _end(self, how: Ending) -> None:
        self._flush()
        if self.part is not None and self.part.ended in (None, "next"):
            self.part.ended = how
            self._store.save(self.part)

    def _put_down(self, part: SessionPart, from_s: float) -> None:
        self._flush()
        content = self._store.read(part)
        rows = [row for row in content.rows() if row["t_s"] < from_s]
        is_alone = len(self._store.session_around(part)) == 1
        if is_alone and len(rows) * EPOCH_S < _BUMP_S and not any(row.get("steps") for row in rows):
            rows = []
        part.ended, part.lying, part.pending = "break", True, part.pending if rows else ()
        self._store.rewrite(parts.content_of(part, rows, content.alerts, content.stages))

    def _undo(self, batch: EpochBatch) -> None:
        """The batch names the wearer whom the sensor goes back to."""
        if (part := self.part) is not None:
            for each in (*self._store.find("stream = ? AND id != ?", part.stream, part.id), part):
                if each.first_logged_at == part.first_logged_at and not (each.overrides or each.deleted):
                    changes.give(self._store, each, batch.person_id, batch.settings)
        self._mark_previous(batch, "wearer", "next")

    def _mark_previous(self, batch: EpochBatch, was: Ending, now: Ending) -> None:
        """Change how this wearer's last part with the sensor ended, in an earlier segment."""
        where = "sensor = ? AND stream != ? AND recording IS NULL ORDER BY last_at DESC LIMIT 20"
        earlier = self._store.find(where, batch.sensor, self._template.stream)
        part = max(earlier, key=lambda each: (each.first_logged_at, each.number), default=None)
        if (
            part
            and (part.ended, part.named_id) == (was, batch.person_id)
            and part.logged_at < batch.logged_at
        ):
            part.ended, part.logged_at = now, batch.logged_at
            self._store.save(part)
