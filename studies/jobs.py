"""The jobs that write HTML documents. They run like those of `recordings.jobs`, in a process of their own."""

from recordings.jobs import Job


class Report(Job, frozen=True):
    RUNNER = "studies.compare.job_runner"
    source: str


class Compare(Job, frozen=True):
    RUNNER = "studies.compare.job_runner"
    sources: tuple[str, ...]
