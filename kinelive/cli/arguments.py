"""The commands. Each has its flags in `flags/`, and its `run` in a module of the same name."""

import argparse
from importlib import import_module
from typing import NoReturn

_COMMANDS = (
    ("demo", "serve", "Serve the dashboard, with simulated wearers."),
    ("serve", "serve", "Start the broker, the worker and the dashboard."),
    ("run", "run", "Start one role alone, against a NATS cluster."),
    ("simulate", "simulate", "Publish a simulated wearer over MQTT."),
    ("replay", "replay", "Publish the samples of a file or a recording over MQTT."),
    ("analyze", "analyze", "Compute every result from a file or a recording."),
    ("report", "report", "Write a recording's report as one HTML file."),
    ("export", "export", "Write a recording's tables as CSV or Parquet."),
    ("compare", "compare", "Compare stages and runs across recordings, in one HTML file."),
    ("train", "train", "Train an activity model on your own labelled recordings or files."),
    ("fit", "fit", "Fit an energy equation and cut-points to your own measured VO2."),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="kinelive", description="A live monitor of human movement.", allow_abbrev=False)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module, summary in _COMMANDS:
        # An abbreviation that works today would break when a later flag shares its start.
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(module=module)
        import_module(f"kinelive.cli.flags.{module}").add_flags(sub)
    return top
