"""`kinelive report`."""

from argparse import Namespace

from kinelive.cli import recorded
from recordings import build, report


def run(args: Namespace) -> None:
    with build.opened(args.file) as recording:
        recorded.tell(args.file, recording.about.warnings)
        recorded.save(report.render(recording), args.out)
