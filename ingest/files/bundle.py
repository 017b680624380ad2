"""Several tables in one: a zip, a folder or a workbook. Picks the one with the acceleration."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files import choice, content, formats, phones
from ingest.files.blob import MAX_MEMBERS, Blob, LimitError
from ingest.files.overrides import Overrides
from ingest.files.samples import Samples

MAX_TRIED = 100
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)|\.(jpe?g|png|mp4|m4a|caf|3gp|pdf)$", re.IGNORECASE)
_ANOTHER_SENSOR = re.compile(r"(?!.*(acc|with)).*(gyro|magnet|gravity|orientation)")
_SENSOR_LOGGER_ORDER = ("totalacceleration", "accelerometer", "accelerometeruncalibrated")


class Part(NamedTuple):
    name: str
    read: Callable[[Overrides], Samples]
    blob: Blob | None = None

    @property
    def folder(self) -> PurePosixPath:
        return PurePosixPath(self.name).parent

    @property
    def stem(self) -> str:
        return choice.normalised(PurePosixPath(self.name).stem)


def read(blob: Blob, given: Overrides) -> Samples:
    return _of_files(blob.members(), replace(given, format=None))


def is_export(path: Path) -> bool:
    """Whether it is the folder of a Sensor Logger or phyphox export that was unzipped."""
    with suppress(OSError):
        return any((path / mark).is_file() for mark in ("Metadata.csv", "meta/time.csv"))
    return False


def read_folder(path: Path, given: Overrides) -> Samples:
    files = islice((file for pattern in ("*", "meta/*") for file in path.glob(pattern)), MAX_MEMBERS)
    return _of_files(
        [Blob.of(f, f.relative_to(path).as_posix()) for f in sorted(files) if f.is_file()], given
    )


def _of_files(blobs: list[Blob], given: Overrides) -> Samples:
    parts = [Part(b.name, partial(formats.read, b), b) for b in blobs if not _CLUTTER.search(b.name)]
    return choose(parts, given, "files")


def choose(parts: list[Part], given: Overrides, what: str) -> Samples:
    """The part that the user names, or the only one with acceleration. Gravity decides between several."""
    names, wanted = [part.name for part in parts], given.part
    if wanted and (named := choice.matching(names, wanted)):
        tried, given = [parts[at] for at in named], replace(given, part=None)
    else:
        tried = [part for part in parts if not _ANOTHER_SENSOR.match(part.stem)] or parts
    if len(tried) > MAX_TRIED:
        raise choice.undecided(what, names, wanted)
    found, errors = {}, {}
    for part in tried:
        try:
            found[part] = _opened(part, parts, given)
        except LimitError:
            raise
        except InputError as error:
            errors[part] = f"{choice.listed([part.name])}: {error}"
    # Most parts were never meant to hold samples, so their errors say little.
    likely = [error for part, error in errors.items() if re.search("acc|raw", part.stem)]
    if not found:
        if given.part and len(tried) > 1:
            raise choice.undecided(what, names, wanted)
        told = likely or sorted(errors.values(), key=lambda error: content.NO_ROWS in error)
        raise InputError(told[0] if told else f"it holds no {what}: export the samples again")
    best = min(rank for rank, _ in found.values())
    part, *rivals = (part for part, (rank, _) in found.items() if rank == best)
    if rivals:
        raise choice.undecided(f"{what} with acceleration", (one.name for one in (part, *rivals)), wanted)
    samples = found[part][1]
    samples.notes += [f"passed over {error}" for error in likely]
    if len(parts) > 1:
        others = choice.listed(other.name for other in found if other is not part)
        samples.notes.insert(
            0, f"read {choice.listed([part.name])}" + f" (--part offers {others})" * bool(others)
        )
    return _with_other_sensors(samples, part, parts) if _is_phone(part, samples) else samples


def _opened(part: Part, parts: list[Part], given: Overrides) -> tuple[tuple[bool, int], Samples]:
    """A part's samples, after a rank that is lowest for the best."""
    samples = part.read(given)
    gravity = content.has_gravity(samples.first().acc)
    if (
        not gravity
        and "acceler" in part.stem
        and _is_phone(part, samples)
        and (other := _beside(part, parts, "gravity"))
    ):
        samples, gravity = phones.with_gravity(samples, other), True
    order = _SENSOR_LOGGER_ORDER if samples.format == phones.SENSOR_LOGGER else ()
    return (not gravity, order.index(part.stem) if part.stem in order else len(_SENSOR_LOGGER_ORDER)), samples


def _is_phone(part: Part, samples: Samples) -> bool:
    """Whether the sensors in the files beside it are in the same device, and on the same clock."""
    return samples.true_times and samples.timed and not re.search("watch|wrist|headphone", part.stem)


def _with_other_sensors(samples: Samples, part: Part, parts: list[Part]) -> Samples:
    if gyroscope := _beside(part, parts, "gyroscope"):
        samples = phones.with_channels(samples, gyroscope, "gyroscope", 3)
        if magnetometer := _beside(part, parts, "magnetometer"):
            samples = phones.with_channels(samples, magnetometer, "magnetometer", 6)
    for other in parts:
        if other.blob and other.name == str(part.folder / "meta/time.csv"):
            samples = phones.with_pauses(samples, other.blob)
    return samples


def _beside(part: Part, parts: list[Part], stem: str) -> Samples | None:
    """The sensor of that name in the same folder, if there is one that can be read."""
    for other in parts:
        if (other.folder, other.stem) == (part.folder, stem):
            with suppress(InputError):
                (samples := other.read(Overrides(columns="x,y,z"))).first()
                return samples if samples.timed else None
    return None
