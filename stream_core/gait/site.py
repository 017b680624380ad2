"""The processor that recognises from walking and running where a sensor is worn, and flags a wrong site."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Annotated, ClassVar, NamedTuple, TypedDict

from ingest.block import Block, Floats
from ingest.settings import ASSUMED, LOWER_LEG, TRUNK, WRISTS, Settings, Site
from stream_core.fields import Field, fields_of
from stream_core.gait import site_model
from stream_core.gait.limb import THIGH
from stream_core.gait.periods import Autocorrelation
from stream_core.gait.recent import RecentSignal, arrival_s
from stream_core.gait.site_model import GROUPS, SiteNetwork, Strides
from stream_core.processor import EPSILON_S, VERY_LOW_RATE_HZ, Event, Processor, Reading, Row, Span, Stretch

LOOK_S = 5.0
RELAXED = 4  # times as long between looks, while the latest all agree
LOOKS = (4, 8)  # the fewest and the most that a verdict rests on
FORGET_S = 180.0  # the sensor may have been moved since
MOST_OTHER = 0.2  # probability that a rhythm is not gait, over which a look is dropped
SURE = 0.85  # mean probability that names a group
RULED_OUT = 0.03  # the same, under which the site that is set is contradicted

NAMES: dict[str, Site] = {"trunk": "hip", "wrist": "wrist", "thigh": "thigh", "lower_leg": "ankle"}
"""The site that stands for each group."""

_LOOKS_LIKE: dict[Site, tuple[str, ...]] = {
    **dict.fromkeys(TRUNK, ("trunk",)),
    **dict.fromkeys(WRISTS, ("wrist",)),
    **dict.fromkeys(LOWER_LEG, ("lower_leg", "thigh")),  # no real lower leg has been learned from
    "thigh": ("thigh",),
    "pocket": ("thigh", "trunk"),  # of a jacket, or at the back
    **dict.fromkeys(("hand", "backpack"), ("trunk", "wrist", "thigh")),
}
MEMBERS = dict(zip(GROUPS, (TRUNK, WRISTS, THIGH, LOWER_LEG), strict=True))
_TIME = attrgetter("t_s")


class SiteRow(TypedDict, total=False):
    site_seen: Annotated[str | None, Field("Site recognised", method="Where the last walking or running "
        "shows the sensor to be: hip for anywhere on the trunk, wrist, thigh for a pocket too, or ankle for "
        "the lower leg. It is empty when unsure, and changes no other figure.")]  # fmt: skip


class Look(NamedTuple):
    """What one look at the signal showed."""

    t_s: float
    shares: tuple[float, ...]  # the probability of each of `GROUPS`
    running: bool
    hard: bool


class SiteCheck(Processor):
    """Looks at two strides every few seconds, and speaks only when several looks agree."""

    FIELDS = fields_of(SiteRow, group="Activity", uses=("site_seen",))
    RUNS_DESPITE = frozenset({"wrong_unit"})  # which is how a running ankle looks from the trunk
    FLAGS: ClassVar[Mapping[str, str]] = {
        "site_seems_trunk": "The sensor moves as on the hip, lower back or chest, not as at the site that is "
        "set. Set the site, or effort and activity may be far off.",
        "site_seems_wrist": "The sensor moves as on a wrist. Set the site to a wrist, or steps, effort and "
        "activity may be far off.",
        "site_seems_thigh": "The sensor moves as on a thigh or in a trouser pocket. Set the site to thigh or "
        "pocket, or steps, effort and activity may be far off.",
        "site_seems_lower_leg": "The sensor moves as on an ankle, shin or foot. Set the site to ankle, tibia "
        "or foot, or most steps may be missed.",
        "site_seems_limb": "The sensor moves as on an ankle, thigh or wrist, not as on the trunk. Set the "
        "site, or steps, effort and activity may be far off.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._sampler: StrideSampler | None = None
        self._site: Site | None = None
        self._looks: list[Look] = []
        self._judged: tuple[object, tuple[Site | None, str | None]] = None, (None, None)  # the last verdict

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        site: Site = settings.known("site")
        if site != self._site:  # the sensor may have been moved as well
            self._sampler, self._site = None, site
            self._looks.clear()
        if block.fs_hz < VERY_LOW_RATE_HZ:
            self._sampler = None
            return ()
        if self._sampler is None or block.offset == 0:
            self._sampler = StrideSampler(float(block.t_s[0]), float(block.fs_hz))
        self._sampler.extend(block.acc)
        del self._looks[: -LOOKS[1] - 1]  # one may be newer than the span
        while self._sampler.is_due:
            t_s, strides = self._sampler.take()
            if strides and (look := judge(t_s, strides, site_model.shipped())):
                self._looks.append(look)
                if is_settled(self._looks):
                    self._sampler.skip(RELAXED - 1)
        return ()

    def get(self, span: Span) -> Reading[SiteRow]:
        end_s, given = span.end_s, span.settings.site
        first = bisect_right(self._looks, end_s - FORGET_S, key=_TIME)
        looks = self._looks[first : bisect_left(self._looks, end_s - EPSILON_S, key=_TIME)][-LOOKS[1] :]
        if len(looks) < LOOKS[0] or span.settings.known("site") != self._site:
            return Reading({"site_seen": None})
        if self._judged[0] != (looks, given):
            self._judged = (looks, given), verdict(looks, given, end_s)
        seen, flag = self._judged[1]
        return Reading({"site_seen": seen}, [flag] if flag else [])

    def looks_back(self, stretch: Stretch) -> bool:
        return True

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        return {
            "site_seen": f"a network on the harmonics of two strides, over {LOOKS[0]} to {LOOKS[1]} looks"
        }


class StrideSampler:
    """Describes the latest strides of one run of samples, every `LOOK_S`."""

    def __init__(self, start_s: float, fs_hz: float) -> None:
        self._trace = RecentSignal(start_s, fs_hz, site_model.RATE_HZ)
        self._autocorrelation = Autocorrelation(self._trace.fs_hz)
        self._next = self._hop = int(LOOK_S * self._trace.fs_hz)

    @property
    def is_due(self) -> bool:
        return self._next <= self._trace.count

    def extend(self, acc: Floats) -> None:
        self._trace.extend(acc)

    def take(self) -> tuple[float, Strides | None]:
        stop, self._next = self._next, self._next + self._hop
        return arrival_s(self._trace.clock, stop - 1), site_model.describe(
            self._trace, self._autocorrelation, stop
        )

    def skip(self, looks: int) -> None:
        self._next += looks * self._hop


def judge(t_s: float, strides: Strides, network: SiteNetwork) -> Look | None:
    """`None` for a rhythm that may not be gait."""
    *shares, other = network.probabilities(strides.features).tolist()
    if other > MOST_OTHER:
        return None
    return Look(t_s, tuple(share / (1 - other) for share in shares), strides.running, strides.hard)


def is_settled(looks: Sequence[Look]) -> bool:
    latest = [look.shares for look in looks[-LOOKS[0] :]]
    return len(latest) == LOOKS[0] and max(map(min, *latest)) > SURE


def verdict(looks: Sequence[Look], given: Site | None, now_s: float) -> tuple[Site | None, str | None]:
    """The site that the looks show, and a flag if they rule out the one that is given or assumed."""
    looks = [look for look in looks[-LOOKS[1] :] if look.t_s > now_s - FORGET_S]
    if len(looks) < LOOKS[0]:
        return None, None
    columns = zip(GROUPS, *(look.shares for look in looks), strict=True)
    shares = {group: math.fsum(column) / len(column) for group, *column in columns}
    group = next((group for group in GROUPS if shares[group] > SURE), None)
    site: Site = given or ASSUMED["site"]
    if group and site in MEMBERS[group]:
        return NAMES[group], None
    possible = _LOOKS_LIKE[site]
    if site in WRISTS and not all(look.running for look in looks):
        possible += ("trunk", "thigh")  # a walker's hand may push a pram, or rest in a pocket
    if given == "hip" and not all(look.hard for look in looks):
        possible += ("thigh",)  # the side of the hip can feel one leg as a pocket does
    if math.fsum(shares[name] for name in possible) > RULED_OUT:
        return None, None
    if group:
        return NAMES[group], f"site_seems_{group}"
    return None, "site_seems_limb" if site in TRUNK else None
