"""`kinelive compare`."""

from argparse import Namespace
from contextlib import ExitStack

from kinelive.cli import recorded
from recordings.storage import build
from studies import compare


def run(args: Namespace) -> None:
    with ExitStack() as files:
        recordings = [files.enter_context(build.opened(path)) for path in args.files]
        for recording in recordings:
            recorded.tell(recording.path, recording.about.warnings)
        recorded.save(compare.render(recordings), args.out)
