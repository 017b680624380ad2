"""Writes the CSV tables and the summary of `kinelive analyze`."""

import csv
import json
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ingest.errors import InputError
from ingest.shared_files import replace_file
from kinelive.analysis import AnalysisOutput, stage_rows
from recordings.export.cells import cell
from stream_core.fields import value
from stream_core.results import COLUMNS, Alert, Results, Summary


def write(out: Path, output: AnalysisOutput, *, windows: bool) -> Summary:
    """Write row by row, and give the summary. Earlier results in `out` stay unless all goes well."""
    tables = ["epochs", "steps", "windows"] if windows else ["epochs", "steps"]
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as partial:
            alerts = _write_tables(Path(partial), tables, output.results)
            summary = Summary(format=1, source=output.source) | output.pipeline.summary()
            summary["alerts"] = alerts
            text = json.dumps(summary, indent=2, allow_nan=False)
            Path(partial, "summary.json").write_text(text + "\n", encoding="utf-8")
            if stages := stage_rows(summary):
                with Path(partial, "stages.csv").open("w", newline="", encoding="utf-8") as table:
                    rows = ([cell(value(row, key)) for key in COLUMNS["stages"]] for row in stages)
                    csv.writer(table, lineterminator="\n").writerows([COLUMNS["stages"], *rows])
            elif _is_result(earlier := out / "stages.csv"):  # it would pass for this file's
                earlier.unlink()
            for file in list(Path(partial).iterdir()):
                replace_file(file, out / file.name)
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error.strerror}): choose another --out") from None
    return summary


def _is_result(path: Path) -> bool:
    """Whether `write` made this stage table. A user's own can have the same name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(200).startswith(",".join(COLUMNS["stages"][:12]).encode())


def _write_tables(folder: Path, tables: list[str], results: Iterable[Results]) -> list[Alert]:
    alerts = []
    with ExitStack() as files:
        writers = {}
        for table in tables:
            file = files.enter_context((folder / f"{table}.csv").open("w", newline="", encoding="utf-8"))
            writers[table] = csv.writer(file, lineterminator="\n")
            writers[table].writerow(COLUMNS[table])
        for batch in results:
            alerts += batch.alerts
            for table, writer in writers.items():
                writer.writerows([cell(row[key]) for key in COLUMNS[table]] for row in getattr(batch, table))
    return alerts
