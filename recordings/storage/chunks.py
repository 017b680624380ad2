"""Packs the chunks of an MCAP file, and unpacks them within limits.

The library takes several times as long over each message, and unpacks whatever a chunk holds.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, cast

import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from ingest.errors import InputError
from recordings.storage import format as fmt

# The most that is ever written: 4 MiB, and then an input of 16 MiB in which JSON escapes every byte.
MAX_CHUNK_BYTES, MAX_CHUNK_RECORDS = 112 << 20, 250_000
_MAX_INPUT_BYTES, _MAX_RESULT_BYTES, _MAX_CHANNEL_BYTES = 33 << 20, 8 << 20, 2000
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_MESSAGE_RECORD = struct.Struct("<BQHIQQ")  # both
_CHUNK = struct.Struct("<BQQQQII4sQ")  # as far as the data, if the compression has a name of four letters
_PIECE_BYTES, _FRAME_HEAD_BYTES = 1 << 16, 18


class Oversized(InputError):
    """A recording would take far more memory than any that Kinelive writes."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}, which no recording of Kinelive's does: use another copy")


def message_record(channel: int, at_ns: int, data: bytes) -> bytes:
    return _MESSAGE_RECORD.pack(Opcode.MESSAGE, _MESSAGE.size + len(data), channel, 0, at_ns, at_ns) + data


def packed(content: list[bytes], first_ns: int, last_ns: int, level: int = 1) -> records.Chunk:
    """A chunk of some records, whose messages lie between two times. Higher levels gain little on digits."""
    data = b"".join(content)
    return records.Chunk(
        "zstd", zstandard.compress(data, level), last_ns, first_ns, zlib.crc32(data), len(data)
    )


def check_size(size: int) -> None:
    if size > MAX_CHUNK_BYTES:
        raise Oversized(f"a chunk of it unpacks to more than {MAX_CHUNK_BYTES >> 20} MiB")


def check_header(file: IO[bytes], offset: int) -> None:
    """Refuse a chunk by the size that its compressed data states, without unpacking it."""
    file.seek(offset + _CHUNK.size)
    with suppress(zstandard.ZstdError):  # other compression, or damage that reading it will find
        check_size(zstandard.frame_content_size(file.read(_FRAME_HEAD_BYTES)))


def read_at(file: IO[bytes], offset: int) -> records.Chunk:
    file.seek(offset + _RECORD.size)
    return cast(records.Chunk, records.Chunk.read(ReadDataStream(file)))


def contents(chunk: records.Chunk) -> Iterator[records.Channel | records.Message]:
    """A chunk's channels and messages. Damage raises whatever the decompressor or a parser trips over."""
    data = _unpacked(chunk)
    for opcode, start, end in _listed(data):
        if opcode == Opcode.CHANNEL:
            yield records.Channel.read(ReadDataStream(io.BytesIO(data[start:end])))
        elif opcode == Opcode.MESSAGE:
            channel, sequence, logged, published = _MESSAGE.unpack_from(data, start)
            yield records.Message(channel, logged, data[start + _MESSAGE.size : end], published, sequence)


def _listed(data: bytes) -> list[tuple[int, int, int]]:
    """Each record's opcode, start and end. They are counted before any work is spent on one."""
    found, at = list[tuple[int, int, int]](), 0
    while at < len(data):
        if len(found) == MAX_CHUNK_RECORDS:
            raise Oversized(f"a chunk of it holds more than {MAX_CHUNK_RECORDS} messages")
        opcode, length = _RECORD.unpack_from(data, at)
        found.append((opcode, at + _RECORD.size, at := at + _RECORD.size + length))
        if at > len(data) or (opcode == Opcode.CHANNEL and length > _MAX_CHANNEL_BYTES):
            raise ValueError("a record has a false length")
    return found


def message(topic: tuple[str, str], record: records.Message) -> fmt.Message:
    """A message that is safe to parse. Parsed JSON can take 25 times the room of its text."""
    if (size := len(record.data)) > _MAX_RESULT_BYTES:
        unescaped = size - 5 * record.data.count(b"\\u00")
        if topic[1] != fmt.INPUT or unescaped > _MAX_INPUT_BYTES:
            raise Oversized(f"it holds a message of {size >> 20} MiB")
    return fmt.Message(*topic, record.log_time, record.data)


def _unpacked(chunk: records.Chunk) -> bytes:
    """The sizes that a chunk states may be false, so the bytes are counted as they come."""
    packed, unpacked = io.BytesIO(chunk.data), io.BytesIO()
    stream: IO[bytes] = packed
    if chunk.compression == "zstd":
        stream = zstandard.ZstdDecompressor().stream_reader(packed)
    elif chunk.compression == "lz4":  # as other programs may pack a recording again
        stream = lz4.frame.open(packed)
    with stream:
        while piece := stream.read(_PIECE_BYTES):
            check_size(unpacked.tell() + len(piece))
            unpacked.write(piece)
    data = unpacked.getvalue()
    if chunk.uncompressed_crc and zlib.crc32(data) != chunk.uncompressed_crc:
        raise ValueError("a chunk fails its checksum")
    return data
