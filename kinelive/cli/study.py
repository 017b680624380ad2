"""`kinelive study`: turns a sheet or a folder of files into tables of stages, days and people."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from kinelive.cli import flags
from kinelive.loading import gc_paused

_NOTES_SHOWN = 20


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="SHEET|FOLDER", help="a table with a row for each file, or a folder")
    add("--out", type=Path, required=True, metavar="DIR", help="a run that was interrupted goes on there")
    add(
        "--workers", type=flags.one_to(256, "a number of processes"), metavar="N", help="(default: all cores)"
    )
    add("--epoch", type=flags.one_to(600, "whole seconds"), default=5, metavar="S", help="(default: 5)")
    add("--model", type=Path, metavar="FILE", help="an activity model from `kinelive train`")
    flags.add_stages(parser)
    add = parser.add_argument_group("days").add_argument
    add("--sleep-window", metavar="FROM-TO", help="such as 23:00-07:00: rest in it is not sedentary time")
    add("--diary", type=Path, metavar="FILE", help="a table of person, date, bed and wake")
    add("--valid-hours", type=float, default=10, metavar="H", help="of wear while awake (default: 10)")
    add(
        "--valid-days",
        type=flags.one_to(1000, "a number of days"),
        default=1,
        metavar="N",
        help="for means (default: 1)",
    )
    add = parser.add_argument_group("where the sheet does not say").add_argument
    add("--site", help="such as hip or wrist")
    add("--cut-points", metavar="NAME", help="(default: by site and age)")
    add("--equation", metavar="NAME", help="for energy (default: the one that goes with the cut-points)")
    add("--settings", type=Path, metavar="FILE", help="any wearer settings, as JSON")
    flags.add_overrides(parser)


def run(args: Namespace) -> None:
    with gc_paused():
        from rich.console import Console
        from rich.progress import Progress

        from kinelive.cli import files
        from studies.cohort.options import StudyOptions, StudyProgress
        from studies.cohort.run import run_study

    options = StudyOptions(
        **{key: getattr(args, key) for key in ("timezone", "sleep_window", "valid_hours", "valid_days")},
        diary=args.diary and str(args.diary),
        stages=args.stages and str(args.stages),
        protocol=args.protocol,
        epoch_s=args.epoch,
        model=args.model and str(args.model),
        settings=files.wearer_settings(args) | files.overrides(args),
        workers=args.workers,
    )
    ended: set[int] = set()
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Analysing", total=1.0)

        def tell(progress: StudyProgress) -> None:
            bar.update(task, completed=progress.share)
            for at, file in enumerate(progress.files):
                if at not in ended and file.state not in ("waiting", "running"):
                    ended.add(at)
                    print(f"[{len(ended)}/{len(progress.files)}] {file.file}: {file.state}", file=sys.stderr)

        results = run_study(args.source, args.out, options, tell)
    more = [f"methods.md has {len(results.notes) - _NOTES_SHOWN} more notes."] * (
        len(results.notes) > _NOTES_SHOWN
    )
    for note in (*results.notes[:_NOTES_SHOWN], *more):
        print(note, file=sys.stderr)
    for file, error in results.failed:
        print(f"{file} is left out: {error}", file=sys.stderr)
    valid = int(results.days["valid"].sum())
    print(
        f"Files: {len(results.files) - len(results.failed)} analysed, {len(results.failed)} failed. "
        f"People: {results.people['person'].nunique()}, stages: {len(results.stages)}, "
        f"days: {len(results.days)} ({valid} valid)"
    )
    print(f"Results are in {args.out}")
