"""Makes what a command prints UTF-8, where Windows would write its code page to a pipe or a file."""

import io
import sys


def use_utf8() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
