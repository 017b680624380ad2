"""The Recordings page: saved and active recordings, uploads, jobs, and data that is in no recording."""

import asyncio
import time
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dashboard.pages.common import forms
from dashboard.pages.common.file_upload import MAX_BYTES
from dashboard.pages.common.job_queue import queue_of
from dashboard.pages.common.shell import Action, Page
from dashboard.pages.recorder.control import handle_rename_and_stop
from dashboard.pages.recorder.dialog import Dialog
from dashboard.pages.recorder.readiness import saved_part
from dashboard.pages.recordings.downloads import MAX_COMPARED
from dashboard.pages.recordings.upload import Upload
from dashboard.server_client import ServerClient, Unavailable
from ingest.errors import InputError
from ingest.files import OVERRIDES
from recordings import jobs
from recordings.export import tables
from recordings.recorder import requests
from recordings.storage.format import About
from recordings.storage.names import shortened
from recordings.storage.reader import Recording
from recordings.storage.store import Listed
from stream_core.processor import Row
from stream_core.segment import Segment

_ROWS, _UNRECORDED_ROWS, _TARGETS = 25, 8, 100
_DAY_S = 86_400


class UnrecordedSegment(NamedTuple):
    """Data that is in the log but in no recording, because nobody pressed Record."""

    segment: Segment
    live: bool
    saved_in: str | None  # the recording that holds its start
    expires_at: float | None  # when its start leaves the log

    @property
    def key(self) -> str:
        return f"{self.segment.after}:{self.segment.sensor}"


class RecordingsPage(Page):
    """Lists recordings, and handles what can be done with them."""

    TITLE, FOLDER = "Recordings", "recordings"
    UPLOAD_BYTES = MAX_BYTES

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self._queue, self._dialog = queue_of(server.store), Dialog(self)
        self.search = self.argument("search") or ""
        self._rows = {"saved": _ROWS, "unrecorded": _UNRECORDED_ROWS}
        self._ticked: dict[str, set[str]] = {"saved": set(), "unrecorded": set()}
        self._unrecorded: list[UnrecordedSegment] = []
        self._places: dict[str, None] = {}  # each upload keeps its own, or its form would lose what is typed
        self._recorder: Row | None = None
        self._drawn: tuple[object, ...] = ()
        handle_rename_and_stop(self, self._dialog)
        actions: dict[str, Action] = {
            "search": self._search,
            "tick": self._tick,
            "more": self._more,
            "details": self._details,
            "delete": self._delete,
            "reanalyse": self._reanalyse,
            "keep": self._keep,
            "upload": self._upload,
            "dismiss": self._dismiss,
        }
        self.on({name: partial(self._act_and_draw, action) for name, action in actions.items()})
        self.every(0.5, self._draw)
        self.every(1.0, self._ask_recorder)  # apart, as saved recordings need no other process

    async def _act_and_draw(self, action: Action, values: Row) -> str | None:
        answer = await action(values)
        await self._draw()
        return answer

    async def _ask_recorder(self) -> None:
        try:
            state, segments, status = await asyncio.gather(
                self.server.recorder_state(), self.server.segments(), self.server.polled_status()
            )
        except Unavailable:
            self._recorder = None
            raise
        saved = await self.server.saved_recordings()
        live = {each["sensor"] for each in status["sensors"] if each["live"]}
        self._recorder, self._unrecorded = state, _find_unrecorded(segments, state, saved, live)
        self.show("active", "recordings/active", rows=state["open"])
        self._draw_unrecorded()

    async def _draw(self) -> None:
        finished, ticked = await self.server.saved_recordings(), self._ticked["saved"]
        ticked &= {listed.id for listed in finished}
        if (drawn := (finished, self.search, self._rows["saved"], set(ticked))) != self._drawn:
            self._drawn, found = drawn, [listed for listed in finished if listed.matches(self.search)]
            chosen = [listed.id for listed in finished if listed.id in ticked]
            listing = {"found": found, "rows": self._rows["saved"], "chosen": chosen}
            self.show("saved", "recordings/saved", all=finished, **listing)
        by_id = {listed.id: listed for listed in finished}
        shown, cut_off = list(self._queue.shown.values()), self._queue.cut_off
        self.show("jobs", "recordings/jobs", jobs=shown, cut_off=cut_off, finished=by_id)
        self._places |= dict.fromkeys(Upload.pending)
        uploads: Row = {"uploads": list(map(Upload.pending.get, self._places)), "finished": finished}
        uploads["targets"] = list(self._targets(finished)) if Upload.pending else []
        self.show("uploads", "recordings/uploads", forms=forms, overrides=OVERRIDES, **uploads)
        self._draw_unrecorded()

    def _targets(self, finished: list[Listed]) -> Iterator[tuple[Listed, str]]:
        """Each wearer of the recordings that the search finds, for a file of readings to be added to."""
        for listed in islice((one for one in finished if one.matches(self.search)), _TARGETS):
            for wearer in dict.fromkeys(track.person or track.sensor for track in listed.tracks):
                yield listed, wearer

    def _draw_unrecorded(self) -> None:
        if self._recorder is not None:
            ticked = self._ticked["unrecorded"]
            ticked &= {each.key for each in self._unrecorded}
            listing = {"found": self._unrecorded, "rows": self._rows["unrecorded"], "chosen": ticked}
            self.show("unrecorded", "recordings/unrecorded", recorder=self._recorder, **listing)

    async def _search(self, typed: Row) -> None:
        self.search, self._rows["saved"] = typed["value"], _ROWS
        self.connection.emit("address", {"search": self.search or None})

    async def _tick(self, box: Row) -> None:
        ticked = self._ticked[box["list"]]
        (ticked.add if box["checked"] else ticked.discard)(box["value"])

    async def _more(self, pressed: Row) -> None:
        self._rows[pressed["value"]] += 2 * _ROWS

    async def _details(self, pressed: Row) -> None:
        listed = await self.server.saved_recording(pressed["id"])

        async def save(values: Row) -> None:
            values["name"] = values["name"].strip()
            if edited := forms.edited(values, name=listed.about.name, notes=listed.about.notes):
                about = listed.about.changed(**edited)
                self._queue.check_idle(path := self.server.store.path(listed.id))
                job = jobs.Describe(str(path), **edited)
                self._queue.show(self._queue.start(f"Saving “{about.name}”", job))

        earlier = _earlier(listed, await self.server.saved_recordings())
        self._dialog.ask("recordings/dialogs/details", save, listed=listed, earlier=earlier, tables=tables)

    async def _delete(self, pressed: Row) -> None:
        listed = await self.server.saved_recording(pressed["id"])

        async def delete(_: Row) -> str:
            self._queue.check_idle(self.server.store.path(listed.id))
            await asyncio.to_thread(self.server.store.delete, listed.id)
            return f"Deleted “{listed.about.name}”."

        self._dialog.ask("recordings/dialogs/delete", delete, listed=listed)

    async def _reanalyse(self, pressed: Row) -> None:
        about = (await self.server.saved_recording(pressed["id"])).about
        wearers = await asyncio.to_thread(_settings_by_wearer, path := self.server.store.path(pressed["id"]))

        async def start(values: Row) -> None:
            if not path.exists():
                raise InputError(f"“{about.name}” has been deleted meanwhile, so it cannot be re-analysed")
            changes = {
                track: forms.filled((*forms.WEARER, *forms.HEART), values, f"{number}.")
                | forms.filled((forms.SITE, *forms.METHODS), values, f"{number}.{place}.")
                for number, tracks in enumerate(wearers.values())
                for place, track in enumerate(tracks)
            }
            name = About(name="?").changed(name=values["name"].strip()).name
            job = jobs.Reanalyse(str(self.server.store.new_path()), str(path), name, changes)
            self._queue.show(self._queue.start(f"Re-analysis of “{about.name}”", job))

        proposed = f"{about.name if len(about.name) <= 85 else shortened(about.name, 85)} (re-analysed)"
        self._dialog.ask("recordings/dialogs/reanalyse", start, name=proposed, wearers=wearers, forms=forms)

    async def _keep(self, _: Row) -> None:
        segments = [each.segment for each in self._unrecorded if each.key in self._ticked["unrecorded"]]
        if not segments:
            raise InputError("tick the data to keep")

        async def keep(values: Row) -> None:
            which = tuple((segment.sensor, segment.after) for segment in segments)
            await self.server.recorder(requests.SaveSegments(values["name"], which, values["notes"]))
            self._ticked["unrecorded"].clear()

        self._dialog.ask("recordings/dialogs/keep", keep, segments=segments)

    async def _upload(self, values: Row) -> None:
        if (file := Upload.pending.get(values["id"])) is None:
            raise InputError("that upload has been imported or discarded")
        if values.get("step") == "add":
            recording, _, wearer = values.get("recording", "").partition("/")
            file.add_to(await self.server.saved_recording(recording), wearer, values)
        elif step := {"detect": file.detect, "analyse": file.analyse}.get(values.get("step", "")):
            step(values)
        elif file.job is not None and not file.is_recording:  # the file stays, to be tried again
            file.cancel()
        else:
            file.discard()

    async def _dismiss(self, pressed: Row) -> None:
        self._queue.dismiss(pressed["id"])


def _earlier(listed: Listed, finished: list[Listed]) -> dict[str, list[str]]:
    """For each of its people who has earlier recordings: this one and the latest of those."""
    before = [each for each in finished if each.about.started_at < listed.about.started_at - 1]
    found = {
        person: [each.id for each in before if any(track.person == person for track in each.tracks)]
        for person in dict.fromkeys(track.person for track in listed.tracks)
        if person
    }
    return {person: [listed.id, *ids][:MAX_COMPARED] for person, ids in found.items() if ids}


def _find_unrecorded(
    segments: list[Segment], state: Row, saved: list[Listed], live: set[str]
) -> list[UnrecordedSegment]:
    """The newest first. `state` is the recorder's."""
    now, days, found = time.time(), state["keep_days"], []
    began_at = {sensor: row["started_at"] for row in state["open"][::-1] for sensor in row["sensors"]}
    for segment in segments:
        if segment.started_at is None or segment.heard_at is None:
            continue
        saved_s, saved_in = saved_part(segment.sensor, segment.started_at, saved)
        recording = segment.sensor in began_at and (
            segment.until is None or segment.started_at > began_at[segment.sensor]
        )
        gone = days is not None and segment.heard_at + days * _DAY_S < now
        if not (recording or gone or saved_s >= segment.duration_s):
            expires_at = None if days is None else segment.started_at + days * _DAY_S
            growing = segment.until is None and segment.sensor in live
            found.append(UnrecordedSegment(segment, growing, saved_in, expires_at))
    return sorted(found, key=lambda each: (each.segment.started_at, each.segment.sensor), reverse=True)


def _settings_by_wearer(path: Path) -> dict[str, dict[str, Row]]:
    """Each wearer's tracks, with their last settings. A body is corrected once, so that its sensors agree."""
    found: dict[str, dict[str, Row]] = {}
    with Recording(path) as recording:
        for track in recording.tracks:
            wearer = track.info.person or f"Wearer of {track.name}"
            found.setdefault(wearer, {})[track.name] = track.summary["methods"]["settings"]
    return found
