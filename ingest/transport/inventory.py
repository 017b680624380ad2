"""Notes what each block file of a stream holds, so that a later check can tell what has gone from it."""

import shutil
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from ingest.shared_files import open_shared, read_shared, replace_file
from ingest.topics import PERSON
from ingest.transport import filestore
from ingest.transport.filestore import Record

FOLDER = "inventory"
_FORMAT = 1
_PIECE_BYTES = 64 << 10
_EXPIRED, _ERASED = "expired.json", "erased.json"
_Note = TypeVar("_Note")


class Extent(msgspec.Struct, array_like=True):
    """Some messages of one subject."""

    count: int
    first_position: int
    last_position: int
    first_at: float
    last_at: float


class Contents(msgspec.Struct):
    """What one block file held when it was last seen whole."""

    stamp: tuple[int, ...] = ()
    size: int = 0
    crc32: int = 0  # of that many bytes, which stay as they are while more are appended
    last_position: int = 0
    last_at: float = 0.0
    subjects: dict[str, Extent] = {}


class Finding(NamedTuple):
    """What is wrong with one block file."""

    number: int
    intact: bytes
    lost: dict[str, Extent] | None  # by subject, or `None` if nothing is known of what it held
    ends_lost: set[str]  # the subjects of which the stream's very last message is among those
    around: tuple[float, float] | None  # the times between which the damage lies
    is_torn: bool  # no more than a write that was interrupted
    is_garbled: bool  # or else it is only short or missing


class _Expired(msgspec.Struct):
    through: int = 0
    kinds: tuple[str, ...] = ()


class Erased(msgspec.Struct, frozen=True):
    """A stretch of one sensor's entries, of which some were deleted on purpose."""

    token: str
    after: int
    until: int
    is_scrubbed: bool = False  # their bytes have left the files too


def stamp(path: Path) -> tuple[int, ...]:
    """It changes whenever a file does, and is empty for one that is missing."""
    try:
        about = path.stat()
    except OSError:
        return ()
    return about.st_size, about.st_mtime_ns, about.st_ctime_ns


def read_note(path: Path, kind: type[_Note]) -> _Note | None:
    """`None` if it is missing, damaged or of another format. A note is never the only copy of anything."""
    try:
        checksum, content = read_shared(path).split(b"\n", 1)
        if checksum == b"%d %d" % (_FORMAT, zlib.crc32(content)):
            return msgspec.json.decode(content, type=kind)
    except (OSError, ValueError):
        pass
    return None


def write_note(path: Path, note: object) -> None:
    """One line with the format and a checksum, and then JSON."""
    content = msgspec.json.encode(note)
    path.parent.mkdir(parents=True, exist_ok=True)
    (partial := path.with_suffix(".partial")).write_bytes(
        b"%d %d\n%b" % (_FORMAT, zlib.crc32(content), content)
    )
    replace_file(partial, path)


def note_expiry(folder: Path, kinds: Iterable[str], through: int) -> None:
    """Say beforehand that the log's entries of some kinds are removed on purpose, up to a position."""
    path = folder / FOLDER / _EXPIRED
    if through > (read_note(path, _Expired) or _Expired()).through:
        write_note(path, _Expired(through, tuple(kinds)))


def erased(folder: Path) -> list[Erased]:
    return read_note(folder / FOLDER / _ERASED, list[Erased]) or []


def note_erased(folder: Path, stretches: list[Erased]) -> None:
    """Say beforehand what is deleted, with all that was before."""
    write_note(folder / FOLDER / _ERASED, stretches)


class Inventory:
    """The notes on one stream's block files."""

    def __init__(self, folder: Path, stream: str) -> None:
        self.name, self.stream = stream, filestore.streams_folder(folder) / stream
        self._notes, self._expiry = folder / FOLDER / "streams" / stream, folder / FOLDER / _EXPIRED
        notes = ((path.stem, read_note(path, Contents)) for path in self._notes.glob("*.note"))
        self.blocks = {int(number): contents for number, contents in notes if contents and number.isdecimal()}
        self.newest_noted = max(self.blocks, default=0)  # before anything is examined

    def numbers(self) -> list[int]:
        """Of the blocks that exist or should, newest first."""
        return sorted(filestore.block_numbers(self.stream).union(self.blocks), reverse=True)

    def has_changed(self, number: int) -> bool:
        known = self.blocks.get(number)
        return known is None or known.stamp != stamp(filestore.block_path(self.stream, number))

    def examine(self, number: int, *, trust_new: bool = False) -> Finding | None:
        """Read a block, and note it if it is whole. `trust_new` skips checksums of what was just appended."""
        path, known = filestore.block_path(self.stream, number), self.blocks.get(number)
        stamped, data = stamp(path), b""
        if trust_new and known and (added := _added_to(path, known)):
            records = filestore.chain(added)
            if records and records[-1].end == len(added):
                self._note(number, _extended(known, records, stamped, added))
                return None
        with suppress(FileNotFoundError):
            data = read_shared(path)
        grown = known is None or (
            len(data) >= known.size and zlib.crc32(memoryview(data)[: known.size]) == known.crc32
        )
        before = known if known and grown else Contents()
        if trust_new and grown:
            records = filestore.chain(data, before.size)
        else:
            records = filestore.intact(data, self.name, number, before.size)
        if before.size + sum(record.end - record.start for record in records) == len(data):
            intact = data
        else:
            intact = b"".join([data[: before.size], *(data[record.start : record.end] for record in records)])
        now = _extended(before, records, stamped, intact[before.size :])
        garbled = len(intact) < len(data)
        # Only the broker can write a block that differs, is sound, and goes as far: it has compacted it.
        compacted = not garbled and known is not None and now.last_position >= known.last_position
        lost = {} if known is None or grown or compacted else self._lost(number, known, now)
        if not (garbled or lost):
            self._note(number, now if stamped else None)
            return None
        torn = grown and data.startswith(intact) and filestore.is_torn(data, len(intact))
        around = _around(records, before, len(data), known)
        if known is not None and known.last_position > now.last_position:
            intact += filestore.placeholder(self.name, number, known.last_position, known.last_at)
        ends = {name for name, each in lost.items() if each.last_position > self._last(name, number, now)}
        return Finding(number, intact, None if grown else lost, ends, around, torn, garbled)

    def doubt(self, number: int) -> None:
        """Make sure that the next start reads a block."""
        self._note(number, msgspec.structs.replace(self.blocks.get(number, Contents()), stamp=(0,)))

    def repair(self, finding: Finding) -> None:
        """Leave only what is intact in a block. The broker must not be running."""
        self.replace(finding.number, finding.intact)

    def replace(self, number: int, content: bytes) -> None:
        path = filestore.block_path(self.stream, number)
        path.parent.mkdir(parents=True, exist_ok=True)
        (self.stream / filestore.INDEX_FILE).unlink(missing_ok=True)
        (partial := self.stream / "block.partial").write_bytes(content)
        replace_file(partial, path)
        self._note(number, None)
        self.examine(number, trust_new=True)

    def clear(self) -> None:
        self.blocks.clear()
        shutil.rmtree(self._notes, ignore_errors=True)

    def _note(self, number: int, contents: Contents | None) -> None:
        path = self._notes / f"{number}.note"
        if contents is None:
            self.blocks.pop(number, None)
            path.unlink(missing_ok=True)
        elif contents != self.blocks.get(number):
            self.blocks[number] = contents
            with suppress(OSError):  # on a full disk, the older note still holds
                write_note(path, contents)

    def _lost(self, number: int, known: Contents, now: Contents) -> dict[str, Extent]:
        expired, lost = read_note(self._expiry, _Expired) or _Expired(), {}
        deleted = erased(self._expiry.parents[1])
        for subject, extent in known.subjects.items():
            left = now.subjects[subject].count if subject in now.subjects else 0
            expiring = subject.startswith("log.") and subject.rpartition(".")[2] in expired.kinds
            is_expired = expiring and extent.last_position <= expired.through
            is_replaced = (
                subject.startswith("$KV.") and self._last(subject, number, now) >= extent.last_position
            )
            is_erased = subject.startswith("log.") and any(
                subject.split(".")[2] == each.token
                and each.after < extent.last_position
                and (extent.first_position <= each.until or subject.endswith(PERSON))
                for each in deleted
            )
            if left < extent.count and not (is_expired or is_replaced or is_erased):
                lost[subject] = msgspec.structs.replace(extent, count=extent.count - left)
        return lost

    def _last(self, subject: str, number: int, now: Contents) -> int:
        """A subject's last position in a block as it is now, and in the later ones."""
        blocks = [now, *(contents for other, contents in self.blocks.items() if other > number)]
        return max(
            (each.subjects[subject].last_position for each in blocks if subject in each.subjects), default=0
        )


def _added_to(path: Path, known: Contents) -> bytes:
    """What follows a file's known bytes, if those are unchanged. Read in pieces, they cost half as much."""
    with suppress(FileNotFoundError), open_shared(path) as file:
        crc32 = 0
        for left in range(known.size, 0, -_PIECE_BYTES):
            crc32 = zlib.crc32(file.read(min(left, _PIECE_BYTES)), crc32)
        if (file.tell(), crc32) == (known.size, known.crc32):
            return file.read()
    return b""


def _extended(before: Contents, records: list[Record], stamped: tuple[int, ...], added: bytes) -> Contents:
    subjects = {subject: msgspec.structs.replace(extent) for subject, extent in before.subjects.items()}
    last = before.last_position, before.last_at
    for _, _, position, at, subject in records:
        if subject:
            if (extent := subjects.get(name := subject.decode(errors="replace"))) is None:
                extent = subjects[name] = Extent(0, position, position, at, at)
            extent.count += 1
            extent.last_position, extent.last_at = position, at
            last = position, at
    return Contents(stamped, before.size + len(added), zlib.crc32(added, before.crc32), *last, subjects)


def _around(
    records: list[Record], before: Contents, size: int, known: Contents | None
) -> tuple[float, float] | None:
    """The times of the last intact message before any damage, and of the first after all of it."""
    extents = known.subjects.values() if known else ()
    first = before.last_at or min((extent.first_at for extent in extents), default=0.0)
    last, start, end = known.last_at if known else 0.0, before.size, max(size, known.size if known else 0)
    for record in records:
        if record.start == start:
            start, first = record.end, record.stored_at if record.subject else first
    for record in reversed(records):
        if record.end == end:
            end, last = record.start, record.stored_at if record.subject else last
    return (first or last, max(first, last)) if first or last else None
