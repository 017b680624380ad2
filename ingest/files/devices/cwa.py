"""Axivity AX3 and AX6 files, after Open Movement's description of the format (Docs/ax3/cwa.h)."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.devices.pages import Pages, as_samples, measured_rate
from ingest.files.overrides import Overrides
from ingest.files.samples import Mask, RawSamples

_PAGE = np.dtype(
    {
        "names": ["mark", "fraction", "time", "scales", "rate", "layout", "offset", "count", "data"],
        "formats": ["S2", "<u2", "<u4", "<u2", "u1", "u1", "<i2", "<u2", "(480,)u1"],
        "offsets": [0, 4, 14, 18, 24, 25, 26, 28, 30],
        "itemsize": 512,
    }
)
_SAMPLE_BYTES = {0x30: 4, 0x32: 6, 0x62: 12, 0x92: 18}  # by layout: the axes, then the packing
Records = NDArray[Any]


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    if (first := next((pages[0] for pages, _, _ in _intact(source) if len(pages)), None)) is None:
        raise InputError("it holds no intact Axivity samples: download the device again")
    nominal_hz = 3200 / 2 ** (15 - (int(first["rate"]) & 15))
    batches = partial(_batches, source, first, nominal_hz)
    fs_hz = measured_rate(batches(decode=False), nominal_hz)
    half_page_s = 240 / _SAMPLE_BYTES[first["layout"]] / fs_hz
    samples = as_samples("Axivity .cwa", batches, overrides, fs_hz=fs_hz, least_gap_s=half_page_s)
    samples.notes.append(f"set to {nominal_hz:g} Hz, and ran at {fs_hz:g} Hz by its own clock")
    return samples


def _intact(source: ByteSource) -> Iterator[tuple[Records, int, float]]:
    """Pages of samples whose checksum holds, and how many fail it."""
    for chunk, share in source.chunks(512 * 1024, skip=1024):
        pages = np.frombuffer(chunk, _PAGE, len(chunk) // 512)
        words = np.frombuffer(chunk, "<u2", 256 * len(pages)).reshape(-1, 256)
        good = (pages["mark"] == b"AX") & (words.sum(axis=1, dtype=np.uint16) == 0)
        good &= np.isin(pages["layout"], list(_SAMPLE_BYTES)) & (pages["time"] > 0) & (pages["count"] > 0)
        blank = (words == words[:, :1]).all(axis=1)
        yield pages[good], int((~good & ~blank).sum()), share


def _batches(source: ByteSource, first: Records, nominal_hz: float, decode: bool = True) -> Iterator[Pages]:
    layout, rate = int(first["layout"]), int(first["rate"])
    room = 480 // _SAMPLE_BYTES[layout]
    for pages, damaged, share in _intact(source):
        if ((pages["layout"] != layout) | (pages["rate"] & 15 != rate & 15)).any():
            raise InputError("the device's settings change within it: export each part as CSV with OmGui")
        counts = np.minimum(pages["count"], room).astype(np.int64)
        values = _values(pages, layout, np.arange(room) < counts[:, None]) if decode else np.empty(0)
        yield Pages(_first_sample_s(pages, nominal_hz), counts, values, share, damaged)


def _first_sample_s(pages: Records, nominal_hz: float) -> Floats:
    time = pages["time"].astype(np.int64)  # 6 bits of year, 4 of month, 5 of day, 5 of hour, 6 and 6
    months = ((30 + (time >> 26)) * 12 + (time >> 22 & 15) - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + (time >> 17 & 31) - 1
    whole_s = days * 86_400 + (time >> 12 & 31) * 3600 + (time >> 6 & 63) * 60 + (time & 63)
    # The device moved the offset back by the fraction's worth of whole samples, for readers that know none.
    fraction_s = np.where(pages["fraction"] >> 15, (pages["fraction"] & 0x7FFF) / 0x8000, 0.0)
    sample = pages["offset"] + np.floor(fraction_s * nominal_hz)
    return np.asarray(whole_s + fraction_s - sample / nominal_hz, np.float64)


def _values(pages: Records, layout: int, filled: Mask) -> Floats:
    data = np.ascontiguousarray(pages["data"][:, : filled.shape[1] * _SAMPLE_BYTES[layout]])
    if layout == 0x30:  # three signed numbers of 10 bits, and an exponent of 2 bits that they share
        words = data.view("<i4")[filled][:, None]
        signed = words << np.array([22, 12, 2], np.int32) >> 22
        return np.asarray((signed << (words >> 30 & 3)) / 256, np.float64)
    raw = data.view("<i2").reshape(*filled.shape, layout >> 4)[filled].astype(np.float64)
    scales = np.repeat(pages["scales"].astype(np.int64), filled.sum(axis=1))[:, None]
    per_g = 256 << (scales >> 13)
    if layout == 0x32:
        return np.asarray(raw / per_g, np.float64)
    range_deg_s = np.where(code := scales >> 10 & 7, 8000 / (1 << code), 2000)
    return np.hstack([raw[:, 3:6] / per_g, np.radians(raw[:, :3] * range_deg_s / 0x8000), raw[:, 6:]])
