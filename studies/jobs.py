"""The jobs of studies and documents. They run like those of `recordings.jobs`, in a process of their own."""

from pathlib import Path

import msgspec

from recordings.jobs import Job
from studies.cohort.options import STATE, StudyOptions, StudyProgress


class RunStudy(Job, frozen=True):
    """Does what `kinelive study` does. `out` is its folder, where `studies.cohort.options` names the results.

    Running it again goes on where it was cancelled. A file that fails is in `files.csv`, and fails no job.
    """

    RUNNER = "studies.cohort.job_runner"
    source: str  # a sheet or a folder
    options: StudyOptions = StudyOptions()

    @property
    def progress_path(self) -> Path:
        return Path(self.out, STATE, "progress.json")

    def progress(self) -> StudyProgress | None:
        """How far each file had come when the job last said so."""
        try:
            return msgspec.json.decode(self.progress_path.read_bytes(), type=StudyProgress)
        except (OSError, msgspec.DecodeError):
            return None


class Report(Job, frozen=True):
    """Writes one recording's report."""

    RUNNER = "studies.compare.job_runner"
    source: str


class Compare(Job, frozen=True):
    """Writes a comparison of recordings."""

    RUNNER = "studies.compare.job_runner"
    sources: tuple[str, ...]
