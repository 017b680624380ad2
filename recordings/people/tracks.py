"""What tells whether a recording's track is one that the history has, and whose it is."""

import hashlib
from itertools import groupby

from recordings.people.parts import Row
from recordings.storage.format import INPUT
from recordings.storage.reader import Track

_FOR_EVER_S = 1e9


def key_of(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:24]


def stream_of(track: Track) -> str:
    """The same in every copy and re-analysis, since those keep the times at which the inputs arrived."""
    return key_of(track.sensor, round(_first_arrival(track), 3))


def arrivals(track: Track) -> tuple[float, float]:
    """When its first samples and its last input reached the log."""
    last = track.latest(INPUT, _FOR_EVER_S)
    return _first_arrival(track), track.info.started_at + (last[0] if last else track.info.duration_s)


def settings_of(track: Track) -> list[tuple[float, Row]]:
    """Each state of the settings, with the time from which it held."""
    states = [(t_s, methods["settings"]) for t_s, methods in track.methods]
    states = states or [(0.0, track.summary["methods"]["settings"])]
    return [next(same) for _, same in groupby(states, key=lambda state: state[1])]


def _first_arrival(track: Track) -> float:
    return next((entry.logged_at for entry in track.entries() if entry.kind == "raw"), track.info.started_at)
