"""A finished report, with each of its tables as a DataFrame and each of its figures as SVG."""

import csv
import math
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ingest.errors import InputError
from recordings.export.cells import cell as safe
from recordings.report import html
from recordings.report.charts import Chart
from recordings.report.formatting import UNKNOWN
from recordings.report.html import Part, Section, Table
from studies.output.cells import Numeral
from studies.output.parts import NamedTable, PartHolder, slug

if TYPE_CHECKING:
    from pandas import DataFrame

_CONTENTS, _FORMAT = "contents.csv", 1
_OUR_FILE = re.compile(r"tables/\w+\.csv|figures/\w+\.svg|settings-\w+\.json")

Record = dict[str, object]


class Findings:
    """The result of `kinelive.compare`, `kinelive.fit` or `kinelive.train`.

    `tables` and `figures` go by the names of their files. `html` is the report, `notes` its warnings,
    and `summary` what the command prints.
    """

    def __init__(
        self,
        document: str,
        sections: Sequence[Section],
        notes: Sequence[str],
        files: Mapping[str, bytes] | None = None,
        frames: Mapping[str, "DataFrame"] | None = None,
    ) -> None:
        self.html, self.notes = document, list(notes)
        self.summary = ""
        self.figures: dict[str, str] = {}
        self._files, self._frames = dict(files or {}), dict(frames or {})
        self._tables: dict[str, list[Table]] = {}
        self._titles: dict[str, str] = {}
        for section in sections:
            for part in _flat(section.parts):
                self._add(section.title, part)

    def _add(self, heading: str, part: Table | Chart) -> None:
        title = ": ".join(filter(None, (heading, part.caption)))
        if isinstance(part, Chart):
            name = _unused(slug(f"{part.caption} {heading}"), self.figures)
            self.figures[name], self._titles[f"figures/{name}.svg"] = part.standalone(), title
            return
        name = part.name if isinstance(part, NamedTable) else _unused(slug(title), self._tables)
        self._tables.setdefault(name, []).append(part)
        self._titles.setdefault(f"tables/{name}.csv", title)

    @cached_property
    def tables(self) -> dict[str, "DataFrame"]:
        """Numbers are unrounded. Where the report gives a reason in place of one, it is in `note`."""
        return {name: _frame(tables) for name, tables in self._tables.items()} | self._frames

    def __repr__(self) -> str:
        return f"Findings(tables: {', '.join([*self._tables, *self._frames])}; {len(self.figures)} figures)"

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `report.html`, any model or settings, `tables/` and `figures/`."""
        html.save(self.html, Path(folder, "report.html"))
        self.save_parts(Path(folder))

    def save_parts(self, folder: Path) -> None:
        """All but the report. An earlier run's tables and figures go, since they would pass for these."""
        try:
            for kind in ("tables", "figures"):
                (folder / kind).mkdir(parents=True, exist_ok=True)
            for earlier in _listed(folder):
                earlier.unlink(missing_ok=True)
            for name, content in self._files.items():
                (folder / name).write_bytes(content)
            titles = self._titles | {f"tables/{name}.csv": name for name in self._frames}
            titles |= dict.fromkeys(self._files, "")
            rows = ((file, title, _FORMAT) for file, title in titles.items())
            _write(folder / _CONTENTS, ("file", "title", "format"), rows)
            for name, frame in self.tables.items():
                _write(folder / "tables" / f"{name}.csv", frame.columns, frame.itertuples(False, None))
            for name, drawing in self.figures.items():
                (folder / "figures" / f"{name}.svg").write_text(drawing, encoding="utf-8")
        except OSError as error:
            raise InputError(
                f"cannot write {error.filename or folder} ({error.strerror}): close it if it is open, or "
                "choose another --out"
            ) from None


def _flat(parts: Iterable[Part]) -> Iterator[Table | Chart]:
    for part in parts:
        if isinstance(part, Table | Chart):
            yield part
        elif isinstance(part, PartHolder | list):
            yield from _flat(part.parts if isinstance(part, PartHolder) else part)


def _unused(name: str, taken: Container[str]) -> str:
    found, count = name or "untitled", 1
    while found in taken:
        found = f"{name}_{(count := count + 1)}"
    return found


def _cells(table: Table) -> Iterator[list[tuple[str, object]]]:
    """Each row of the file, as pairs of a column and a cell."""
    about = list(table.about.items()) if isinstance(table, NamedTable) else []
    headers = [(each, "") if isinstance(each, str) else each for each in table.headers]
    columns: list[str] = []
    for header in headers:
        columns.append(_unused(slug(" ".join(header)), [*columns, *dict(about)]))
    words = 1 + len(table.left)
    for row in table.rows:
        pairs = list(zip(columns, row, strict=True))
        if isinstance(table, NamedTable) and table.across:
            for (label, unit), value in zip(headers[words:], row[words:], strict=True):
                alone = isinstance(value, Numeral) and list(value.numbers) == [""]
                yield [*about, *pairs[:words], (table.across, label), (slug(unit) * alone, value)]
        else:
            yield [*about, *pairs]


def _frame(tables: Sequence[Table]) -> "DataFrame":
    import pandas as pd  # a quarter of a second, which a report alone need not wait for

    rows = [row for table in tables for row in _cells(table)]
    numeric = {"", *(column for row in rows for column, value in row if isinstance(value, Numeral | Real))}
    records = []
    for row in rows:
        record, reasons = Record(), []
        for column, value in row:
            if isinstance(value, Numeral):
                for part, given in value.numbers.items():
                    record["_".join(filter(None, (column, part))) or "value"] = given
            elif column in numeric and isinstance(value, str):
                reasons += [f"{column}: {value}".removeprefix(": ")] * (value not in ("", UNKNOWN))
            else:
                record[column] = None if value == UNKNOWN else value
        records.append(record | ({"note": "; ".join(reasons)} if reasons else {}))
    frame = pd.DataFrame(records)
    return frame[sorted(frame.columns, key=lambda column: column == "note")]


def _write(path: Path, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    # Without the mark, Excel would garble the units.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for row in rows:
            writer.writerow(None if isinstance(one, float) and math.isnan(one) else safe(one) for one in row)


def _listed(folder: Path) -> list[Path]:
    contents = folder / _CONTENTS
    with (
        suppress(FileNotFoundError, csv.Error),
        contents.open(encoding="utf-8-sig", errors="replace") as file,
    ):
        return [folder / row[0] for row in csv.reader(file) if row and _OUR_FILE.fullmatch(row[0])]
    return []
