"""Groups a person's parts into sessions, and counts each moment of a session once. Free of I/O."""

import datetime
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.settings import ASSUMED
from recordings.people.means import FieldSums, numbers
from recordings.people.parts import BREAK_S, EPOCH_S, Columns, SessionPart
from recordings.people.records import Amounts
from stream_core.energy.cut_points import CLASSES
from stream_core.live_view.people import site_order

AT, SECONDS, INTENSITY, STEPS, KCAL, KCAL_NET, DISTANCE, T_S, ZERO_AT = range(9)
"""The columns of a tally, which has a row for each epoch. An unknown amount is NaN."""
COUNTED = T_S  # how many of them the index keeps
_AMOUNTS = [SECONDS, STEPS, KCAL, KCAL_NET, DISTANCE]
_CLASS_NUMBERS = {name: float(number) for number, name in enumerate(CLASSES)}
_TOGETHER_S = 60.0
_SAME_STAMP_S = 0.02
_TIME_OF_DAY_S = 1e9  # a later stamp counts from 1970, and an earlier one from some switching on


def counts_at(zero_at: float, t_s: float, logged_at: float) -> float:
    """The moment that gives an epoch its day: its middle, or its arrival if it came ahead of its time."""
    return min(zero_at + t_s + EPOCH_S / 2, logged_at)


class PartDigest:
    """What sessions need of a part's epochs."""

    def __init__(self) -> None:
        self.tally: Floats = np.empty((0, ZERO_AT + 1))
        self.sums, self.assumed = FieldSums(), set[str]()
        self._distance_m = np.nan

    def add(self, epochs: Columns) -> None:
        if not epochs.get("t_s"):
            return
        t_s, zero_at, logged_at, seconds = numbers(epochs, "t_s", "zero_at", "logged_at", "covered_s")
        steps, speed, distance = numbers(epochs, "steps", "speed_kmh", "distance_m")
        kcal, kcal_net = numbers(epochs, "kcal_min", "kcal_net_min") * seconds / 60
        before = np.concatenate([[self._distance_m], distance[:-1]])
        moved = np.where(np.isnan(before), np.minimum(distance, speed * seconds / 3.6), distance - before)
        names = epochs.get("intensity") or [None] * len(t_s)
        intensity = np.array([_CLASS_NUMBERS.get(name) for name in names], dtype=float)
        at = np.minimum(zero_at + t_s + EPOCH_S / 2, logged_at)
        new = np.column_stack([at, seconds, intensity, steps, kcal, kcal_net, moved, t_s, zero_at])
        sums = FieldSums.of(epochs)
        assumed = {key for keys in epochs.get("assumed", ()) for key in keys or () if key in ASSUMED}
        self.tally, self._distance_m = np.vstack([self.tally, new]), distance[-1]
        self.sums.add(sums)
        self.assumed |= assumed


def order(part: SessionPart) -> tuple[float, float, int, str]:
    return _began_at(part), part.first_logged_at, part.number, part.id


def _began_at(part: SessionPart) -> float:
    """A fast stream that its stamps do not date is dated back by its first packet's length. Not so here."""
    if part.first_stamp is None or abs(part.first_stamp - part.from_s - part.zero_at) < _TOGETHER_S:
        return part.first_at
    return max(part.first_at, part.first_logged_at)


def sessions_of(parts: Iterable[SessionPart]) -> list[list[SessionPart]]:
    """One owner's parts that have epochs, grouped and in order."""
    sessions: list[list[SessionPart]] = []
    for part in sorted(parts, key=order):
        if sessions and _continues(sessions[-1], part):
            sessions[-1].append(part)
        else:
            sessions.append([part])
    return sessions


def last_parts(session: Sequence[SessionPart]) -> list[SessionPart]:
    """The latest part of each sensor that was still worn near the end."""
    last_at = max(part.last_at for part in session)
    latest = {part.sensor: part for part in session}
    return [part for part in latest.values() if part.last_at >= last_at - _TOGETHER_S]


def _continues(session: Sequence[SessionPart], part: SessionPart) -> bool:
    if any(each.sensor != part.sensor and each.last_at > _began_at(part) for each in session):
        return True
    if part.first_at - max(each.last_at for each in session) > BREAK_S:
        return False
    if part.ended == "wearer" and any(
        each.sensor == part.sensor and part.logged_at < each.first_logged_at for each in session
    ):
        return False  # it came first, though its own clock says otherwise
    endings = {each.ended for each in last_parts(session)}
    return "wearer" not in endings and endings != {"break"}


class Placed(NamedTuple):
    """A part's epochs in their session."""

    starts: Floats  # on the wall clock
    shares: Floats  # how much of each counts, from 0 to 1


def place(session: Sequence[SessionPart], tallies: Sequence[Floats]) -> list[Placed]:
    """Where two sensors overlap the best site leads, unless it could not tell the intensity."""
    starts = _starts(session, tallies)
    shares = [np.ones(len(tally)) for tally in tallies]
    sources = sorted({_rank(part) for part in session})
    if len({part.sensor for part in session}) > 1:
        taken = np.empty((0, 2))
        for unclassified in (False, True):
            for source in sources:
                spans = [taken]
                for index in (index for index, part in enumerate(session) if _rank(part) == source):
                    chosen = np.isnan(tallies[index][:, INTENSITY]) == unclassified
                    begin, seconds = starts[index][chosen], tallies[index][chosen, SECONDS]
                    spans.append(np.column_stack([begin, begin + seconds]))
                    shares[index][chosen] = 1 - _overlap_s(taken, spans[-1]) / seconds
                taken = _union(np.vstack(spans))
    return [Placed(at, share.round(5).clip(0, 1)) for at, share in zip(starts, shares, strict=True)]


def _rank(part: SessionPart) -> tuple[bool, int, str]:
    return "site" not in part.settings, site_order(part.site), part.sensor


def _starts(session: Sequence[SessionPart], tallies: Sequence[Floats]) -> list[Floats]:
    """Streams that came faster than real time have clock times that say little.

    So a part follows the earlier ones of its sensor, and those of a sensor at the same site that it replaced.
    Such streams from different sites begin together if they were sent together. Stamps outrank both guesses.
    """
    starts: list[Floats] = []
    ahead = [bool(tally[-1, ZERO_AT] + tally[-1, T_S] > tally[-1, AT] + EPOCH_S) for tally in tallies]
    for index, (part, tally) in enumerate(zip(session, tallies, strict=True)):
        # An earlier zero is a better estimate of the same one, and a later one follows a pause.
        own = tally[:, T_S] + np.minimum.accumulate(tally[::-1, ZERO_AT])[::-1]
        if (stamped := _start_by_stamps(part, session[:index], starts)) is not None:
            own += stamped - own[0]
        elif ahead[index] and ahead[0] and starts and abs(own[0] - starts[0][0]) < _TOGETHER_S:
            own += starts[0][0] - own[0]
        for earlier, at, its_tally in zip(session, starts, tallies, strict=False):
            replaced = stamped is None and earlier.site == part.site and earlier.heard_at <= _began_at(part)
            if earlier.sensor == part.sensor or replaced:
                own += max(at[-1] + its_tally[-1, SECONDS] - own[0], 0.0)
        starts.append(own)
    return starts


def _start_by_stamps(
    part: SessionPart, earlier: Sequence[SessionPart], starts: Sequence[Floats]
) -> float | None:
    """Where a part begins, if its stamps seem to be on the same clock as another sensor's."""
    if part.first_stamp is None:
        return None
    others = [
        (part.first_stamp - each.first_stamp, each, float(at[0]))
        for each, at in zip(earlier, starts, strict=True)
        if each.sensor != part.sensor
        and each.first_stamp is not None
        and (each.first_stamp > _TIME_OF_DAY_S) == (part.first_stamp > _TIME_OF_DAY_S)
    ]
    if not others:
        return None
    later_s, other, other_at = min(others, key=lambda each: abs(each[0]))
    is_dated, waited_s = part.first_stamp > _TIME_OF_DAY_S, _began_at(part) - other.heard_at
    if abs(later_s) < _SAME_STAMP_S:  # a spare's clock starts from zero again
        same_site = "site" in part.settings and part.settings["site"] == other.settings.get("site")
        is_shared = is_dated or waited_s < (0.0 if same_site else _TOGETHER_S)
    elif is_dated:  # stamps that only tell when each was sent say nothing more
        is_shared = abs(later_s - (part.first_logged_at - other.first_logged_at)) > EPOCH_S
        is_shared &= waited_s >= 0 or abs(later_s) < BREAK_S
    else:  # sensors that send together were only switched on at different times
        is_shared = waited_s >= 0 and later_s > 0
    earliest_s, latest_s = part.from_s - part.to_s - BREAK_S, other.to_s - other.from_s + BREAK_S
    return other_at + min(max(later_s, earliest_s), latest_s) if is_shared else None


def _union(spans: Floats) -> Floats:
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    ends = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] > ends[:-1]
    return np.column_stack([spans[np.r_[True, apart], 0], ends[np.r_[apart, True]]])


def _overlap_s(union: Floats, spans: Floats) -> Floats:
    if not len(union):
        return np.zeros(len(spans))
    lengths = union[:, 1] - union[:, 0]
    so_far = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
    covered: Floats = np.interp(spans, union.ravel(), so_far.ravel())
    return covered[:, 1] - covered[:, 0]


def counted(tallies: Sequence[Floats], placed: Sequence[Placed]) -> Floats:
    """A session's epochs as far as they count, in the order of `AT`."""
    rows, shares = np.vstack(tallies)[:, :COUNTED], np.concatenate([each.shares for each in placed])
    rows[:, _AMOUNTS] *= shares[:, None]
    rows = rows[shares > 0]
    return rows[np.argsort(rows[:, AT], kind="stable")]


def amounts(rows: Floats) -> Amounts:
    if not len(rows):
        return Amounts()
    known = np.isfinite(rows)
    sums = zip(np.where(known, rows, 0.0).sum(0).tolist(), known.sum(0).tolist(), strict=True)
    total: list[Any] = [value if any_known else None for value, any_known in sums]
    by_class = [
        float(rows[rows[:, INTENSITY] == number, SECONDS].sum()) / 60 for number in range(len(CLASSES))
    ]
    sedentary, light, moderate, vigorous, mvpa = (
        None if total[INTENSITY] is None else minutes for minutes in (*by_class, by_class[2] + by_class[3])
    )
    return Amounts(
        minutes=total[SECONDS] / 60,
        sedentary_min=sedentary,
        light_min=light,
        moderate_min=moderate,
        vigorous_min=vigorous,
        mvpa_min=mvpa,
        steps=None if total[STEPS] is None else round(total[STEPS]),
        kcal=total[KCAL],
        kcal_net=total[KCAL_NET],
        distance_m=total[DISTANCE],
    )


def by_date(rows: Floats) -> Iterator[tuple[datetime.date, Floats]]:
    """Counted rows, split at each local midnight."""
    while len(rows):
        date = datetime.date.fromtimestamp(rows[0, AT])
        midnight = time.mktime((date + datetime.timedelta(days=1)).timetuple())
        end = max(int(np.searchsorted(rows[:, AT], midnight)), 1)
        yield date, rows[:end]
        rows = rows[end:]
