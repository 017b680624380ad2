"""Reads a zip, a folder or a workbook: picks the table with the acceleration, and joins others to it.

Phone apps export each sensor as a file with times of its own.
"""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files.byte_source import MAX_MEMBERS, ByteSource, LimitError
from ingest.files.names import ambiguous, listed, matching, normalised
from ingest.files.overrides import Overrides
from ingest.files.samples import NO_ROWS, SENSOR_LOGGER, Piece, RawSamples, even_pieces, read_samples
from ingest.files.tables.cells import number
from ingest.files.tables.sections import Text
from ingest.files.text import whole_lines
from ingest.files.units import has_gravity

MAX_TRIED = 100
_NEAR_S = 0.1  # with no sample this near, a sensor's value is unknown
_MOST_HELD_ROWS = 1_000_000
_IGNORED = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)|\.(jpe?g|png|mp4|m4a|caf|3gp|pdf)$", re.IGNORECASE)
_ANOTHER_SENSOR = re.compile(r"(?!.*(acc|with)).*(gyro|magnet|gravity|orientation)|metadata_(device|time)$")
_NO_CHANNEL = re.compile(r"meta|annotation|info|readme|tags", re.IGNORECASE)
_SENSOR_LOGGER_ORDER = ("totalacceleration", "accelerometer", "accelerometeruncalibrated")


class Part(NamedTuple):
    """One file or sheet of a bundle."""

    name: str
    read: Callable[[Overrides], RawSamples]
    text: Text

    @property
    def folder(self) -> PurePosixPath:
        return PurePosixPath(self.name).parent

    @property
    def stem(self) -> str:
        return normalised(PurePosixPath(self.name).stem)


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    return _of_files(source.members(), replace(overrides, format=None))


def is_export(path: Path) -> bool:
    """Whether it is the folder of a Sensor Logger, phyphox or Empatica export that was unzipped."""
    with suppress(OSError):
        return any((path / mark).is_file() for mark in ("Metadata.csv", "meta/time.csv", "ACC.csv"))
    return False


def read_folder(path: Path, overrides: Overrides) -> RawSamples:
    found = islice((file for pattern in ("*", "meta/*") for file in path.glob(pattern)), MAX_MEMBERS)
    files = filter(Path.is_file, sorted(found))
    return _of_files([ByteSource.of(file, file.relative_to(path).as_posix()) for file in files], overrides)


def _of_files(blobs: list[ByteSource], overrides: Overrides) -> RawSamples:
    parts = [
        Part(b.name, partial(read_samples, b), partial(whole_lines, b))
        for b in blobs
        if not _IGNORED.search(b.name)
    ]
    return choose(parts, overrides, "files")


def choose(parts: list[Part], overrides: Overrides, what: str) -> RawSamples:
    """The part that the user names, or the only one with acceleration. Gravity decides between several."""
    names, wanted = [part.name for part in parts], overrides.part
    if wanted and (named := matching(names, wanted)):
        tried, overrides = [parts[at] for at in named], replace(overrides, part=None)
    else:
        tried = [part for part in parts if not _ANOTHER_SENSOR.match(part.stem)] or parts
    if len(tried) > MAX_TRIED:
        raise ambiguous(what, names, wanted)
    found, errors = {}, {}
    for part in tried:
        try:
            found[part] = _read_ranked(part, parts, overrides)
        except LimitError:
            raise
        except InputError as error:
            errors[part] = f"{listed([part.name])}: {error}"
    # Most parts were never meant to hold samples, so their errors say little.
    likely = [error for part, error in errors.items() if re.search("acc|raw", part.stem)]
    if not found:
        if overrides.part and len(tried) > 1:
            raise ambiguous(what, names, wanted)
        causes = likely or sorted(errors.values(), key=lambda error: NO_ROWS in error)
        raise InputError(causes[0] if causes else f"it holds no {what}: export the samples again")
    best = min(rank for rank, _ in found.values())
    part, *ties = (part for part, (rank, _) in found.items() if rank == best)
    if ties:
        raise ambiguous(f"{what} with acceleration", (one.name for one in (part, *ties)), wanted)
    samples = found[part][1]
    samples.notes += [f"passed over {error}" for error in likely]
    if len(parts) > 1:
        others = listed(other.name for other in found if other is not part)
        hint = f" (--part offers {others})" if others else ""
        samples.notes.insert(0, f"read {listed([part.name])}{hint}")
    if _is_phone(part, samples):
        samples = _with_other_sensors(samples, part, parts)
    told = " ".join(samples.notes).lower()
    unread = [one for one in parts if one not in found and not _NO_CHANNEL.search(one.name)]
    if unread_names := listed(one.name for one in unread if not _is_told(one, told)):
        samples.notes.insert(1, f"{what} that are not read: {unread_names}")
    return samples


def _is_told(part: Part, notes: str) -> bool:
    """Whether the notes already say what became of a part."""
    return any(words in notes for words in (f"{part.stem} was ", f"passed over {part.name.lower()}"))


def _read_ranked(part: Part, parts: list[Part], overrides: Overrides) -> tuple[tuple[bool, int], RawSamples]:
    """A part's samples, after a rank that is lowest for the best."""
    samples = part.read(overrides)
    gravity = has_gravity(samples.first().acc, samples.unit)
    is_linear = not gravity and "acceler" in part.stem and _is_phone(part, samples)
    if is_linear and (other := _sibling(part, parts, "gravity")):
        samples, gravity = _with_gravity(samples, other), True
    order = _SENSOR_LOGGER_ORDER if samples.format == SENSOR_LOGGER else ()
    last = len(_SENSOR_LOGGER_ORDER) + part.stem.endswith("highg")  # Capture.U's coarser accelerometer
    return (not gravity, order.index(part.stem) if part.stem in order else last), samples


def _is_phone(part: Part, samples: RawSamples) -> bool:
    """Whether the sensors in the files beside it are in the same device, and on the same clock."""
    return samples.true_times and samples.timed and not re.search("watch|wrist|headphone", part.stem)


def _with_other_sensors(samples: RawSamples, part: Part, parts: list[Part]) -> RawSamples:
    if gyroscope := _sibling(part, parts, "gyroscope"):
        samples = _with_channels(samples, gyroscope, "gyroscope", 3)
        if magnetometer := _sibling(part, parts, "magnetometer"):
            samples = _with_channels(samples, magnetometer, "magnetometer", 6)
    for other in parts:
        if other.name in (str(part.folder / "meta/time.csv"), "Metadata Time"):
            samples = _with_pauses(samples, other.text)
        elif (other.folder, other.stem, samples.format) == (part.folder, "metadata", SENSOR_LOGGER):
            samples = _with_platform(samples, other.text)
    return samples


def _with_platform(samples: RawSamples, metadata: Text) -> RawSamples:
    """Sensor Logger on iOS reverses all three signs, unless it is told to standardise them."""
    lines = "".join(chunk for chunk, _ in islice(metadata(), 4))[:10_000].lower().splitlines()
    with suppress(csv.Error):
        about = next(csv.DictReader(lines), {})
        if (platform := about.get("platform")) in ("ios", "android"):
            mirrored = platform == "ios" and about.get("standardisation") != "true"
            return replace(samples, axes="mirrored" if mirrored else "right_handed")
    return samples


def _sibling(part: Part, parts: list[Part], stem: str) -> RawSamples | None:
    """The sensor of that name in the same folder, if there is one that can be read."""
    for other in parts:
        if (other.folder, other.stem) == (part.folder, stem):
            with suppress(InputError):
                (samples := other.read(Overrides(columns="x,y,z"))).first()
                return samples if samples.timed else None
    return None


def _with_gravity(linear: RawSamples, gravity: RawSamples) -> RawSamples:
    def pieces() -> Iterator[Piece]:
        for piece, values in _paired(linear, gravity):
            yield piece._replace(values=np.hstack([piece.acc + values, piece.values[:, 3:]]))

    linear.notes.append("gravity was added from its own file")
    return replace(linear, pieces=pieces)


def _with_channels(samples: RawSamples, other: RawSamples, name: str, after: int) -> RawSamples:
    """Put another sensor's values after the first `after` columns."""

    def pieces() -> Iterator[Piece]:
        for piece, values in _paired(samples, other):
            yield piece._replace(values=np.hstack([piece.values[:, :after], values]))

    samples.notes.append(f"the {name} was interpolated to the times of the acceleration")
    return replace(samples, pieces=pieces)


def _with_pauses(samples: RawSamples, events: Text) -> RawSamples:
    """Restore pauses as gaps. phyphox stops its clock for them, and lists each start in Unix time."""
    starts = []
    for line in "".join(chunk for chunk, _ in islice(events(), 4)).replace('"', "").splitlines():
        event, *cells = line.split(next((mark for mark in "\t;" if mark in line), ","))
        times = [time for cell in cells[:2] if (time := number(cell)) is not None and 0 <= time < 4e9]
        if event == "START" and len(times) == 2:
            starts.append(times)
    if not starts:
        return samples
    own_s, world_s = np.array(sorted(starts)).T
    paused_s = np.maximum.accumulate((world_s - own_s) - (world_s - own_s)[0])

    def pieces() -> Iterator[Piece]:
        for piece in samples.pieces():
            yield piece._replace(t=piece.t + paused_s[np.searchsorted(own_s[1:], piece.t)])

    if len(starts) > 1:
        samples.notes.append(f"pauses of {paused_s[-1]:.0f} s in all are gaps")
    return replace(samples, pieces=pieces, start=datetime.fromtimestamp(world_s[0], UTC))


def _paired(samples: RawSamples, other: RawSamples) -> Iterator[tuple[Piece, Floats]]:
    """Each piece, with the other sensor's values at its times."""
    others, t, values = even_pieces(other.pieces()), np.empty(0), np.empty((0, 3))
    for piece in even_pieces(samples.pieces()):
        while (not len(t) or t[-1] < piece.t.max()) and (more := next(others, None)):
            keep = max(int(np.searchsorted(t, piece.t.min())) - 1, len(t) - _MOST_HELD_ROWS, 0)
            t, values = np.concatenate([t[keep:], more.t]), np.concatenate([values[keep:], more.acc])
            t, order = np.unique(t, return_index=True)
            values = values[order]
        found = np.column_stack([np.interp(piece.t, t, column) for column in values.T])
        after = np.searchsorted(t, piece.t).clip(max=len(t) - 1)
        found[np.minimum(abs(t[after] - piece.t), abs(t[(after - 1).clip(0)] - piece.t)) > _NEAR_S] = np.nan
        yield piece, found
