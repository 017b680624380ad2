"""The processor of the heart channel: rate, zones and RMSSD."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, TypedDict

from ingest.block import Block
from ingest.channels import HEART
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.heart import beats
from stream_core.processor import ChannelMean, Event, Reading, Row, Span

ZONE_STARTS_PCT = (50, 60, 70, 80, 90)
_LEAST_PAIRS = 30  # for a stage's RMSSD
_GROUP, _BY_MAXIMUM = "Heart", ("hr_max_bpm",)


def _pooled_rmssd(row: Mapping[str, Any]) -> float | None:
    pairs = row["rr_pairs"] or 0
    return math.sqrt(row["rr_squares_ms2"] / pairs) if pairs >= _LEAST_PAIRS else None


# fmt: off
class HeartRow(TypedDict, total=False):
    hr_bpm: Annotated[Number, Field("Heart rate", "bpm", uses=("heart",),
        method="The mean of the device's values, or else 60,000 over the mean of the normal RR intervals.")]
    hr_max_pct: Annotated[Number, Field("Share of maximum heart rate", "%", rests_on=_BY_MAXIMUM,
        uses=("heart",), method="Of the maximum that was entered, or else of 208 − 0.7 × age (Tanaka 2001), "
        "which can be 20 bpm off for one person.")]
    hr_reserve_pct: Annotated[Number, Field("Share of heart-rate reserve", "%", rests_on=_BY_MAXIMUM,
        uses=("heart",), method="From 0 at the resting rate that was entered, to 100 at the maximum.")]
    hr_zone: Annotated[int | None, Field("Heart-rate zone", aggregate="longest", rests_on=_BY_MAXIMUM,
        uses=("heart",), method="Zones 1 to 5 begin at 50, 60, 70, 80 and 90 % of the maximum. Below is 0.")]
    rmssd_ms: Annotated[Number, Field("RMSSD", "ms", digits=1, formula=_pooled_rmssd, uses=("rmssd",),
        method="Heart-rate variability: the root mean square of the differences between adjacent RR "
        "intervals, without artefacts. It is over the last minute, or in a stage over all its beats.")]
    rr_pairs: Annotated[int | None, Field("Normal RR pairs", uses=("rmssd",),
        method="How many differences between adjacent normal intervals this time holds.")]
    rr_squares_ms2: Annotated[Number, Field("Squared RR differences", "ms²", aggregate="sum", uses=("rmssd",),
        method="The sum of their squares, from which the RMSSD of any stretch of epochs follows.")]
    rr_artefacts: Annotated[int | None, Field("RR artefacts", uses=("rmssd",),
        method="Intervals that were left out: missed, extra or premature beats.")]


class HeartTotals(TypedDict, total=False):
    hr_mean_bpm: Annotated[Number, Field("Mean heart rate", "bpm", "Over all epochs that have one.",
        group=_GROUP)]
    hr_zone_min: Annotated[dict[str, float] | None, Field("Minutes by heart-rate zone", "min",
        "For each zone from 0 to 5.", group=_GROUP, rests_on=_BY_MAXIMUM)]
# fmt: on


def max_bpm(settings: Settings) -> float:
    """The wearer's own, or else Tanaka's for their age."""
    return settings.hr_max_bpm or float(208 - 0.7 * settings.known("age_y"))


class Heart(ChannelMean):
    """Takes a strap's rates and RR intervals. Either is enough for a heart rate."""

    CHANNEL, HOLD_S = HEART, 3.0
    FIELDS = fields_of(HeartRow, group=_GROUP)
    FLAGS: ClassVar[Mapping[str, str]] = {
        "heart_silent": "No heart rate is arriving. Check that the strap is on, moist and in range.",
        "heart_impossible": "The strap gave a value that no heart can have, which was left out. Moisten it.",
        "rr_noisy": "Over a fifth of the beats are artefacts, so RMSSD is left out. Moisten the strap.",
        "rr_incomplete": "The RR intervals are not one for each beat, so RMSSD is left out.",
        "hr_over_max": "The heart rate is above the maximum in use, so zones read high. Enter the true one.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._beats = beats.Beats(keep_s)

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        low, high = HEART.possible[1]
        for t_s, rr_ms in zip(block.t_s.tolist(), block.channels[HEART.name][:, 1].tolist(), strict=True):
            if not math.isnan(rr_ms):
                self._beats.update(t_s, rr_ms, block.t, possible=low <= rr_ms <= high)
        return super().update(block, settings)

    def get(self, span: Span) -> Reading[Row]:
        reading = super().get(span)
        values, has_intervals = reading.values, reading.values.pop("rr_ms", None) is not None
        if has_intervals:
            self._add_beats(reading, span)
        if (bpm := values.get("hr_bpm")) is not None:
            most, rest = max_bpm(span.settings), span.settings.hr_rest_bpm
            values["hr_max_pct"] = share = 100 * bpm / most
            values["hr_zone"] = sum(round(share, 6) >= start for start in ZONE_STARTS_PCT)
            values["hr_reserve_pct"] = 100 * (bpm - rest) / (most - rest) if rest and rest < most else None
            reading.flags += ["hr_over_max"] * (share > 100)
        return reading

    def _add_beats(self, reading: Reading[Row], span: Span) -> None:
        own, (rmssd_ms, flag) = (
            self._beats.between(span.start_s, span.end_s),
            self._beats.variability(span.end_s),
        )
        reading.values |= {"rmssd_ms": rmssd_ms, "rr_artefacts": sum(beat.artefact for beat in own)}
        if flag is None:
            squares = [beat.difference_ms**2 for beat in own if beat.difference_ms is not None]
            reading.values |= {"rr_pairs": len(squares), "rr_squares_ms2": math.fsum(squares)}
        else:
            reading.flags.append(flag)
        if "hr_bpm" not in reading.values and (normal := [beat.rr_ms for beat in own if not beat.artefact]):
            reading.values["hr_bpm"] = 60_000 * len(normal) / math.fsum(normal)

    def count(self, span: Span, row: Mapping[str, Any], sums: defaultdict[str, float]) -> None:
        if row["hr_bpm"] is not None:
            sums[f"zone_{row['hr_zone']}_s"] += span.length_s
            sums["bpm_s"] += row["hr_bpm"] * span.length_s

    def totals(self, sums: Mapping[str, float]) -> HeartTotals:
        if "bpm_s" not in sums:
            return {"hr_mean_bpm": None, "hr_zone_min": None}
        zones = {str(zone): sums.get(f"zone_{zone}_s", 0.0) / 60 for zone in range(len(ZONE_STARTS_PCT) + 1)}
        return {"hr_mean_bpm": sums["bpm_s"] / 60 / math.fsum(zones.values()), "hr_zone_min": zones}

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        origin = "entered" if settings.hr_max_bpm else "208 − 0.7 × age (Tanaka 2001)"
        heart = {"max_bpm": max_bpm(settings), "max_from": origin, "zones_from_pct": list(ZONE_STARTS_PCT)}
        return {"heart": heart, "rmssd": beats.METHOD}
