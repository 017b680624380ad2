"""GENEActiv .bin files: lines of text, with each page's samples as one line of hexadecimal digits."""

import re
from binascii import a2b_hex
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial

import numpy as np

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.devices.pages import Pages, as_samples, fields, measured_rate
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables.cells import number

_MARK, _PAGE_ROWS, _MOST_PAGE_BYTES = b"Recorded Data", 300, 100_000
_TIME = re.compile(rb"Page Time: *(2\d{3})-(\d\d?)-(\d\d?) (\d\d?):(\d\d):(\d\d)[:.](\d{3})")


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    header = fields(source.start(_MOST_PAGE_BYTES))

    def stated(name: str, least: float) -> float:
        value = number(header.get(name, "").removesuffix("Hz"))
        if value is None or not least <= value < 1e6:
            raise InputError(f"its GENEActiv header has no {name}: extract the file from the device again")
        return value

    nominal_hz = stated("Measurement Frequency", 1)
    gains = np.array([stated(f"{axis} gain", 1000) for axis in "xyz"])
    offsets = np.array([stated(f"{axis} offset", -1e6) for axis in "xyz"])
    batches = partial(_batches, source, gains, offsets)
    fs_hz = measured_rate(batches(decode=False), nominal_hz)
    zone, half_page_s = header.get("Time Zone", ""), _PAGE_ROWS / 2 / fs_hz
    samples = as_samples(
        "GENEActiv .bin", batches, overrides, fs_hz=fs_hz, least_gap_s=half_page_s, zone=zone
    )
    samples.brand = "GENEActiv"
    return samples


def _batches(source: ByteSource, gains: Floats, offsets: Floats, decode: bool = True) -> Iterator[Pages]:
    for texts, share in _texts(source):
        pages = [page for text in texts if (page := _page(text))]
        values = np.empty(0)
        if decode:  # 12 signed bits for each axis, then 12 of light and the button
            octets = np.frombuffer(b"".join(data for _, data in pages), np.uint8).astype(np.int16)
            a, b, c, d, e = octets.reshape(-1, 6).T[:5]
            raw = np.column_stack([a << 8 | b, b << 12 | c << 4, d << 8 | e]) >> 4
            values = (raw * 100.0 - offsets) / gains
        t, counts = np.array([t for t, _ in pages]), np.array([len(data) // 6 for _, data in pages], np.int64)
        yield Pages(t, counts, values, share, len(texts) - len(pages))


def _texts(source: ByteSource) -> Iterator[tuple[list[bytes], float]]:
    rest, header = b"", 1
    for chunk, share in source.chunks(1 << 20):
        *texts, rest = (rest + chunk).split(_MARK)
        rest = rest[-_MOST_PAGE_BYTES:]
        if texts:
            yield texts[header:], share
            header = 0
    yield [rest][header:], 1.0


def _page(text: bytes) -> tuple[float, bytes] | None:
    """A page that the end of the file cuts short keeps its whole samples."""
    digits = text.rstrip(b"\r\n\t \0").rpartition(b"\n")[2]
    if (time := _TIME.search(text)) is None or not 12 <= len(digits) <= 12 * _PAGE_ROWS:
        return None
    if len(digits) % 12 and text.endswith(b"\n"):  # digits were lost, and all after them would be misread
        return None
    year, month, day, hour, minute, second, milli = map(int, time.groups())
    try:
        moment = datetime(year, month, day, hour, minute, second, 1000 * milli, UTC)
        return moment.timestamp(), a2b_hex(digits[: len(digits) // 12 * 12])
    except ValueError:
        return None
