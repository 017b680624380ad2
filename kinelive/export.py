"""Writes the result files of `analyze`."""

import csv
import json
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ingest.errors import InputError
from recordings.export.cells import cell
from stream_core.pipeline import Results, SensorPipeline
from stream_core.processor import Row
from stream_core.results import COLUMNS, Alert


def write(
    out: Path, pipeline: SensorPipeline, results: Iterable[Results], source: Row, *, windows: bool
) -> Row:
    """Write row by row, and give the summary. Earlier results in `out` stay unless all goes well."""
    kinds = [kind for kind in ("epochs", "steps", "windows") if windows or kind != "windows"]
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as partial:
            alerts = _write_tables(Path(partial), kinds, results)
            summary = {"format": 1, "source": source, **pipeline.summary(), "alerts": alerts}
            text = json.dumps(summary, indent=2, allow_nan=False)
            Path(partial, "summary.json").write_text(text + "\n", encoding="utf-8")
            for file in list(Path(partial).iterdir()):
                file.replace(out / file.name)
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error.strerror}): choose another --out") from None
    return summary


def _write_tables(folder: Path, kinds: list[str], results: Iterable[Results]) -> list[Alert]:
    alerts = []
    with ExitStack() as files:
        writers = {}
        for kind in kinds:
            file = files.enter_context((folder / f"{kind}.csv").open("w", newline="", encoding="utf-8"))
            writers[kind] = csv.writer(file, lineterminator="\n")
            writers[kind].writerow(COLUMNS[kind])
        for batch in results:
            alerts += batch.alerts
            for kind, writer in writers.items():
                writer.writerows([cell(row[name]) for name in COLUMNS[kind]] for row in getattr(batch, kind))
    return alerts
