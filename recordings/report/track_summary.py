"""What reports and comparisons need of a track, read in one pass over its epochs."""

import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, cast

import msgspec

from ingest.settings import ASSUMED, SITE_NAMES
from recordings.storage import format as fmt
from recordings.storage.reader import Recording, Track
from stream_core.fields import value
from stream_core.gait.treadmill import stepping_share
from stream_core.processor import EPSILON_S, Row
from stream_core.protocol.means import Means
from stream_core.quality import late_non_wear
from stream_core.results import FIELDS, Epoch, StageRow

_TIMELINE = (
    *("t_s", "activity", "intensity", "met", "enmo_mg", "mad_mg", "gait", "cadence_spm", "contact_s"),
    *("hr_bpm", "rmssd_ms", "speed_kmh", "grade_pct", "vo2_ml_min", "vco2_ml_min", "met_measured"),
)
_NOTED = ("orientation", "speed_from", "energy_from")  # a period has seen each of their values


class Pace(NamedTuple):
    """A treadmill's speed and grade."""

    speed_kmh: float | None
    grade_pct: float
    varies: bool = False  # as a measured speed does outdoors

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Pace":
        """No grade is level, as in the pipeline. A stage's values are means, so they are rounded."""
        speed_kmh = round(row.get("speed_kmh") or 0.0, 1)
        return cls(speed_kmh or None, round(row.get("grade_pct") or 0.0, 1))

    def __str__(self) -> str:
        speed = (
            f"{'varying' if self.varies else 'unknown'} speed"
            if self.speed_kmh is None
            else f"{self.speed_kmh:g} km/h"
        )
        return speed + (f", {self.grade_pct:g} % grade" if self.grade_pct else "")


_VARYING = Pace(None, 0.0, varies=True)


class MethodsPeriod(NamedTuple):
    """The epochs that one set of methods and settings gave."""

    from_s: float
    methods: Row
    seen: set[str]  # their flags, their fields with a value, and such as `orientation=low_pass`

    def note(self, epoch: Epoch) -> None:
        known = [key for key in epoch.keys() - self.seen if value(epoch, key) not in (None, [])]
        self.seen.update(known, epoch["flags"], (f"{key}={value(epoch, key)}" for key in _NOTED))


def steady_gait(row: Epoch) -> str | None:
    """The gait, if steps fill a stage or an epoch. On a limb, it is the label or the recognised activity."""
    if row["step_s"] is None or not row["covered_s"] or stepping_share(row) < 1:
        return None
    return row["gait"] or row["activity"] or value(row, "recognised") or "stepping"


def run_name(stage: StageRow) -> str:
    """Which of a recording's protocols a stage belongs to."""
    return f"{stage['protocol']}, run {run}" if (run := stage.get("protocol_run")) else "outside a protocol"


def end_of(stage: StageRow) -> float:
    """Only a stage that still runs has no end, and a recording holds none of those."""
    return cast(float, stage["end_s"])


class TrackSummary:
    """A track's totals, stages, timeline and steady runs, in its own time. It keeps no hold on the file."""

    def __init__(self, recording: Recording, track: Track, recording_name: str = "") -> None:
        self.recording_name = recording_name  # which no other recording in a comparison has
        self.about, self.info, self.offset_s = recording.about, track.info, track.offset_s
        self.summary, self.stages = track.summary, list(track.rows("stage"))
        if len({stage.get("protocol_run") for stage in self.stages}) > 1:  # like-named stages are no repeats
            for stage in self.stages:
                stage["group"] = f"{stage['group'] or stage['name']} ({run_name(stage)})"
        self.markers, self.alerts = list(track.rows("marker")), list(track.rows("alert"))
        last = track.latest(fmt.STATUS, track.info.duration_s + 1)
        self.rejected: int = msgspec.json.decode(last[2])["rejected"] if last else 0
        self.timeline: dict[str, list[Any]] = {name: [] for name in _TIMELINE}
        self.periods: list[MethodsPeriod] = []
        self.runs: dict[Pace, StageRow] = {}
        self.epoch_s: int = self.summary["methods"]["epoch_s"]
        self.end_s, self.covered_s = self.offset_s + self.info.duration_s, 0.0
        self._read(track)

    @property
    def who(self) -> str:
        return self.info.wearer

    @property
    def where(self) -> str:
        site = self.info.site or ASSUMED["site"]
        return SITE_NAMES.get(site, site) + (" (assumed)" if self.info.site is None else "")

    @property
    def counted_stages(self) -> list[StageRow]:
        return [row for row in self.stages if row["covered_s"] and not row["superseded"]]

    @property
    def middles_s(self) -> list[float]:
        """The middle of each epoch, on the recording's clock."""
        return [self.offset_s + t_s + self.epoch_s / 2 for t_s in self.timeline["t_s"]]

    def shown(self, key: str) -> list[float | None]:
        """A number of each epoch, in the unit that it is shown in."""
        return [given and given * FIELDS[key].scale for given in self.timeline[key]]

    def total(self, key: str) -> float | None:
        """A total of the summary. The 0 that it starts from is unknown until an epoch could add to it."""
        counted = any(key != "steps" or key in period.seen for period in self.periods)
        return value(self.summary, key) if counted else None

    def changed(self, key: str) -> bool:
        """Whether a setting went from one given value to another while there were results."""
        return len({period.methods["settings"].get(key) for period in self.periods} - {None}) > 1

    def _read(self, track: Track) -> None:
        history = track.methods
        times_s, epoch_s = [t_s for t_s, _ in history], self.epoch_s
        runs: defaultdict[Pace, Means] = defaultdict(Means)
        paced, measured = Counter[Pace](), _VARYING
        for epoch in late_non_wear.corrected(track.rows("epoch")):
            start_s = epoch["t_s"]
            self.covered_s += epoch["covered_s"]
            before, methods = (
                history[max(bisect.bisect(times_s, t_s) - 1, 0)][1]
                for t_s in (start_s + 1e-3, start_s + epoch_s - EPSILON_S)
            )
            if not self.periods or self.periods[-1].methods is not methods:
                self.periods.append(MethodsPeriod(start_s, methods, set()))
            self.periods[-1].note(epoch)
            gait = steady_gait(epoch)
            for name, column in self.timeline.items():
                column.append(gait if name == "gait" else value(epoch, name))
            pace = Pace.of(methods["settings"])
            one_pace = pace == Pace.of(before["settings"])
            if epoch.get("speed_from") == "treadmill":
                pace, one_pace, earlier, measured = Pace.of(epoch), True, measured, Pace.of(epoch)
                pace = pace if pace == earlier else _VARYING
            else:  # an epoch of the first release has no speed
                epoch |= {"speed_kmh": pace.speed_kmh, "grade_pct": pace.grade_pct}
            if gait == "running" and one_pace and not self._trimmed(start_s, epoch_s):
                runs[pace].update(cast(StageRow, epoch))
                paced[pace] += 1
        # A belt varies only between its speeds. Outdoors, a speed that comes twice in a row is chance.
        outdoors = 2 * paced[_VARYING] > paced.total()
        self.runs = {pace: means.get() for pace, means in runs.items() if pace.varies == outdoors}

    def _trimmed(self, start_s: float, epoch_s: float) -> bool:
        """Whether an epoch touches a stage that does not count it."""
        touched = [row for row in self.stages if row["t_s"] < start_s + epoch_s and start_s < end_of(row)]
        kept = (pair for row in touched if not row["superseded"] for pair in row["counted"])
        return bool(touched) and not any(from_s <= start_s < to_s for from_s, to_s in kept)


class StageKind(NamedTuple):
    """What the repeats of a stage share."""

    group: str
    pace: Pace
    met_nominal: float | None

    @classmethod
    def of(cls, stage: StageRow) -> "StageKind":
        return cls(stage["group"] or stage["name"], Pace.of(stage), stage["met_nominal"])


def kind_names(kinds: Iterable[StageKind]) -> dict[StageKind, str]:
    """Each kind's group, and more where that is not enough to tell it from another."""
    unique = list(dict.fromkeys(kinds))
    groups = [kind.group for kind in unique]

    def longer(kind: StageKind) -> str:
        return f"{kind.group} ({kind.pace}" + (f", {kind.met_nominal:g} MET)" if kind.met_nominal else ")")

    return {kind: longer(kind) if groups.count(kind.group) > 1 else kind.group for kind in unique}
