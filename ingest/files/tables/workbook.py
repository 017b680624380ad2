"""Reads the cells of an Excel workbook (ECMA-376) as text, with limits that hold while its XML is parsed.

openpyxl builds a whole row, string table or style sheet before any of it can be checked, so only its
knowledge of dates is used.
"""

import posixpath
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from itertools import repeat
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource, LimitError
from ingest.files.text import MAX_LINE_CHARS

MAX_HELD_BYTES = 100 * 10**6  # of XML in a part that is not a sheet
MAX_ROWS, MAX_COLUMNS, MAX_FORMAT_CHARS = 1_048_576, 16_384, 255  # as in Excel
# A real element takes a few bytes of the file, unless it is in a cell with a value.
_ALWAYS_ELEMENTS, _CELL_ELEMENTS = 500_000, 4
_MOST_DEPTH, _MOST_TAG_BYTES, _MOST_NAME_CHARS, _MOST_LISTED_CHARS = 100, 1 << 20, 100_000, 10 * 10**6
_CHUNK_BYTES = 1 << 14
_BOOK, _RELATIONS, _STYLES = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml"
Attributes = dict[str, str]


class Workbook:
    """A workbook's sheets by name, and the strings and date formats that their cells refer to."""

    def __init__(self, source: ByteSource) -> None:
        self._parts = {member.name: member for member in source.members()}
        self._most_elements = _ALWAYS_ELEMENTS + source.size
        if not {_BOOK, _RELATIONS} <= self._parts.keys():
            raise _damaged("it has no list of sheets")
        self.sheets: dict[str, ByteSource] = {}
        self._epoch, strings = WINDOWS_EPOCH, "xl/sharedStrings.xml"
        paths = {}
        for _, relation in self._listed(_RELATIONS, "Relationships/Relationship"):
            kind = relation.get("Type", "")
            path = posixpath.normpath(posixpath.join("/xl", relation.get("Target", ""))).lstrip("/")
            if kind.endswith("/sharedStrings"):
                strings = path
            elif "chartsheet" not in kind and path in self._parts:
                paths[relation.get("Id")] = path
        for tag, found in self._listed(_BOOK, "workbook/workbookPr", "sheets/sheet"):
            key = next((value for name, value in found.items() if name.endswith(":id")), "")
            if tag == "sheet" and key in paths:
                self.sheets.setdefault(found.get("name", ""), self._parts[paths[key]])
            elif found.get("date1904", "0") not in ("0", "false", "f", ""):
                self._epoch = MAC_EPOCH
        self._is_duration = self._date_styles()
        self._strings = self._shared_strings(strings)

    def rows(self, name: str) -> Iterator[tuple[list[str], float]]:
        """Each row's cells, with the share of the sheet that has been read."""
        parser, done = _SheetParser(self._most_elements, self._cell), 0
        for share in parser.parse(self.sheets[name]):
            for number, cells in parser.rows:
                if number > done:
                    yield from repeat(([], share), number - done - 1)
                    yield [cells.get(at, "") for at in range(1, max(cells, default=0) + 1)], share
                    done = number
            parser.rows.clear()

    def _cell(self, attributes: Attributes, text: str) -> str:
        kind = attributes.get("t", "n")
        if kind == "n":
            number = float(text) if "." in text or "e" in text or "E" in text else int(text)
            if (is_duration := self._is_duration.get(int(attributes.get("s") or 0))) is None:
                return str(number)
            try:
                return _written(from_excel(number, self._epoch, is_duration))
            except (OverflowError, ValueError):
                return "#VALUE!"
        if kind == "s":
            return self._strings[int(text)].decode()
        if kind == "b":
            return str(bool(int(text)))
        return _written(from_ISO8601(text) if kind == "d" else text)

    def _date_styles(self) -> dict[int, bool]:
        """The styles that show a number as a time, and for each whether that is a duration."""
        listed = self._listed(_STYLES, "numFmts/numFmt", "cellXfs/xf")
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        codes |= {one.get("numFmtId", ""): one.get("formatCode", "") for tag, one in listed if tag != "xf"}
        used = [one.get("numFmtId", "0") for tag, one in listed if tag == "xf"]
        short = {key: codes.get(key, "")[:MAX_FORMAT_CHARS] for key in set(used)}
        dates = {key: is_timedelta_format(code) for key, code in short.items() if is_date_format(code)}
        return {style: dates[key] for style, key in enumerate(used) if key in dates}

    def _shared_strings(self, path: str) -> list[bytes]:
        parser = _StringsParser(self._most_elements)
        self._parse_whole(path, parser)
        return parser.strings

    def _listed(self, path: str, *wanted: str) -> list[tuple[str, Attributes]]:
        parser = _ListParser(self._most_elements, wanted)
        self._parse_whole(path, parser)
        return parser.found

    def _parse_whole(self, path: str, parser: "XmlParser") -> None:
        if (part := self._parts.get(path)) is not None:
            if part.size > MAX_HELD_BYTES:
                raise _too_large(f"it holds over {MAX_HELD_BYTES // 10**6} MB besides its sheets")
            for _ in parser.parse(part):
                pass


class XmlParser:
    """Parses one part. `_start` and `_end` get each element, and `_text` gathers that of its values."""

    WHAT = "the workbook"

    def __init__(self, most_elements: int) -> None:
        self._spare, self._open, self._text = most_elements, ["", ""], ""

    def parse(self, part: ByteSource) -> Iterator[float]:
        """Pauses after each chunk, with the share that has been read."""
        names: dict[str, str] = {}
        parser, done = expat.ParserCreate(intern=names), 0
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._add_text, _refuse_entities
        try:
            start = part.start()  # some programs put spaces before the declaration, which XML forbids
            blank = len(start) - len(start.lstrip()) if b"\0" not in start else 0
            for chunk, share in part.chunks(_CHUNK_BYTES, blank):
                parser.Parse(chunk)
                if self._spare < 0:
                    raise _too_large(f"{part.name[:60]!r} repeats far more XML than a file of its size holds")
                unparsed = (done := done + len(chunk)) - parser.CurrentByteIndex
                if unparsed > _MOST_TAG_BYTES or sum(map(len, names)) > _MOST_NAME_CHARS:
                    raise _too_large(f"{part.name[:60]!r} has XML tags that never end")
                if len(self._open) > _MOST_DEPTH:
                    raise _too_large(f"{part.name[:60]!r} is nested more than {_MOST_DEPTH} levels deep")
                yield share
            parser.Parse(b"", True)
            yield 1.0
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError, OverflowError) as error:
            raise _damaged(str(error), self.WHAT) from None

    def _enter(self, name: str, attributes: Attributes) -> None:
        self._spare -= 1
        self._open.append(tag := name.rpartition(":")[2] if ":" in name else name)
        self._start(tag, attributes)

    def _leave(self, _: str) -> None:
        self._end(self._open.pop())

    def _in_value(self) -> bool:
        return (tag := self._open[-1]) == "v" or (tag == "t" and self._open[-2] != "rPh")  # not a reading aid

    def _add_text(self, text: str) -> None:
        if self._in_value():
            self._text += text
            if len(self._text) > MAX_LINE_CHARS:
                raise InputError(f"a cell has more than {MAX_LINE_CHARS} characters: shorten it")

    def _start(self, tag: str, attributes: Attributes) -> None:
        pass

    def _end(self, tag: str) -> None:
        pass


class _ListParser(XmlParser):
    """Lists the attributes of the elements that are wanted, each named as `parent/tag`."""

    def __init__(self, most_elements: int, wanted: tuple[str, ...]) -> None:
        super().__init__(most_elements)
        self._wanted, self._chars = wanted, 0
        self.found: list[tuple[str, Attributes]] = []

    def _start(self, tag: str, attributes: Attributes) -> None:
        self._text = ""
        if f"{self._open[-2]}/{tag}" in self._wanted:
            kept = {"numFmtId": attributes.get("numFmtId", "0")} if tag == "xf" else attributes
            self.found.append((tag, kept))
            self._chars += 20 + sum(len(value) + 20 for value in kept.values())
            if self._chars > _MOST_LISTED_CHARS:
                raise _too_large("it lists more styles or sheets than Excel allows")


class _StringsParser(XmlParser):
    """Lists the shared strings, in UTF-8, since one wide character makes a `str` four times as large."""

    def __init__(self, most_elements: int) -> None:
        super().__init__(most_elements)
        self.strings: list[bytes] = []

    def _end(self, tag: str) -> None:
        if tag == "si":
            self.strings.append(_written(self._text.replace("x005F_", "")).encode())
            self._text = ""


class _SheetParser(XmlParser):
    """Lists each row's number and its cells by column, until the caller takes them."""

    def __init__(self, most_elements: int, cell: Callable[[Attributes, str], str]) -> None:
        super().__init__(most_elements)
        self.rows: list[tuple[int, dict[int, str]]] = []
        self._cell = cell
        self._row = self._column = self._chars = 0
        self._cells: dict[int, str] = {}
        self._attributes: Attributes = {}

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = column_index_from_string(letters) if letters else self._column + 1
            self._attributes, self._text = attributes, ""
            if self._column > MAX_COLUMNS:
                raise InputError(f"row {self._row} has more than {MAX_COLUMNS} cells: write one sample a row")
        elif tag == "row":
            self._row = int(float(attributes.get("r", self._row + 1)))
            self._cells, self._column, self._chars = {}, 0, 0
            if self._row > MAX_ROWS:
                raise InputError(f"it has more than Excel's {MAX_ROWS} rows: save it as CSV")
        elif tag == "is":
            self._text = ""

    def _end(self, tag: str) -> None:
        if tag == "c" and self._open[-1] == "row":
            cell = self._cells[self._column] = self._text and self._cell(self._attributes, self._text)
            if cell:
                self._spare, self._chars = self._spare + _CELL_ELEMENTS, self._chars + len(cell)
                if self._chars > MAX_LINE_CHARS:
                    raise InputError(f"row {self._row} has more than {MAX_LINE_CHARS} characters: shorten it")
        elif tag == "row":
            self.rows.append((self._row, self._cells))


def _written(value: object) -> str:
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else " ".join(str(value).split())


def _refuse_entities(*_: object) -> None:
    raise _too_large("it declares XML entities, which can unpack without end")


def _too_large(cause: str) -> LimitError:
    return LimitError(f"{cause}: save it again, or as CSV")


def _damaged(cause: str, what: str = XmlParser.WHAT) -> InputError:
    return InputError(f"{what} is damaged ({cause[:60]!r}): save it again")
