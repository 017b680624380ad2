"""`kinelive report`."""

from argparse import Namespace

from kinelive.cli import recorded
from recordings.storage import build
from studies import compare


def run(args: Namespace) -> None:
    with build.opened(args.file) as recording:
        recorded.tell(args.file, recording.about.warnings)
        recorded.save(compare.report(recording), args.out)
