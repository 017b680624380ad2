"""The process that writes a report or a comparison, for a job of `studies.jobs`."""

from contextlib import ExitStack
from pathlib import Path

from recordings.jobs import runner
from recordings.storage import build
from studies import compare
from studies.jobs import Compare, Report


def _do(job: Report | Compare) -> None:
    with ExitStack() as files:
        sources = [job.source] if isinstance(job, Report) else job.sources
        opened = [files.enter_context(build.opened(Path(source))) for source in sources]
        document = compare.report(opened[0]) if isinstance(job, Report) else compare.render(opened)
    Path(job.out).write_text(document, encoding="utf-8")


if __name__ == "__main__":
    runner.main(Report | Compare, _do)
