"""The `kinelive` command. Each command's module loads only when it runs, so that help comes at once."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ingest.errors import InputError
from kinelive.cli.arguments import parser
from kinelive.loading import loading

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    try:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # the arrays are small: more threads only spin
        with loading():
            command = import_module(f"kinelive.cli.{args.module}")
        command.run(args)
    except InputError as error:
        print(f"kinelive: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
