"""The commands. Each has its flags in `flags/`, and its `run` in a module of the same name."""

import argparse
from importlib import import_module
from typing import NoReturn

_COMMANDS = (
    ("demo", "serve", "Serve the dashboard, with simulated wearers."),
    ("serve", "serve", "Start the broker, the worker and the dashboard."),
    ("simulate", "simulate", "Publish a simulated wearer over MQTT."),
    ("replay", "replay", "Publish a file's samples over MQTT."),
    ("analyze", "analyze", "Compute every result from a file."),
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
