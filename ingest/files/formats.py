"""The file formats, and how each is recognised. A new one is a reader's module and a line in `FORMATS`."""

import re
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource


class FileFormat(NamedTuple):
    """A reader, and the files that it is for."""

    module: str  # under `ingest.files`, with a function `read(source, overrides) -> RawSamples`
    start: bytes  # a pattern for the first bytes
    member: str = ""  # a pattern for a file that it must hold, if it is a zip


# The first that fits is used.
FORMATS = {
    "gt3x": FileFormat("devices.gt3x", b"PK\x03\x04", r"(log|activity)\.bin"),
    "cwa": FileFormat("devices.cwa", b"MD\xfc\x03"),
    "geneactiv": FileFormat("devices.geneactiv", rb"\W*Device Identity\s"),
    "xlsx": FileFormat("tables.xlsx", b"PK\x03\x04", r"xl/workbook\.xml"),
    "xls": FileFormat("tables.xls", b"\xd0\xcf\x11\xe0"),
    "parquet": FileFormat("tables.parquet", b"PAR1"),
    "zip": FileFormat("bundle", b"PK(\x03\x04|\x05\x06)"),
    "text": FileFormat("tables.table", b""),
}
_UNSUPPORTED = {
    b"SQLite format": "it is a database: an .agd file holds epoch counts, so give the .gt3x file or a CSV",
    b"\x89HDF": "it is an HDF5 file: export the samples as CSV",
    b"BZh\\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\\(\xb5/\xfd": "only zip and gzip are unpacked: unpack it first",
    rb'\s*(\[\s*)?\{\s*"[^\n]*(\n\s*["{}]|\Z)': "it is JSON: export the samples as CSV",
}


def detect(source: ByteSource) -> str:
    start = source.start()
    for pattern, reason in _UNSUPPORTED.items():
        if re.match(pattern, start):
            raise InputError(reason)
    return next(
        name
        for name, (_, pattern, member) in FORMATS.items()
        if re.match(pattern, start)
        and (not member or any(re.fullmatch(member, inner.name) for inner in source.members()))
    )
