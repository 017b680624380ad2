"""`kinelive analyze`."""

from argparse import Namespace

from ingest.settings import Settings
from kinelive import export
from kinelive.api import offline
from kinelive.cli import recorded
from kinelive.cli.inputs import open_table, wearer_changes, with_progress
from kinelive.cli.own import read_model
from stream_core.processor import Row
from stream_core.processors import FLAGS


def run(args: Namespace) -> None:
    changes, model = wearer_changes(args), args.model and read_model(args.model)
    if recorded.is_given(args):
        for track, summary in recorded.analyze(args, changes, model):
            print(f"{track}:", *_report(summary), sep="\n")
    else:
        pipeline = offline(Settings().changed(changes), args.epoch, args.span, windows=args.windows)
        pipeline.use_model(model)
        table = open_table(args)
        results = map(pipeline.push, with_progress(table, "Analysing"))
        summary = export.write(args.out, pipeline, results, table.describe(), windows=args.windows)
        print(*_report(summary), sep="\n")
    print(f"Results are in {args.out}")


def _report(summary: Row) -> list[str]:
    def shown(key: str, digits: int) -> str:
        return "unknown" if summary[key] is None else f"{summary[key]:.{digits}f}"

    lines = [
        f"{summary['duration_s'] / 60:.1f} min at {summary['fs_hz']:g} Hz. "
        f"MVPA minutes: {shown('mvpa_min', 1)}, kcal: {shown('kcal', 0)}, steps: {summary['steps']}"
    ]
    if summary["duration_s"] < summary["methods"]["epoch_s"]:
        lines.append("The file is shorter than one epoch, so epochs.csv has no rows.")
    if assumed := summary["methods"]["assumed"]:
        lines.append("Assumed: " + ", ".join(f"{key} {value}" for key, value in assumed.items()))
    return lines + [
        f"For {minutes:.1f} min: {FLAGS[flag]}" for flag, minutes in summary["flagged_min"].items()
    ]
