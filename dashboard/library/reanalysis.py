"""Asks what to correct in a recording, and makes a new one from its inputs."""

import asyncio
from pathlib import Path

from dashboard.library import fields
from dashboard.library.desk import Desk
from dashboard.library.dialog import Dialog
from ingest.settings import ASSUMED
from recordings import jobs
from recordings.storage.format import About
from recordings.storage.reader import Recording
from stream_core.processor import Row

_Wearers = dict[str, dict[str, Row]]  # each one's tracks, with their last settings


async def ask(desk: Desk, dialog: Dialog, recording_id: str) -> None:
    about, path = (await desk.recording(recording_id)).about, desk.store.path(recording_id)
    wearers = await asyncio.to_thread(_wearers, path)

    async def start(values: Row) -> None:
        changes = {
            track: fields.filled(fields.WEARER, values, f"{number}.")
            | fields.filled((fields.SITE, *fields.METHODS), values, f"{number}.{place}.")
            for number, tracks in enumerate(wearers.values())
            for place, track in enumerate(tracks)
        }
        name = About(name="?").changed(name=values["name"].strip()).name
        job = jobs.Reanalyse(str(desk.store.new_path()), str(path), name, changes)
        desk.show(desk.start(f"Re-analysis of “{about.name}”", job))

    proposed = f"{about.name:.85} (re-analysed)"
    dialog.ask("reanalyse", start, name=proposed, wearers=wearers, fields=fields, assumed=ASSUMED)


def _wearers(path: Path) -> _Wearers:
    """A body is corrected once for all of its sensors, or else they would disagree."""
    found: _Wearers = {}
    with Recording(path) as recording:
        for track in recording.tracks:
            wearer = track.info.person or f"Wearer of {track.name}"
            found.setdefault(wearer, {})[track.name] = track.summary["methods"]["settings"]
    return found
