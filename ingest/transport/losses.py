"""Notices of lost or damaged data, which stay in the data folder until somebody dismisses them."""

import logging
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Literal

import msgspec
from filelock import FileLock

from ingest.shared_files import read_shared, replace_file

FILE, DAMAGED = "losses.json", "damaged"
SUBJECT = "_kinelive.loss"
"""Takes a `Loss` from a role that may not have the data folder. The recorder stores it, and answers."""

Cause = Literal["damage", "not_stored", "not_sent"]
_FORMAT = 1
_MOST_NOTICES, _MOST_NAMED = 100, 8

logger = logging.getLogger(__name__)


class Loss(msgspec.Struct, frozen=True):
    """One notice. A later one with the same `id` takes its place, as when a loss is still growing."""

    text: str
    cause: Cause = "damage"
    messages: int = 0  # how many are known to be lost
    id: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))
    dismissed: bool = False


_UNREADABLE = Loss("Earlier notices of lost data cannot be read: their file was damaged.", id=FILE)


class _Notices(msgspec.Struct):
    format: int
    losses: list[Loss] = []
    messages: dict[str, int] = {}  # by cause, of all notices that there have ever been


def current(folder: Path) -> list[Loss]:
    """The notices that nobody has dismissed, oldest first."""
    return [loss for loss in _read(folder).losses if not loss.dismissed]


def totals(folder: Path) -> dict[str, int]:
    """How many messages have ever been lost, by cause."""
    return _read(folder).messages


def store(folder: Path, loss: Loss) -> None:
    with _changing(folder) as notices:
        if (before := next((each for each in notices.losses if each.id == loss.id), None)) is not None:
            if (before.text, before.messages) == (loss.text, loss.messages):
                return
            notices.losses.remove(before)
        more = loss.messages - (before.messages if before else 0)
        notices.messages[loss.cause] = notices.messages.get(loss.cause, 0) + more
        notices.losses = [*notices.losses, loss][-_MOST_NOTICES:]


def announce(folder: Path, loss: Loss) -> None:
    """Say it in the terminal, and on the page unless the disk has no room even for that."""
    logger.warning("%s", loss.text)
    with suppress(OSError):
        store(folder, loss)


def dismiss(folder: Path, loss_id: str) -> None:
    with _changing(folder) as notices:
        notices.losses = [
            msgspec.structs.replace(loss, dismissed=True) if loss.id == loss_id else loss
            for loss in notices.losses
        ]


def keep_copies(folder: Path, paths: Iterable[Path]) -> str:
    """Copy damaged files of the data folder to where nothing changes them. Names that place, if any exist."""
    found, name = [path for path in paths if path.is_file()], time.strftime("%Y%m%d-%H%M%S")
    places = (Path(DAMAGED, name + (f"-{number}" if number > 1 else "")) for number in count(1))
    place = next(place for place in places if not (folder / place).exists())
    for path in found:
        (copy := folder / place / path.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    return place.as_posix() if found else ""


def kept_in(place: str) -> str:
    """The sentence that ends a notice, for what `keep_copies` gave."""
    return f" The damaged files are kept in the data folder, under {place}." if place else ""


def period(first_at: float, last_at: float) -> str:
    """Two times since 1970 in words, by this machine's time zone."""
    (day, clock), (last_day, last_clock) = (
        (f"{at.tm_mday} {time.strftime('%b', at)}", time.strftime("%H:%M", at))
        for at in map(time.localtime, (first_at, last_at))
    )
    if day != last_day:
        return f"between {day} {clock} and {last_day} {last_clock}"
    return f"on {day} " + (
        f"at about {clock}" if clock == last_clock else f"between {clock} and {last_clock}"
    )


def by_sensor(counts: Mapping[str, int]) -> str:
    """Counts of messages in words, the largest first.

    >>> by_sensor({"hip": 1}), by_sensor({"hip": 200, "wrist": 1000})
    ('1 message from hip', '1,200 messages from wrist (1,000), hip (200)')
    """
    names, total = sorted(counts, key=lambda name: (-counts[name], name)), sum(counts.values())
    named = [f"{name} ({counts[name]:,})" if len(names) > 1 else name for name in names[:_MOST_NAMED]]
    others = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"{total:,} message{'s' * (total != 1)} from {', '.join(named)}{others}"


def _read(folder: Path) -> _Notices:
    try:
        if (notices := msgspec.json.decode(read_shared(folder / FILE), type=_Notices)).format == _FORMAT:
            return notices
    except OSError:
        return _Notices(_FORMAT)
    except ValueError:
        pass
    return _Notices(_FORMAT, [_UNREADABLE])


@contextmanager
def _changing(folder: Path) -> Iterator[_Notices]:
    with FileLock(folder / "losses.lock"):
        notices = _read(folder)
        if any(loss is _UNREADABLE for loss in notices.losses):
            keep_copies(folder, [folder / FILE])
        yield notices
        with (partial := folder / f"{FILE}.partial").open("wb") as file:
            file.write(msgspec.json.encode(notices))
            file.flush()
            os.fsync(file.fileno())
        replace_file(partial, folder / FILE)
