"""Reads a table of samples with a column of labels, and perhaps of people and sites.

Each run of rows with one label goes through the ordinary reader on its own. So a label cannot slip against
its samples, whatever the time column does, and it may start again with each person or activity.
"""

import pickle
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

from ingest.block import MIN_FS_HZ, Block
from ingest.errors import InputError
from ingest.files import open_file
from ingest.files.sheet import Row, normalised
from ingest.files.tables.cells import DELIMITERS, MISSING, split
from ingest.files.text import open_text
from ingest.settings import Settings
from studies.activity.examples import WINDOW_S, Labelled, LabelledStretch, Stream
from studies.cohort import tables

_HEADINGS = {"label": tables.LABEL, "person": tables.PERSON, "site": tables.SITE}
_HEAD_LINES, _LINE_CHARS, _AXES = 200, 10_000, 3
_UNLABELLED = set(MISSING) - {"none"}  # which may be a class of its own


class _TableHeader(NamedTuple):
    lines: list[str]  # all that comes before the samples
    delimiter: str
    at: dict[str, int]

    def keys(self, line: str) -> tuple[str, ...]:
        """The person, site and label of a row."""
        cells = split(line, self.delimiter)
        at = (self.at.get(name, len(cells)) for name in ("person", "site", "label"))
        return tuple(cells[index] if index < len(cells) else "" for index in at)


@dataclass
class _Spool:
    """One sensor's runs, end to end. They wait on disk, since a study may not fit in memory."""

    path: Path
    fs_hz: float
    samples: int = 0
    labelled: list[Labelled] = field(default_factory=list)

    def add(self, blocks: Iterator[Block], label: str) -> None:
        first, zero = self.samples, None
        with self.path.open("ab") as file:
            for block in blocks:
                zero = block.t if zero is None else zero
                index = first + round((block.t - zero) * self.fs_hz)
                pickle.dump(Block(index / self.fs_hz, self.fs_hz, {"acc": block.acc}), file)
                self.samples = index + len(block)
        if label.lower() not in _UNLABELLED:
            self.labelled.append((first / self.fs_hz, self.samples / self.fs_hz, label))


def labelled_table(
    path: Path, options: Mapping[str, Any], scratch: Path, notes: list[str]
) -> dict[Stream, list[LabelledStretch]] | None:
    """`None` if the file has no column of labels."""
    if (header := _header(path)) is None:
        return None
    whole, folder = open_file(path, **options), Path(tempfile.mkdtemp(dir=scratch))
    notes += [f"{path.name}: {note}" for note in whole.notes]
    spools: dict[tuple[str, str], _Spool] = {}
    read = partial(open_file, part := folder / path.name, **{**options, "unit": whole.unit})
    with open_text(path) as file:
        numbered = islice(enumerate(file, 1), len(header.lines), None)
        rows = (row for row in numbered if re.search(r"\d", row[1]))
        for (person, site, label), run in groupby(rows, lambda row: header.keys(row[1])):
            if len(start := list(islice(run, least := int(WINDOW_S * MIN_FS_HZ)))) < least:
                continue
            with part.open("w", encoding="utf-8") as copy:
                copy.writelines(chain(header.lines, (line for _, line in chain(start, run))))
            if (person, site) not in spools:
                fs_hz = whole.fs_hz
                with suppress(InputError):  # a short run may not show its rate
                    fs_hz = own if abs((own := read().fs_hz) / fs_hz - 1) > 0.02 else fs_hz
                spools[person, site] = _Spool(folder / f"{len(spools)}.blocks", fs_hz)
            try:
                spools[person, site].add(read(fs_hz=spools[person, site].fs_hz).blocks(), label)
            except InputError as error:
                raise InputError(_renumbered(str(error), start[0][0] - len(header.lines) - 1)) from None
    found = {}
    for (person, site), spool in spools.items():
        settings = tables.wearer_settings(path.name, {"person": person or None, "site": site or None})
        stream = Stream.of(path.name, partial(_unspooled, spool.path), Settings().changed(settings))
        found[stream] = [stream.stretch(*labelled) for labelled in spool.labelled]
    return found


def _header(path: Path) -> _TableHeader | None:
    """A title may hold the word "activity" too, but it has fewer cells, or is split in another way."""
    try:
        with open_text(path) as file:
            head = list(islice(iter(partial(file.readline, _LINE_CHARS), ""), _HEAD_LINES))
    except InputError:  # it is not text
        return None
    numeric = [number for number, line in enumerate(head) if re.search(r"\d\W+\d", line)]
    sample = head[numeric[len(numeric) // 2]] if numeric else ""
    for delimiter in (mark for mark in DELIMITERS if len(split(sample, mark)) > _AXES):
        for number, line in enumerate(head):
            names = [normalised(cell) for cell in split(line, delimiter)]
            if sum(map(bool, names)) > _AXES and any(re.fullmatch(tables.LABEL, name) for name in names):
                if "file" in names and not any(re.search(r"(?<!h)z(_|$)", name) for name in names):
                    raise InputError(f"{path.name} lists files, not samples: give it with --labels")
                found = tables.headings(Row(dict.fromkeys(names, ""), path.name), _HEADINGS)
                first = next((at for at in numeric if at > number), number + 1)  # past a row of units
                return _TableHeader(head[:first], delimiter, {key: names.index(found[key]) for key in found})
    return None


def _renumbered(message: str, by: int) -> str:
    return re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + by), message, count=1)


def _unspooled(path: Path) -> Iterator[Block]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
