"""Turns labelled stretches of samples into one row of features for each second."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ingest.block import Block
from ingest.errors import InputError
from ingest.settings import Settings, Site
from ingest.timing.timeline import Timeline
from recordings.report.formatting import short_list
from stream_core.activity import features
from stream_core.activity.features.base import MAX_BATCH_S, Features, Ints
from stream_core.activity.model import MAX_CLASSES
from stream_core.chunker import Chunker
from stream_core.processor import EPSILON_S, Span
from stream_core.quality import monitor
from stream_core.quality.calibration import AutoCalibration, calibrated

MIN_LABEL_S = 10
FENCE = 1.5  # interquartile ranges beyond the quartiles
WINDOW_S = 4
"""The longest of the extractors' windows. All get the same seconds, so that their scores compare."""

_LEAD_S = 60  # read before a stretch, for filters to settle
_OVERRUN_S = 5  # by which a stretch may pass the end of its file without remark
_BODY = ("age_y", "sex", "mass_kg", "height_cm")


Labelled = tuple[float, float, str]  # from and to, in seconds since the first sample


@dataclass(frozen=True, eq=False)
class Stream:
    """One sensor's samples, which can be read more than once, and its settings over time."""

    name: str
    blocks: Callable[[], Iterator[Block]]
    settings_at: Callable[[float], Settings]
    offset_s: float = 0.0  # of its first sample, from that of its recording

    @classmethod
    def of(cls, name: str, blocks: Callable[[], Iterator[Block]], settings: Settings) -> "Stream":
        return cls(name, blocks, lambda _: settings)

    def stretch(self, from_s: float, to_s: float, label: str) -> "LabelledStretch":
        settings = self.settings_at((from_s + to_s) / 2)
        return LabelledStretch(self, from_s, to_s, label, settings.person or "", settings.site)


class LabelledStretch(NamedTuple):
    """A part of a stream that has one label."""

    stream: Stream
    from_s: float
    to_s: float
    label: str
    person: str  # empty if not known
    site: Site | None
    where: str = ""  # the row of a label sheet that gave its times


@dataclass(frozen=True, eq=False)
class Examples:
    """The features, label and person of each labelled second."""

    values: dict[str, NDArray[np.float32]]  # by extractor
    label: Ints  # into `classes`
    person: Ints  # into `people`
    clock_s: Ints  # rising, with a leap from each stream to the next
    classes: tuple[str, ...]
    people: tuple[str, ...]
    has_body: bool  # everyone's age, sex and size is known
    simulated: bool
    streams: tuple[tuple[str, int], ...] = ()  # each one's name, and its zero on `clock_s`
    outlier: NDArray[np.bool_] | None = None  # seconds that are tested, but never fitted


def examples(
    stretches: Sequence[LabelledStretch],
    extractors: Collection[str],
    notes: list[str],
    done: Callable[[], None],
) -> Examples:
    """`done` is called after each stream."""
    by_stream = defaultdict(list)
    for stretch in stretches:
        by_stream[stretch.stream].append(stretch)
    values, owners, clocks, start_s, streams = defaultdict(list), list[LabelledStretch](), [], 0, []
    for stream, own in by_stream.items():
        described, end_s = _describe(stream, own, extractors, notes)
        owner = _owners(own, end_s, notes)
        end_s, owners = end_s[owner >= 0], owners + [own[index] for index in owner[owner >= 0]]
        for name, (all_s, rows) in described.items():
            values[name].append(rows[all_s.searchsorted(end_s)])
        clocks.append(end_s + start_s)
        streams.append((stream.name, start_s))
        start_s += int(end_s.max(initial=0)) + _LEAD_S
        done()
    classes = _classes(stretches, Counter(stretch.label for stretch in owners), notes)
    kept = np.array([stretch.label in classes for stretch in owners])
    owners = [stretch for stretch in owners if stretch.label in classes]
    people, person = np.unique([stretch.person for stretch in owners], return_inverse=True)
    if missing := sorted({stretch.person for stretch in stretches} - set(people)):
        notes.append(f"Left out, with no usable labelled second: {short_list(missing)}.")
    settings = [stretch.stream.settings_at(stretch.to_s - 1) for stretch in set(owners)]
    return Examples(
        {name: np.concatenate(parts, dtype=np.float32)[kept] for name, parts in values.items()},
        np.array([classes.index(stretch.label) for stretch in owners]),
        person,
        np.concatenate(clocks)[kept],
        classes,
        tuple(people.tolist()),
        all(getattr(each, name) is not None for each in settings for name in _BODY),
        any(each.simulated for each in settings),
        tuple(streams),
    )


def with_outliers(data: Examples, notes: list[str]) -> Examples:
    """Marks ENMO beyond Tukey's fences. They are each person's own, so that no test person moves them."""
    enmo = data.values["musa"][:, features.extractor("musa").NAMES.index("enmo_mg")]
    outlier, pair = np.zeros(len(enmo), bool), data.person * len(data.classes) + data.label
    for own in (pair == each for each in np.unique(pair)):
        low, high = np.percentile(enmo[own], (25, 75))
        outlier[own] = (enmo[own] < low - FENCE * (high - low)) | (enmo[own] > high + FENCE * (high - low))
    notes.append(f"{outlier.sum()} of {len(outlier)} seconds are outliers: they are tested, but not fitted.")
    return replace(data, outlier=outlier)


def _classes(
    stretches: Sequence[LabelledStretch], seconds: Counter[str], notes: list[str]
) -> tuple[str, ...]:
    labels = sorted({stretch.label for stretch in stretches})
    if brief := [label for label in labels if seconds[label] < MIN_LABEL_S]:
        notes.append(f"Left out, with under {MIN_LABEL_S} usable seconds: {short_list(brief)}.")
    classes = tuple(label for label in labels if label not in brief)
    if not 2 <= len(classes) <= MAX_CLASSES:
        raise InputError(
            f"a model needs 2 to {MAX_CLASSES} labels of {MIN_LABEL_S} s or more, in stretches of over "
            f"{WINDOW_S} s, and there are {len(classes)}: check the labels ({short_list(labels)})"
        )
    return classes


def _owners(stretches: list[LabelledStretch], end_s: Ints, notes: list[str]) -> Ints:
    """The stretch that holds each window whole, or −1. A window under two labels belongs to neither."""
    joined: list[list[float]] = []
    last = None
    for index in sorted(range(len(stretches)), key=lambda i: (*stretches[i][3:5], stretches[i].from_s)):
        now = stretches[index]
        if last == (last := (now.label, now.person)) and now.from_s <= joined[-1][1] + EPSILON_S:
            joined[-1][1] = max(joined[-1][1], now.to_s)
        else:
            joined.append([now.from_s, now.to_s, index])
    owner, touching = np.full(len(end_s), -1), np.zeros(len(end_s), int)
    for from_s, to_s, at in joined:
        owner[slice(*end_s.searchsorted((from_s + WINDOW_S - EPSILON_S, to_s + EPSILON_S)))] = at
        touching[slice(*end_s.searchsorted((from_s + EPSILON_S, to_s + WINDOW_S - EPSILON_S)))] += 1
    if (clashes := int(((owner >= 0) & (touching > 1)).sum())) > WINDOW_S:
        notes.append(f"{stretches[0].stream.name}: {clashes} s have two labels or wearers, and are left out.")
    return np.where(touching > 1, -1, owner)


def _describe(
    stream: Stream, stretches: list[LabelledStretch], names: Collection[str], notes: list[str]
) -> tuple[dict[str, Features], Ints]:
    """The features, calibrated as in the pipeline, and the sound seconds that every extractor has."""
    extractors = {name: features.extractor(name)() for name in names}
    parts: dict[str, list[Features]] = {name: [] for name in names}
    timeline, chunker = Timeline(1), Chunker(MAX_BATCH_S)
    quality, faults = monitor.Monitor(monitor.REVIEW_S, AutoCalibration()), dict[int, str]()

    def review(now_s: int, *, last: bool = False) -> None:
        start_s = max(now_s - monitor.REVIEW_S, 0)
        if chunker.grid and (count := quality.count(start_s, now_s)):
            fs_hz = chunker.grid.fs_hz
            span = Span(start_s, now_s, count / fs_hz, fs_hz, stream.settings_at(now_s))
            if fault := quality.fault(span):
                faults.update(dict.fromkeys(range(start_s + 1, now_s + 1), fault))
            quality.review(span)
        if last or now_s % MAX_BATCH_S == 0:
            for name, extractor in extractors.items():
                parts[name].append(extractor.pop_features(now_s))

    for placed in filter(None, map(timeline.place, _near(stream.blocks(), stretches))):
        for item in chunker.update(placed, lambda now_s: (now_s // monitor.REVIEW_S + 1) * monitor.REVIEW_S):
            if not isinstance(item, Block):
                review(item)
                continue
            settings = stream.settings_at(float(item.t_s[0]))
            block = calibrated(quality.update(item), quality.calibration(settings))
            for extractor in extractors.values():
                extractor.update(block, settings)
    review(math.floor(chunker.now_s + EPSILON_S), last=True)
    described = {name: extractors[name].joined(parts[name]) for name in names}
    end_s = reduce(np.intersect1d, (each.end_s for each in described.values()))
    _check_stretches(stretches, chunker.now_s, faults, notes)
    return described, np.setdiff1d(end_s, list(faults))


def _near(blocks: Iterable[Block], stretches: list[LabelledStretch]) -> Iterator[Block]:
    """The first block, which sets the time, and those that bear on a stretch."""
    from_s, to_s = np.array([(s.from_s - _LEAD_S, s.to_s + monitor.REVIEW_S) for s in stretches]).T
    zero = None
    for block in blocks:
        zero = block.t if zero is None else zero
        if block.t == zero or ((from_s < block.end - zero) & (block.t - zero < to_s)).any():
            yield block
        elif block.t - zero >= to_s.max():
            yield block  # it shows that the file goes on
            return


def _check_stretches(
    stretches: list[LabelledStretch], length_s: float, faults: dict[int, str], notes: list[str]
) -> None:
    for stretch in (stretch for stretch in stretches if stretch.where):
        if stretch.from_s >= length_s:
            raise InputError(
                f"{stretch.where}: it starts at {stretch.from_s:g} s, after the end of "
                f"{stretch.stream.name}: give seconds since the file's first sample"
            )
        if length_s + _OVERRUN_S < stretch.to_s < math.inf:
            notes.append(f"{stretch.where}: {stretch.stream.name} ends sooner, at {length_s:.0f} s.")
    lost = Counter(fault for s, fault in faults.items() if any(x.from_s < s <= x.to_s for x in stretches))
    name = stretches[0].stream.name
    notes += [f"{name}: {count} s are left out. {monitor.FLAGS[fault]}" for fault, count in lost.items()]
