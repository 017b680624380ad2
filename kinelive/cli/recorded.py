"""What the commands that take recordings share."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ingest.errors import InputError
from kinelive import export
from kinelive.api import chosen_tracks, reanalysis
from recordings.report import html
from recordings.storage import build
from recordings.storage.format import SUFFIX
from recordings.storage.names import file_name
from recordings.storage.reader import Recording, Track, is_recording
from stream_core.activity.model import Model
from stream_core.processor import Row

_OF_A_WEARER, _OF_A_SENSOR = ("person", "mass_kg", "height_cm", "age_y", "sex"), ("site", "calibration")


def is_given(args: Namespace) -> bool:
    """Whether the file is a recording, or meant to be one."""
    given = is_recording(args.file) or args.file.suffix == SUFFIX
    if not given and args.track is not None:
        raise InputError("only a recording has tracks: leave out --track")
    return given


def tell(path: Path, notes: Iterable[str]) -> None:
    for note in notes:
        print(f"{path.name}: {note}", file=sys.stderr)


def chosen(recording: Recording, args: Namespace, changes: dict[str, Any]) -> list[Track]:
    """The tracks to work on. One person's mass, or one sensor's site, must not go to the others too."""
    tracks = chosen_tracks(recording, args.track, vars(args))
    wearers, sensors = {t.info.person or t.sensor for t in tracks}, {track.sensor for track in tracks}
    for keys, owners, what in ((_OF_A_WEARER, wearers, "wearers"), (_OF_A_SENSOR, sensors, "sensors")):
        if len(owners) > 1 and (own := [key for key in keys if key in changes]):
            raise InputError(
                f"{own[0]} would go to several {what}: add --track with one of {recording.listing}"
            )
    return tracks


def analyze(args: Namespace, changes: dict[str, Any], model: Model | None) -> Iterator[tuple[str, Row]]:
    """Each track's name and summary. Several tracks get a folder each."""
    with build.opened(args.file) as recording:
        tracks = chosen(recording, args, changes)
        for number, track in enumerate(tracks, 1):
            out = args.out if len(tracks) == 1 else args.out / f"{number}-{file_name(track.name)}"
            pipeline, results, source = reanalysis(
                recording, track, changes, args.epoch, args.span, windows=args.windows, model=model
            )
            tell(args.file, source["notes"] if number == 1 else ())
            yield track.name, export.write(out, pipeline, results, source, windows=args.windows)


def save(document: str, out: Path) -> None:
    if is_recording(out):
        raise InputError(f"{out} is a recording, and would be lost: choose another --out")
    html.save(document, out)
    print(f"Wrote {out}")
