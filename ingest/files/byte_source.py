"""Opens the bytes of a file, a gzip or a member of a zip, with limits against zip bombs."""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, cast

from ingest.errors import InputError

MAX_LAYERS, MAX_MEMBERS = 3, 10_000
# Real samples shrink 3 to 15 times. A small file may do better, as a sensor that lies still does.
MAX_RATIO, ALWAYS_BYTES, MAX_BYTES = 100, 250 * 10**6, 50 * 10**9
_MEMBER_BYTES = 10_000  # what trying one more file counts as
_MOST_LIST_BYTES = 500 * MAX_MEMBERS
_TOO_MANY = f"it holds more than {MAX_MEMBERS} files: unzip it, and give the one you need"
Opener = Callable[[], AbstractContextManager[IO[bytes]]]
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError)
_ZIP_DAMAGE = (RuntimeError, ValueError, OverflowError)  # zipfile, at a bad version, name or offset


class LimitError(InputError):
    """An archive is too large or too deep. No other part of it is then tried."""


class _ShortReads:
    """A file for zipfile, which reads and parses a zip's whole list of files before they can be counted."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell

    def read(self, size: int = -1) -> bytes:
        if size > _MOST_LIST_BYTES:
            raise LimitError(_TOO_MANY)
        return self._file.read(size)


@dataclass(frozen=True)
class ByteSource:
    """Bytes that can be opened and read any number of times."""

    name: str
    size: int
    opener: Opener
    most_bytes: int  # that anything inside it may unpack to
    layers: int = 0

    @classmethod
    def of(cls, path: Path, name: str = "") -> "ByteSource":
        try:
            size = path.stat().st_size
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if not path.is_file():  # a pipe could not be read twice, and a device might never end
            raise InputError(f"cannot read {path}: it is not an ordinary file")
        most = min(max(MAX_RATIO * size, ALWAYS_BYTES), MAX_BYTES)
        return cls(name or path.name, size, lambda: path.open("rb"), most)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as file:
                yield file
        except _DAMAGE as error:
            raise _damaged(error) from None
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}") from None

    def start(self, size: int = 1024) -> bytes:
        with self.open() as file:
            return file.read(size)

    def chunks(self, size: int, skip: int = 0) -> Iterator[tuple[bytes, float]]:
        """The bytes in chunks, each with the share of the whole that has been read."""
        with self.open() as file:
            done = len(file.read(skip))
            while chunk := file.read(size):
                done += len(chunk)
                yield chunk, done / max(self.size, done)

    def unpacked(self) -> "ByteSource":
        """Itself, without any gzip around it."""
        if self.start(2) != b"\x1f\x8b":
            return self
        name, size = self.name.removesuffix(".gz"), 0
        # The size that a gzip states wraps at 4 GB, and may lie.
        for chunk, _ in self._inner(name, 0, self._gunzip).chunks(1 << 20):
            self.check_size(size := size + len(chunk))
        return self._inner(name, size, self._gunzip).unpacked()

    def members(self) -> list["ByteSource"]:
        """The files in a zip. None yields more bytes than it states."""
        with self.open() as file:
            try:
                listed = zipfile.ZipFile(cast(IO[bytes], _ShortReads(file))).infolist()
                infos = [info for info in listed if info.filename[-1:] not in "/"]
            except LimitError:
                raise
            except _ZIP_DAMAGE as error:
                raise _damaged(error) from None
        if len(infos) > MAX_MEMBERS:
            raise InputError(_TOO_MANY)
        sizes = [info.file_size + _MEMBER_BYTES for info in infos]
        self.check_size(total := sum(sizes))
        # Members share the allowance, so that archives within archives cannot multiply it.
        return [
            self._inner(info.filename, info.file_size, partial(self._member, info), size / total)
            for info, size in zip(infos, sizes, strict=True)
        ]

    def _inner(self, name: str, size: int, opener: Opener, share: float = 1.0) -> "ByteSource":
        if self.layers == MAX_LAYERS:
            raise LimitError(f"it is packed more than {MAX_LAYERS} layers deep: unpack it first")
        return ByteSource(name, size, opener, round(share * self.most_bytes), self.layers + 1)

    def check_size(self, size: int) -> None:
        if size > self.most_bytes:
            limit = f"{round(self.most_bytes / 1e6, 3):g} MB, the limit for a file of its size"
            raise LimitError(f"it unzips to more than {limit}: if you trust it, unpack it first")

    @contextmanager
    def _gunzip(self) -> Iterator[IO[bytes]]:
        with self.opener() as file, gzip.GzipFile(fileobj=file, mode="rb") as inner:
            yield cast(IO[bytes], inner)

    @contextmanager
    def _member(self, info: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        # zipfile unpacks other methods without a bound on memory.
        if info.flag_bits & 1 or info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("the zip has a password or an unusual compression: unzip it first")
        with self.opener() as file, ExitStack() as stack:
            try:
                inner = stack.enter_context(zipfile.ZipFile(file).open(info))
            except _ZIP_DAMAGE as error:
                raise _damaged(error) from None
            yield inner


def _damaged(error: Exception) -> InputError:
    return InputError(f"it is damaged or cut short ({str(error)[:60]}): copy or export it again")
