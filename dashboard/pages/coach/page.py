"""The Coach view: one person on one screen, to be read from across the room."""

import asyncio
import datetime
import math
import time

from dashboard.pages.coach import target_store, targets
from dashboard.pages.coach.cues import TargetCue
from dashboard.pages.common.people import Person
from dashboard.pages.views import geometry
from dashboard.pages.views.geometry import Band
from dashboard.pages.views.person_view import PersonView
from dashboard.server_client import ServerClient, Unavailable
from ingest.errors import InputError
from recordings.people.records import Amounts
from stream_core.fields import value
from stream_core.processor import Row
from stream_core.results import Details, Status

_FORM = targets.FIELDS[:3]
_RECORDER_EVERY_S, _HISTORY_EVERY_S = 0.5, 5.0
_TREND_S = 180
_HOLD_S = 10  # of windows, for the form to hold


class CoachPage(PersonView):
    """Shows form, effort and totals against their targets, with the stage and the speed."""

    TITLE, FOLDER, PERIOD_S = "Coach", "coach", 0.03

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self.trends = (*targets.FIELDS, "kcal_min", "speed_kmh")
        self._chosen: tuple[str, targets.Bands] = ("", {})  # whose targets, and those
        self._cues: dict[str, TargetCue] = {}
        self._so_far: tuple[str | None, float] = (None, 0.0)  # whose history is shown, and until when
        self._cued: object = None  # what those follow
        self._recordings: list[Row] = []
        self.on({"neighbour": self._show_neighbour})
        if not self.replay:
            self.on({"targets": self._set_targets})
            self.every(_RECORDER_EVERY_S, self._ask_recorder)
            self.every(_RECORDER_EVERY_S, self._ask_history)

    async def prepare(self, person: Person) -> bool:
        if self.replay:
            return False
        if person.id != self._so_far[0]:  # the last wearer's minutes must not stand under the next one's name
            self.show("so_far", "coach/so_far", person_id=None)
            self._so_far = person.id, 0.0
        before, self._chosen = self._chosen, (_wearer(person), await target_store.read(self.server, person))
        return before != self._chosen

    def draw(self, person: Person, status: Status, details: Details) -> None:
        chosen = self._chosen[1]
        running = details["window"]["gait"] == "running"  # a walk is not to be judged by a run
        baselines = details.get("baselines", {}) if running else {}
        bands = {key: (low, high) for key, (low, high) in baselines.items()} | chosen
        sparks = {key: geometry.spark(self.feed.trend(key), _TREND_S, bands.get(key)) for key in self.trends}
        sparks["mvpa_min"] = (
            geometry.spark(details["mvpa_curve"], math.inf) if status is person.lead else None
        )
        verdicts = {
            key: targets.verdict(key, value(details["window"], key), band) for key, band in bands.items()
        }
        # A channel that has fallen silent says so for some minutes, and then gives its room back.
        with_heart = "heart" in self.shared["channels"] and (
            sparks["hr_bpm"] or status["duration_s"] < _TREND_S
        )
        on_treadmill = "treadmill" in self.shared["channels"] and sparks["speed_kmh"]
        self.shared |= {"with_heart": with_heart, "on_treadmill": on_treadmill, "wearer": _wearer(person)}
        self._follow_cues(status, details, verdicts)
        self.shared |= {"cues": self._cues, "tempo": targets.tempo_spm(chosen)}
        self.fill("coach/figures", bands=bands, chosen=chosen, sparks=sparks, verdicts=verdicts)
        recording = next((row for row in self._recordings if status["sensor"] in row["sensors"]), None)
        self.fill("coach/stage", recording=recording)
        kmh = self.controls.speed_kmh(status) if self.controls else status["settings"].get("speed_kmh")
        self.fill("coach/speed", kmh=kmh)
        self.fill("coach/distance")
        self.fill("views/traces", sensors=[status])
        if not self.replay:
            fields = [key for key in targets.FIELDS if key != "hr_bpm" or with_heart or key in chosen]
            self.fill("coach/targets", fields=fields, chosen=chosen)

    def _follow_cues(self, status: Status, details: Details, verdicts: dict[str, str | None]) -> None:
        if (followed := (status["sensor"], status["started_at"], self._chosen)) != self._cued:
            self._cued, self._cues = followed, {key: TargetCue() for key in self._chosen[1]}
        for key, cue in self._cues.items():
            cue.update(details["window"].get("end_s") or 0, verdicts[key])

    async def _show_neighbour(self, pressed: Row) -> None:
        shown = [each for each in self.people if each.best["live"] or each is self.person]
        if self.person in shown:
            neighbour = shown[(shown.index(self.person) + int(pressed["value"])) % len(shown)]
            await self._pick({"value": neighbour.best["sensor"]})

    async def _ask_recorder(self) -> None:
        """Only the recorder knows the stage that comes next. The rest of the page does not need it."""
        try:
            self._recordings = (await self.server.recorder_state())["open"]
        except (Unavailable, InputError):
            self._recordings = []

    async def _ask_history(self) -> None:
        person_id, due = self._so_far
        if person_id is None or time.monotonic() < due:
            return
        days, today = await asyncio.to_thread(self.server.history.days, person_id), datetime.date.today()
        if self._so_far[0] == person_id:
            week = [day for day in days if day.date.isocalendar()[:2] == today.isocalendar()[:2]]
            today_min = Amounts.of(day.totals for day in week if day.date == today).mvpa_min
            week_min = Amounts.of(day.totals for day in week).mvpa_min
            self.show("so_far", "coach/so_far", person_id=person_id, today_min=today_min, week_min=week_min)
            self._so_far = person_id, time.monotonic() + _HISTORY_EVERY_S

    async def _set_targets(self, form: Row) -> str:
        if self.person is None or _wearer(self.person) != form["wearer"]:
            raise InputError("the wearer has just changed, so nothing was saved")
        bands = {} if form["do"] == "clear" else targets.typed(form)
        bands |= self._present_form() if form["do"] == "hold" else {}
        targets.check(bands, self.feed.details["methods"])
        await target_store.write(self.server, self.person, bands)
        self.connection.emit("close", "targets")
        return "the targets are cleared" if form["do"] == "clear" else "the targets are saved"

    def _present_form(self) -> dict[str, Band]:
        details, bands = self.feed.details, {}
        for key in _FORM:
            recent = [y for _, y in self.feed.trend(key)[-_HOLD_S:] if y is not None]
            if recent and value(details["window"], key) is not None:
                bands[key] = targets.around(key, sum(recent) / len(recent), details["methods"])
        if not (bands and self.feed.current(self.status)):
            raise InputError("there are no steps just now, so there is no form to hold")
        return bands


def _wearer(person: Person) -> str:
    """It outlasts a rename."""
    return person.id or person.key
