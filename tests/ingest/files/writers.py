"""Writes files as devices and apps do, from their published layouts, and reads them back."""

import io
import struct
import zipfile
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np

from ingest.files import open_file

G = 9.80665
ACC = np.round(np.random.default_rng(0).normal([0.1, -0.9, 0.3], 0.2, (300, 3)), 3)
RAW = np.rint(ACC * 256).astype(int)
START = datetime(2026, 3, 4, 10, 0)


def read(folder, content, name="file.csv", **overrides):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    source = open_file(folder / name, **overrides)
    return source, list(source.blocks())


def stacked(blocks, channel="acc"):
    return np.vstack([getattr(block, channel) for block in blocks])


def runs(blocks):
    """The start and the samples of each stretch without a gap."""
    found, end = [], None
    for block in blocks:
        if end is None or abs(block.t - end) > 0.1 / block.fs_hz:
            found.append([round(block.t, 2), 0])
        found[-1][1], end = found[-1][1] + len(block), block.end
    return [tuple(run) for run in found]


def table(header="x,y,z", row="{x},{y},{z}", scale=1, acc=ACC, t_s=None):
    """At 50 Hz, unless times are given."""
    t_s = np.arange(len(acc)) / 50 if t_s is None else t_s
    rows = (
        row.format(i=i, t=t, ms=round(1e3 * t), us=round(1e6 * t), at=START + timedelta(0, t), x=x, y=y, z=z)
        for i, (t, (x, y, z)) in enumerate(zip(t_s.tolist(), (scale * acc).tolist(), strict=True))
    )
    return "\n".join(filter(None, [header, *rows])) + "\n"


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def twelve_bits(rows):
    digits = "".join(f"{value & 0xFFF:03X}" for value in np.ravel(rows))
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def record(kind, second, payload):
    body = struct.pack("<BBIH", 0x1E, kind, 1_772_618_400 + second, len(payload)) + payload
    return body + bytes([reduce(xor, body) ^ 0xFF])


def log_records(kind=26):
    pack = {
        26: lambda r: r.astype("<i2").tobytes(),
        0: lambda r: twelve_bits(r[:, [1, 0, 2]]),
        27: twelve_bits,
    }
    return [record(kind, second, pack[kind](rows)) for second, rows in enumerate(np.split(RAW, 10))]


def gt3x(log, info="Sample Rate: 30\nAcceleration Scale: 256,0\nTimeZone: -05:00:00", **more):
    return zipped({"log.bin": log, "info.txt": info} | more)


CWA_HEADER = b"MD\xfc\x03".ljust(1024, b"\0")


def cwa_pages(rows=RAW, fs_hz=100.0, per_page=80, layout=0x32, scales=0):
    pages = []
    for first in range(0, len(rows), per_page):
        at, some = START + timedelta(0, first / fs_hz), rows[first : first + per_page]
        day = (at.year - 2000) << 26 | at.month << 22 | at.day << 17
        time, fraction = day | at.hour << 12 | at.minute << 6 | at.second, int(at.microsecond * 0.032768)
        head = struct.pack("<2sHHIIIHHBB", b"AX", 508, 0x8000 | fraction, 0, 0, time, scales, 0, 0, 0)
        head += struct.pack("<BBhH", 0x4A, layout, -(fraction * 100 >> 15), len(some))
        body = head + some.astype("<i2").tobytes().ljust(480, b"\0")
        pages.append(body + struct.pack("<H", -sum(struct.unpack("<255H", body)) & 0xFFFF))
    return pages


GENEACTIV_HEADER = b"Device Identity\r\nMeasurement Frequency:50,0 Hz\r\nTime Zone:GMT +05:30\r\n" + b"".join(
    b"%c gain:25600\r\n%c offset:0\r\n" % (axis, axis) for axis in b"xyz"
)


def geneactiv_page(second):
    digits = twelve_bits(np.column_stack([RAW, np.zeros(300, int)])).hex().upper()
    at = START + timedelta(0, second)
    return f"Recorded Data\r\nPage Time:{at:%Y-%m-%d %H:%M:%S}:000\r\nTemperature:21\r\n{digits}\r\n".encode()
