"""Decodes a text file, in whatever encoding it was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource

MAX_LINE_CHARS = 250_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Numbers and axis names are ASCII, so the commonest code page will do for bytes that are not UTF-8."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("kinelive-cp1252", _as_windows)


def open_text(path: Path) -> io.TextIOWrapper:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if (encoding := _encoding(file.peek(1024)[:1024])) is None:
        file.close()
        raise InputError(f"{path.name} is not a text file: save it as plain text")
    return io.TextIOWrapper(file, encoding, "kinelive-cp1252")


def whole_lines(source: ByteSource) -> Iterator[tuple[str, float]]:
    """Chunks of text that end where a line does, each with the share of the file that has been read."""
    if (encoding := _encoding(source.start())) is None:
        raise InputError("it is not a text file, nor of a known format: export the raw samples as CSV")
    decoder = codecs.getincrementaldecoder(encoding)("kinelive-cp1252")
    newlines, rest = io.IncrementalNewlineDecoder(decoder, translate=True), ""
    for chunk, share in source.chunks(MAX_LINE_CHARS):
        # Loggers pad with NUL, and files that were joined have a mark in the middle.
        text = rest + newlines.decode(chunk).replace("\0", "").replace("\ufeff", "")
        if len(text) > MAX_LINE_CHARS and "\n" not in text[: MAX_LINE_CHARS + 1]:
            raise InputError(f"a line has more than {MAX_LINE_CHARS} characters: write one sample a line")
        end = text.rfind("\n") + 1
        rest = text[end:]
        if end:
            yield text[:end], share
    if rest := rest + newlines.decode(b"", final=True):
        yield rest, 1.0


def _encoding(start: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    odd, even = start[1::2].count(0), start[::2].count(0)
    if max(odd, even) > len(start) * 0.4 and min(odd, even) <= len(start) * 0.05:
        return "utf-16-le" if odd > even else "utf-16-be"
    binary = odd + even and (re.search(rb"[\x01-\x08\x0e-\x19]", start) or odd + even > len(start) / 2)
    return None if binary else "utf-8-sig"
