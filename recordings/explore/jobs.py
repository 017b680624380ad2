"""The Explorer's heavy work. It runs like that of `recordings.jobs`, in a process of its own."""

import msgspec

from recordings.jobs import Job, Reanalyse


class BuildCache(Job, frozen=True):
    """Builds the cache of the recording at `out`, which stays as it is."""

    RUNNER = "recordings.explore.job_runner"


class MovedTrack(msgspec.Struct, frozen=True):
    """A track of any recording, with its name and the time of its first sample in a new one."""

    source: str
    track: str
    name: str
    offset_s: float  # after the first sample of all


class SaveEdits(Reanalyse, frozen=True):
    """A re-analysis of `tracks`, if there are any, in place of those of `source`. The first is its own."""

    RUNNER = "recordings.explore.job_runner"
    tracks: tuple[MovedTrack, ...] = ()
