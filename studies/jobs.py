"""The jobs that write HTML documents. They run like those of `recordings.jobs`, in a process of their own."""

from recordings.jobs import Job


class Report(Job, frozen=True):
    """Writes one recording's report."""

    RUNNER = "studies.compare.job_runner"
    source: str


class Compare(Job, frozen=True):
    """Writes a comparison of recordings."""

    RUNNER = "studies.compare.job_runner"
    sources: tuple[str, ...]
