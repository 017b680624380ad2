"""A user's programs, which know only the public surface. `Version` runs this file under either code.

It answers one call after another, so that the libraries are loaded only once.
"""

import inspect
import io
import os
import pickle
import runpy
import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from operator import attrgetter

import kinelive

LISTS = ("epochs", "steps", "windows", "alerts", "spans", "stages", "markers")


def command(*args):
    """The exit code and the output of `python -m kinelive`."""
    sys.argv[1:], output, code = map(str, args), io.StringIO(), 0
    with redirect_stdout(output), redirect_stderr(output):
        try:
            runpy.run_module("kinelive", run_name="__main__")
        except SystemExit as end:
            code = end.code or 0
    return code, output.getvalue()


def analyze(source, **options):
    analysis = kinelive.analyze(source, **options)
    return {"epochs": analysis.epochs, "steps": analysis.steps, "summary": analysis.summary}


def stream(calls, **options):
    """Each call holds the arguments of a `push`, or else the settings for a `configure`."""
    live, rows = kinelive.Pipeline(**options), {name: [] for name in LISTS}
    for call in calls:
        if "acc" in call:
            results = live.push(**call)
            for name in LISTS:
                rows[name] += getattr(results, name)
        else:
            live.configure(**call)
    return rows | {"summary": live.summary()}


def signature(name):
    """Without its annotations. A default that is no plain value is `...`."""

    def default(value):
        plain = value is inspect.Parameter.empty or isinstance(value, str | int | float | tuple | None)
        return value if plain else ...

    parameters = inspect.signature(attrgetter(name)(kinelive)).parameters.values()
    return inspect.Signature(
        [inspect.Parameter(p.name, p.kind, default=default(p.default)) for p in parameters]
    )


def answer_calls():
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that is printed may land among the answers
    while sys.stdin.buffer.peek(1):
        name, args, options = pickle.load(sys.stdin.buffer)
        module, function = name.split(".")
        try:
            answer = pickle.dumps((getattr(import_module(module), function)(*args, **options), None))
        except Exception:
            answer = pickle.dumps((None, traceback.format_exc()))
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    answer_calls()
