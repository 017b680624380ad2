"""Writes the CSV tables and the summary of `kinelive analyze`."""

import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path

from ingest.errors import InputError
from ingest.shared_files import replace_file
from kinelive.analysis import AnalysisOutput, stage_rows
from recordings.export.cells import lines
from stream_core.results import COLUMNS, Alert, Results, Summary

_BATCH_ROWS = 500  # since writing has a cost for each column of a batch
_STARTS = {"stages.csv": ",".join(COLUMNS["stages"][:12]), "steps.csv": "t_s"}
"""How `write` starts the tables that not every analysis has. A user's own can have the same name."""


def write(out: Path, output: AnalysisOutput, *, windows: bool) -> Summary:
    """Write row by row, and give the summary. Earlier results in `out` stay unless all goes well."""
    names = ("epochs", "steps", "windows") if windows else ("epochs", "steps")
    tables = {name: keys for name in names if (keys := output.columns(name))}
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as partial:
            alerts = _write_tables(Path(partial), tables, output.results)
            summary = Summary(format=1, source=output.source) | output.summary()
            if output.pipeline.is_whole:
                summary["alerts"] = alerts
            text = json.dumps(summary, indent=2, allow_nan=False)
            Path(partial, "summary.json").write_text(text + "\n", encoding="utf-8")
            if stages := stage_rows(summary):
                with Path(partial, "stages.csv").open("w", newline="", encoding="utf-8") as table:
                    table.write(lines([key, *(row.get(key) for row in stages)] for key in COLUMNS["stages"]))
            for name, start in _STARTS.items():
                if not Path(partial, name).exists() and _starts_with(out / name, start):
                    (out / name).unlink()  # it would pass for this file's
            for file in list(Path(partial).iterdir()):
                replace_file(file, out / file.name)
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error.strerror}): choose another --out") from None
    return summary


def _starts_with(path: Path, text: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(200).startswith(text.encode())


def _write_tables(
    folder: Path, tables: Mapping[str, Sequence[str]], results: Iterable[Results]
) -> list[Alert]:
    alerts = []
    with ExitStack() as stack:
        files = {}
        for table, keys in tables.items():
            files[table] = stack.enter_context(
                (folder / f"{table}.csv").open("w", newline="", encoding="utf-8")
            )
            files[table].write(lines([key] for key in keys))
        for batch in _batched(results):
            alerts += batch.alerts
            for table, file in files.items():
                file.write(lines(_columns(getattr(batch, table), tables[table])))
    return alerts


def _columns(rows: Iterable[Mapping[str, object]], keys: Sequence[str]) -> Iterable[Sequence[object]]:
    values = map(itemgetter(*keys), rows)
    return zip(*values, strict=True) if len(keys) > 1 else [list(values)]


def _batched(results: Iterable[Results]) -> Iterator[Results]:
    batch = Results()
    for more in results:
        batch += more
        if len(batch.epochs) + len(batch.steps) + len(batch.windows) >= _BATCH_ROWS:
            yield batch
            batch = Results()
    yield batch
