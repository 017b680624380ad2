"""Samples with stamps but no stated rate, as apps send them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ingest.block import Block, Floats, joined_channels
from ingest.packets import Packet
from ingest.timing.axis import Axis, rounded_rate
from ingest.timing.follower import LEAST_WAIT_S, Follower, too_many
from ingest.timing.timeline import MAX_JITTER_S, MAX_LATE_S

_LEAST_S, _MOST_S, _GOOD_ERROR = 0.45, 3.0, 0.002  # for the first measure of the rate
_REVIEW_STAMPS, _NEW_RATE = 8, 0.15
_ROUNDING_S = 0.0012  # of stamps in whole ms
_FORGETTING = 0.95  # of the jitter, per review
_MOST_GAPS = 1000  # in one message: each can restart the filters
_POOR_ERROR = 0.01
_UNEVEN = "The timestamps are so uneven that timings may be off by a few percent: sample at a fixed rate."

Mark = tuple[float, int]
"""A stamp, and the samples from it to the next."""


class RateFit(NamedTuple):
    fs_hz: float
    jitter_s: float
    error: float  # of the rate, as a share
    rough: bool  # so uneven that neither a lost sample nor the order shows
    resumed: list[float]  # the stamps that follow a gap


def fit(marks: Sequence[Mark]) -> RateFit | None:
    """Loss only lengthens intervals, so the shortened ones tell how much of a long one can be jitter."""
    stamps, counts = np.array(marks).T
    firsts = np.flatnonzero(np.diff(stamps, prepend=np.inf))
    if len(firsts) < 2:
        return None
    stamps, counts = stamps[firsts], np.add.reduceat(counts, firsts)[:-1]
    steps = np.diff(stamps)
    period_s = max(np.sort(steps / counts)[(len(steps) - 1) // 2], 1e-9)
    lengths_s = counts * period_s
    jitter_s, near = float((lengths_s - steps).max()), steps - lengths_s < MAX_JITTER_S
    bunched = steps[near].sum() > 1.8 * lengths_s[near].sum()  # as when stamped on receipt
    rough = bool(bunched or (steps < 0.3 * lengths_s).mean() > 0.05)
    if rough:
        jitter_s = max(jitter_s, float(steps[near].max(initial=0.0)))
    elif len(stamps) < len(marks):
        jitter_s = max(jitter_s, float(period_s))
    kept = steps - lengths_s <= _tolerance_s(lengths_s, jitter_s)
    samples, seconds = (np.concatenate([[0], np.cumsum(values[kept])]) for values in (counts, steps))
    samples -= samples.mean()
    if min(seconds[-1], samples @ seconds) < 1e-6:
        return None
    fs_hz, error = float(samples @ samples / (samples @ seconds)), jitter_s / float(seconds[-1])
    fs_hz = rounded_rate(fs_hz, min(error / 4, _GOOD_ERROR))
    return RateFit(fs_hz, jitter_s, error, rough, stamps[1:][~kept].tolist())


def _tolerance_s(lengths_s: Floats, jitter_s: float) -> Floats:
    return np.minimum(np.maximum(lengths_s / 2, max(2 * jitter_s, _ROUNDING_S)), MAX_JITTER_S)


class Stamped(Follower):
    """Waits until the rate shows, then takes samples as evenly spaced wherever their stamps allow it."""

    REVIEW_S = 0.9  # of stamps, that show a new rate

    def __init__(self, axis: Axis) -> None:
        super().__init__(axis)
        self._fs_hz = self._jitter_s = 0.0
        self._last: Mark | None = None
        self._recent: list[Mark] = []
        self._tried_s = 0.0  # the span of the waiting stamps at the last attempt to fit them

    @property
    def due_s(self) -> float | None:
        if self._last is None or not self._fs_hz:
            return None
        return self._last[0] + self._last[1] / self._axis.rate(self._fs_hz)

    def ahead_s(self, packet: Packet) -> float:
        if not self._fs_hz or self._last is None:
            newest = self.waiting[-1].t if self.waiting else self._last[0] if self._last else packet.t
            return packet.t - newest if packet.stamps[-1] < newest - MAX_LATE_S else 0.0
        if packet.stamps[-1] <= self._last[0] - self._slack_s(packet):
            return min(packet.t - self._last[0], -1 / self._fs_hz)
        length_s = self._last[1] / self._axis.rate(self._fs_hz)
        gap_s = packet.t - self._last[0] - length_s
        return gap_s if gap_s > _tolerance_s(np.array(length_s), self._jitter_s) else 0.0

    def accept(self, packet: Packet) -> list[Block]:
        if self._fs_hz:
            self._review(packet)
        if self._fs_hz:
            return self._write([packet])
        self.waiting.append(packet)
        span_s = self.waiting[-1].stamps[-1] - self.waiting[0].t
        if span_s < max(_LEAST_S, 1.2 * self._tried_s) and not too_many(self.waiting):
            return []
        self._tried_s = span_s
        return self._settle(final=too_many(self.waiting))

    def flush(self) -> list[Block]:
        return self._settle(final=True) if self.waiting else []

    def _settle(self, *, final: bool) -> list[Block]:
        waiting = sorted(self.waiting, key=lambda packet: packet.t)
        found = fit(marks := _marks(waiting))
        if found is not None and found.rough:
            found = fit(_marks(waiting := self.waiting))
        if found is None:
            if too_many(waiting):
                self.waiting, self.advice = [], "The sensor's clock stands still: check its timestamps."
            return []
        if not final:
            holes = {packet.t for packet in waiting}.intersection(found.resumed)
            if holes and max(holes) > waiting[-1].t - LEAST_WAIT_S and self._tried_s < 2 * _MOST_S:
                return []  # it may yet be filled
            if len(marks) < 4 or (found.error > _GOOD_ERROR and self._tried_s < _MOST_S):
                return []
        self.waiting, self._tried_s = [], 0.0
        if not self._usable(fs_hz := self._rate(found, marks)):
            return []
        self._fs_hz, self._jitter_s = fs_hz, found.jitter_s
        self.advice = _UNEVEN if found.rough and found.error > _POOR_ERROR else None
        return self._write(waiting)

    def _review(self, packet: Packet) -> None:
        """Phones change their rate in mid-stream, which must not be read as loss."""
        recent = self._recent
        recent += _marks([packet])
        if len(recent) < _REVIEW_STAMPS or (
            recent[-1][0] - recent[0][0] < self.REVIEW_S and len(recent) < 4096
        ):
            return
        found, self._recent = fit(recent), []
        if found is None:
            return
        if abs(self._rate(found, recent) / self._axis.rate(self._fs_hz) - 1) > _NEW_RATE + 2 * found.error:
            self._fs_hz = 0.0
        self.advice = self.advice if found.rough else None
        self._jitter_s = max(found.jitter_s, _FORGETTING * self._jitter_s)

    def _slack_s(self, packet: Packet) -> float:
        """How far a new sample's stamp can lie behind the last one."""
        uneven = self._jitter_s * self._fs_hz > (0.25 if len(packet) == 1 else 0.7)
        return min(3 * self._jitter_s, MAX_JITTER_S) if uneven else 0.0

    def _write(self, packets: list[Packet]) -> list[Block]:
        channels = joined_channels(packets)
        marks, fs_hz, slack_s = _marks(packets), self._axis.rate(self._fs_hz), self._slack_s(packets[0])
        last, fresh, spans = self._last, [], []
        for stamp, count in marks:
            fresh.append(last is None or stamp > last[0] - slack_s)
            if fresh[-1]:
                same = last is not None and stamp == last[0]
                spans.append((0.0, 0, count) if last is None or same else (stamp - last[0], last[1], count))
                last = (stamp, count + (last[1] if last is not None and same else 0))
        if not spans:
            return []
        if not all(fresh):
            rows = np.repeat(fresh, [count for _, count in marks])
            channels = {name: values[rows] for name, values in channels.items()}
        self._last, (steps, before, counts) = last, np.array(spans).T
        gaps_s, samples, seconds = self._gaps(steps, before, fs_hz)
        broken = gaps_s > 0
        starts = (np.cumsum(counts) - counts).astype(int)
        cuts = {0: 0.0} | dict(zip(starts[broken].tolist(), gaps_s[broken].tolist(), strict=True))
        blocks = []
        for start, stop in list(pairwise([*cuts, len(channels["acc"])]))[:_MOST_GAPS]:
            part = {name: values[start:stop] for name, values in channels.items()}
            blocks += self._axis.append(self._fs_hz, cuts[start], part)
        if samples:
            self._axis.observe(samples, seconds)
        return blocks

    def _rate(self, found: RateFit, marks: Sequence[Mark]) -> float:
        return found.fs_hz

    def _gaps(self, steps_s: Floats, before: Floats, fs_hz: float) -> tuple[Floats, int, float]:
        """The gap, or 0, in each step of `before` samples. Then samples and seconds that show the rate."""
        gaps_s = steps_s - before / fs_hz
        broken = gaps_s > _tolerance_s(before / fs_hz, self._jitter_s)
        return np.where(broken, gaps_s, 0.0), int(before[~broken].sum()), float(steps_s[~broken].sum())


def _marks(packets: Sequence[Packet]) -> list[Mark]:
    return [(stamp, group) for packet in packets for group in [packet.group] for stamp in packet.stamps]
