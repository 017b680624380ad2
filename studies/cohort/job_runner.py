"""The process that runs a study, for a `RunStudy` job of `studies.jobs`."""

from contextlib import suppress
from pathlib import Path

import msgspec

from ingest.shared_files import replace_file
from recordings.jobs import runner
from studies.cohort.options import StudyProgress
from studies.cohort.run import run_study
from studies.jobs import RunStudy


def _do(job: RunStudy) -> None:
    reporter = runner.ProgressReporter()

    def tell(progress: StudyProgress) -> None:
        with suppress(OSError):  # the next one will do
            (draft := job.progress_path.with_suffix(".draft")).write_bytes(msgspec.json.encode(progress))
            replace_file(draft, job.progress_path)
        reporter.tell(progress.share)

    run_study(Path(job.source), Path(job.out), job.options, tell)


if __name__ == "__main__":
    runner.main(RunStudy, _do)
