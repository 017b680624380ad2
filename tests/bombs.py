"""Small files that unpack hugely, each with the words of its refusal."""

import base64
import gzip
import io
import struct
import zipfile
import zlib
from itertools import chain, repeat

import lz4.frame
import numpy as np
import pyarrow as pa
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from pyarrow import parquet

from recordings.storage import format as fmt

MB = 10**6


def many(piece, count, before="", after=""):
    """Text in parts of about a megabyte."""
    each = max(MB // len(piece), 1)
    middle = chain(repeat((piece * each).encode(), count // each), [(piece * (count % each)).encode()])
    return chain([before.encode()], middle, [after.encode()])


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, parts in files.items():
            with archive.open(name, "w") as member:
                member.writelines([parts.encode()] if isinstance(parts, str) else parts)
    return content.getvalue()


_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_KINDS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
SHEET = f"<worksheet {_MAIN}><sheetData>", "</sheetData></worksheet>"
ROW = SHEET[0] + "<row>", "</row>" + SHEET[1]
STRINGS = f"<sst {_MAIN}>", "</sst>"
STYLES = f"<styleSheet {_MAIN}><cellXfs>", "</cellXfs></styleSheet>"


def xlsx(sheet=SHEET[0] + SHEET[1], strings=STRINGS[0] + STRINGS[1], styles=None):
    files = {
        "[Content_Types].xml": f'<Types><Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main'
        f'+xml"/><Override PartName="/xl/sharedStrings.xml" ContentType="{_TYPE}.sharedStrings+xml"/>'
        "</Types>",
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_KINDS}"><sheets>'
        '<sheet name="A" sheetId="1" r:id="a"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f'<Relationships><Relationship Id="a" Type="{_KINDS}/worksheet" '
        'Target="worksheets/a.xml"/></Relationships>',
        "xl/worksheets/a.xml": sheet,
        "xl/sharedStrings.xml": strings,
    }
    return zipped(files | ({"xl/styles.xml": styles} if styles else {}))


def as_parquet(more, rows=1, **options):
    table = pa.table({axis: pa.repeat(0.5, rows) for axis in "xyz"} | {"more": more})
    parquet.write_table(
        table, content := io.BytesIO(), **{"compression": "zstd", "store_schema": False} | options
    )
    return content.getvalue()


def _understated(content):
    """The footer's sizes of 100 MB or more become 128 bytes, in numbers of the same length."""
    group = parquet.read_metadata(io.BytesIO(content)).row_group(0)
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    footer = content[start:]
    for size in group.total_byte_size, group.column(3).total_uncompressed_size:
        written = bytes((2 * size >> shift) & 127 | 128 * (shift < 28) for shift in range(0, 35, 7))
        assert written in footer
        footer = footer.replace(written, b"\x80\x82\x80\x80\x00")
    return content[:start] + footer


def _repeated(text, rows):
    return pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int32()), rows), [text])


def _gzipped(parts):
    with gzip.GzipFile(fileobj=(content := io.BytesIO()), mode="wb") as file:
        file.writelines(parts)
    return content.getvalue()


def _long_list_of_files(count):
    entry = struct.pack("<4s24xH16x", b"PK\x01\x02", 1) + b"a"
    end = struct.pack("<4s4xHHIIH", b"PK\x05\x06", 1, 1, len(entry) * count, 4, 0)
    return _gzipped([b"PK\x03\x04", *repeat(entry * 1000, count // 1000), end])


_LAUGHS = '<!DOCTYPE a [<!ENTITY a "aaaaaaaaaa">' + "".join(
    f'<!ENTITY {"a" * (n + 1)} "{("&" + "a" * n + ";") * 10}">' for n in range(1, 9)
)
_SHARED = '<c t="s"><v>0</v></c>'
_LONG_STRING = f"{STRINGS[0]}<si><t>{'a' * 30_000}</t></si>{STRINGS[1]}"
FILES = {
    "xlsx row": ("more than 16384 cells", lambda: xlsx(many("<c><v>1</v></c>", 14 * MB, *ROW))),
    "xlsx cell": (
        "a cell has more than",
        lambda: xlsx(many("a", 200 * MB, ROW[0] + '<c t="str"><v>', "</v></c>" + ROW[1])),
    ),
    "xlsx string used often": ("row 1 has more", lambda: xlsx(many(_SHARED, 16_000, *ROW), _LONG_STRING)),
    "xlsx strings": ("sharedStrings.xml' repeats", lambda: xlsx(strings=many("<si/>", 15 * MB, *STRINGS))),
    "xlsx styles": ("more styles", lambda: xlsx(styles=many("<xf/>", 3 * MB, *STYLES))),
    "xlsx other elements": ("a.xml' repeats", lambda: xlsx(many("<a/>", 20 * MB, *SHEET))),
    "xlsx nesting": ("levels deep", lambda: xlsx(many("<a>", 10 * MB, *SHEET))),
    "xlsx tag": ("never end", lambda: xlsx(many("a", 50 * MB, SHEET[0] + '<row a="', '"/>' + SHEET[1]))),
    "xlsx entities": ("entities", lambda: xlsx(f"{_LAUGHS}]>{SHEET[0]}&{'a' * 9};{SHEET[1]}")),
    "gzip line": ("a line has more", lambda: _gzipped(many("1", 200 * MB))),
    "zip line": ("a line has more", lambda: zipped({"a.csv": many("1,", 100 * MB)})),
    "zip list": ("more than 10000 files", lambda: _long_list_of_files(3 * MB)),
    "gt3x member": ("unzips to more", lambda: zipped({"log.bin": many("\0", 300 * MB)})),
    "parquet page": ("pages unpack", lambda: as_parquet(["a" * 200 * MB], use_dictionary=False)),
    "parquet false size": ("unpack to|unzips to", lambda: _understated(as_parquet(["a" * 300 * MB]))),
    "parquet dictionary": ("a row has more", lambda: as_parquet(_repeated("a" * MB, 1000), 1000)),
    "parquet row group": ("unzips to more", lambda: as_parquet(pa.nulls(70 * MB), 70 * MB)),
}
_TCX = "<TrainingCenterDatabase>"
_XML_ROW = '<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"><Row>'
READINGS = {
    "tcx entities": ("entities", lambda: f"{_LAUGHS}]>{_TCX}&{'a' * 9};".encode()),
    "tcx nesting": ("levels deep", lambda: _gzipped(many("<a>", 10 * MB, _TCX))),
    "tcx value": ("a cell has more", lambda: _gzipped(many("1", 50 * MB, _TCX + "<Time>"))),
    "xml far cell": ("16384 cells", lambda: f'{_XML_ROW}<Cell Index="2000000000"/>'.encode()),
    "fit": ("at most 30 MB", lambda: _gzipped(many("\0", 40 * MB, "\x0e\x10\0\0\0\0\0\0.FIT"))),
    "rows": ("1000000 rows", lambda: _gzipped(many("1,60\n", 5 * MB, "t,hr\n"))),
    "xlsx row": FILES["xlsx row"],
}
SHEETS = {
    "rows": ("250000 rows", lambda: b"a\n" * 2_400_000),
    "short rows": ("2000000 cells", lambda: b",".join(b"a%d" % n for n in range(2000)) + b"\n1" * 20_000),
    "far cells": ("2000000 cells", lambda: xlsx(many('<row><c r="XFD1"><v>1</v></c></row>', 9000, *SHEET))),
    "strings": ("characters", lambda: xlsx(many(f"<row>{_SHARED}</row>", 50_000, *SHEET), _LONG_STRING)),
}


def _bytes(*written):
    builder = RecordBuilder()
    for record in written:
        record.write(builder)
    return builder.end()


def message(parts, size):
    return chain([struct.pack("<BQHIQQ", 5, 22 + size, 1, 0, 0, 0)], parts)


def mcap(parts, kind="input", *, copies=1, stated=None, packing="zstd", torn=False, in_index=False):
    """A recording of one channel, with `copies` of a chunk that holds `parts`."""
    channel = records.Channel(1, f"/a/{kind}", "json", {}, 0)
    packed, size, crc = io.BytesIO(), 0, 0
    parts = [_bytes(channel), *parts]
    if packing == "lz4":
        packer = lz4.frame.open(packed, "wb")
    else:
        known = -1 if packing == "unsized" else sum(map(len, parts))
        packer = zstandard.ZstdCompressor().stream_writer(packed, known, closefd=False)
    with packer:
        for part in parts:
            packer.write(part)
            size, crc = size + len(part), zlib.crc32(part, crc)
    name, size = "lz4" if packing == "lz4" else "zstd", stated or size
    chunk = _bytes(records.Chunk(name, packed.getvalue(), 0, 0, crc, size))
    track = fmt.TrackInfo(
        name="a", sensor="a", started_at=0, duration_s=1, person=None, site=None, simulated=False
    )
    head = fmt.MAGIC + _bytes(records.Header("", ""))
    about = _bytes(records.Metadata(fmt.METADATA, fmt.describe(fmt.About(name="A"), [track])))
    body = head + about + chunk * copies
    if torn:
        return body
    offsets = range(len(head + about), len(body), len(chunk))
    index = [records.ChunkIndex(len(chunk), at, name, len(chunk), 0, 0, {1: 0}, 0, size) for at in offsets]
    index = _bytes(channel, *index, records.MetadataIndex(len(head), len(about), fmt.METADATA))
    return body + chunk * in_index + index + _bytes(records.Footer(len(body), 0, 0)) + fmt.MAGIC


def huge(kind="summary", **options):
    return mcap(message(many("a", 600 * MB), 600 * MB), kind, **options)


def _nested(count):
    return message(many("[],", count, '{"a":[', "[]]}"), 3 * count + 10)


def _model(header):
    np.savez_compressed(content := io.BytesIO(), header=np.frombuffer(header, np.uint8))
    return content.getvalue()


def _compact(count=100, unpacked=1200, odd=0):
    """A torn recording, whose repair reads its one packet."""
    frame = zstandard.ZstdCompressor().compressobj(unpacked)
    data = b"".join([*map(frame.compress, many("\0", unpacked)), frame.flush()])
    head = f'{{"kind":"raw","position":1,"packet":{{"t":0,"fs":100,"seq":1,"count":{count},"channels":'
    head += f'{{"acc":{{"data":"{base64.b64encode(data).decode()}","scale":[1,1],"odd":['
    parts = list(many("[0,0.5],", odd, head, "[0,0]]}}}}"))
    return mcap(message(parts, sum(map(len, parts))), torn=True)


_CHUNK = "a chunk of it unpacks to more than 112 MiB"
_TINY = b"".join(message([b"{}"], 2))
RECORDINGS = {
    "message": (_CHUNK, huge),
    "false size": (_CHUNK, lambda: huge(stated=100)),
    "no size": (_CHUNK, lambda: huge(stated=100, packing="unsized")),
    "lz4": (_CHUNK, lambda: huge(stated=100, packing="lz4")),
    "torn": (_CHUNK, lambda: huge(torn=True)),
    "torn, false size": (_CHUNK, lambda: huge(torn=True, stated=100, packing="unsized")),
    "chunk in the index": (_CHUNK, lambda: huge(in_index=True)),
    "nested JSON": ("a message of 85 MiB", lambda: mcap(_nested(30 * MB), "summary")),
    "much JSON": ("results unpack", lambda: mcap(_nested(500_000), "summary", copies=50)),
    "packet of many samples": ("input in the recording is damaged", lambda: _compact(50 * MB, 600 * MB)),
    "packet of a false size": ("input in the recording is damaged", lambda: _compact(100, 600 * MB)),
    "packet of many values": ("input in the recording is damaged", lambda: _compact(odd=4 * MB)),
    "tiny messages": ("250000 messages", lambda: mcap([_TINY * 3 * MB], "summary")),
    "torn, tiny messages": ("more messages", lambda: mcap([_TINY * 200_000], copies=20, torn=True)),
}
MODELS = {
    "array": ("over 64 MB", lambda: zipped({"mean.npy": many("\0", 70 * MB)})),
    "header": (
        "header is too long",
        lambda: _model(b'{"format":1,"card":{"a":[' + b"[]," * 20 * MB + b"[]]}}"),
    ),
}
