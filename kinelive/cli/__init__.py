"""The `kinelive` command. Each subcommand is a module with `add_flags` and `run`.

Those modules import what is heavy inside `run`, so that help comes at once.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import kinelive
from ingest.errors import InputError
from kinelive.cli import (
    analyze,
    compare,
    export,
    fit,
    import_file,
    replay,
    report,
    run,
    serve,
    simulate,
    study,
    train,
)
from kinelive.console import use_utf8

_INTERRUPTED = 130
_COMMANDS = (
    ("demo", serve, "Serve the dashboard, with simulated wearers."),
    ("serve", serve, "Start the broker, the worker and the dashboard."),
    ("run", run, "Start a single role, against a NATS cluster."),
    ("simulate", simulate, "Publish a simulated wearer over MQTT."),
    ("replay", replay, "Publish the samples of a file or a recording over MQTT."),
    ("analyze", analyze, "Compute every result from a file or a recording."),
    ("import", import_file, "Make a recording of a sensor's file, with any heart, treadmill or gas files."),
    ("report", report, "Write the report of a recording or a file, as one HTML file."),
    ("export", export, "Write a recording's tables as CSV or Parquet."),
    ("study", study, "Turn a sheet or a folder of files into tables of stages, days and people."),
    ("compare", compare, "Compare stages and runs across recordings or files, in one HTML file."),
    ("train", train, "Train an activity model on your own labelled recordings or files."),
    ("fit", fit, "Fit an energy equation and cut-points to your own measured VO2."),
)


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


class _ShowVersion(argparse.Action):  # argparse's own needs the version at each start, and finding it is slow
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"kinelive {kinelive.__version__}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = _ArgumentParser("kinelive", description="A live monitor of human movement.", allow_abbrev=False)
    top.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module, summary in _COMMANDS:
        # An abbreviation that works today would break when a later flag shares its start.
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=module.run)
        module.add_flags(sub)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    use_utf8()
    args = parser().parse_args(argv)
    try:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # the arrays are small: more threads only spin
        args.run(args)
    except InputError as error:
        print(f"kinelive: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
