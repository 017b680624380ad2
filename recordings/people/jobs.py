"""The job that exports a person. It lies apart from its work, so that a page can name it."""

from recordings import jobs
from stream_core.worker.roster import RosterEntry


class ExportPerson(jobs.Job, frozen=True):
    """Run it with `recordings.jobs.run`, or a page's job queue."""

    RUNNER = "recordings.people.export"
    person: RosterEntry
    data_folder: str
    recordings: str  # their folder
